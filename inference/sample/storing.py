"""A chain between segments is plain data, as JSON holds it."""

from collections.abc import Sequence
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


def for_moves(chain: Stored, moves: list[str], draws: int, warm_up: int) -> Stored:
    """If it was tuned for other moves, as in format 1, it warms up again where it is. Its rows are numbered on."""
    if chain.get("moves") == moves:
        return chain
    kept = {key: chain[key] for key in ("rng", "fault", "values") if key in chain}
    return kept | {"sweeps": 0, "warmUp": warm_up, "levels": [], "earlierDraws": draws}


def place_trees(chains: Sequence[Stored], graph: ModelGraph, start: Given, free: Sequence[Variable]) -> None:
    """A release that had no ranges took a year for 1 January, and did not store where a tree lies in time."""
    state = Evaluator(graph, densities=False).evaluate(start, NUMPY)
    for variable in (variable for variable in free if variable.type is types.TIME_TREE):
        trees = [chain["values"][variable.name] for chain in chains if "values" in chain]
        dates, taxa = state.value_of(variable.definition).tip_dates, start[variable].topology.taxa
        if dates.widths(taxa).any() and any("latest" not in tree for tree in trees):
            message = f'this run began with 1 January for the dates of "{variable.name}" that have only a year'
            warn(f"{message}, so its draws mix two models", variable.origin, "start a new run")
            for tree in trees:
                tree["latest"] = float(dates.ends(taxa)[0].max())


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
