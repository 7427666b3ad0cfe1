"""Each variable as a box of numbers that an optimiser can move in freely. The declared type chooses the transform."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from spforth.inference.gradient import Differentiator, movable_nodes
from spforth.model import types
from spforth.model.components.tree_priors import BranchLengths, TimeTreePrior
from spforth.model.distribution import Distribution
from spforth.model.nodes import Variable, is_fixed, unaliased
from spforth.phylo.tree import Tree

EDGE = 1e-9  # how near a value may come to an end of its range
REACH = 1e7  # how many times its start, or 1, a value with no upper end may become


class Coordinates(ABC):
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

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

    def shrunk(self, x: np.ndarray) -> np.ndarray:
        """A tenth of the value, where it has a scale."""
        return x

    def at_bounds(self, x: np.ndarray) -> list[str]:
        ends = (("lower", x <= self.lower), ("upper", x >= self.upper))
        return [f"{self.subject(np.flatnonzero(there))} at the {end} bound" for end, there in ends if there.any()]

    def subject(self, indexes: np.ndarray) -> str:
        part = f"{len(indexes)} of the {len(self.start)} parameters of " * (len(self.start) > 1)
        return f'{part}"{self.variable.name}" {"is" if len(indexes) == 1 else "are"}'


class Numbers(Coordinates):
    """An interval is taken as it is, a half-line by its logarithm, and the whole line by asinh."""

    def __init__(self, variable: Variable, value: Any, bounds: tuple[float, float]) -> None:
        super().__init__(variable)
        self.is_scalar, (self.low, self.high) = np.ndim(value) == 0, bounds
        if np.isfinite(self.high - self.low):
            self.place(np.clip((value - self.low) / (self.high - self.low), 1e-3, 1 - 1e-3), EDGE, 1 - EDGE)
        elif np.isfinite(self.low):
            start = np.log(np.where(value > self.low, value - self.low, 1e-3))
            self.place(start, np.minimum(start, 0) + np.log(EDGE), np.maximum(start, 0) + np.log(REACH))
        else:
            self.place(np.arcsinh(value), -200, 200)

    def value(self, x: np.ndarray) -> Any:
        if np.isfinite(self.high - self.low):
            value = self.low + x * (self.high - self.low)
        else:
            value = self.low + np.exp(x) if np.isfinite(self.low) else np.sinh(x)
        return float(value[0]) if self.is_scalar else value

    def shrunk(self, x: np.ndarray) -> np.ndarray:
        return x - np.log(10) if np.isfinite(self.low) and self.high == np.inf else x


class Proportions(Coordinates):
    """Log-ratios to the largest."""

    def __init__(self, variable: Variable, value: np.ndarray) -> None:
        super().__init__(variable)
        self.largest = int(value.argmax())
        self.place(np.log(np.maximum(np.delete(value / value.max(), self.largest), 1e-4)), np.log(EDGE), -np.log(EDGE))

    def value(self, x: np.ndarray) -> np.ndarray:
        ratios = np.exp(np.concatenate([x[: self.largest], [0], x[self.largest :]]))
        return ratios / ratios.sum()


class Lengths(Coordinates):
    """A length is near the square of its coordinate, so that the data say about as much of each."""

    SLOPE = 0.02  # at 0, so that a length can leave its bound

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

    def shrunk(self, x: np.ndarray) -> np.ndarray:
        return self._coordinate(self.value(x).lengths / 10)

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
        lower[-1], upper[-1] = min(start[-1], 0) + np.log(EDGE), max(start[-1], 0) + np.log(REACH)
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

    def shrunk(self, x: np.ndarray) -> np.ndarray:
        return x - self.has_root * np.log(10) * self.probes(x)[0]

    def probes(self, x: np.ndarray) -> np.ndarray:
        return np.eye(1, len(x), len(x) - 1)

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
    return Numbers(variable, value, _bounds(variable, prior))


def _bounds(variable: Variable, prior: Distribution) -> tuple[float, float]:
    """Those of the prior, unless they move with other variables; they are then constraints."""
    if hasattr(prior, "bounds") and (is_fixed(unaliased(variable.definition)) or not prior.margins(0.0)):
        return prior.bounds
    kind = getattr(variable.type, "item", variable.type)
    return -np.inf if kind is types.REAL else 0, np.inf
