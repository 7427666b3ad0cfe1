"""`roots.weigh`, compiled."""

import math

import numpy as np

from spforth.kernels.compiled.jit import ANY_VECTOR, entry
from spforth.kernels.compiled.logarithm import shifted_log

Array = np.ndarray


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
