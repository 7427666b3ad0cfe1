"""Each variable as a box of numbers that an optimiser can move in freely. The declared type chooses the transform."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spforth.inference.gradient import Differentiator, movable_nodes
from spforth.model import types
from spforth.model.components.tree_priors import BranchLengths, TimeTreePrior
from spforth.model.distribution import Distribution
from spforth.model.nodes import Variable, is_fixed, unaliased
from spforth.phylo.tree import Tree

EDGE = 1e-9  # how near a value may come to an end of its range
SMALLEST = 1e-13  # a rate per year can be far below 1e-9
REACH = 1e7  # how many times its start, or 1, a value with no upper end may become

Stride = Callable[[np.ndarray, int], np.ndarray]


class Coordinates(ABC):
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    about_bounds = ""

    def __init__(self, variable: Variable) -> None:
        self.variable = variable

    def place(self, start: Any, lower: Any, upper: Any) -> None:
        self.lower, self.upper, start = np.broadcast_arrays(lower, upper, np.atleast_1d(start))
        self.start = np.clip(start, self.lower, self.upper)

    @abstractmethod
    def value(self, x: np.ndarray) -> Any: ...

    def slopes(self, x: np.ndarray, differentiator: Differentiator) -> np.ndarray:
        def along(index: int) -> float:
            return differentiator.along(self.variable, lambda step: self.value(x + step * (np.arange(len(x)) == index)))

        return np.array([along(index) for index in range(len(x))])

    def probes(self, x: np.ndarray) -> np.ndarray:
        """Directions, as rows, in which this variable may be confounded with itself or with others."""
        return np.eye(len(x))

    def ordinary(self, x: np.ndarray) -> np.ndarray:
        """A point like this one, but off the bounds, where a parameter may have no effect."""
        return np.where((x <= self.lower) | (x >= self.upper), self.start, x)

    def strides(self) -> list[Stride]:
        """Ways to move by about a power of ten, down or up."""
        return [partial(_along, index) for index in range(len(self.start))]

    def loosened(self, x: np.ndarray) -> np.ndarray:
        """A point nearby, if at this one some coordinate has lost its hold on the value."""
        return x

    def at_bounds(self, x: np.ndarray) -> list[str]:
        ends = (("lower", x <= self.lower), ("upper", x >= self.upper))
        return [f"{self.subject(np.flatnonzero(there))} at the {end} bound" for end, there in ends if there.any()]

    def subject(self, indexes: np.ndarray) -> str:
        part = f"{len(indexes)} of the {len(self.start)} parameters of " * (len(self.start) > 1)
        return f'{part}"{self.variable.name}" {"is" if len(indexes) == 1 else "are"}'


def _along(index: int, x: np.ndarray, sign: int) -> np.ndarray:
    return x + sign * np.log(10) * (np.arange(len(x)) == index)


class Numbers(Coordinates):
    """An interval is taken by its logit, a half-line by its logarithm, and the whole line by asinh."""

    def __init__(self, variable: Variable, value: Any, bounds: tuple[float, float], spread: float = 1) -> None:
        super().__init__(variable)
        self.is_scalar, (self.low, self.high) = np.ndim(value) == 0, bounds
        self.unit = np.clip(np.abs(value).max(initial=0) or spread, SMALLEST, 1)  # for a rate with a Normal prior
        start = self._coordinate(value)
        if np.isfinite(self.high - self.low):
            self.place(start, np.log(SMALLEST), -np.log(EDGE))
        elif np.isfinite(self.low):
            self.place(start, np.minimum(start - 5, np.log(SMALLEST)), np.maximum(start, 0) + np.log(REACH))
        else:
            self.place(start, -200, 200)

    def _coordinate(self, value: Any) -> Any:
        """A value on an end of its range, or past it, is put a little way in."""
        if np.isfinite(width := self.high - self.low):
            above, below = (np.where(gap > 0, gap, 1e-3 * width) for gap in (value - self.low, self.high - value))
            return np.log(above / below)
        if np.isfinite(self.low):
            return np.log(np.where(value > self.low, value - self.low, 1e-3))
        return np.arcsinh(value / self.unit)

    def scaled(self, x: np.ndarray, factor: float) -> np.ndarray:
        return np.atleast_1d(self._coordinate(self.value(x) * factor))

    def value(self, x: np.ndarray) -> Any:
        if np.isfinite(self.high - self.low):
            value = self.low + (self.high - self.low) / (1 + np.exp(-x))
        else:
            value = self.low + np.exp(x) if np.isfinite(self.low) else self.unit * np.sinh(x)
        return float(value[0]) if self.is_scalar else value

    def ordinary(self, x: np.ndarray) -> np.ndarray:
        """The items of a vector are set well apart, since they may be the rates of categories."""
        return np.median(super().ordinary(x)) + np.linspace(-1.5, 1.5, len(x)) * (len(x) > 1)

    def slopes(self, x: np.ndarray, differentiator: Differentiator) -> np.ndarray:
        if (known := differentiator.as_site_rates(self.variable)) is None:
            return super().slopes(x, differentiator)
        return np.atleast_1d(known * (self.value(x + 1e-6) - self.value(x - 1e-6)) / 2e-6)


class Proportions(Coordinates):
    """Log-ratios to the largest."""

    def __init__(self, variable: Variable, value: np.ndarray) -> None:
        super().__init__(variable)
        self.largest = int(value.argmax())
        self.place(np.log(np.maximum(np.delete(value / value.max(), self.largest), 1e-4)), np.log(EDGE), -np.log(EDGE))

    def value(self, x: np.ndarray) -> np.ndarray:
        ratios = np.exp(np.concatenate([x[: self.largest], [0], x[self.largest :]]))
        return ratios / ratios.sum()

    def slopes(self, x: np.ndarray, differentiator: Differentiator) -> np.ndarray:
        """One-sided, since there may be sixty, each with its own matrices."""
        moved = (differentiator.total_with(self.variable, self.value(x + step)) for step in 1e-7 * np.eye(len(x)))
        return np.nan_to_num((np.fromiter(moved, float) - differentiator.total) / 1e-7, posinf=0, neginf=0)


class Lengths(Coordinates):
    """A length is near the square of its coordinate, so that the data say about as much of each."""

    SLOPE = 0.02  # at 0, so that a length can leave its bound
    about_bounds = "the bounds of a length are nearly 0 and 100 or more, unless its prior has narrower ones"

    def __init__(self, variable: Variable, tree: Tree, bounds: tuple[float, float]) -> None:
        super().__init__(variable)
        self.tree, self.unit = tree, max(1.0, float(tree.lengths.mean()))
        least, most = (
            max(bounds[0], 0) + EDGE * self.unit,
            min(bounds[1] * (1 - EDGE), 100 * self.unit + bounds[0] * (bounds[0] > 0)),
        )
        start = np.clip(tree.lengths, 1e-4 * tree.lengths.mean() or 0.01, None)
        self.place(self._coordinate(start), self._coordinate(least), self._coordinate(most))

    def _coordinate(self, length: Any) -> Any:
        return np.sqrt(length / self.unit + self.SLOPE**2 / 4) - self.SLOPE / 2

    def value(self, x: np.ndarray) -> Tree:
        return self.tree.with_lengths(self.unit * x * (x + self.SLOPE))

    def slopes(self, x: np.ndarray, differentiator: Differentiator) -> np.ndarray:
        return differentiator.of_tree(self.variable) * self.unit * (2 * x + self.SLOPE)

    def strides(self) -> list[Stride]:
        return [lambda x, sign: self._coordinate(self.value(x).lengths * 10.0**sign)]

    def probes(self, x: np.ndarray) -> np.ndarray:
        """The scale of the tree, and the two branches at a root, of which a reversible model sees only the sum."""
        at_root = self.tree.topology.children[-1]
        rows = [np.arange(len(x)) == node for node in at_root] if len(at_root) == 2 else []
        return np.array(rows + [x * (x + self.SLOPE) / (2 * x + self.SLOPE)] * (len(x) > len(rows)), dtype=float)

    def subject(self, indexes: np.ndarray) -> str:
        if len(indexes) == 1:
            return f'the branch to {self.tree.topology.describe(indexes[0])} in "{self.variable.name}" is'
        return f'{len(indexes)} branches of "{self.variable.name}" are'


class Ages(Coordinates):
    """A node lies some fraction of the way from the oldest tip below it to its parent. The root has a logarithm."""

    about_bounds = "a node's age lies between those of the oldest tip below it and of its parent"

    def __init__(self, variable: Variable, tree: Tree, prior: Distribution) -> None:
        super().__init__(variable)
        topology = tree.topology
        self.tree, self.nodes = tree, movable_nodes(tree, prior)
        self.fixed_ages = tree.ages.copy()
        self.fixed_ages[np.setdiff1d(topology.tips, tree.fossils)] = (
            0  # or rounding in them would grow with a change of scale
        )
        self.fixed_ages[topology.inner] = 0
        floors = self.fixed_ages.tolist()
        for node, parent in enumerate(topology.parents):
            floors[parent] = max(floors[parent], floors[node])
        self.floors = np.array(floors)
        self.has_root = topology.root in self.nodes
        above = np.append(tree.ages[topology.parent_array], 0)
        with np.errstate(all="ignore"):
            start = np.clip(np.nan_to_num((tree.ages - self.floors) / (above - self.floors), nan=0.5), 0.01, 0.99)
        lower, upper = np.full(len(start), EDGE), np.full(len(start), 1 - EDGE)
        start[-1] = np.log(max(tree.height - floors[-1], 1e-3 * tree.height) or 1)
        lower[-1], upper[-1] = min(start[-1], 0) + np.log(EDGE), max(start[-1], 0) - np.log(SMALLEST)
        self.place(start[self.nodes], lower[self.nodes], upper[self.nodes])

    def _fractions(self, x: np.ndarray) -> list[float]:
        fractions = np.zeros(len(self.floors))
        fractions[self.nodes] = x
        return fractions.tolist()

    def _ages(self, x: np.ndarray) -> np.ndarray:
        parents, floors, fractions = self.tree.topology.parents, self.floors.tolist(), self._fractions(x)
        ages = [*floors[:-1], floors[-1] + np.exp(x[-1]) if self.has_root else floors[-1]]
        for node in reversed(range(len(parents))):
            ages[node] += fractions[node] * (ages[parents[node]] - floors[node])
        return np.array(ages)

    def value(self, x: np.ndarray) -> Tree:
        return self.tree.with_ages(self._ages(x))

    def slopes(self, x: np.ndarray, differentiator: Differentiator) -> np.ndarray:
        topology, ages, fractions = self.tree.topology, self._ages(x), self._fractions(x)
        of_ages = np.zeros(len(ages))
        of_ages[topology.inner] = differentiator.of_tree(self.variable)
        for node, parent in enumerate(topology.parents):
            of_ages[parent] += fractions[node] * of_ages[node]
        return (of_ages * (np.append(ages[topology.parent_array], ages[-1]) - self.floors))[self.nodes]

    def strides(self) -> list[Stride]:
        return [partial(_along, len(self.start) - 1)] * self.has_root

    def loosened(self, x: np.ndarray) -> np.ndarray:
        """A node on the oldest tip below it leaves no room to the nodes between them."""
        is_low = (x < 1e-4) & (self.nodes != self.tree.topology.root) & (self.floors[self.nodes] > 0)
        return np.where(is_low, 0.1, x)

    def probes(self, x: np.ndarray) -> np.ndarray:
        return np.eye(1, len(x), len(x) - 1)

    def ordinary(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.nodes == self.tree.topology.root, super().ordinary(x), np.clip(x, 0.1, 0.9))

    def subject(self, indexes: np.ndarray) -> str:
        if len(indexes) == 1:
            return f'the age of {self.tree.topology.describe(self.nodes[indexes[0]])} in "{self.variable.name}" is'
        return f'{len(indexes)} ages of "{self.variable.name}" are'


def coordinates_of(variable: Variable, value: Any, prior: Distribution) -> Coordinates:
    if isinstance(prior, TimeTreePrior):
        return Ages(variable, value, prior)
    if isinstance(prior, BranchLengths):
        return Lengths(variable, value, _bounds(variable, prior.distribution))
    if isinstance(variable.type, types.SimplexType):
        return Proportions(variable, value)
    return Numbers(variable, value, _bounds(variable, prior), getattr(prior, "sd", 1))


def _bounds(variable: Variable, prior: Distribution) -> tuple[float, float]:
    """Those of the prior, unless they move with other variables; they are then constraints."""
    if hasattr(prior, "bounds") and (is_fixed(unaliased(variable.definition)) or not prior.margins(0.0)):
        return prior.bounds
    kind = getattr(variable.type, "item", variable.type)
    return -np.inf if kind is types.REAL else 0, np.inf
