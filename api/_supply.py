"""Give a model the values and the data files that came with its options."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from spforth._options import Options, data_files, value_layers
from spforth.macros.data import MacroData
from spforth.model import given, stale
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable, fixed_value
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, warn
from spforth.text.files import read_source
from spforth.text.source import Origin


def supply_all(
    graph: ModelGraph, options: Options, used_by_macros: Collection[str], replaced: Mapping[Call, Path]
) -> None:
    """A tree or alignment file wins over a values file, and a mapping of values over both.

    The `replaced` reads have had their files already.
    """
    layers = value_layers(options)
    chosen: dict[Variable, tuple[Any, Origin | None]] = {}
    for path in (layer for layer in layers if not isinstance(layer, Mapping)):
        source = read_source(path)
        for name, value in given.read_values(source).items():
            place = source.at(max(0, source.text.find(f'"{name}"')), len(name) + 2)
            variable = _at(place, given.settable, graph, name)
            chosen[variable] = value, place
            if variable.observed:
                warn(f'this replaces the data that "{name}" observes', place)
    files = _files(graph, options, used_by_macros)
    rated = {clock: _tree_of_rates(clock, chosen) for clock in stale.relaxed_clocks(graph)}
    for read, path in replaced.items():
        if not any(given.source_of(variable) is read for variable in files):
            raise Error(f"it is not clear which variable {path} is for", read.origin, "say which, with NAME=FILE")
    for variable, path in files.items():
        chosen.pop(variable, None)
        if given.source_of(variable) not in replaced:
            chosen[given.settable(graph, variable.name)] = path, None
            stale.warn_of_leftover_data(variable)
        elif not _bears_on_anything(graph, variable):
            warn(
                f'nothing uses the {given.kind_of(variable)} {path}, which replaces "{variable.name}"', variable.origin
            )
    for mapping in (layer for layer in layers if isinstance(layer, Mapping)):
        for name, value in given.free_values(mapping).items():
            if (variable := given.settable(graph, name)).observed:
                raise Error(f'"{name}" is observed, so it cannot be set', variable.observed.origin)
            if variable in files:
                raise Error(f'"{name}" is given both a file and a value')
            chosen[variable] = value, None
            rated.pop(variable, None)
    for variable, (value, origin) in chosen.items():
        _at(origin, given.supply, graph, variable, value)
    for clock, before in rated.items():
        if before and (now := _tree_of_rates(clock, {})) and now.topology != before.topology:
            stale.warn_of_rate_order(clock, "were given for a tree that lists its branches otherwise")


def _tree_of_rates(clock: Variable, stored: Mapping[Variable, tuple[Any, Origin | None]]) -> Tree | None:
    """The tree that a clock's rates came with, in a values file or in the program, if they have a value."""
    tree = stale.tree_under(clock)
    if not tree or not (clock.initial or clock in stored):
        return None
    if clock in stored and tree in stored:
        found = _at(stored[tree][1], given.convert, tree, stored[tree][0])
    else:
        attached = tree.observed or tree.initial
        found = tree.value if tree.fixed else attached and fixed_value(attached.value)
    return found if isinstance(found, Tree) else None


def warn_of_displaced_files(graph: ModelGraph, data: MacroData) -> None:
    """An option's file has fed the macros, in place of one that the program names for them and still reads."""
    for kind in data.used & data.named.keys():
        own, other = data.named[kind].path, data.given[kind].path
        for read in graph.calls(given.READERS[kind]):
            if read.fixed:
                path = Path(read.value.title if kind == "alignment" else read.value.origin.source.name)
                if path.resolve() == own.resolve() != other.resolve():
                    warn(f"the macros read {other} in place of {own}, but the model still holds {own}", read.origin)


def _bears_on_anything(graph: ModelGraph, variable: Variable) -> bool:
    read = variable.definition
    return bool(read.consulted or graph.network.out_degree(variable) or graph.network.out_degree(read) > 1)


def _at(place: Origin | None, action: Any, *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except Error as error:
        error.origin = place or error.origin
        raise


def _files(graph: ModelGraph, options: Options, used_by_macros: Collection[str]) -> dict[Variable, Any]:
    found = {}
    for kind, files in data_files(options).items():
        for name, path in files.items():
            if not name and kind in used_by_macros and len(given.candidates(graph, kind)) != 1:
                continue
            if not (variable := graph[name] if name else given.only_candidate(graph, kind)):
                read_source(path)
                warn(f"nothing uses the {kind} {path}", hint="no macro asks for it, and no variable is of its type")
            elif given.kind_of(variable) != kind:
                raise Error(f'"{variable.name}" is {variable.type}, so it takes no {kind}', variable.origin)
            else:
                found[variable] = path
    return found
