"""The usual rate matrices and site rates, so that their parameters move here. The components have the formulas."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace

import numpy as np
from numba.extending import get_cython_function_address

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats
from spforth.kernels.tolerances import SMALLEST_FOR_MEDIANS
from spforth.kernels.trees.alignments.transitions import Series, new_series, reserve
from spforth.kernels.trees.scope import Dependent, State

BASES, PAIRS = 4, 6


class Reversible(Dependent):
    """Its arguments are the exchangeabilities of the pairs of bases, and then the bases' frequencies."""

    series: Series


def reversible(state: State, inputs: Sequence[int]) -> Reversible:
    series = new_series(BASES)
    reserve(series, BASES - 1)
    return Reversible(state, inputs, follow=_follow_matrix, series=series)


@compiled
def _follow_matrix(matrix: Reversible) -> None:
    if not matrix.is_stale:
        return
    series, rates = matrix.series, matrix.series.rates
    series.known = 0
    series.diameter = 1
    for base in range(BASES):
        series.frequencies[base] = matrix.arguments[PAIRS + base]
    pair = 0
    for row in range(BASES):
        for column in range(row + 1, BASES):
            rates[row, column] = matrix.arguments[pair] * series.frequencies[column]
            rates[column, row] = matrix.arguments[pair] * series.frequencies[row]
            if rates[row, column] * rates[column, row] == 0:
                series.diameter = BASES - 1
            pair += 1
    series.speed = 0.0
    for row in range(BASES):
        rates[row, row] = 0.0
        rates[row, row] = -(rates[row, 0] + rates[row, 1] + rates[row, 2] + rates[row, 3])
        series.speed -= series.frequencies[row] * rates[row, row]
    for row in range(BASES):
        for column in range(BASES):
            rates[row, column] /= series.speed


class GammaRates(Dependent):
    """Its arguments are the shape and the proportion of invariant sites, which have the first category if any."""

    share_below: Callable[[float, float, int], float]  # SciPy's gammainc, whose last input is Cython's own
    quantile: Callable[[float, float, int], float]  # and its gammaincinv
    first_varying: int
    by_medians: bool
    rates: Floats
    weights: Floats


def gamma_rates(state: State, inputs: Sequence[int], size: int, first_varying: int, by_medians: bool) -> GammaRates:
    def special(name: str) -> SimpleNamespace:
        return SimpleNamespace(address=get_cython_function_address("scipy.special.cython_special", name))

    return GammaRates(
        state,
        inputs,
        follow=_follow_rates,
        share_below=special("gammainc"),
        quantile=special("gammaincinv"),
        first_varying=first_varying,
        by_medians=by_medians,
        rates=np.zeros(size),
        weights=np.zeros(size),
    )


@compiled
def _follow_rates(model: GammaRates) -> None:
    if not model.is_stale:
        return
    shape, invariant = min(max(model.arguments[0], 1e-300), 1e15), model.arguments[1]
    first, categories = model.first_varying, len(model.rates) - model.first_varying
    model.weights[0] = invariant
    total = 0.0
    for index in range(categories):
        if model.by_medians:
            rate = model.quantile(max(shape, SMALLEST_FOR_MEDIANS / categories), (index + 0.5) / categories, 0)
        elif index == categories - 1:
            rate = 1 - total
        else:
            rate = model.share_below(shape + 1, model.quantile(shape, (index + 1) / categories, 0), 0) - total
        model.rates[first + index] = rate
        model.weights[first + index] = (1 - invariant) / categories
        total += rate
    for index in range(first, len(model.rates)):
        model.rates[index] *= categories / total / (1 - invariant)
