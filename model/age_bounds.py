"""The bounds that a model's constraints, terms and supports set on the ages of a time tree's nodes."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Formula, Node, Variable, computed_from, depended_on, unaliased
from spforth.phylo.ages import Bound
from spforth.phylo.clades import masks_of
from spforth.phylo.taxa import find
from spforth.text.errors import Error

YOUNGEST, OLDEST = 1e-12, 1e12


class AgeBounds(NamedTuple):
    lows: list[Bound]
    highs: list[Bound]

    def without(self, owners: Collection[Any]) -> "AgeBounds":
        return AgeBounds(*([bound for bound in side if bound.owner not in owners] for side in self))


def age_bounds(
    graph: ModelGraph, state: State, tree: Variable, bits: Mapping[str, int], counted: Collection[Variable]
) -> AgeBounds:
    """Only those that are on one age at a time, at the present values of all else."""
    found, masks = AgeBounds([], []), masks_of(state.values[tree].topology, bits)
    ages = dict(_ages(graph, state, tree, bits))
    for variable in counted:
        read = [node for node in depended_on([variable]) if isinstance(node, Call) and node in ages]
        if len(read) == 1:
            as_read = partial(_date_at, state.values[tree]) if read[0].family == "node date" else float
            margins = partial(_margins, variable, Formula(variable.definition, read), read[0], as_read, state)
            for index in range(max(len(margins(age)) for age in (YOUNGEST, 1.0, OLDEST))):
                holds = partial(_holds, margins, index)
                if holds(YOUNGEST) != holds(OLDEST):
                    side = found.lows if holds(OLDEST) else found.highs
                    side.append(Bound(ages[read[0]], _turning_point(holds), variable))
    if tree in counted and (ceiling := state.value_of(tree.definition).ceiling) < math.inf:
        found.highs.append(Bound(masks[-1], ceiling, tree))
    return found


def _ages(graph: ModelGraph, state: State, tree: Variable, bits: Mapping[str, int]) -> Iterator[tuple[Node, int]]:
    """The nodes of the graph that are ages or dates in this tree, each with the taxa whose ancestor's it is."""
    topology = state.values[tree].topology
    calls = (call for call in computed_from(graph.network, [tree]) if isinstance(call, Call))
    for call in (call for call in calls if state.values[call] is not None):
        if call.family == "root age" and unaliased(call.input(0)) is tree:
            yield call, (1 << len(bits)) - 1
        ancestor = unaliased(call.input(0)) if call.family in ("node age", "node date") else None
        if isinstance(ancestor, Call) and ancestor.family == "ancestor" and unaliased(ancestor.input(0)) is tree:
            names = ancestor.checked(ancestor.input_name(1), state.value_of).names
            yield call, sum(1 << bits[topology.taxa[tip]] for tip in find(names, topology.taxa) if tip is not None)


def _date_at(tree: Any, age: float) -> float:
    return tree.latest - age


def _margins(
    variable: Variable, formula: Formula, node: Node, as_read: Callable[[float], float], state: State, age: float
) -> Sequence[float]:
    try:
        value = formula({node: as_read(age)}, state.value_of)
    except Error:
        return ()
    return value.margins(state.values[variable]) if variable.is_random else value.margins


def _holds(margins: Callable[[float], Sequence[float]], index: int, age: float) -> bool:
    found = margins(age)
    return index < len(found) and found[index] >= 0


def _turning_point(holds: Callable[[float], bool]) -> float:
    """By bisection of the logarithm. It is on the side that holds."""
    inside, outside = (OLDEST, YOUNGEST) if holds(OLDEST) else (YOUNGEST, OLDEST)
    for _ in range(64):
        middle = math.sqrt(inside * outside)
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside
