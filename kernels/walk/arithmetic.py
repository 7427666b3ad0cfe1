"""The sums over patterns, with a tile of them in each vector."""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined, inner, reassociated
from spforth.kernels.compiled.roots import shifted_log
from spforth.kernels.compiled.vectors import add, exponent, load, multiply, multiply_add, scale, store, zeros
from spforth.kernels.walk.state import (
    CATEGORIES,
    CLOCK,
    CONDITIONED,
    LANES,
    MESSAGE,
    MODEL,
    NONE,
    PATTERNS,
    SLOT_SIZE,
    SLOT_START,
    STATES,
    TILES,
    TIPS,
    Walk,
)

Array = np.ndarray
Place = tuple[int, int, int]  # where an operand starts in `work`, and its steps for a tile and for a category
MOST_MERGED = 16  # tips in a message that has not been rescaled
FAINTEST = 1e-300


@inlined
def _place(blocks: Array, counts: Array, block: int, operand: int) -> Place:
    row = blocks[block, STATES] * LANES
    if operand == NONE:
        return 0, 0, 0
    if operand < NONE:
        return blocks[block, TIPS] + (-2 - operand) * blocks[block, TILES] * row, row, 0
    return (
        counts[SLOT_START] + operand * counts[SLOT_SIZE] + blocks[block, MESSAGE],
        blocks[block, CATEGORIES] * row,
        row,
    )


@inlined
def _time(lengths: Array, clock: int, branch: int) -> float:
    return lengths[0, branch] * lengths[clock, branch] if clock else lengths[0, branch]


@inlined
def _transitions(model: Array, start: int, states: int, categories: int, time: float, out: Array) -> None:
    changes = categories * states * states
    for category in range(categories):
        at = start + category * states * (2 * states + 3)
        for k in range(states):
            value = model[at + 2 * states * states + k]
            out[changes + k] = math.expm1(value * time) if value < -1e-13 / time else 0.0
        for i in range(states):
            row = (category * states + i) * states
            for j in range(0, states, 4):
                total = zeros(4)
                for k in range(states):
                    factor = multiply(load(model, at + (states + i) * states + k, 1), load(out, changes + k, 1))
                    total = multiply_add(load(model, at + k * states + j, 4), factor, total)
                store(out, row + j, total)
            out[row + i] += 1


@inlined
def _carry(
    work: Array, out: Place, x: Place, y: Place, matrices: Array, start: int, step: int, shape: tuple[int, int, int]
) -> None:
    """Each category's matrix times the product of x and y, four of its rows at a time."""
    states, categories, tiles = shape
    for tile in range(tiles):
        for category in range(categories):
            left, right = x[0] + tile * x[1] + category * x[2], y[0] + tile * y[1] + category * y[2]
            for i in range(0, states, 4):
                a = b = c = d = zeros(8)
                row = start + category * step + i * states
                for j in range(states):
                    both = multiply(load(work, left + j * LANES, 8), load(work, right + j * LANES, 8))
                    a = multiply_add(both, load(matrices, row + j, 1), a)
                    b = multiply_add(both, load(matrices, row + states + j, 1), b)
                    c = multiply_add(both, load(matrices, row + 2 * states + j, 1), c)
                    d = multiply_add(both, load(matrices, row + 3 * states + j, 1), d)
                at = out[0] + tile * out[1] + category * out[2] + i * LANES
                store(work, at, a)
                store(work, at + LANES, b)
                store(work, at + 2 * LANES, c)
                store(work, at + 3 * LANES, d)


@inner
def _rescale(work: Array, out: Place, tiles: int, weights: Array, first: int, scratch: Array) -> float:
    """Gives the log that is taken out."""
    powers = zeros(8)
    for tile in range(tiles):
        start, total = out[0] + tile * out[1], zeros(8)
        for at in range(start, start + out[1], LANES):
            total = add(total, load(work, at, 8))
        for at in range(start, start + out[1], LANES):
            store(work, at, multiply(load(work, at, 8), scale(total)))
        powers = multiply_add(exponent(total), load(weights, first + tile * LANES, 8), powers)
    store(scratch, 0, powers)
    found = 0.0
    for lane in range(LANES):
        found += scratch[lane]
    return found * math.log(2)


@inner
def send(w: Walk, slot: int, x: int, y: int, branch: int) -> None:
    """Carry the product of two operands along a branch, or with NONE into the basis of the eigenvectors."""
    taken, merged = 0.0, 0.0
    for operand in (x, y):
        taken += w.scales[operand, 0] if operand >= 0 else 0.0
        merged += w.scales[operand, 1] if operand >= 0 else 0.5
    rescales = merged > MOST_MERGED and branch != NONE
    for block in range(len(w.blocks)):
        states, categories, tiles = w.blocks[block, STATES], w.blocks[block, CATEGORIES], w.blocks[block, TILES]
        out, left = _place(w.blocks, w.counts, block, slot), _place(w.blocks, w.counts, block, x)
        right, start = _place(w.blocks, w.counts, block, y), w.blocks[block, MODEL]
        matrices, step = w.model, states * (2 * states + 3)
        if branch != NONE:
            _transitions(
                w.model, start, states, categories, _time(w.lengths, w.blocks[block, CLOCK], branch), w.scratch
            )
            matrices, start, step = w.scratch, 0, states * states
        if states == 4:  # with the constant, its loops unroll
            _carry(w.work, out, left, right, matrices, start, step, (4, categories, tiles))
        else:
            _carry(w.work, out, left, right, matrices, start, step, (states, categories, tiles))
        if rescales and not w.blocks[block, CONDITIONED]:
            taken += _rescale(w.work, out, tiles, w.weights, w.blocks[block, PATTERNS], w.scratch)
    w.scales[slot, 0], w.scales[slot, 1] = taken, 1.0 if rescales else merged


