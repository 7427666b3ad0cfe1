"""Rate variation among sites. Each model has a mean rate of 1, and is summed out at every site."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from spforth.kernels.tolerances import SMALLEST_FOR_MEDIANS
from spforth.model import values
from spforth.model.catalogue import component
from spforth.model.types import Boolean, Count, NonNegativeReals, PositiveReal, Probability, Simplex, SiteRates
from spforth.text.errors import Error, count
from spforth.text.limits import CATEGORIES

UNIFORM = values.SiteRates(np.ones(1), np.ones(1))


def _with_invariant(model: values.SiteRates, proportion: float) -> values.SiteRates:
    if proportion == 1:
        raise Error("the proportion of invariant sites must be below 1")
    varying = 1 - proportion
    rates, weights = np.append(0, model.rates / varying), np.append(proportion, model.weights * varying)
    return values.SiteRates(rates, weights, at_rest=1)


@lru_cache(maxsize=4)
def _equal_shares(categories: int) -> tuple[Any, list[float], np.ndarray]:
    """SciPy's functions of single numbers, which are the quicker for a few; the inner quantiles; the weights."""
    from scipy.special import cython_special

    return cython_special, (np.arange(1, categories) / categories).tolist(), np.full(categories, 1 / categories)


@component("DiscreteGamma", peaks_in=["invariantProportion"], lowering=("gamma rates", "shape", "invariantProportion"))
def discrete_gamma(
    shape: PositiveReal, categories: Count, invariant_proportion: Probability | None = None, medians: Boolean = False
) -> SiteRates:
    """Gamma-distributed rates: the mean of each of several equally likely categories (Yang 1994).

    rate[i] = k (P(shape + 1, b[i]) - P(shape + 1, b[i - 1])), where P(shape, b[i]) = i / k
    and P is the regularised incomplete gamma function
    With medians each rate is its category's median, and they are rescaled to a mean of 1, as in BEAST.
    """
    CATEGORIES.check(categories, f"a gamma of {categories:,} categories")
    shape = min(max(shape, 1e-300), 1e15)  # beyond these the rates are at their limits, and SciPy gives NaN
    special, quantiles, weights = _equal_shares(categories)
    if medians:
        shape = max(shape, SMALLEST_FOR_MEDIANS / categories)
        rates = np.array([special.gammaincinv(shape, (index + 0.5) / categories) for index in range(categories)])
        model = values.SiteRates(rates / rates.mean(), weights)
    else:
        below = [0, *[special.gammainc(shape + 1, special.gammaincinv(shape, quantile)) for quantile in quantiles], 1]
        model = values.SiteRates(np.array([(high - low) * categories for low, high in pairwise(below)], float), weights)
    return model if invariant_proportion is None else _with_invariant(model, invariant_proportion)


@component(
    "DiscreteGammaVector", orders=["shape categories sites", "shape categories"], lowering=("gamma rates", "shape", 0)
)
def discrete_gamma_vector(shape: PositiveReal, categories: Count, sites: Count | None = None) -> SiteRates:
    """A DiscreteGamma rate for each site, summed out, which gives the same likelihood."""
    return replace(discrete_gamma(shape, categories), sites=sites)


@component("InvariantSites", lowering=("gamma rates", 1, "proportion"))
def invariant_sites(proportion: Probability) -> SiteRates:
    """A proportion of sites never changes.

    rates = [0, 1 / (1 - proportion)], weights = [proportion, 1 - proportion]
    """
    return _with_invariant(UNIFORM, proportion)


@component("FreeRates", ignores_scale_of="rates", peaks_in=["rates", "weights"])
def free_rates(rates: NonNegativeReals, weights: Simplex) -> SiteRates:
    """Any rate categories, rescaled to a mean of 1."""
    CATEGORIES.check(len(rates), "FreeRates")
    if len(rates) != len(weights):
        raise Error(f"FreeRates has {count(len(rates), 'rate')}, but {count(len(weights), 'weight')}")
    if not (mean := rates @ weights):
        raise Error("FreeRates needs a rate above 0 in some category that has weight")
    if not np.isfinite(rates / mean).all():
        raise OverflowError
    return values.SiteRates(rates / mean, weights)
