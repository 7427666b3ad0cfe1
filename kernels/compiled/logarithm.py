"""A logarithm that runs in SIMD lanes, as the C library's does not."""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.vectors import FRACTION_BITS

_ROOT_HALF, _LOG_TWO = int(np.float64(math.sqrt(0.5)).view(np.int64)), math.log(2)
_LIFT = 100  # bits, so that no total is subnormal
_ODD = tuple(1 / power for power in range(21, 1, -2))


@inlined
def shifted_log(x: float, shift: float) -> float:
    """Of x 2^shift, with digits that do not depend on the shift."""
    bits = np.float64(x * 2.0**_LIFT).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> FRACTION_BITS
    fraction = np.int64(bits - (exponent << FRACTION_BITS)).view(np.float64)
    ratio, series = (fraction - 1) / (fraction + 1), 0.0
    for coefficient in _ODD:  # of atanh
        series = (series + coefficient) * (ratio * ratio)
    return (np.int32(exponent) + (shift - _LIFT)) * _LOG_TWO + 2 * (ratio + ratio * series) if x > 0 else -math.inf