@reassociated
def _sum_of_logs(sites: Array, weights: Array) -> float:
    total = 0.0
    for pattern in range(len(weights)):
        total += weights[pattern] * shifted_log(max(sites[pattern], FAINTEST), 0.0)
    return total


@reassociated
def _sum_of_slopes(sites: Array, slopes: Array, bends: Array, weights: Array) -> tuple[float, float]:
    first = second = 0.0
    for pattern in range(len(weights)):
        inverse = 1 / max(sites[pattern], 1e-290)
        ratio = slopes[pattern] * inverse
        first += weights[pattern] * ratio
        second += weights[pattern] * (bends[pattern] * inverse - ratio * ratio)
    return first, second


@inner
def _dot(values: Array, weights: Array) -> float:
    total = 0.0
    for pattern in range(len(weights)):
        total += weights[pattern] * values[pattern]
    return total


@inlined
def _patterns(blocks: Array, block: int) -> slice:
    return slice(blocks[block, PATTERNS], blocks[block, PATTERNS] + LANES * blocks[block, TILES])


@inner
def _logs(sites: Array, weights: Array, conditioned: int) -> float:
    if conditioned:
        return -conditioned * math.log(max(1 - _dot(sites, weights), 1e-12))
    return _sum_of_logs(sites, weights)


@inner
def at_node(w: Walk, x: int, y: int, z: int) -> float:
    """The log-likelihood, from the slots of the three messages that meet."""
    total = w.scales[x, 0] + w.scales[y, 0] + w.scales[z, 0]
    for block in range(len(w.blocks)):
        states, size = w.blocks[block, STATES], w.counts[SLOT_SIZE]
        at = w.counts[SLOT_START] + w.blocks[block, MESSAGE]
        for tile in range(w.blocks[block, TILES]):
            even = odd = zeros(8)
            for category in range(w.blocks[block, CATEGORIES]):
                weights = w.blocks[block, MODEL] + states * (category * (2 * states + 3) + 2 * states + 1)
                for state in range(states):
                    both = multiply(load(w.work, at + x * size, 8), load(w.work, at + y * size, 8))
                    weighted = multiply(load(w.work, at + z * size, 8), load(w.model, weights + state, 1))
                    even, odd, at = odd, multiply_add(both, weighted, even), at + LANES
            store(w.scratch, tile * LANES, add(even, odd))
        total += _logs(w.scratch, w.weights[_patterns(w.blocks, block)], w.blocks[block, CONDITIONED])
    return total


@inner
def on_branch(w: Walk, branch: int, row: int) -> tuple[float, float, float]:
    """From the tables, the log-likelihood, and its two derivatives for the branch's number in a row of `lengths`."""
    total, slope, bend = w.scales[0, 0] + w.scales[1, 0], 0.0, 0.0
    for block in range(len(w.blocks)):
        states, categories, clock = w.blocks[block, STATES], w.blocks[block, CATEGORIES], w.blocks[block, CLOCK]
        time, patterns = _time(w.lengths, clock, branch), LANES * w.blocks[block, TILES]
        speed, terms = time / w.lengths[row, branch] if row == 0 or row == clock else 0.0, 3 * patterns
        for category in range(categories):
            values = w.blocks[block, MODEL] + states * (category * (2 * states + 3) + 2 * states)
            for k in range(states):
                at, value = terms + 3 * (category * states + k), w.model[values + k]
                term = w.model[values + 2 * states + k] * math.exp(value * time)
                w.scratch[at], w.scratch[at + 1], w.scratch[at + 2] = term, term * value, term * value * value
        at, size = w.counts[SLOT_START] + w.blocks[block, MESSAGE], w.counts[SLOT_SIZE]
        for first in range(0, patterns, LANES):
            a = b = c = zeros(8)
            for term in range(terms, terms + 3 * categories * states, 3):
                both, at = multiply(load(w.work, at, 8), load(w.work, at + size, 8)), at + LANES
                a = multiply_add(both, load(w.scratch, term, 1), a)
                b = multiply_add(both, load(w.scratch, term + 1, 1), b)
                c = multiply_add(both, load(w.scratch, term + 2, 1), c)
            store(w.scratch, first, a)
            store(w.scratch, patterns + first, b)
            store(w.scratch, 2 * patterns + first, c)
        weights, slopes, bends = w.weights[_patterns(w.blocks, block)], w.scratch[patterns:], w.scratch[2 * patterns :]
        sites = w.blocks[block, CONDITIONED]
        total += _logs(w.scratch, weights, sites)
        if sites:
            rest = max(1 - _dot(w.scratch, weights), 1e-12)
            ratio = _dot(slopes, weights) / rest
            own = sites * ratio, sites * (_dot(bends, weights) / rest + ratio * ratio)
        else:
            own = _sum_of_slopes(w.scratch, slopes, bends, weights)
        slope, bend = slope + own[0] * speed, bend + own[1] * speed * speed
    return total, slope, bend
