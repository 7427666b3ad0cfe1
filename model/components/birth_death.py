"""Trees that grow by birth and death. In the formulas there are n tips, and inner nodes of ages t[1] (the root) on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spforth.kernels.tolerances import AGE_ROUNDING
from spforth.model.catalogue import component
from spforth.model.components import random_trees
from spforth.model.components.tree_priors import DatedPrior, TimeTreePrior
from spforth.model.distribution import Template
from spforth.model.slopes import STEP
from spforth.model.types import NonNegativeReal, PositiveReal, Probability
from spforth.phylo.tree import ULTRAMETRIC_TOLERANCE, Tree
from spforth.text.errors import Error, warn


def _separate_slopes(terms: Callable[[np.ndarray], np.ndarray], ages: np.ndarray, step: float) -> np.ndarray:
    """Where each age has a term of its own, all can be nudged at once. Upwards, as one may be 0."""
    return (4 * terms(ages + step) - terms(ages + 2 * step) - 3 * terms(ages)) / (2 * step)


@dataclass(frozen=True)
class UltrametricPrior(TimeTreePrior):
    def accept(self, value: Any) -> Tree:
        tree = super().accept(value)
        tip = tree.topology.tips[tree.ages[tree.topology.tips].argmax()]
        if tree.ages[tip] > ULTRAMETRIC_TOLERANCE * tree.height:
            gap = f"{tree.topology.labels[tip]} ends {tree.ages[tip]:.4g} before the youngest tip"
            hint = "Coalescent, FossilBirthDeath and BranchLengths allow that"
            raise Error(f"needs an ultrametric tree under {self}, but {gap}", hint=hint)
        return tree

    def dates(self, tree: Tree) -> np.ndarray:
        return np.zeros(len(tree.ages))


@component(lowering=("yule", "birthRate"))
@dataclass(frozen=True)
class Yule(UltrametricPrior):
    """Lineages split at a constant rate and never die; BEAST 2's YuleModel.

    log f = (n - 1) log birthRate - birthRate (t[1] + sum t[i])
    """

    birth_rate: PositiveReal

    def log_density(self, tree: Tree) -> float:
        splits = tree.ages[tree.topology.inner]
        return float(len(splits) * math.log(self.birth_rate) - self.birth_rate * (tree.height + splits.sum()))

    def age_slopes(self, tree: Tree) -> np.ndarray:
        return -self.birth_rate * np.append(tree.topology.degrees[:-1] > 0, 2)

    def draw(self, rng: np.random.Generator, template: Template) -> Tree:
        return random_trees.birth_death(rng, self.tips(template)[0], self.birth_rate, self.birth_rate)


@component(lowering=("birth-death", "birthRate", "deathRate", "samplingProbability"))
@dataclass(frozen=True)
class BirthDeath(UltrametricPrior):
    """Lineages split and die at constant rates; BEAST 2's BirthDeathGernhard08Model, unscaled.

    r = birthRate - deathRate, p = samplingProbability, D(t) = exp(-r t) + p birthRate (1 - exp(-r t)) / r
    log f = sum (log(p birthRate) - r t[i] - 2 log D(t[i])) - r t[1] - log D(t[1])
    """

    birth_rate: PositiveReal
    death_rate: NonNegativeReal
    sampling_probability: Probability = 1.0

    def log_density(self, tree: Tree) -> float:
        return float(self._terms(tree.ages[tree.topology.inner]).sum()) if self._sampled else -math.inf

    def age_slopes(self, tree: Tree) -> np.ndarray:
        return _separate_slopes(self._terms, tree.ages, STEP / (self.birth_rate + self.death_rate))

    @property
    def _sampled(self) -> float:
        return self.birth_rate * self.sampling_probability

    def _terms(self, splits: np.ndarray) -> np.ndarray:
        """One for each age, of which the last is the root's."""
        growth, sampled = self.birth_rate - self.death_rate, self._sampled
        # Whichever rate is larger, only exp(-|r| t) is formed, so nothing overflows.
        decay = abs(growth) * splits
        span = -np.expm1(-decay) / abs(growth) if growth else splits
        log_d = np.logaddexp(-decay, np.log(sampled * span)) if growth >= 0 else decay + np.log1p(sampled * span)
        terms = math.log(sampled) - growth * splits - 2 * log_d
        terms[-1] -= growth * splits[-1] + log_d[-1]
        return terms

    def draw(self, rng: np.random.Generator, template: Template) -> Tree:
        if not (sampled := self._sampled):
            raise Error(f"cannot be drawn: {self.explain(None)}")
        return random_trees.birth_death(rng, self.tips(template)[0], self.birth_rate - self.death_rate, sampled)

    def explain(self, value: Any) -> str:
        if self.sampling_probability:
            return super().explain(value)
        return "no tip can be sampled when samplingProbability is 0"


