"""A chain between segments is plain data, as JSON holds it."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from spforth.kernels.engine import NUMPY
from spforth.model import types
from spforth.model.evaluation import Evaluator, Given
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import to_json
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import warn

Stored = dict[str, Any]


def is_warm(chain: Stored) -> bool:
    return chain["sweeps"] >= chain["warmUp"]


def from_format_1(chain: Stored, draws: int, warm_up: int) -> Stored:
    """Its tuning was for other moves, so it warms up again from where it is. Its rows are numbered on."""
    kept = {key: chain[key] for key in ("rng", "fault", "values") if key in chain}
    return kept | {"sweeps": 0, "warmUp": warm_up, "levels": [], "earlierDraws": draws}


def with_ranges(stored: Stored, graph: ModelGraph, start: Given, free: Sequence[Variable]) -> Stored:
    """A release that had no ranges took a year for 1 January. Such a run has other moves, so it warms up again."""
    state, chains = Evaluator(graph, densities=False).evaluate(start, NUMPY), deepcopy(stored["chains"])
    for variable in (v for v in free if v.type is types.TIME_TREE and "values" in chains[0]):
        dates = state.value_of(variable.definition).tip_dates
        if len(dates.ranged(start[variable])) and "latest" not in chains[0]["values"][variable.name]:
            message = f'this run began with 1 January for the dates of "{variable.name}" that have only a year'
            warn(f"{message}, so its draws mix two models", variable.origin, "start a new run")
            for chain in (chain for chain in chains if "values" in chain):
                chain["values"][variable.name]["latest"] = float(dates.ends(start[variable].topology.taxa)[0].max())
            chains = [from_format_1(chain, stored["draws"], chain["warmUp"]) for chain in chains]
    return stored | {"chains": chains}


def as_stored(start: Given, free: Sequence[Variable], chain: Stored) -> Given:
    """A run keeps the form of its trees, which format 1 took from the start, so that its rows are all of one kind."""
    if "values" not in chain:
        return start
    stored = {v: restored_value(v, chain["values"][v.name], start[v]) for v in free}
    changed = [v for v in free if v.type.family == "tree" and len(stored[v].lengths) != len(start[v].lengths)]
    for variable in changed:
        message = f'this run began with a root or a polytomy in "{variable.name}" that the model does not call for'
        warn(f"{message}, so its posterior is wrong", variable.origin, "start a new run")
    return {**start, **stored} if changed else start


def stored_value(variable: Variable, value: Any) -> Any:
    """Newick would lose the branches' numbers, and the last digits of the ages."""
    if not isinstance(value, Tree):
        return to_json(value)
    sizes = {"ages": value.ages} if variable.type is types.TIME_TREE else {"lengths": value.lengths}
    place = {} if value.latest is None else {"latest": value.latest}
    numbers = value.by_node(np.arange(len(value.lengths)))
    parts = {"parents": value.topology.parents, "labels": value.topology.labels, "numbers": numbers, **sizes}
    return {name: to_json(part) for name, part in parts.items()} | place


def restored_value(variable: Variable, plain: Any, start: Any) -> Any:
    if not isinstance(start, Tree):
        return np.array(plain) if isinstance(start, np.ndarray) else plain
    topology = Topology(tuple(plain["parents"]), tuple(plain["labels"]))
    tree = Tree(topology, np.array(plain.get("lengths", ())), numbers=np.array(plain["numbers"]), notes=start.notes)
    if variable.type is not types.TIME_TREE:
        return tree
    return tree.with_ages(np.array(plain["ages"])).at(plain.get("latest", start.latest))
