"""Molecular clocks, which turn a tree's times into substitutions."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import Component, component
from spforth.model.components.distributions import Exponential, LogNormal, Scalar
from spforth.model.distribution import Distribution, Evidence, Template
from spforth.model.types import NonNegativeReals, PositiveReal, Tree
from spforth.text.errors import Error, count


@component("StrictClock", orders=["tree rate", "rate tree"])
def strict_clock(tree: Tree, rate: PositiveReal) -> Tree:
    """The tree with every length multiplied by one rate."""
    return tree.with_lengths(tree.lengths * rate)


def scaled_tree(tree: Tree, rates: NonNegativeReals) -> Tree:
    """The tree with each length multiplied by its own rate."""
    if len(rates) != len(tree.lengths):
        raise Error(
            f"the tree has {count(len(tree.lengths), 'branch', 'branches')}, but branchRates has {len(rates)} rates"
        )
    return tree.with_lengths(tree.lengths * rates)


SCALED_TREE = Component("RelaxedClock", scaled_tree)


@dataclass(frozen=True)
class RelaxedClock(Distribution):
    support = types.BRANCH_RATES
    tree: Tree
    mean: PositiveReal

    @abstractmethod
    def each_rate(self) -> Scalar: ...

    def accept(self, value: Any) -> np.ndarray:
        rates = super().accept(value)
        if len(rates) != len(self.tree.lengths):
            raise Error(f"needs a rate for each of {len(self.tree.lengths)} branches, but got {len(rates)}")
        return rates

    def log_density(self, value: np.ndarray) -> float:
        return self.each_rate().log_density(value)

    def default(self, evidence: Evidence) -> np.ndarray:
        return np.full(len(self.tree.lengths), self.mean)

    def draw(self, rng: np.random.Generator, template: Template) -> np.ndarray:
        return self.each_rate().draws(rng, len(self.tree.lengths))

    def explain(self, value: np.ndarray) -> str:
        return self.each_rate().explain(value)


@component(orders=["tree mean sdlog", "mean sdlog tree"])
@dataclass(frozen=True)
class UncorrelatedLognormal(RelaxedClock):
    """A lognormal rate for each branch, in the order of the Newick text's lengths. As a tree, the scaled tree.

    each rate is LogNormal(log mean - sdlog^2 / 2, sdlog)
    """

    sdlog: PositiveReal

    def each_rate(self) -> Scalar:
        return LogNormal(math.log(self.mean) - self.sdlog * self.sdlog / 2, self.sdlog)


@component(orders=["tree mean", "mean tree"])
@dataclass(frozen=True)
class UncorrelatedExponential(RelaxedClock):
    """An exponential rate for each branch, used as UncorrelatedLognormal is.

    each rate is Exponential(1 / mean)
    """

    def each_rate(self) -> Scalar:
        return Exponential(1 / self.mean)
