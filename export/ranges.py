"""Where a model's priors put its values, to compare with the ranges that an engine can work in."""

from statistics import NormalDist
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis
from spforth.model.components.distributions import Beta, Dirichlet, Scalar
from spforth.model.components.skygrid import RandomWalk
from spforth.model.distribution import Template
from spforth.model.nodes import Node, Variable, is_fixed
from spforth.text.errors import Error

LEVELS = [NormalDist().cdf(z) for z in np.linspace(-4.75, 4.75, 39)]  # out to one in a million


def marginals(prior: Any) -> list[Scalar]:
    """The distributions of a value's numbers, each once. Of a random walk only the first is known."""
    if isinstance(prior, RandomWalk):
        return [prior.first]
    if isinstance(prior, Dirichlet):
        total = float(prior.alpha.sum())
        return [Beta(alpha, total - alpha) for alpha in sorted(set(prior.alpha.tolist())) if alpha < total]
    return [prior.item_prior]


def share_outside(prior: Any, low: float, high: float) -> float:
    """Of the number that has the most."""
    return max((each.cdf(low) + 1 - each.cdf(high) for each in marginals(prior)), default=0)


class Reach:
    """Values of each node from all over the priors, with far more from their tails than chance would give."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._rng = analysis, np.random.default_rng(0)
        self._values: dict[Node, list[Any]] = {}  # None where it cannot be computed

    def highest(self, node: Any) -> float:
        """Of a number, leaving aside the data and the constraints."""
        for above in sorted(self._new(node), key=lambda each: each.serial):
            levels = self._rng.permutation(LEVELS).tolist()
            self._values[above] = [self._value(above, row, level) for row, level in enumerate(levels)]
        return max([self._analysis.value(node), *filter(None, self._values.get(node, []))])

    def _new(self, node: Any) -> set[Node]:
        """The nodes that it depends on and that have no values yet. Data and trees stay as they start."""
        found, waiting = set(), [node]
        while waiting:
            if is_fixed(node := waiting.pop()) or node in found or node in self._values:
                continue
            if not (node.is_random and (self._analysis.is_observed(node) or node.type.family == "tree")):
                found.add(node)
                waiting += [parent for _, parent in node.parents()]
        return found

    @np.errstate(all="ignore")
    def _value(self, node: Node, row: int, level: float) -> Any:
        def value_of(other: Any) -> Any:
            is_varied = isinstance(other, Node) and other in self._values
            return self._values[other][row] if is_varied else self._analysis.value(other)

        if any(value_of(parent) is None for _, parent in node.parents()):
            return None
        try:
            if not (isinstance(node, Variable) and node.is_random):
                return node.compute(value_of)
            prior, start = value_of(node.definition), self._analysis.value(node)
            if isinstance(prior, Scalar) and not np.ndim(start):
                return prior.quantile(level)
            return prior.draw(self._rng, Template(start))
        except (Error, OverflowError):
            return None
