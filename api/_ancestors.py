"""What the data say of the states at a tree's inner nodes, as arrays and as a table."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spforth._trees import node_names
from spforth.model import types
from spforth.model.evaluation import State, about
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.phylo import alphabets
from spforth.phylo.tree import Topology
from spforth.text.errors import Error, warn
from spforth.text.tsv import tsv_row

SITES_AT_A_TIME = 4096
NUMBER_BYTES = 12
LARGE_BYTES = 5e8


def with_ancestors(graph: ModelGraph, state: State) -> list[Variable]:
    """The observed alignments and traits. Data that cannot arise have no posterior."""
    found = []
    for variable in graph.stochastic():
        if variable.type in (types.ALIGNMENT, types.TRAITS) and state.sources[variable] == "observed":
            if state.densities[variable] > -math.inf:
                found.append(variable)
            else:
                warn(f'"{variable.name}" has no ancestors, as its likelihood is 0', variable.origin)
    return found


@np.errstate(all="ignore")
def reconstructed(state: State, variable: Variable) -> dict[str, Any]:
    try:
        found = state.value_of(variable.definition).ancestors(state.values[variable])
    except Error as error:
        raise about(variable, error).at(variable.origin) from None
    if variable.type is types.TRAITS:
        return _nodes(found.tree.topology) | {"mean": found.means, "sd": found.sds}
    return _nodes(found.tree.topology) | {"states": _states(state, variable), "posterior": found.posteriors}


def _states(state: State, variable: Variable) -> list[str]:
    return list(alphabets.state_names(state.value_of(variable.definition).alphabet, state.values[variable]))


def _nodes(topology: Topology) -> dict[str, Any]:
    first, last, names = list(topology.labels), list(topology.labels), node_names(topology)
    for node in names:
        first[node], last[node] = first[topology.children[node][0]], last[topology.children[node][-1]]
    return {"node": list(names.values()), "first": [first[n] for n in names], "last": [last[n] for n in names]}


def _say_size(state: State, variables: list[Variable], columns: int, path: Path) -> None:
    size = 0
    for variable in (variable for variable in variables if variable.type is types.ALIGNMENT):
        alignment, width = state.values[variable], len(state.value_of(variable.definition).alphabet.states[0])
        name_bytes = sum(map(len, alignment.names)) // len(alignment.names)
        row_bytes = len(variable.name) + 2 * name_bytes + columns + NUMBER_BYTES * (1 + len(_states(state, variable)))
        size += (len(alignment.names) - 1) * (alignment.width // width) * row_bytes
    if size < LARGE_BYTES:
        return
    message = f"the table of ancestors will take about {_amount(size)}"
    if path.resolve().parent.is_dir() and (path.is_file() or not path.exists()):
        free = shutil.disk_usage(path.resolve().parent).free
        if free < size / 2:  # the estimate is rough
            raise Error(f"cannot write {path}: {message}, and its disk has {_amount(free)} free")
    warn(message, hint="it has a row for each site at each inner node")


def _amount(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def table(graph: ModelGraph, state: State, path: Path) -> Iterator[str]:
    """TSV, in pieces. One variable's posteriors are held at a time, and a cell that does not apply is empty."""
    if not (variables := with_ancestors(graph, state)):
        warn("the table of ancestors has no rows, as no alignment or trait has a likelihood")
    states = list(dict.fromkeys(name for v in variables if v.type is types.ALIGNMENT for name in _states(state, v)))
    moments = ["mean", "sd"] * any(variable.type is types.TRAITS for variable in variables)
    _say_size(state, variables, len(states), path)
    yield tsv_row(["variable", "node", "first", "last", "site", "state", *(f"posterior.{s}" for s in states), *moments])
    for variable in variables:
        found = reconstructed(state, variable)
        for index, node in enumerate(zip(found["node"], found["first"], found["last"])):
            if variable.type is types.TRAITS:
                numbers = (float(found[moment][index]) for moment in moments)
                yield tsv_row([variable.name, *node, 1, None, *[None] * len(states), *numbers])
            else:
                columns = [found["states"].index(s) if s in found["states"] else None for s in states]
                columns += [None] * len(moments)
                yield from _sites([variable.name, *node], found["states"], found["posterior"][index], columns)


def _sites(start: list[str], states: list[str], posteriors: np.ndarray, columns: list[int | None]) -> Iterator[str]:
    """One node's rows. `columns` has the state that each shows. There may be millions, so text is escaped once."""
    lead, names = tsv_row(start)[:-1], [tsv_row([name])[:-1] for name in states]
    numbers = "\t".join("" if state is None else f"{{{state}:.9g}}" for state in columns).format
    for offset in range(0, len(posteriors), SITES_AT_A_TIME):
        part = posteriors[offset : offset + SITES_AT_A_TIME]
        rows = enumerate(zip(part.argmax(axis=1).tolist(), part.tolist()), offset + 1)
        yield "".join([f"{lead}\t{site}\t{names[best]}\t{numbers(*row)}\n" for site, (best, row) in rows])
