"""Each variable as a box of numbers that can be moved freely. The declared type chooses the transform."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.distribution import Distribution, TimeTreeDistribution
from spforth.model.nodes import Variable, is_fixed, unaliased
from spforth.model.slopes import Slope, age_slopes
from spforth.phylo.tree import Tree

EDGE = 1e-9  # how near a value may come to an end of its range
SMALLEST = 1e-13  # a rate per year can be far below 1e-9
FARTHEST = 1e7  # how many times its start, or 1, a value with no upper end may become
DECADE = math.log(10)


class Coordinates(ABC):
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    reach: np.ndarray  # how far each can go before the slopes say nothing of what is there
    spare = 0  # how many more coordinates there are than parameters
    about_bounds = ""

    def __init__(self, variable: Variable) -> None:
        self.variable = variable

    def place(self, start: Any, lower: Any, upper: Any, reach: Any) -> None:
        zeros = np.zeros(np.size(start))
        self.lower, self.upper, self.reach = zeros + lower, zeros + upper, zeros + reach
        self.start = np.minimum(np.maximum(start, self.lower), self.upper)

    @abstractmethod
    def value(self, x: np.ndarray) -> Any: ...

    @abstractmethod
    def slopes(self, x: np.ndarray, slope: Slope) -> Any:
        """Those of the coordinates, from that of the value."""

    @abstractmethod
    def stepped(self, x: np.ndarray, decades: float) -> np.ndarray:
        """With the value, or each of its numbers, multiplied by about a power of ten."""

    @abstractmethod
    def ordinary(self) -> np.ndarray:
        """A point that owes little to the start, and where no coordinate has lost its hold on the likelihood."""

    def scattered(self, x: np.ndarray, rng: np.random.Generator, size: float) -> np.ndarray:
        """A random point about this one. Trees stay as they are."""
        return x

    def inside(self, x: np.ndarray) -> np.ndarray:
        """A point like this one, but off the bounds, where a parameter may have no effect."""
        return np.where((x <= self.lower) | (x >= self.upper), self.start, x)

    def freed(self, x: np.ndarray, slope: Slope) -> np.ndarray:
        """A point with the same value, from which the slopes lead on."""
        return x

    def probes(self, x: np.ndarray) -> np.ndarray:
        """Directions, as rows, in which this variable may be confounded with itself or with others."""
        return np.eye(len(x))

    def subject(self, indexes: np.ndarray) -> str:
        part = f"{len(indexes)} of the {len(self.start)} items of " * (len(self.start) > 1)
        return f'{part}"{self.variable.name}" {"is" if len(indexes) == 1 else "are"}'


class Numbers(Coordinates):
    """An interval is taken by its logit, a half-line by its logarithm, and the whole line by asinh."""

    centre: Any = 0.0  # of the whole line

    def __init__(self, variable: Variable, value: Any, bounds: tuple[float, float], spread: float) -> None:
        super().__init__(variable)
        self.is_scalar, (self.low, self.high) = np.ndim(value) == 0, bounds
        self.width = self.high - self.low
        size = np.abs(value - self.centre).max(initial=0)
        self.unit = min(max(size or spread, SMALLEST), 1)  # for a rate with a Normal prior
        start = self._coordinate(value)
        if self.width < math.inf:
            self.place(start, math.log(SMALLEST), -math.log(EDGE), 3)
        elif self.low > -math.inf:
            self.place(start, np.minimum(start - 5, math.log(SMALLEST)), np.maximum(start, 0) + math.log(FARTHEST), 3)
        else:
            self.place(start, -200, 200, 3)

    def _coordinate(self, value: Any) -> Any:
        """A value on an end of its range, or past it, is put a little way in."""
        if self.width < math.inf:
            gaps = value - self.low, self.high - value
            above, below = (np.where(gap > 0, gap, 1e-3 * self.width) for gap in gaps)
            return np.log(above / below)
        if self.low > -math.inf:
            return np.log(np.where(value > self.low, value - self.low, 1e-3))
        return np.arcsinh((value - self.centre) / self.unit)

    def value(self, x: np.ndarray) -> Any:
        y = x[0] if self.is_scalar else x
        if self.width < math.inf:
            value = self.low + self.width / (1 + np.exp(-y))
        else:
            value = self.low + np.exp(y) if self.low > -math.inf else self.centre + self.unit * np.sinh(y)
        return float(value) if self.is_scalar else value

    def slopes(self, x: np.ndarray, slope: Slope) -> Any:
        y = x[0] if self.is_scalar else x
        if self.width < math.inf:
            return slope * self.width / (2 + 2 * np.cosh(y))
        return slope * (np.exp(y) if self.low > -math.inf else self.unit * np.cosh(y))

    def located(self, value: Any, rng: np.random.Generator) -> np.ndarray:
        return np.atleast_1d(self._coordinate(value))

    def log_jacobian(self, x: np.ndarray) -> float:
        """Minus infinity where the value would be rounded to an end of its range."""
        items = x.tolist()
        if self.width < math.inf:
            return -float(np.log(2 + 2 * np.cosh(x)).sum()) if min(items) > -700 and max(items) < 30 else -math.inf
        if self.low > -math.inf:
            is_inside = min(items) > -700 and max(items) < 700 and self.low + math.exp(min(items)) > self.low
            return sum(items) if is_inside else -math.inf
        return float(np.log(np.cosh(x)).sum())

    def stepped(self, x: np.ndarray, decades: float) -> np.ndarray:
        return x + decades * DECADE

    def multiplied(self, x: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """As `x + logs`, but near the top of an interval too it multiplies the value."""
        if self.width == math.inf:
            return x + logs
        share = np.exp(logs) / (1 + np.exp(-x))
        return np.where(logs == 0, x, np.log(share / np.maximum(1 - share, EDGE / 10)))

    def ordinary(self) -> np.ndarray:
        """1 above the lower end, or the middle if that is nearer. The whole line has no ordinary place."""
        if self.low == -math.inf:
            return self.start
        return np.zeros(len(self.start)) + self._coordinate(self.low + min(1, self.width / 2))

    def scattered(self, x: np.ndarray, rng: np.random.Generator, size: float) -> np.ndarray:
        return x + rng.normal(0, size, len(x))

    def inside(self, x: np.ndarray) -> np.ndarray:
        """The items of a vector are set well apart, since they may be the rates of categories."""
        return np.median(super().inside(x)) + np.linspace(-1.5, 1.5, len(x)) if len(x) > 1 else super().inside(x)


class Times(Numbers):
    """Numbers in dates. The year 0 and the size 1 mean nothing to them, so they go by their start."""

    def __init__(self, variable: Variable, value: Any, bounds: tuple[float, float], spread: float) -> None:
        self.centre = value
        super().__init__(variable, value, bounds, spread)

    def ordinary(self) -> np.ndarray:
        return self.start

    def inside(self, x: np.ndarray) -> np.ndarray:
        return Coordinates.inside(self, x)


class Squares(Coordinates):
    """A size is near the square of its coordinate, so that the data say about as much of each, and 0 is in reach."""

    SLOPE = 0.02  # at 0, so that a size can leave its bound

    def _coordinate(self, size: Any) -> Any:
        return np.sqrt(size + self.SLOPE**2 / 4) - self.SLOPE / 2

    def _size(self, x: np.ndarray) -> np.ndarray:
        return x * (x + self.SLOPE)

    def stepped(self, x: np.ndarray, decades: float) -> np.ndarray:
        return self._coordinate(self._size(x) * 10.0**decades)


class Proportions(Squares):
    """Sizes divided by their sum. No item is the yardstick of the others, since any may go to 0."""

    spare = 1
    SPREAD = 0.05  # of the log of their sum, to which a sampler gives a normal distribution

    def __init__(self, variable: Variable, value: np.ndarray) -> None:
        super().__init__(variable)
        self.place(self._coordinate(np.maximum(value, 1e-4 * value.max())), self._coordinate(EDGE), 10, 0.5)

    def value(self, x: np.ndarray) -> np.ndarray:
        return (sizes := self._size(x)) / sum(sizes.tolist())

    def slopes(self, x: np.ndarray, slope: Slope) -> Any:
        return slope * (2 * x + self.SLOPE) / self._size(x).sum()

    def located(self, value: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._coordinate(value * math.exp(self.SPREAD * rng.standard_normal()))

    def log_jacobian(self, x: np.ndarray) -> float:
        """With the density of the sum."""
        if not min(items := x.tolist()) > 0:
            return -math.inf
        log_sum = math.log(sum([item * (item + self.SLOPE) for item in items]))
        of_items = sum([math.log(2 * item + self.SLOPE) for item in items])
        return of_items - len(items) * log_sum - (log_sum / self.SPREAD) ** 2 / 2

    def ordinary(self) -> np.ndarray:
        return self._coordinate(np.full(len(self.start), 1 / len(self.start)))

    def scattered(self, x: np.ndarray, rng: np.random.Generator, size: float) -> np.ndarray:
        sizes = self._size(x) * rng.lognormal(0, size, len(x))
        return self._coordinate(sizes / sizes.sum())

    def inside(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(x, self.ordinary() / 3)

    def probes(self, x: np.ndarray) -> np.ndarray:
        return np.delete(np.eye(len(x)), x.argmax(), axis=0)


class Lengths(Squares):
    about_bounds = "the bounds of a length are nearly 0 and 100 or more, unless its prior has narrower ones"

    def __init__(self, variable: Variable, tree: Tree, bounds: tuple[float, float]) -> None:
        super().__init__(variable)
        self.tree, mean = tree, float(tree.lengths.mean()) if len(tree.lengths) else 0
        self.unit, floor = max(1.0, mean), max(bounds[0], 0)
        least, most = floor + EDGE * self.unit, min(bounds[1] * (1 - EDGE), 100 * self.unit + floor)
        start = np.maximum(tree.lengths, 1e-4 * mean or 0.01)
        start, lower, upper = (self._coordinate(length / self.unit) for length in (start, least, most))
        self.place(start, lower, upper, 1)

    def value(self, x: np.ndarray) -> Tree:
        return self.tree.with_lengths(self.unit * self._size(x))

    def slopes(self, x: np.ndarray, slope: Slope) -> Any:
        return slope["lengths"] * self.unit * (2 * x + self.SLOPE)

    def ordinary(self) -> np.ndarray:
        return np.full(len(self.start), self._coordinate(0.1))

    def probes(self, x: np.ndarray) -> np.ndarray:
        """The scale of the tree, and the two branches at a root, of which a reversible model sees only the sum."""
        at_root = self.tree.topology.children[-1]
        rows = [np.arange(len(x)) == node for node in at_root] if len(at_root) == 2 else []
        return np.array(rows + [self._size(x) / (2 * x + self.SLOPE)] * (len(x) > len(rows)), dtype=float)

    def subject(self, indexes: np.ndarray) -> str:
        if len(indexes) == 1:
            return f'the branch to {self.tree.topology.describe(indexes[0])} in "{self.variable.name}" is'
        return f'{len(indexes)} branches of "{self.variable.name}" are'


def oldest_below(tree: Tree, of_tips: np.ndarray) -> np.ndarray:
    """For each node, the greatest of these ages in its subtree."""
    ages = of_tips.tolist()
    for node, parent in enumerate(tree.topology.parents):
        ages[parent] = max(ages[parent], ages[node])
    return np.array(ages)


class Ages(Coordinates):
    """A node lies some fraction of the way from the oldest tip below it to its parent. The root has a logarithm."""

    about_bounds = "a node's age lies between those of the oldest tip below it and of its parent"

    def __init__(self, variable: Variable, tree: Tree, prior: TimeTreeDistribution) -> None:
        self.tree = tree
        self.nodes = prior.movable(tree)
        self.ceilings = np.full(len(tree.ages), math.inf)  # which a node may not pass, even if its parent does
        self.begin(variable, oldest_below(tree, prior.dates(tree)))

    def begin(self, variable: Variable, floors: np.ndarray) -> None:
        super().__init__(variable)
        tree = self.tree
        self.floors = floors
        self.is_root = self.nodes == tree.topology.root
        with np.errstate(all="ignore"):
            fractions = np.nan_to_num((tree.ages - floors) / self._rooms(tree.ages, floors), nan=0.5)
        root = math.log(max(tree.height - floors[-1], 1e-3 * tree.height) or 1)
        self.place(
            np.where(self.is_root, root, np.clip(fractions, 0.01, 0.99)[self.nodes]),
            np.where(self.is_root, min(root, 0) + math.log(EDGE), EDGE),
            np.where(self.is_root, max(root, 0) - math.log(SMALLEST), 1 - EDGE),
            np.where(self.is_root, 3, 0.5),
        )

    def _floors(self, x: np.ndarray) -> np.ndarray:
        return self.floors

    def _rooms(self, ages: np.ndarray, floors: np.ndarray) -> np.ndarray:
        return np.minimum(np.append(ages[self.tree.topology.parent_array], ages[-1]), self.ceilings) - floors

    def _fractions(self, x: np.ndarray) -> list[float]:
        fractions = np.zeros(len(self.floors))
        fractions[self.nodes] = x
        return fractions.tolist()

    def _ages(self, x: np.ndarray) -> np.ndarray:
        parents, floors, fractions = self.tree.topology.parents, self._floors(x).tolist(), self._fractions(x)
        ages, ceilings = [*floors[:-1], floors[-1] + np.exp(x[self.is_root]).sum()], self.ceilings.tolist()
        for node in reversed(range(len(parents))):
            ages[node] += fractions[node] * (min(ages[parents[node]], ceilings[node]) - floors[node])
        return np.array(ages)

    def value(self, x: np.ndarray) -> Tree:
        return self.tree.rebased(self._ages(x))

    def _follows_parent(self, ages: np.ndarray) -> np.ndarray:
        return ages[self.tree.topology.parent_array] < self.ceilings[:-1]

    def _carried(self, x: np.ndarray, slope: Slope) -> np.ndarray:
        """The slope of moving each node back in time, while those below it keep their fractions."""
        ages = self._ages(x)
        of_ages = age_slopes(self.tree.rebased(ages), slope).tolist()
        fractions = np.where(self._follows_parent(ages), self._fractions(x)[:-1], 0).tolist()
        for node, parent in enumerate(self.tree.topology.parents):
            of_ages[parent] += fractions[node] * of_ages[node]
        return np.array(of_ages)

    def slopes(self, x: np.ndarray, slope: Slope) -> Any:
        return (self._carried(x, slope) * self._rooms(self._ages(x), self._floors(x)))[self.nodes]

    def freed(self, x: np.ndarray, slope: Slope) -> np.ndarray:
        """A node on the oldest tip below it leaves no room to those between. Each is set to follow it if that gains."""
        ages, fractions = self._ages(x), self._fractions(x)
        of_ages, follows_parent = age_slopes(tree := self.tree.rebased(ages), slope), self._follows_parent(ages)
        is_cramped = self._rooms(ages, self._floors(x)) < 100 * EDGE * tree.height
        for node in self.nodes[~self.is_root].tolist():
            if follows_parent[node]:
                if is_cramped[node]:
                    fractions[node] = 0.9 if of_ages[node] > 0 else EDGE
                of_ages[tree.topology.parents[node]] += fractions[node] * of_ages[node]
        return np.array(fractions)[self.nodes]

    @property
    def reported(self) -> np.ndarray:
        """The nodes that have a slope or a standard error, in their order there."""
        return self.tree.topology.inner

    def numbers(self, tree: Tree) -> np.ndarray:
        """What those are of."""
        return tree.ages[tree.topology.inner]

    def stepped(self, x: np.ndarray, decades: float) -> np.ndarray:
        return x + decades * DECADE * self.is_root

    def ordinary(self) -> np.ndarray:
        """Nodes at even steps. If there are dates, the root is twice as old as the oldest."""
        levels = [0] * len(self.floors)
        for node, parent in enumerate(self.tree.topology.parents):
            levels[parent] = max(levels[parent], levels[node] + 1)
        fractions = np.array(levels) / np.array(levels)[[*self.tree.topology.parents, -1]]
        oldest = self.floors[-1] - self.floors.min()
        return np.where(self.is_root, math.log(oldest) if oldest else self.start, fractions[self.nodes])

    def inside(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.is_root, super().inside(x), np.clip(x, 0.1, 0.9))

    def probes(self, x: np.ndarray) -> np.ndarray:
        return np.eye(1, len(x), len(x) - 1)

    def subject(self, indexes: np.ndarray) -> str:
        if len(indexes) == 1:
            return f'the age of {self.tree.topology.describe(self.nodes[indexes[0]])} in "{self.variable.name}" is'
        return f'{len(indexes)} ages of "{self.variable.name}" are'


def coordinates_of(variable: Variable, value: Any, prior: Distribution, is_date: bool = False) -> Coordinates:
    if isinstance(prior, TimeTreeDistribution):
        return Ages(variable, value, prior)
    if isinstance(variable.type, types.SimplexType):
        return Proportions(variable, value)
    moves = not is_fixed(unaliased(variable.definition)) and prior.margins(value)  # its bounds are then constraints
    bounds = types.range_of(variable.type) if moves else prior.bounds
    if variable.type.family == "tree":
        return Lengths(variable, value, bounds)
    return (Times if is_date else Numbers)(variable, value, bounds, prior.spread)
