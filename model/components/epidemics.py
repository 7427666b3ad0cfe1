"""Birth, death and sampling at rates that change at given ages."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from spforth.kernels.engine import Engine
from spforth.kernels.tolerances import AT_CHANGE
from spforth.model import types
from spforth.model.catalogue import component
from spforth.model.components.skygrid import spans_of
from spforth.model.components.tree_priors import DatedPrior
from spforth.model.distribution import Template
from spforth.model.slopes import Moving, Slope, differenced
from spforth.model.types import PositiveReal, PositiveReals
from spforth.model.values import brief
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, count

PositiveBySpan = Annotated[float | np.ndarray, types.number_or_vector_of(types.POSITIVE)]
ProbabilityBySpan = Annotated[float | np.ndarray, types.number_or_vector_of(types.PROBABILITY)]
CLEARANCE = 1 + 1e-8  # of the origin over the root, where a search is to stop


class Rates(NamedTuple):
    """Of some spans. All but δ itself are in units of δ, so that a large one overflows nothing."""

    removal: Any  # δ
    birth: Any
    sampling: Any
    decay: Any  # A
    below: Any  # (A - λ + δ) / 2
    above: Any  # (A + λ - δ) / 2

    def of(self, spans: Any) -> "Rates":
        return Rates(*(each[spans] for each in self))

    def advanced(self, log_seen: Any, time: Any) -> tuple[Any, Any]:
        """From log(1 - p) at a span's start: what log q gains in this time, and log(1 - p) after it.

        It is rearranged so that nothing cancels, and A = 0 is no special case.
        """
        elapsed = self.removal * time
        log_e = -self.decay * elapsed
        log_reach = np.log(np.where(self.decay > 0, -np.expm1(log_e) / self.decay, elapsed))
        log_bottom = np.logaddexp(log_e, np.logaddexp(np.log(self.below), np.log(self.birth) + log_seen) + log_reach)
        log_inflow = np.logaddexp(np.log(self.sampling), np.log(self.above) + log_seen)
        return log_e - 2 * log_bottom, np.logaddexp(log_seen + log_e, log_inflow + log_reach) - log_bottom


@component(
    lowering=(
        "birth-death skyline",
        *("reproductiveNumber", "becomeUninfectiousRate", "samplingProportion", "times", "origin"),
    ),
    above_root="origin",
    peaks_in=("times",),
    release=3,
)
@dataclass(frozen=True)
class BirthDeathSkyline(DatedPrior):
    """An epidemic whose rates change at the ages `times` (Stadler et al. 2013); BEAST 2's BDSKY.

    Each other input is a number, or a vector with one item more than times, the youngest first. Sampling ends an
    infection. An event at the very age of a change belongs to the younger span. With R, d, s from the age u on:
    b = R d, A = sqrt((b - d)^2 + 4 b s d), B = (b + d - 2 b p(u)) / A, e = exp(-A (t - u)), D = 1 + B + (1 - B) e
    p(t) = (b + d - A (1 + B - (1 - B) e) / D) / 2b, q(t) = 4 q(u) e / D^2, p(0) = q(0) = 1
    f = the product of b q(t) for each split, s d / q(t) for each tip,
    and q(origin) / (1 - p(origin)), or with no origin q(t) / (b (1 - p(t))^2) at the root
    """

    reproductive_number: PositiveBySpan
    become_uninfectious_rate: PositiveBySpan
    sampling_proportion: ProbabilityBySpan
    times: PositiveReals
    origin: PositiveReal | None = None

    def __post_init__(self) -> None:
        if (np.diff(self.times) <= 0).any():
            hint = "they are ages, so the most recent change comes first"
            raise Error(f"BirthDeathSkyline needs times that rise, but got {brief(self.times)}", hint=hint)
        for name, values in self._by_span.items():
            if np.ndim(values) and len(values) != len(self.times) + 1:
                wanted = f"a number or {count(len(self.times) + 1, 'item')} for {name}"
                found = f"it has {count(len(self.times), 'time')}, but got {count(len(values), 'item')}"
                raise Error(f"BirthDeathSkyline needs {wanted}, as {found}")

    @property
    def _by_span(self) -> dict[str, Any]:
        return {
            "reproductiveNumber": self.reproductive_number,
            "becomeUninfectiousRate": self.become_uninfectious_rate,
            "samplingProportion": self.sampling_proportion,
        }

    @property
    def changes(self) -> np.ndarray:
        return self.times

    @property
    def ceiling(self) -> float:
        return (self.origin or math.inf) / CLEARANCE

    def margins(self, value: Tree) -> list[float]:
        return [] if self.origin is None else [self.ceiling - value.height]

    @cached_property
    def _rates(self) -> Rates:
        birth, removal, sampling = (np.full(len(self.times) + 1, values) for values in self._by_span.values())
        growth = birth - 1
        decay = np.hypot(growth, 2 * np.sqrt(birth * sampling))
        larger = decay / 2 + abs(growth) / 2
        smaller = np.where(larger > 0, birth * sampling / larger, 0)
        below, above = np.where(growth >= 0, (smaller, larger), (larger, smaller))
        return Rates(removal, birth, sampling, decay, below, above)

    def _curves(self, ages: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log q and log(1 - p)."""
        starts = np.append(0, self.times)
        log_q = np.zeros(len(starts))
        log_seen = np.full(len(starts), -math.inf)
        for span, length in enumerate(np.diff(starts)):
            gain, log_seen[span + 1] = self._rates.of(span).advanced(log_seen[span], length)
            log_q[span + 1] = log_q[span] + gain
        gains, logs_seen = self._rates.of(spans).advanced(log_seen[spans], ages - starts[spans])
        return log_q[spans] + gains, logs_seen

    def _ages(self, tree: Tree) -> np.ndarray:
        """Of every node, and then of the start. Rounded lengths must not take a dated tip across a change."""
        ages = np.where(tree.topology.degrees, tree.ages, self.dates(tree)) if self.dates else tree.ages
        return np.append(ages, self.origin or tree.height)

    def _spans(self, tree: Tree) -> np.ndarray:
        return spans_of(self._ages(tree), self.times)

    def _obstacle(self, tree: Tree) -> str:
        if self.origin is not None and self.origin <= tree.height * AT_CHANGE:
            return f"the origin, {self.origin:.12g}, is not above the root, {tree.height:.12g}"
        if self.origin is None and not tree.height:
            return "the root has the age 0, which needs an origin"
        tips = tree.topology.tips
        if len(unseen := tips[self._rates.sampling[self._spans(tree)[tips]] == 0]):
            tip = f"{tree.topology.labels[unseen[0]]} has the age {self._ages(tree)[unseen[0]]:.12g}"
            return f"the tip {tip}, where samplingProportion is 0"
        return ""

    def _log_density(self, tree: Tree, spans: np.ndarray) -> float:
        (log_q, log_seen), rates = self._curves(self._ages(tree), spans), self._rates.of(spans)
        log_births = np.log(rates.birth) + np.log(rates.removal)
        log_samplings = np.log(rates.sampling) + np.log(rates.removal)
        total = (log_births + log_q)[tree.topology.inner].sum() + (log_samplings - log_q)[tree.topology.tips].sum()
        if self.origin is None:
            total -= log_births[-1] + log_seen[-1]
        return float(total + log_q[-1] - log_seen[-1])

    @np.errstate(all="ignore")
    def log_density_given_dates(self, tree: Tree) -> float:
        return -math.inf if self._obstacle(tree) else self._log_density(tree, self._spans(tree))

    def age_slopes(self, tree: Tree) -> np.ndarray:
        """By the master equations."""
        ages, spans = self._ages(tree)[:-1], self._spans(tree)[:-1]
        (_, log_seen), rates = self._curves(ages, spans), self._rates.of(spans)
        of_log_q = rates.birth - 1 - 2 * rates.birth * np.exp(log_seen)
        slopes = np.where(tree.topology.degrees, of_log_q, -of_log_q)
        if self.origin is None:
            slopes[-1] += 1 - rates.birth[-1] - 2 * np.exp(np.log(rates.sampling[-1]) - log_seen[-1])
        return rates.removal * slopes

    def parameter_slopes(self, value: Tree, moving: Moving, engine: Engine) -> Slope:
        """Each event stays in its span, since the density jumps where a change passes one."""
        spans = self._spans(value)
        return differenced(lambda nudged: nudged._log_density(value, spans), self, moving)

    def draw_given_dates(self, rng: np.random.Generator, template: Template) -> Tree:
        hint = "give the tree with --tree, and the rest can be drawn on it"
        raise Error("cannot be drawn: simulate has no method for BirthDeathSkyline", hint=hint)

    def explain(self, value: Tree) -> str:
        return self._obstacle(value) or super().explain(value)
