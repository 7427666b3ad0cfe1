"""Dates that are variables. A tree must agree with its dates, so whatever moves such a variable moves its tips too."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from spforth.kernels.engine import NUMPY
from spforth.model.backward import Backward
from spforth.model.evaluation import Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Formula, Lookup, Node, Variable, VectorNode, depended_on, unaliased
from spforth.model.slopes import Slope, added
from spforth.phylo.dates import Dates
from spforth.text.errors import Error

OPTION = "dates"


class RandomDates:
    """Those of one tree that depend on free variables."""

    def __init__(self, tree: Variable, free: Collection[Variable]) -> None:
        self.tree = tree
        self.prior: Call = unaliased(tree.definition)
        argument = self.prior.arguments[OPTION]
        self.variables = _free_above(argument, free)
        pairs = [unaliased(pair) for pair in unaliased(argument).items]
        self.by_row = {row: unaliased(pair.items[1]) for row, pair in enumerate(pairs) if _free_above(pair, free)}
        self._formula = Formula(argument, self.variables)
        self._backward = Backward([*self.variables, *self._formula.steps, self.prior], self.variables, ())

    def at(self, changes: Given, value_of: Lookup) -> Dates:
        """All the tree's dates, if some variables had other values."""
        return self.prior.component.check(OPTION, self._formula(changes, value_of))

    def by_taxon(self, state: State) -> dict[str, Node]:
        taxa = state.values[self.tree].topology.taxa
        rows = state.value_of(self.prior).tip_dates.rows(taxa)
        return {taxon: self.by_row[row] for taxon, row in zip(taxa, rows) if row in self.by_row}

    def pass_on(self, slopes: dict[Variable, Slope], of_ages: np.ndarray, state: State) -> None:
        """Add to the variables' slopes what they gain by their tips, given those of moving each back in time."""
        topology, dates = state.values[self.tree].topology, state.value_of(self.prior).tip_dates
        pairs: list[Slope] = [None] * len(dates.names)
        for tip, row in zip(topology.tips.tolist(), dates.rows(topology.taxa)):
            pairs[row] = [None, -float(of_ages[tip])]
        for variable, slope in self._backward.slopes(state, NUMPY, {self.prior: {OPTION: pairs}}).items():
            slopes[variable] = added(slopes.get(variable), slope)


def random_dates(graph: ModelGraph, free: Collection[Variable]) -> list[RandomDates]:
    """It refuses a free variable in dates that no tree can follow."""
    found: list[RandomDates] = []
    for call in (node for node in graph.ordered() if isinstance(node, Call) and OPTION in node.arguments):
        if variables := _free_above(call.arguments[OPTION], free):
            trees = [v for v in graph.stochastic() if unaliased(v.definition) is call]
            if obstacle := _obstacle(graph, call, trees, variables, free):
                message = f'"{variables[0].name}" cannot move, because {obstacle}'
                raise Error(message, variables[0].origin, "hold it with --fix, or name a number with =")
            found += (RandomDates(tree, free) for tree in trees)
    return found


def with_tips_moved(all_dates: Iterable[RandomDates], changes: Given, value_of: Lookup) -> Given | None:
    """The changes, and the trees whose tips follow them. None if a node is in the way, or a date has no value.

    Every other node keeps its date, so the way back gives the same tree, and the Jacobian is 1.
    """
    found = dict(changes)
    for dates in (dates for dates in all_dates if any(variable in changes for variable in dates.variables)):
        try:
            found[dates.tree] = dates.at(changes, value_of).followed_by(changes.get(dates.tree, value_of(dates.tree)))
        except Error:
            return None
        if found[dates.tree] is None:
            return None
    return found


def variables_in_dates(tree: Variable) -> set[Node]:
    prior = unaliased(tree.definition)
    argument = prior.arguments.get(OPTION) if isinstance(prior, Call) else None
    return {node for node in _with_ancestors(argument) if node.is_random}


def _with_ancestors(argument: Any) -> set[Node]:
    if not isinstance(argument, Node):
        return set()
    return {argument} if argument.is_random else {argument, *depended_on([argument])}


def _free_above(argument: Any, free: Collection[Variable]) -> list[Variable]:
    found = (node for node in _with_ancestors(argument) if isinstance(node, Variable) and node in free)
    return sorted(found, key=lambda variable: variable.serial)


def _obstacle(
    graph: ModelGraph, prior: Call, trees: list[Variable], variables: list[Variable], free: Collection[Variable]
) -> str:
    if held := [tree for tree in trees if tree not in free]:
        return f'it is a date in "{held[0].name}", which is held and would agree with no other'
    if any(_is_other_use(graph, user) for user in graph.network.successors(prior)):
        return "it is a date in a distribution whose tree would agree with no other"
    if any(variable.type.family == "tree" for variable in variables):
        return "a date depends on a tree that moves"
    if not _is_written_out(prior.arguments[OPTION], free):
        return 'a date that moves must be written inline, as in [ "A" "when" var ]'
    return ""


def _is_other_use(graph: ModelGraph, user: Node) -> bool:
    """Than as the distribution of a variable, perhaps under a name."""
    if not isinstance(user, Variable):
        return True
    return not user.is_random and any(_is_other_use(graph, each) for each in graph.network.successors(user))


def _is_written_out(argument: Any, free: Collection[Variable]) -> bool:
    if not isinstance(pairs := unaliased(argument), VectorNode):
        return False
    moving = (unaliased(pair) for pair in pairs.items if _free_above(pair, free))
    return all(isinstance(pair, VectorNode) and not _free_above(pair.items[0], free) for pair in moving)