@component(lowering=("fossil birth-death", "birthRate", "deathRate", "samplingRate", "samplingProbability", "origin"))
@dataclass(frozen=True)
class FossilBirthDeath(DatedPrior):
    """Birth and death with fossils (Stadler 2010); a tip on a branch of length 0 is a sampled ancestor.

    As BEAST 2's SABirthDeathModel with no removal: conditioned on a sample since the origin, or with no origin on
    the root's age and a sample on each side. With b, d, s the three rates and p = samplingProbability:
    c1 = sqrt((b - d - s)^2 + 4 b s), c2 = -(b - d - 2 b p - s) / c1, e(t) = (1 - c2) exp(-c1 t)
    g(t) = 4 exp(-c1 t) / (1 + c2 + e(t))^2, p0(t) = (b + d + s + c1 (e(t) - 1 - c2) / (e(t) + 1 + c2)) / 2b
    f = the product of s for each sampled ancestor, 2 b g(t) for each split, p for each living tip,
    s p0(t) / g(t) for each other tip, and g(origin) / (1 - p0(origin)) or else g(t[1]) / (b (1 - p0(t[1]))^2)
    """

    has_ancestors = True
    birth_rate: PositiveReal
    death_rate: NonNegativeReal
    sampling_rate: NonNegativeReal
    sampling_probability: Probability = 1.0
    origin: PositiveReal | None = None

    @property
    def ceiling(self) -> float:
        return self.origin or math.inf

    def accept(self, value: Any) -> Tree:
        tree = super().accept(value)
        self._warn_of_the_living(tree.topology.taxa)
        return tree

    def tips(self, template: Template) -> tuple[tuple[str, ...], np.ndarray]:
        names, ages = super().tips(template)
        self._warn_of_the_living(names)
        return names, ages

    def _warn_of_the_living(self, tips: Sequence[str]) -> None:
        """Whichever tip is the youngest counts as living, and every other as a fossil."""
        if not (self.dates and self.sampling_probability):
            return
        firsts, lasts = self.dates.ends(tips)
        latest = lasts.max()
        hint = 'if all the tips are fossils, write 0 "samplingProbability" with; ages still run back from that date'
        if latest > firsts.max():
            message = f"the range of {tips[int(lasts.argmax())]} may make it the youngest tip"
            warn(f"{message}, and FossilBirthDeath then takes it alone as living", hint=hint)
        elif latest < 0:
            message = f"every date is negative, but FossilBirthDeath takes the latest, {latest:g}, for the present"
            warn(f"{message}, and a tip of that date as living", hint=hint)

    @property
    def _c1(self) -> float:
        growth = self.birth_rate - self.death_rate - self.sampling_rate
        return math.hypot(growth, 2 * math.sqrt(self.birth_rate * self.sampling_rate))

    def _curves(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """log g, log p0 and log(1 - p0), rearranged so that nothing cancels, and c1 = 0 is no special case."""
        birth, death, fossil, rho = (self.birth_rate, self.death_rate, self.sampling_rate, self.sampling_probability)
        growth, c1 = birth - death - fossil, self._c1
        small = 4 * birth * fossil / (c1 + abs(growth)) if c1 else 0.0
        minus, plus = (small, c1 + growth) if growth >= 0 else (c1 - growth, small)  # c1 - growth, c1 + growth
        log_decay = -c1 * ages
        log_span = np.log(-np.expm1(log_decay) / c1 if c1 else ages)

        def log_sum(of_decay: float, of_span: float) -> np.ndarray:
            return np.logaddexp(np.log(of_decay) + log_decay, np.log(of_span) + log_span)

        log_bottom = log_sum(1, minus / 2 + birth * rho)
        lower_root = 2 * death / (birth + death + fossil + c1)  # p0 after a very long time
        log_p0 = log_sum(1 - rho, lower_root * (minus / 2 + birth * rho)) - log_bottom
        return log_decay - 2 * log_bottom, log_p0, log_sum(rho, fossil + rho * plus / 2) - log_bottom

    def sampled_ancestors(self, tree: Tree) -> np.ndarray:
        """Of two sister tips that both have length 0, only one can be the other's ancestor."""
        tips = tree.topology.tips
        tips = tips[tree.lengths[tips] == 0]
        return tips[np.unique(tree.topology.parent_array[tips], return_index=True)[1]]

    def _fossils(self, tree: Tree) -> np.ndarray:
        return np.flatnonzero(self.dates(tree))

    def movable(self, tree: Tree) -> np.ndarray:
        return np.setdiff1d(tree.topology.inner, tree.topology.parent_array[self.sampled_ancestors(tree)])

    def age_slopes(self, tree: Tree) -> np.ndarray:
        splits, ends = self.movable(tree), np.setdiff1d(self._fossils(tree), self.sampled_ancestors(tree))

        def terms(ages: np.ndarray) -> np.ndarray:
            (log_g, log_p0, log_seen), found = self._curves(ages), np.zeros(len(ages))
            found[splits], found[ends] = log_g[splits], (log_p0 - log_g)[ends]
            found[-1] += 0 if self.origin else log_g[-1] - 2 * log_seen[-1]
            return found

        return _separate_slopes(terms, tree.ages, STEP / (self.birth_rate + self.death_rate + self.sampling_rate))

    def margins(self, value: Tree) -> list[float]:
        return [] if self.origin is None else [self.origin - value.height]

    def _obstacle(self, tree: Tree) -> str:
        ancestors = self.sampled_ancestors(tree)
        if self.origin is not None and self.origin < tree.height * (1 - AGE_ROUNDING):
            return f"the origin, {self.origin:.12g}, is younger than the root, {tree.height:.12g}"
        if self.origin is None and tree.topology.root in tree.topology.parent_array[ancestors]:
            return "the root is a sampled ancestor, which needs an origin"
        if not self.sampling_rate and not self.sampling_probability:
            return "no tip can be sampled when samplingRate and samplingProbability are both 0"
        if not self.sampling_rate and (len(ancestors) or len(self._fossils(tree))):
            return "the tree has fossils, but samplingRate is 0"
        return ""

    def log_density_given_dates(self, tree: Tree) -> float:
        if self._obstacle(tree):
            return -math.inf
        topology, ancestors = tree.topology, self.sampled_ancestors(tree)
        log_g, log_p0, log_seen = self._curves(np.append(tree.ages, self.origin or tree.height))
        splits = self.movable(tree)
        fossils = np.setdiff1d(self._fossils(tree) if self.sampling_probability else topology.tips, ancestors)
        total = (math.log(2 * self.birth_rate) + log_g[splits]).sum() + (log_p0 - log_g)[fossils].sum()
        if sampled := len(ancestors) + len(fossils):
            total += sampled * math.log(self.sampling_rate)
        if living := len(topology.tips) - sampled:
            total += living * math.log(self.sampling_probability)
        if self.origin is None:
            total -= math.log(self.birth_rate) + log_seen[-1]
        return float(total + log_g[-1] - log_seen[-1])

    def draw_given_dates(self, rng: np.random.Generator, template: Template) -> Tree:
        names, ages = self.tips(template)
        if self.origin is None and template.value is None:
            hint = 'write 10 "origin" with, or give a tree with init, whose root keeps its age'
            raise Error("needs an origin or the age of its root to be drawn", hint=hint)
        start = self.origin or TimeTreePrior.accept(self, template.value).height
        if not (self.sampling_rate or (self.sampling_probability and not ages.any())):
            raise Error("cannot be drawn: its tips cannot all be sampled when samplingRate is 0")
        if start <= ages.max():
            subject = f"the {'origin' if self.origin else 'root'}, {start:.12g},"
            raise Error(f"cannot be drawn: {subject} is no older than the tip {names[ages.argmax()]}")
        log_g, log_p0, _ = self._curves(np.append(ages, start))
        splits = random_trees.Splits(self.birth_rate, self._c1, ages, start, log_g)
        return random_trees.fossil_tree(rng, names, splits, (log_p0 - log_g)[:-1], 1 if self.origin else 2)

    def explain(self, value: Tree) -> str:
        if obstacle := self._obstacle(value):
            return obstacle
        if self.death_rate or self.sampling_probability < 1:
            return super().explain(value)
        return "a fossil's lineage cannot vanish when nothing dies and all is sampled"
