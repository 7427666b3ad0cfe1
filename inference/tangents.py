"""The tangent to an alignment's log-density. Once known, it prices a small change in any parameter with no pruning."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spforth.kernels.engine import Engine
from spforth.kernels.gradient import slopes
from spforth.model.components.mixtures import SiteChoice
from spforth.model.components.sequences import PhyloCTMC
from spforth.model.distribution import SiteDistribution
from spforth.phylo.alignment import Alignment
from spforth.phylo.tree import Tree

RATE_STEP = 1e-5


@dataclass(frozen=True)
class Tangent:
    change: Callable[[Any], float]  # of the log-density, on going to a distribution nearby
    lengths: list[tuple[Tree, np.ndarray | None]] = field(default_factory=list)  # None where not known
    site_rates: np.ndarray | None = None  # the slope for each site's own rate


def tangent(
    distribution: SiteDistribution, data: Alignment, engine: Engine, weights: np.ndarray | None = None
) -> Tangent:
    """`weights` multiplies each site's log-density."""
    if isinstance(distribution, SiteChoice):
        logs = distribution.part_log_densities(data, engine)
        shares, before = distribution.shares(logs) * (1 if weights is None else weights), distribution.combine(logs)
        parts = [tangent(part, data, engine, share) for part, share in zip(distribution.parts, shares)]

        def change(other: SiteChoice) -> float:
            pairs = zip(parts, distribution.parts, other.parts)
            of_parts = sum(part.change(new) for part, old, new in pairs if new is not old)
            return of_parts + _total(other.combine(logs) - before, weights)

        return Tangent(change, [entry for part in parts for entry in part.lengths])
    assert isinstance(distribution, PhyloCTMC)
    return _by_pruning(distribution, data, engine, weights) or _by_evaluation(distribution, data, engine, weights)


def _total(terms: np.ndarray, weights: np.ndarray | None) -> float:
    return float(terms.sum() if weights is None else terms[weights > 0] @ weights[weights > 0])


def _by_pruning(distribution: PhyloCTMC, data: Alignment, engine: Engine, weights: np.ndarray | None) -> Tangent | None:
    placement, process = distribution.placement(data), distribution.process
    terms = [slopes(placement.observed, process, weights)]
    if distribution.ascertainment and terms[0]:
        constant = np.exp(placement.constant.site_log_likelihoods(process))
        sites = len(placement.sites) if weights is None else weights.sum()
        terms.append(slopes(placement.constant, process, sites * constant / (1 - constant.sum())))
    if len(known := [term for term in terms if term]) < len(terms):
        return None
    rates = 1 if distribution.branch_rates is None else distribution.branch_rates
    lengths = np.sum([term.lengths() for term in known], axis=0) * rates

    def change(other: PhyloCTMC) -> float:
        if other.process.rates[process.rates == 0].any():  # a category at rest gives no slope for its rate
            return _total(
                other.site_log_densities(data, engine) - distribution.site_log_densities(data, engine), weights
            )
        return sum(term.change(other.process) for term in known)

    return Tangent(change, [(distribution.tree, lengths)])


def _by_evaluation(distribution: PhyloCTMC, data: Alignment, engine: Engine, weights: np.ndarray | None) -> Tangent:
    """Each site depends on its own rate alone, so two evaluations give the slopes of all rates."""
    before, rates, of_rates = distribution.site_log_densities(data, engine), distribution.site_rates, None
    if isinstance(rates, np.ndarray) and rates.all():
        up, down = (replace(distribution, site_rates=rates * (1 + step)) for step in (RATE_STEP, -RATE_STEP))
        of_rates = (up.site_log_densities(data, engine) - down.site_log_densities(data, engine)) / (
            2 * RATE_STEP * rates
        )

    def change(other: PhyloCTMC) -> float:
        same = all(getattr(other, name) is getattr(distribution, name) for name in ("tree", "Q", "branch_rates"))
        if same and of_rates is not None:
            return _total(of_rates * np.subtract(other.site_rates, rates), weights)  # type: ignore[arg-type]
        return _total(other.site_log_densities(data, engine) - before, weights)

    return Tangent(change, [(distribution.tree, None)], of_rates)
