"""Transition matrices for at most four states, where NumPy's calls would cost more than the arithmetic."""

import math
from typing import Any

import numpy as np

from spforth.kernels.compiled.jit import ANY_MATRIX, ANY_VECTOR, entry, inlined, inner
from spforth.kernels.compiled.vectors import add, divide, load, multiply, multiply_add, splat, store, twice, zeros
from spforth.kernels.transitions import LONGEST_STEP, terms_for

Array = np.ndarray
MOST_JUMPS = 3  # that one state needs to reach another
TERMS = tuple(MOST_JUMPS + terms_for(LONGEST_STEP / 4**level) for level in range(4))


@inner
def _multiply(out: Array, target: int, source: Array, left: int, right: int) -> None:
    a, b, c, d = (
        load(source, right, 4),
        load(source, right + 4, 4),
        load(source, right + 8, 4),
        load(source, right + 12, 4),
    )
    for row in range(0, 16, 4):
        x = multiply_add(b, load(source, left + row + 1, 1), multiply(a, load(source, left + row, 1)))
        y = multiply_add(d, load(source, left + row + 3, 1), multiply(c, load(source, left + row + 2, 1)))
        store(out, target + row, add(x, y))


@inlined
def _normalise(out: Array, at: int) -> None:
    sums = add(add(load(out, at, 4), load(out, at + 4, 4)), add(load(out, at + 8, 4), load(out, at + 12, 4)))
    store(out, at, multiply(load(out, at, 16), twice(twice(divide(splat(1.0), sums)))))


@inner
def _write_series(q: Array, series: Array) -> float:
    """Matrix k becomes R^k / k!. Gives the speed."""
    speed = 0.0
    for state in range(len(q)):
        speed = max(speed, -q[state, state])
    for i in range(4):
        for j in range(4):
            series[4 * j + i] = i == j
            series[16 + 4 * j + i] = max(0.0, (i == j) + (q[i, j] / speed if max(i, j) < len(q) else 0.0))
    for term in range(2, TERMS[0]):
        _multiply(series, 16 * term, series, 16 * term - 16, 16)
        store(series, 16 * term, multiply(load(series, 16 * term, 16), splat(1 / term)))
    return speed


@inlined
def _step(time: float) -> Any:
    if time <= LONGEST_STEP:
        return time, 0
    fraction, halvings = math.frexp(min(time, 1e300) / LONGEST_STEP)
    return fraction * LONGEST_STEP, halvings


def _sum_series(q: Array, lengths: Array, rates: Array, series: Array, out: Array) -> None:
    """Two branches at a time, since each sum waits on its own last term."""
    speed = _write_series(q, series)
    for category in range(len(rates)):
        for first in range(0, len(out), 2):
            second, rate = min(first + 1, len(lengths)), rates[category]
            x, x_halvings = _step(lengths[first] * rate * speed if first < len(lengths) else 0.0)
            y, y_halvings = _step(lengths[second] * rate * speed if second < len(lengths) else 0.0)
            longest = max(x, y) / LONGEST_STEP
            a = b = zeros(16)
            for term in range(TERMS[(longest <= 1 / 4) + (longest <= 1 / 16) + (longest <= 1 / 64)] - 1, -1, -1):
                matrix = load(series, 16 * term, 16)
                a, b = multiply_add(a, splat(x), matrix), multiply_add(b, splat(y), matrix)
            for branch, total, halvings in ((first, a, x_halvings), (second, b, y_halvings)):
                at = 16 * (branch * len(rates) + category)
                store(out, at, total)
                _normalise(out, at)
                for _ in range(halvings):
                    _multiply(out, at, out, at, at)
                    _normalise(out, at)


_compiled = entry(_sum_series, f"void({ANY_MATRIX}, {ANY_VECTOR}, {ANY_VECTOR}, f8[::1], f8[:, :, :, ::1])")


def transitions(q: Array, lengths: Array, rates: Array) -> Array:
    """As `Process.transitions`, padded to four states."""
    out = np.empty((len(lengths) + 1, len(rates), 4, 4))
    _compiled(q, lengths, rates, np.empty(16 * TERMS[0]), out)
    return out
