"""Molecular clocks, which turn a tree's times into substitutions."""

import math
from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.catalogue import Component, component, never
from spforth.model.components.distributions import Exponential, LogNormal, Scalar
from spforth.model.distribution import Distribution, Evidence, Template
from spforth.model.slopes import Moving, Slope, part_of
from spforth.model.types import NonNegativeReals, PositiveReal, String, Tree
from spforth.phylo import annotations
from spforth.text.errors import Error, count, listing


def _strict_slopes(slope: Slope, _: Any, tree: Tree, rate: float) -> Slope:
    return {"tree": {"lengths": slope["lengths"] * rate}, "rate": slope["lengths"] @ tree.lengths}


def scaled_slopes(slope: Slope, _: Any, tree: Tree, rates: np.ndarray) -> Slope:
    of_scaled = slope["lengths"]
    return {"tree": {"lengths": of_scaled * tree.by_node(rates)}, "rates": tree.by_number(of_scaled * tree.lengths)}


@component(
    "StrictClock",
    orders=["tree rate", "rate tree"],
    slopes=_strict_slopes,
    scales_by="rate",
    sees_root=never,
    ridges=[{"rate": 1}, {"rate": 1, "tree": -1}],
)
def strict_clock(tree: Tree, rate: PositiveReal) -> Tree:
    """The tree with every length multiplied by one rate."""
    return tree.with_lengths(tree.lengths * rate)


def scaled_tree(tree: Tree, rates: NonNegativeReals) -> Tree:
    """The tree with each length multiplied by its own rate."""
    if len(rates) != len(tree.lengths):
        raise Error(
            f"the tree has {count(len(tree.lengths), 'branch', 'branches')}, but branchRates has {len(rates)} rates"
        )
    return tree.with_lengths(tree.lengths * tree.by_node(rates))


@component("annotatedRates", awaits_options=True, sees_root=never, release=2)
def annotated_rates(tree: Tree, key: String | None = None) -> NonNegativeReals:
    """The rates that BEAST, MrBayes or RevBayes wrote on a tree's branches, for PhyloCTMC's branchRates.

    key names the annotation. One of MrBayes' such as IgrBrlens is a length, and is divided by the branch's own.
    """
    if key is None and len(found := annotations.rate_keys(tree)) != 1:
        fault = f"several kinds of rates, {listing(found)}" if found else "no rates"
        raise Error(f"the tree has {fault}", tree.origin, 'name an annotation, as in "rate" "key" with')
    return annotations.rates(tree, found[0] if key is None else key)


SCALED_TREE = Component("RelaxedClock", scaled_tree, slopes=scaled_slopes, scales_by="rates", sees_root=never)


@dataclass(frozen=True)
class RelaxedClock(Distribution):
    support = types.BRANCH_RATES
    tree: Tree
    mean: PositiveReal

    @abstractmethod
    def each_rate(self) -> Scalar: ...

    @property
    def item_prior(self) -> Scalar:
        return self.each_rate()

    def accept(self, value: Any) -> np.ndarray:
        rates = super().accept(value)
        if len(rates) != len(self.tree.lengths):
            raise Error(f"needs a rate for each of {len(self.tree.lengths)} branches, but got {len(rates)}")
        return rates

    def log_density(self, value: np.ndarray) -> float:
        return self.each_rate().log_density(value)

    def value_slope(self, value: np.ndarray) -> Slope:
        return self.each_rate().value_slope(value)

    def parameter_slopes(self, value: np.ndarray, moving: Moving, engine: Engine) -> Slope:
        """The tree only says how many rates there are."""
        names = (field.name for field in fields(self) if field.name != "tree")
        return super().parameter_slopes(value, {name: part_of(moving, name) for name in names}, engine)

    def in_text_order(self, value: np.ndarray) -> np.ndarray:
        return self.tree.by_node(value)

    def default(self, evidence: Evidence) -> np.ndarray:
        return np.full(len(self.tree.lengths), self.mean)

    def draw(self, rng: np.random.Generator, template: Template) -> np.ndarray:
        return self.each_rate().draws(rng, len(self.tree.lengths))

    def explain(self, value: np.ndarray) -> str:
        return self.each_rate().explain(value)


@component(
    orders=["tree mean sdlog", "mean sdlog tree"], sees_root=never, lowering=("lognormal by mean", "mean", "sdlog")
)
@dataclass(frozen=True)
class UncorrelatedLognormal(RelaxedClock):
    """A lognormal rate for each branch, in the order of the Newick text's lengths. As a tree, the scaled tree.

    each rate is LogNormal(log mean - sdlog^2 / 2, sdlog)
    """

    sdlog: PositiveReal

    def each_rate(self) -> Scalar:
        return LogNormal(math.log(self.mean) - self.sdlog * self.sdlog / 2, self.sdlog)


@component(orders=["tree mean", "mean tree"], sees_root=never, lowering=("exponential by mean", "mean"))
@dataclass(frozen=True)
class UncorrelatedExponential(RelaxedClock):
    """An exponential rate for each branch, used as UncorrelatedLognormal is.

    each rate is Exponential(1 / mean)
    """

    def each_rate(self) -> Scalar:
        return Exponential(1 / self.mean)
