"""A model as a function of one vector, to be minimised."""

import math
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import networkx as nx
import numpy as np

from spforth.inference.coordinates import Coordinates, coordinates_of
from spforth.inference.fit.tip_dates import DatedAges
from spforth.inference.gradient import is_continuous
from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.backward import Backward
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Node, Variable, depended_on
from spforth.model.random_dates import RandomDates, random_dates, variables_in_dates
from spforth.model.slopes import Slope
from spforth.text.errors import Error, listing


def free_variables(
    graph: ModelGraph, observed: Collection[Variable], posterior: bool, fixed: Collection[Variable] = ()
) -> list[Variable]:
    """A likelihood has the variables that the data depend on, and those that date their trees' tips."""
    relevant = (set(graph.stochastic()) if posterior else depended_on(observed)).difference(observed, fixed)
    dates = {node for variable in graph.stochastic() if variable in relevant for node in variables_in_dates(variable)}
    relevant |= dates.difference(observed, fixed)
    return [variable for variable in graph.stochastic() if variable in relevant and is_continuous(variable)]


def _require_clades(state: State) -> None:
    for variable, constraint in state.broken.items():
        if constraint.clade:
            message = f'fit keeps the topology, which breaks the constraint "{variable.name}"'
            hint = "give a tree that has this clade, with init or --tree"
            raise Error(f"{message}: it requires that {constraint.claim}", variable.origin, hint)


