"""Four-state transition matrices in Numba, where NumPy's calls would cost more than the arithmetic."""

import math

import numpy as np

from spforth.kernels.jit import entry
from spforth.kernels.transitions import LONGEST_STEP, Chain
from spforth.kernels.vectors import load, multiply, multiply_add, splat, store, zeros

Array = np.ndarray


def _horner(lengths: Array, rates: Array, speed: float, longest: float, series: Array, out: Array) -> bool:
    """Two branches at a time, since each sum waits on its own last term. False if a step is too long."""
    for first in range(0, len(out), 2):
        second = min(first + 1, len(lengths))
        for category in range(len(rates)):
            x = lengths[first] * rates[category] * speed if first < len(lengths) else 0.0
            y = lengths[second] * rates[category] * speed if second < len(lengths) else 0.0
            if not (x <= longest and y <= longest):
                return False
            a = b = zeros(16)
            for term in range(len(series) - 1, -1, -1):
                matrix = load(series, 16 * term, 16)
                a, b = multiply_add(a, splat(x), matrix), multiply_add(b, splat(y), matrix)
            store(out, 16 * (first * len(rates) + category), multiply(a, splat(math.exp(-x))))
            store(out, 16 * (second * len(rates) + category), multiply(b, splat(math.exp(-y))))
    return True


_sum_series = entry(_horner, "b1(f8[::1], f8[::1], f8, f8, f8[:, ::1], f8[:, :, :, ::1])")


def short_transitions(chain: Chain, lengths: Array, rates: Array) -> Array | None:
    """As `Process.transitions`, if there are four states and no matrix needs squaring."""
    if chain.states != 4:
        return None
    out = np.empty((len(lengths) + 1, len(rates), 4, 4))
    lengths, rates = np.array(lengths, float), np.array(rates, float)  # writable and contiguous, as the signature is
    return out if _sum_series(lengths, rates, chain.speed, LONGEST_STEP, chain.series, out) else None
