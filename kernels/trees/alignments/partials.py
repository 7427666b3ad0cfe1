"""Sums over the site patterns, one category at a time. A row of partials is tiles x states x lanes of patterns."""

import math
from collections.abc import Callable

import numpy as np

from spforth.kernels.compiled.linking import compiled, vectorised
from spforth.kernels.compiled.logarithm import shifted_log
from spforth.kernels.compiled.structs import Floats, FloatTable, Struct
from spforth.kernels.compiled.vectors import add, exponent, load, multiply, multiply_add, scale, store, zeros

LANES = 8
CACHE_LINE = 64  # bytes


class Partials(Struct):
    states: int  # with the padding
    rows: FloatTable
    weights: Floats  # of the patterns
    transitions: Floats  # of the branch and the category in hand
    derivative: Floats
    sites: Floats  # each pattern's likelihood, as the categories add to it
    slopes: Floats  # and its derivative
    carry: Callable[["Partials", int, int, int], None]
    weigh: Callable[["Partials", int, int, int, int, bool], None]


def padded(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def new_partials(tips: np.ndarray, table: np.ndarray, weights: np.ndarray, messages: int) -> Partials:
    """`tips` is tips x patterns of rows of the table. After their partials come a row of ones, and the messages."""
    states, patterns = padded(table.shape[1], 4), padded(len(weights), LANES)
    rows = _aligned(len(tips) + 1 + messages, patterns * states)
    rows[: len(tips) + 1] = 1
    for row, codes in zip(rows, tips):
        tip = np.ones((patterns, states))
        tip[: len(weights), : table.shape[1]] = table[codes]
        row[:] = tip.reshape(-1, LANES, states).swapaxes(1, 2).ravel()
    return Partials(
        states=states,
        rows=rows,
        weights=np.append(weights, np.zeros(patterns - len(weights))),
        transitions=np.zeros(states * states),
        derivative=np.zeros(states * states),
        sites=_aligned(1, patterns)[0],
        slopes=_aligned(1, patterns)[0],
        carry=_carry_four if states == 4 else _carry_many,
        weigh=_weigh_four if states == 4 else _weigh_many,
    )


def _aligned(rows: int, width: int) -> np.ndarray:
    memory = np.zeros(rows * width + LANES)
    start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    return memory[start : start + rows * width].reshape(rows, width)


@compiled
def _carry_four(of: Partials, out: int, x: int, y: int) -> None:
    """Row `out` becomes the transitions times the product of two rows."""
    rows, matrix, width = of.rows, of.transitions, of.rows.shape[1]
    for at in range(0, width, 4 * LANES):
        left, right = x * width + at, y * width + at
        a = multiply(load(rows, left, 8), load(rows, right, 8))
        c = multiply(load(rows, left + 8, 8), load(rows, right + 8, 8))
        g = multiply(load(rows, left + 16, 8), load(rows, right + 16, 8))
        t = multiply(load(rows, left + 24, 8), load(rows, right + 24, 8))
        for i in range(4):
            total = multiply_add(c, load(matrix, 4 * i + 1, 1), multiply(a, load(matrix, 4 * i, 1)))
            total = multiply_add(t, load(matrix, 4 * i + 3, 1), multiply_add(g, load(matrix, 4 * i + 2, 1), total))
            store(rows, out * width + at + i * LANES, total)


@compiled
def _weigh_four(of: Partials, upper: int, beside: int, x: int, y: int, wants_slopes: bool) -> None:
    """Add to the sites the product of the first two rows, times the transitions, times that of the last two."""
    rows, matrix, derivative, width = of.rows, of.transitions, of.derivative, of.rows.shape[1]
    sites, slopes = of.sites, of.slopes
    for first in range(0, len(sites), LANES):
        left, right = x * width + 4 * first, y * width + 4 * first
        a = multiply(load(rows, left, 8), load(rows, right, 8))
        c = multiply(load(rows, left + 8, 8), load(rows, right + 8, 8))
        g = multiply(load(rows, left + 16, 8), load(rows, right + 16, 8))
        t = multiply(load(rows, left + 24, 8), load(rows, right + 24, 8))
        site, slope = load(sites, first, 8), load(slopes, first, 8)
        for i in range(4):
            at = 4 * first + i * LANES
            above = multiply(load(rows, upper * width + at, 8), load(rows, beside * width + at, 8))
            total = multiply_add(c, load(matrix, 4 * i + 1, 1), multiply(a, load(matrix, 4 * i, 1)))
            total = multiply_add(t, load(matrix, 4 * i + 3, 1), multiply_add(g, load(matrix, 4 * i + 2, 1), total))
            site = multiply_add(above, total, site)
            if wants_slopes:
                total = multiply_add(c, load(derivative, 4 * i + 1, 1), multiply(a, load(derivative, 4 * i, 1)))
                total = multiply_add(g, load(derivative, 4 * i + 2, 1), total)
                slope = multiply_add(above, multiply_add(t, load(derivative, 4 * i + 3, 1), total), slope)
        store(sites, first, site)
        store(slopes, first, slope)


@compiled
def _apply(of: Partials, matrix: Floats, out: int, x: int, y: int) -> None:
    """For one tile, whose starts these are: the matrix times the product of x and y, four of its rows at a time."""
    rows, states = of.rows, of.states
    for i in range(0, states, 4):
        a = b = c = d = zeros(8)
        for j in range(states):
            both = multiply(load(rows, x + j * LANES, 8), load(rows, y + j * LANES, 8))
            a = multiply_add(both, load(matrix, i * states + j, 1), a)
            b = multiply_add(both, load(matrix, (i + 1) * states + j, 1), b)
            c = multiply_add(both, load(matrix, (i + 2) * states + j, 1), c)
            d = multiply_add(both, load(matrix, (i + 3) * states + j, 1), d)
        store(rows, out + i * LANES, a)
        store(rows, out + (i + 1) * LANES, b)
        store(rows, out + (i + 2) * LANES, c)
        store(rows, out + (i + 3) * LANES, d)


@compiled
def _carry_many(of: Partials, out: int, x: int, y: int) -> None:
    width = of.rows.shape[1]
    for at in range(0, width, of.states * LANES):
        _apply(of, of.transitions, out * width + at, x * width + at, y * width + at)


@compiled
def _weigh_many(of: Partials, upper: int, beside: int, x: int, y: int, wants_slopes: bool) -> None:
    """The last row serves as room to work in."""
    rows, width = of.rows, of.rows.shape[1]
    spare = (len(rows) - 1) * width
    for matrix, sums in ((of.transitions, of.sites), (of.derivative, of.slopes)):
        for first in range(0, len(sums), LANES):
            at, total = first * of.states, load(sums, first, 8)
            _apply(of, matrix, spare, x * width + at, y * width + at)
            for i in range(0, of.states * LANES, LANES):
                above = multiply(load(rows, upper * width + at + i, 8), load(rows, beside * width + at + i, 8))
                total = multiply_add(above, load(rows, spare + i, 8), total)
            store(sums, first, total)
        if not wants_slopes:
            return


@compiled
def rescale(of: Partials, first: int, categories: int) -> float:
    """Divide each pattern, in so many rows, by a power of two near its sum. Gives the weighted log of those powers."""
    rows, width, tile = of.rows, of.rows.shape[1], of.states * LANES
    powers = zeros(8)
    for pattern in range(0, len(of.weights), LANES):
        start, total = first * width + pattern * of.states, zeros(8)
        for category in range(categories):
            for at in range(start + category * width, start + category * width + tile, LANES):
                total = add(total, load(rows, at, 8))
        for category in range(categories):
            for at in range(start + category * width, start + category * width + tile, LANES):
                store(rows, at, multiply(load(rows, at, 8), scale(total)))
        powers = multiply_add(exponent(total), load(of.weights, pattern, 8), powers)
    store(of.sites, 0, powers)
    found = 0.0
    for lane in range(LANES):
        found += of.sites[lane]
    return found * math.log(2)


@vectorised
def sum_of_logs(of: Partials) -> float:
    weights, sites, total = of.weights, of.sites, 0.0
    for pattern in range(len(weights)):
        total += weights[pattern] * shifted_log(sites[pattern], 0.0)
    return total


@vectorised
def sum_of_scores(of: Partials, is_squared: bool) -> float:
    """A pattern's score is the slope of its log-likelihood."""
    weights, sites, slopes, total = of.weights, of.sites, of.slopes, 0.0
    for pattern in range(len(weights)):
        score = slopes[pattern] / max(sites[pattern], 1e-300)
        total += weights[pattern] * (score * score if is_squared else score)
    return total
