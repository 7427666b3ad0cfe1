"""A coalescent whose size changes at fixed ages, and the random walk that smooths it."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from spforth.kernels.engine import Engine
from spforth.kernels.tolerances import AT_CHANGE
from spforth.model import types
from spforth.model.catalogue import Arguments, component
from spforth.model.components import random_trees
from spforth.model.components.coalescents import Coalescent
from spforth.model.components.distributions import Normal, Scalar, draws_type
from spforth.model.components.tree_priors import DatedPrior
from spforth.model.distribution import Distribution, Evidence, Template
from spforth.model.slopes import Moving, Slope
from spforth.model.types import Count, Mismatch, PositiveReal, PositiveReals
from spforth.model.values import items_of
from spforth.phylo.tree import Tree
from spforth.text.errors import Error
from spforth.text.limits import ITEMS


def spans_of(ages: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """An event at the very age of a change belongs to the younger span."""
    return np.searchsorted(changes * AT_CHANGE, ages)


@component(lowering=("skygrid", "sizes", "cutoff"), peaks_in=("cutoff",), release=3)
@dataclass(frozen=True)
class Skygrid(DatedPrior):
    """A coalescent with m sizes, the youngest first, that change at the ages cutoff k / (m - 1); the last has no end.

    log f = -sum (c[k] log sizes[k] + e[k] / sizes[k]), where span k has c[k] coalescences, and pairs of lineages
    spend the time e[k] in it. A coalescence at the very age of a change belongs to the younger span.
    """

    sizes: PositiveReals
    cutoff: PositiveReal

    def __post_init__(self) -> None:
        if not len(self.sizes):
            raise Error("Skygrid needs at least one size")

    @property
    def changes(self) -> np.ndarray:
        return np.linspace(0, self.cutoff, len(self.sizes))[1:]

    def _tally(self, tree: Tree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coalescences and the exposure in each span, and the pairs of lineages at each change."""
        ages = np.concatenate([tree.ages, self.changes])
        steps = np.concatenate([np.where(tree.topology.degrees, -1, 1), np.zeros(len(self.changes))])
        order = np.argsort(ages, kind="stable")
        lineages = np.cumsum(steps[order])
        pairs = lineages * (lineages - 1) / 2
        is_change = steps[order] == 0
        exposures = np.bincount(np.cumsum(is_change)[:-1], pairs[:-1] * np.diff(ages[order]), len(self.sizes))
        coalescences = np.bincount(spans_of(tree.ages[tree.topology.inner], self.changes), minlength=len(self.sizes))
        return coalescences, exposures, pairs[is_change]

    def log_density_given_dates(self, tree: Tree) -> float:
        coalescences, exposures, _ = self._tally(tree)
        return -float(coalescences @ np.log(self.sizes) + (exposures / self.sizes).sum())

    def age_slopes(self, tree: Tree) -> np.ndarray:
        return Coalescent(1.0).age_slopes(tree) / self.sizes[spans_of(tree.ages, self.changes)]

    def parameter_slopes(self, value: Tree, moving: Moving, engine: Engine) -> Slope:
        """The density jumps where a change passes a coalescence, and no slope tells of that."""
        coalescences, exposures, pairs = self._tally(value)
        of_changes = pairs * np.diff(1 / self.sizes)
        return {
            "sizes": (exposures / self.sizes - coalescences) / self.sizes,
            "cutoff": float(of_changes @ self.changes) / self.cutoff,
        }

    def draw_given_dates(self, rng: np.random.Generator, template: Template) -> Tree:
        return random_trees.grid_coalescent(rng, *self.tips(template), self.sizes.tolist(), self.changes.tolist())


@component(lowering=("random walk", "first", "sd"), release=3)
@dataclass(frozen=True)
class RandomWalk(Distribution):
    """A vector whose first item has the distribution `first`, and each next item is normal about the one before.

    Its length is dimension, or else that of its value.
    log f = that of x[0] under first, plus the sum of those of x[i] - x[i - 1] under `0 sd Normal`
    """

    support = types.vector_of(types.REAL)
    is_box = False
    first: Annotated[Scalar, types.DISTRIBUTION]
    sd: PositiveReal
    dimension: Count | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.first, Scalar) or self.first.dimension:
            found = f"{self.first} with a dimension" if isinstance(self.first, Scalar) else self.first
            raise Error(f"RandomWalk needs a distribution of one number for first, but got {found}")

    @classmethod
    def infer(cls, arguments: Arguments) -> types.Type:
        return draws_type(types.REAL, arguments) if "dimension" in arguments else types.distribution_of(cls.support)

    @property
    def _step(self) -> Normal:
        return Normal(0.0, self.sd)

    @property
    def spread(self) -> float:
        return max(self.first.spread, self.sd)

    def accept(self, value: Any) -> np.ndarray:
        if not len(items := types.vector_of(types.REAL, self.dimension).check(value)):
            raise Mismatch("it has no items")
        return items

    def log_density(self, value: np.ndarray) -> float:
        return self.first.log_density(float(value[0])) + self._step.log_density(np.diff(value))

    def value_slope(self, value: np.ndarray) -> Slope:
        of_steps = np.append(self.first.value_slope(float(value[0])), self._step.value_slope(np.diff(value)))
        return -np.diff(of_steps, append=0)

    def margins(self, value: np.ndarray) -> list[float]:
        """The bounds of `first` hold only one item, so they are not the vector's."""
        lower, upper = self.first.bounds
        return [gap for gap in (value[0] - lower, upper - value[0]) if gap < math.inf]

    def explain(self, value: np.ndarray) -> str:
        if self.first.log_density(float(value[0])) == -math.inf:
            return self.first.explain(value[:1])
        return super().explain(value)

    def _length(self, value: Any) -> int:
        if not (length := self.dimension or len(items_of(value) or ())):
            raise Error("needs a length", hint='write 20 "dimension" with after RandomWalk, or give a vector with init')
        ITEMS.check(length, "this vector")
        return length

    def default(self, evidence: Evidence) -> np.ndarray:
        return np.full(self._length(None), self.first.quantile(0.5))

    def draw(self, rng: np.random.Generator, template: Template) -> np.ndarray:
        steps = self._length(template.value) - 1
        items = np.cumsum(np.append(self.first.draws(rng, 1), self._step.draws(rng, steps)))
        if not np.isfinite(items).all():
            raise OverflowError
        return items
