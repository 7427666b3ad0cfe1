"""Continuous traits that evolve along a tree. Tip i lies h[i] from the root and shares a path s[i, j] with tip j."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spforth.kernels import gaussian
from spforth.model import types
from spforth.model.catalogue import component
from spforth.model.distribution import Distribution, Evidence, Template
from spforth.model.types import PositiveReal, Real, Tree
from spforth.phylo.traits import Traits
from spforth.text.errors import Error


class TraitAncestors(NamedTuple):
    tree: Tree
    means: np.ndarray  # of the inner nodes
    sds: np.ndarray


@dataclass(frozen=True)
class GaussianTrait(Distribution):
    support = types.TRAITS
    tree: Tree
    sigma: PositiveReal

    @abstractmethod
    def branches(self) -> tuple[np.ndarray, np.ndarray]:
        """For each branch, the share of a deviation that survives it, and the variance that it adds if sigma is 1."""

    @abstractmethod
    def means(self) -> tuple[np.ndarray, np.ndarray]:
        """At each node, the known part of the mean, and the coefficient of the part that is estimated."""

    @property
    def profiled(self) -> int:
        return int(self.means()[1].any())

    def accept(self, value: Any) -> Traits:
        """The traits of the tree's tips, in their order."""
        traits = types.TRAITS.check(value).of(self.tree.topology.taxa)
        if np.isnan(traits.values).all():
            raise Error("has no taxon with a value")
        return traits

    def _for_kernel(self, value: Traits) -> tuple[Any, Any, Any, Any, Any]:
        topology = self.tree.topology
        known, design = self.means()
        observed = np.full(len(known), np.nan)
        observed[topology.tips] = value.values
        return topology.parents, *self.branches(), observed - known, design

    def log_density(self, value: Traits) -> float:
        try:
            return gaussian.log_density(*self._for_kernel(value), self.sigma)
        except gaussian.Singular as singular:
            where = self.tree.topology.describe(singular.node)
            raise Error(f"has no density: branches of length 0 at {where} leave a tip no variance") from None

    def ancestors(self, value: Traits) -> TraitAncestors:
        deviations, sds = gaussian.conditional(*self._for_kernel(value))
        inner = self.tree.topology.inner
        return TraitAncestors(self.tree, (self.means()[0] + deviations)[inner], self.sigma * sds[inner])

    def draw(self, rng: np.random.Generator, template: Template) -> Traits:
        """The part of the mean that the density estimates is 0 here; no choice would change the density."""
        topology, (kept, variances) = self.tree.topology, self.branches()
        shares, steps = kept.tolist(), rng.normal(0, self.sigma * np.sqrt(variances)).tolist()
        deviations = [0.0] * len(topology.labels)
        for node in reversed(range(topology.root)):
            deviations[node] = shares[node] * deviations[topology.parents[node]] + steps[node]
        if not np.isfinite(values := (self.means()[0] + deviations)[topology.tips]).all():
            raise OverflowError
        return Traits(topology.taxa, values)

    def default(self, evidence: Evidence) -> Any:
        raise Error("has no data", hint="observe the result of readTraits")


@component(lowering=("gaussian", "sigma", 0, "rootValue", "rootValue"))
@dataclass(frozen=True)
class PhyloBM(GaussianTrait):
    """Brownian motion. Without a rootValue, the root takes its maximum-likelihood value.

    tips are normal, with mean rootValue and covariance sigma^2 s[i, j]
    """

    root_value: Real | None = None

    def branches(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(len(self.tree.lengths)), self.tree.lengths

    def means(self) -> tuple[np.ndarray, np.ndarray]:
        ones = np.ones(len(self.tree.topology.labels))
        return ones * (self.root_value or 0), ones * (self.root_value is None)


# Under a strong pull only the variance, sigma^2 / 2 alpha, matters.
@component(
    ridges=[{"sigma": 0.5, "alpha": 1}],
    peaks_in=["alpha"],
    lowering=("gaussian", "sigma", "alpha", "rootValue", "optimum"),
)
@dataclass(frozen=True)
class PhyloOU(GaussianTrait):
    """Brownian motion pulled to an optimum, which if left out takes its maximum-likelihood value.

    tips are normal, with mean optimum + (rootValue - optimum) exp(-alpha h[i]), rootValue = optimum unless given,
    and covariance sigma^2 / (2 alpha) exp(-alpha (h[i] + h[j] - 2 s[i, j])) (1 - exp(-2 alpha s[i, j]))
    """

    alpha: PositiveReal
    root_value: Real | None = None
    optimum: Real | None = None

    def branches(self) -> tuple[np.ndarray, np.ndarray]:
        pull = self.alpha * self.tree.lengths
        variances = np.where(pull < 1e-17, self.tree.lengths, -np.expm1(-2 * pull) / 2 / self.alpha)
        return np.exp(-pull), variances

    def means(self) -> tuple[np.ndarray, np.ndarray]:
        depths = self.tree.depths
        of_optimum = np.ones(len(depths)) if self.root_value is None else -np.expm1(-self.alpha * depths)
        known = (self.root_value or 0) * np.exp(-self.alpha * depths) + (self.optimum or 0) * of_optimum
        return known, of_optimum * (self.optimum is None)
