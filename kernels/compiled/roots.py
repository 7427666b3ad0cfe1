"""`roots.weigh`, compiled."""

import math

import numpy as np

from spforth.kernels.compiled.jit import ANY_VECTOR, entry, inlined
from spforth.kernels.compiled.vectors import FRACTION_BITS

Array = np.ndarray
_ROOT_HALF, _LOG_TWO = int(np.float64(math.sqrt(0.5)).view(np.int64)), math.log(2)
_LIFT = 100  # bits, so that no total is subnormal
_ODD = tuple(1 / power for power in range(21, 1, -2))


@inlined
def shifted_log(x: float, shift: float) -> float:
    """Of x 2^shift, with digits that do not depend on the shift. Unlike the C library's, this runs in SIMD lanes."""
    bits = np.float64(x * 2.0**_LIFT).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> FRACTION_BITS
    fraction = np.int64(bits - (exponent << FRACTION_BITS)).view(np.float64)
    ratio, series = (fraction - 1) / (fraction + 1), 0.0
    for coefficient in _ODD:  # of atanh
        series = (series + coefficient) * (ratio * ratio)
    return (np.int32(exponent) + (shift - _LIFT)) * _LOG_TWO + 2 * (ratio + ratio * series) if x > 0 else -math.inf


def _weigh(values: Array, exponents: Array, weights: Array, totals: Array, logs: Array) -> float:
    for row in range(len(totals)):
        totals[row] = logs[row] = 0
    for row in range(exponents.shape[1]):
        shift = -(2.0**30)
        for category in range(len(weights)):
            values[category, row], extra = math.frexp(values[category, row])
            exponents[category, row] += extra
            if values[category, row] > 0 and weights[category] > 0:
                shift = max(shift, exponents[category, row])
        for category in range(len(weights)):
            gap = min(max(exponents[category, row] - shift, -2000), 900)
            values[category, row] = math.ldexp(values[category, row], np.int32(gap))  # type: ignore[arg-type]
        logs[row] = shift
    for category in range(len(weights)):
        weight, found = weights[category], values[category]
        for row in range(len(totals)):
            totals[row] += found[row] * weight
    lowest = np.float64(1).view(np.int64)  # numbers that are not negative are in the order of their bits
    for row in range(len(totals)):
        logs[row], lowest = shifted_log(totals[row], logs[row]), min(lowest, np.float64(totals[row]).view(np.int64))
    return np.int64(lowest).view(np.float64)


_compiled = entry(_weigh, f"f8(f8[:, ::1], f8[:, ::1], {ANY_VECTOR}, f8[::1], f8[::1])")


def weigh(values: Array, exponents: Array, weights: Array) -> tuple[Array, Array, Array, float]:
    totals, logs = np.empty(values.shape[1]), np.empty(values.shape[1])
    return values, totals, logs, _compiled(values, exponents, weights, totals, logs)
