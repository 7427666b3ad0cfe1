"""A model as a function of one vector, for SciPy to minimise."""

import math
from collections.abc import Callable, Collection
from functools import partial
from itertools import pairwise

import networkx as nx
import numpy as np

from spforth.inference.coordinates import Ages, Coordinates, Lengths, Numbers, Stride, coordinates_of
from spforth.inference.gradient import Differentiator, is_continuous
from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Node, Variable, depended_on, unaliased
from spforth.text.errors import listing


def free_variables(graph: ModelGraph, observed: Collection[Variable], posterior: bool) -> list[Variable]:
    relevant = (set(graph.stochastic()) if posterior else depended_on(observed)).difference(observed)
    return [variable for variable in graph.stochastic() if variable in relevant and is_continuous(variable)]


class Objective:
    def __init__(
        self, evaluator: Evaluator, given: Given, engine: Engine, posterior: bool, fixed: Collection[Variable]
    ) -> None:
        self.evaluator, self.engine, self.posterior = evaluator, engine, posterior
        graph, state = evaluator.graph, evaluator.evaluate(given, engine)
        self.sources = dict(state.sources)
        self.observed = [v for v, source in self.sources.items() if source == "observed"]
        free = free_variables(graph, self.observed, posterior)
        parts = (coordinates_of(v, state.values[v], state.value_of(v.definition)) for v in free if v not in fixed)
        self.parts = [part for part in parts if len(part.start)]
        self.branch_rates = {part.variable for part in self.parts if part.variable.type is types.BRANCH_RATES}
        # A default may depend on other variables, and must not follow them about.
        self.given = {**given, **{v: state.values[v] for v, source in self.sources.items() if source == "default"}}
        self.counted = list(self.sources) if posterior else self.observed
        self.spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(part.start) for part in self.parts)]))]
        self.start, self.lower, self.upper = (
            np.concatenate([[], *(getattr(part, name) for part in self.parts)]) for name in ("start", "lower", "upper")
        )
        self.differentiator = Differentiator(graph, engine, posterior)
        self.checker = Evaluator(graph, densities=False)
        self.last_slopes = b"", self.start
        self.known: dict[Variable, tuple[bytes, object]] = {}

    def values(self, x: np.ndarray) -> Given:
        """A variable that has not moved keeps its very value, so nothing below it is computed again."""
        for part, span in zip(self.parts, self.spans):
            if self.known.get(part.variable, (None,))[0] != (key := x[span].tobytes()):
                self.known[part.variable] = key, part.value(x[span])
        return self.given | {variable: value for variable, (_, value) in self.known.items()}

    def state(self, x: np.ndarray) -> State:
        return self.evaluator.attempt(self.values(x), self.engine)

    def cost(self, x: np.ndarray) -> float:
        """Minus the sum, leaving out the constraints; infinite where the model is undefined."""
        state = self.state(x)
        return math.inf if state.faults else -math.fsum(state.densities[variable] for variable in self.counted)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        if self.last_slopes[0] != (key := x.tobytes()):
            self.last_slopes = key, self._slopes(x)
        return self.last_slopes[1].copy()

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        self.differentiator.touch(self.state(x), self.values(x))
        return -np.concatenate(
            [part.slopes(x[span], self.differentiator) for part, span in zip(self.parts, self.spans)]
        )

    def strides(self, chosen: Callable[[Coordinates], bool] = lambda part: True) -> list[Stride]:
        def of_whole(span: slice, stride: Stride, x: np.ndarray, sign: int) -> np.ndarray:
            return np.concatenate([x[: span.start], stride(x[span], sign), x[span.stop :]])

        pairs = ((part, span) for part, span in zip(self.parts, self.spans) if chosen(part))
        return [partial(of_whole, span, stride) for part, span in pairs for stride in part.strides()]

    def scales(self) -> list[Stride]:
        """The strides of what sets the amount of evolution: the clocks' rates, and then the trees."""
        graph = self.evaluator.graph
        rates = [rate for clock in graph.calls("StrictClock") if isinstance(rate := clock.arguments["rate"], Node)]
        above = {node for rate in rates for node in (rate, *nx.ancestors(graph.network, rate))}
        of_rates = self.strides(lambda part: isinstance(part, Numbers) and part.variable in above)
        return of_rates + self.strides(lambda part: isinstance(part, Lengths | Ages))

    def ridges(self) -> list[Stride]:
        """Where a trait's pull is far too strong, only its variance sigma^2 / 2 alpha matters. These keep that."""
        numbers = {part.variable: (part, s) for part, s in zip(self.parts, self.spans) if isinstance(part, Numbers)}

        def along(sigma: Variable, alpha: Variable, x: np.ndarray, sign: int) -> np.ndarray:
            x = x.copy()
            for (part, span), power in ((numbers[sigma], sign / 2), (numbers[alpha], sign)):
                x[span] = part.scaled(x[span], 10.0**power)
            return x

        calls = self.evaluator.graph.calls("PhyloOU")
        pairs = ([unaliased(call.arguments[name]) for name in ("sigma", "alpha")] for call in calls)
        return [partial(along, *pair) for pair in pairs if all(each in numbers for each in pair)]

    def loosened(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part.loosened(x[span]) for part, span in zip(self.parts, self.spans)])

    def left_as_given(self, variable: Variable) -> str:
        """A remark on the variables above this one that do not move, if there are any."""
        above = nx.ancestors(self.evaluator.graph.network, variable) - {part.variable for part in self.parts}
        names = [v.name for v, source in self.sources.items() if v in above and source != "observed"]
        return f"not fitted, and so left as given: {listing(names)}" if names else ""

    def ordinary(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part.ordinary(x[span]) for part, span in zip(self.parts, self.spans)])

    def shaken(self, x: np.ndarray, size: float) -> np.ndarray:
        """Each number, but not the trees, moved a little; always in the same way."""
        moves = np.concatenate([np.full(len(part.start), not isinstance(part, Lengths | Ages)) for part in self.parts])
        return np.clip(x + size * moves * np.sin(2.4 * np.arange(1, len(x) + 1)), self.lower, self.upper)

    def conditions(self, x: np.ndarray) -> dict[Variable, tuple[list[float], list[float]]]:
        """For each constraint and each support, what must not be negative, and what must be 0."""
        state, found = self.checker.attempt(self.values(x), self.engine), {}
        for variable in self.evaluator.graph.variables.values():
            if (value := state.values[variable]) is None:
                continue
            if variable.kind == "constraint":
                found[variable] = list(value.margins), list(value.gaps)
            elif variable.kind == "stochastic" and (prior := state.value_of(variable.definition)):
                found[variable] = list(prior.margins(value)), []
        return found