class Objective:
    """The variables stand in the order of their names, so that the order of the program makes no difference."""

    def __init__(
        self, evaluator: Evaluator, given: Given, engine: Engine, posterior: bool, fixed: Collection[Variable]
    ) -> None:
        self.evaluator, self.engine, self.posterior, self.fixed = evaluator, engine, posterior, fixed
        self.graph, state = evaluator.graph, evaluator.evaluate(given, engine)
        _require_clades(state)
        self.sources = dict(state.sources)
        self.observed = [v for v, source in self.sources.items() if source == "observed"]
        self.counted = list(self.sources) if posterior else self.observed
        self.terms = list(state.terms) if posterior else []
        # A default may depend on other variables, and must not follow them about.
        self.given = {**given, **{v: state.values[v] for v, source in self.sources.items() if source == "default"}}
        free = sorted(free_variables(self.graph, self.observed, posterior, fixed), key=lambda v: v.name)
        self.random_dates = random_dates(self.graph, free)
        self._start_of = state.copy().value_of
        parts = (self._coordinates(v, state.values[v], state.value_of(v.definition)) for v in free)
        self.parts = [part for part in parts if len(part.start) > part.spare]
        self.trees = [part for part in self.parts if part.variable.type.family == "tree"]
        self.others = [part for part in self.parts if part.variable.type.family != "tree"]
        self.branch_rates = {part.variable for part in self.parts if part.variable.type is types.BRANCH_RATES}
        sizes = [len(part.start) for part in self.parts]
        self.spans = {part: slice(*ends) for part, ends in zip(self.parts, pairwise(accumulate(sizes, initial=0)))}
        self.start, self.lower, self.upper, self.reach = (
            np.concatenate([[], *(getattr(part, name) for part in self.parts)])
            for name in ("start", "lower", "upper", "reach")
        )
        self._parts_of: dict[Node, Any] = {part.variable: part for part in self.parts}
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        self._backward = Backward(evaluator.order, [part.variable for part in self.parts], self.counted + self.terms)
        self._values, self._at = dict(self.given), np.full(len(self.start), math.nan)
        self._slopes: tuple[bytes, dict[Variable, Slope]] = b"", {}

    def _coordinates(self, variable: Variable, value: Any, prior: Any) -> Coordinates:
        has_random_dates = any(dates.tree is variable for dates in self.random_dates)
        if variable.type is types.TIME_TREE and (has_random_dates or len(prior.tip_dates.ranged(value))):
            return DatedAges(variable, value, prior)
        return coordinates_of(variable, value, prior, any(variable in dates.variables for dates in self.random_dates))

    def centred(self, x: np.ndarray) -> "Objective":
        """The same function, with coordinates and bounds that suit this point as a start."""
        return Objective(self.evaluator, self.values(x), self.engine, self.posterior, self.fixed)

    def values(self, x: np.ndarray) -> Given:
        """A variable that has not moved keeps its very value, so nothing below it is computed again."""
        moved = self.owners(x != self._at)
        for part in moved:
            self._values[part.variable] = part.value(x[self.spans[part]])
        for dates in self.random_dates:
            if any(part.variable in dates.variables for part in moved):
                self._follow(dates, x)
        self._at = x.copy()
        return self._values.copy()

    def _follow(self, dates: RandomDates, x: np.ndarray) -> None:
        part = self._parts_of[dates.tree]
        with suppress(Error):  # the evaluator meets the same fault
            part.follow(dates.at({variable: self._values[variable] for variable in dates.variables}, self._start_of))
            self._values[dates.tree] = part.value(x[self.spans[part]])

    def shapers(self, part: Coordinates) -> list[Coordinates]:
        """A variable's own coordinates, and those of any variables that date its tips."""
        dating = (dates.variables for dates in self.random_dates if dates.tree is part.variable)
        return [part, *(self._parts_of[variable] for variables in dating for variable in variables)]

    def state(self, x: np.ndarray) -> State:
        return self.evaluator.attempt(self.values(x), self.engine)

    def outline(self, x: np.ndarray) -> State:
        """The state with no likelihood of sites computed."""
        return self._checker.attempt(self.values(x), self.engine)

    @cached_property
    def _checker(self) -> Evaluator:
        return Evaluator(self.graph, densities=False)

    def cost(self, x: np.ndarray) -> float:
        """Minus the sum, leaving out the constraints; infinite where the model is undefined."""
        return self.cost_of(self.state(x))

    def cost_of(self, state: State) -> float:
        if state.faults:
            return math.inf
        terms = sum(map(state.terms.__getitem__, self.terms))
        return -math.fsum(map(state.densities.__getitem__, self.counted)) - terms

    def _of_values(self, x: np.ndarray) -> dict[Variable, Slope]:
        self.values(x)  # so that each tree's coordinates know its dates there
        if self._slopes[0] != (key := x.tobytes()):
            found = self._backward.slopes(state := self.state(x), self.engine)
            for dates in (dates for dates in self.random_dates if dates.tree in found):
                part = self._parts_of[dates.tree]
                dates.pass_on(found, part.floor_slopes(x[self.spans[part]], found[dates.tree]), state)
            self._slopes = key, found
        return self._slopes[1]

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Of the cost, where it is finite."""
        known, found = self._of_values(x), np.zeros(len(x))
        for part, span in self.spans.items():
            if part.variable in known:
                found[span] = part.slopes(x[span], known[part.variable])
        return -np.nan_to_num(found, posinf=0, neginf=0)

    def freed(self, x: np.ndarray) -> np.ndarray:
        known = self._of_values(x)
        return self.changed(
            x, [p for p in self.parts if p.variable in known], lambda p, y: p.freed(y, known[p.variable])
        )

    def changed(
        self, x: np.ndarray, parts: Iterable[Coordinates], change: Callable[[Coordinates, np.ndarray], Any]
    ) -> np.ndarray:
        """A point with some variables' coordinates changed, within the bounds."""
        x = x.copy()
        for part in parts:
            x[self.spans[part]] = change(part, x[self.spans[part]])
        return np.clip(x, self.lower, self.upper)

    def mask(self, parts: Iterable[Coordinates]) -> np.ndarray:
        """Which coordinates are theirs."""
        found = np.zeros(len(self.start), dtype=bool)
        for part in parts:
            found[self.spans[part]] = True
        return found

    def owners(self, mask: np.ndarray) -> list[Coordinates]:
        return [self.parts[index] for index in np.unique(self._owners[mask])]

    def above(self, arguments: Iterable[Any]) -> list[Coordinates]:
        """The variables that these are, or are computed from."""
        nodes = {argument for argument in arguments if isinstance(argument, Node)}
        nodes |= depended_on(node for node in nodes if not node.is_random)
        return sorted((self._parts_of[node] for node in nodes & self._parts_of.keys()), key=lambda p: p.variable.name)

    def left_as_given(self, variable: Variable) -> str:
        """A remark on the variables above this one that do not move, if there are any."""
        above = nx.ancestors(self.graph.network, variable) - {part.variable for part in self.parts}
        names = [v.name for v, source in self.sources.items() if v in above and source != "observed"]
        return f"not fitted, and so left as given: {listing(names)}" if names else ""
