"""Rate variation among sites. Each model has a mean rate of 1, and is summed out at every site."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from spforth.model import values
from spforth.model.catalogue import component
from spforth.model.types import Count, NonNegativeReals, PositiveReal, Probability, Simplex, SiteRates
from spforth.text.errors import Error, count
from spforth.text.limits import ITEMS

UNIFORM = values.SiteRates(np.ones(1), np.ones(1))


def _with_invariant(model: values.SiteRates, proportion: float) -> values.SiteRates:
    if proportion == 1:
        raise Error("the proportion of invariant sites must be below 1")
    varying = 1 - proportion
    return values.SiteRates(np.append(0, model.rates / varying), np.append(proportion, model.weights * varying))


@lru_cache(maxsize=4)
def _equal_shares(categories: int) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(categories + 1) / categories, np.full(categories, 1 / categories)


@component("DiscreteGamma")
def discrete_gamma(
    shape: PositiveReal, categories: Count, invariant_proportion: Probability | None = None
) -> SiteRates:
    """Gamma-distributed rates: the mean of each of several equally likely categories (Yang 1994).

    rate[i] = k (P(shape + 1, b[i]) - P(shape + 1, b[i - 1])), where P(shape, b[i]) = i / k
    and P is the regularised incomplete gamma function
    """
    from scipy.special import gammainc, gammaincinv

    ITEMS.check(categories, "this vector of rates")
    shape = min(max(shape, 1e-300), 1e15)  # beyond these the rates are at their limits, and SciPy gives NaN
    quantiles, weights = _equal_shares(categories)
    below = gammainc(shape + 1, gammaincinv(shape, quantiles))
    model = values.SiteRates((below[1:] - below[:-1]) * categories, weights)
    return model if invariant_proportion is None else _with_invariant(model, invariant_proportion)


@component("DiscreteGammaVector", orders=["shape categories sites", "shape categories"])
def discrete_gamma_vector(shape: PositiveReal, categories: Count, sites: Count | None = None) -> SiteRates:
    """A DiscreteGamma rate for each site, summed out, which gives the same likelihood."""
    return replace(discrete_gamma(shape, categories), sites=sites)


@component("InvariantSites")
def invariant_sites(proportion: Probability) -> SiteRates:
    """A proportion of sites never changes.

    rates = [0, 1 / (1 - proportion)], weights = [proportion, 1 - proportion]
    """
    return _with_invariant(UNIFORM, proportion)


@component("FreeRates")
def free_rates(rates: NonNegativeReals, weights: Simplex) -> SiteRates:
    """Any rate categories, rescaled to a mean of 1."""
    if len(rates) != len(weights):
        raise Error(f"FreeRates has {count(len(rates), 'rate')}, but {count(len(weights), 'weight')}")
    if not (mean := rates @ weights):
        raise Error("FreeRates needs a rate above 0 in some category that has weight")
    if not np.isfinite(rates / mean).all():
        raise OverflowError
    return values.SiteRates(rates / mean, weights)
