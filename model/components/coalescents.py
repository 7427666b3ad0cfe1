"""Coalescents. In the formulas the coalescences have ages t[i], and the population has the size N(t) at the age t."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from spforth.model import types
from spforth.model.catalogue import component
from spforth.model.components import random_trees
from spforth.model.components.tree_priors import DatedPrior
from spforth.model.distribution import Template
from spforth.model.types import PositiveReal, PositiveReals, Real
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, count


def _timeline(tree: Tree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes' ages from the youngest; above each, the number of lineages, and that of the coalescences so far."""
    order = np.argsort(tree.ages)
    joined = np.cumsum(tree.topology.degrees[order] > 0)
    return tree.ages[order], np.arange(1, len(order) + 1) - 2 * joined, joined


@dataclass(frozen=True)
class CoalescentPrior(DatedPrior):
    @abstractmethod
    def history(self, coalescences: int) -> tuple[np.ndarray, float]:
        """Sizes, and a rate of growth g. While coalescence i is awaited, N(t) is sizes[i] exp(-g t)."""

    def log_density_given_dates(self, tree: Tree) -> float:
        (sizes, growth), (ages, lineages, joined) = self.history(len(tree.topology.inner)), _timeline(tree)
        spans, total = ages[1:] - ages[:-1], -np.log(sizes).sum()
        if growth:  # a span that adds nothing must not overflow
            counts = (spans > 0) & (lineages[:-1] > 1)
            spans = np.where(counts, np.exp(growth * ages[:-1]) * np.expm1(growth * spans) / growth, 0)
            total += growth * tree.ages[tree.topology.inner].sum()
        return float(total - (lineages * (lineages - 1) / 2)[:-1] @ (spans / sizes[joined[:-1]]))

    def age_slopes(self, tree: Tree) -> np.ndarray:
        """Where two nodes have one age there is a kink, and the slope is the mean of those on either side."""
        (sizes, growth), (ages, lineages, joined) = self.history(len(tree.topology.inner)), _timeline(tree)
        joins, slack = (tree.topology.degrees > 0).astype(int), tree.height * 1e-14

        def gain(side: int) -> np.ndarray:
            """How far the rate of coalescence rises at each node, if that lies just above or below its equals."""
            place = ages.searchsorted(tree.ages + side * slack)
            beyond = np.append(0, lineages)[place], np.append(0, joined)[place]
            within = beyond[0] - side * (1 - 2 * joins), beyond[1] - side * joins
            rates = [k * (k - 1) / 2 / sizes.take(done, mode="clip") for k, done in (beyond, within)]
            return side * (rates[0] - rates[1])

        gains = (gain(-1) + gain(1)) / 2
        return growth * joins + np.where(gains != 0, gains * np.exp(growth * tree.ages), 0)

    def draw_given_dates(self, rng: np.random.Generator, template: Template) -> Tree:
        names, ages = self.tips(template)
        return random_trees.coalescent(rng, names, ages, *self.history(len(names) - 1))


@component(lowering=("coalescent", "populationSize", "growthRate"))
@dataclass(frozen=True)
class Coalescent(CoalescentPrior):
    """Kingman's coalescent, in the tree's unit of time; tips may differ in age.

    N(t) = populationSize exp(-growthRate t), back from the youngest tip
    log f = -sum log N(t[i]) - sum k (k - 1) / 2 (the integral of 1 / N), over spans with k lineages
    """

    population_size: PositiveReal
    growth_rate: Real = 0.0

    def history(self, coalescences: int) -> tuple[np.ndarray, float]:
        return np.full(coalescences, self.population_size), self.growth_rate


@component(lowering=("coalescent", "sizes", 0, "groups"), release=2)
@dataclass(frozen=True)
class Skyline(CoalescentPrior):
    """A coalescent with a size for each group of coalescences, the youngest first; BEAST's Bayesian skyline.

    groups says how many coalescences each has. A coalescence belongs to the group that it ends.
    """

    sizes: PositiveReals
    groups: Annotated[list[int], types.vector_of(types.COUNT)]

    def __post_init__(self) -> None:
        if len(self.sizes) != len(self.groups) or not self.groups:
            found = f"{count(len(self.sizes), 'size')} and {count(len(self.groups), 'group')}"
            raise Error(f"Skyline needs one size for each of its groups, but got {found}")

    def history(self, coalescences: int) -> tuple[np.ndarray, float]:
        if (total := sum(self.groups)) != coalescences:
            tree = f"a tree of {coalescences + 1} tips has {count(coalescences, 'coalescence')}"
            raise Error(f"has Skyline groups that add up to {total}, but {tree}")
        return np.repeat(self.sizes, self.groups), 0.0
