"""Felsenstein's pruning in Numba. One compiled function serves every number of states and categories.

A pass takes one rate category through the whole tree, or two if there are at most four states. States are padded
with zeros to a multiple of four. `work` holds every buffer of rows, and `powers` their exponents.
"""

from typing import Any

import numpy as np

from spforth.kernels import rescaling
from spforth.kernels.jit import entry, inner
from spforth.kernels.plan import Block, Schedule
from spforth.kernels.threads import scratch
from spforth.kernels.vectors import (
    add,
    exponent,
    load,
    multiply,
    multiply_add,
    of_each_four,
    scale,
    store,
    sum_each_four,
    zeros,
)

Array = np.ndarray
TILE = 24  # rows whose products wait in the first-level cache; a multiple of the six that climb together


def _four_state_join(categories: int) -> Any:
    lanes = 4 * categories

    def join(
        work: Array, left: int, right: int, out: int, lefts: Array, rights: Array, powers: Array, shifts: int
    ) -> None:
        """The branch's matrices stay in registers. If `shifts` is a place in `powers`, the rows are rescaled."""
        a, b = load(work, 0, lanes), load(work, lanes, lanes)
        c, d = load(work, 2 * lanes, lanes), load(work, 3 * lanes, lanes)
        for row in range(len(lefts)):
            x = multiply(load(work, left + lefts[row] * lanes, lanes), load(work, right + rights[row] * lanes, lanes))
            if shifts >= 0:
                total, place = sum_each_four(x), shifts + row * categories
                x = multiply(x, scale(total))
                store(powers, place, add(load(powers, place, categories), exponent(total)))
            y = multiply_add(b, of_each_four(x, 1), multiply(a, of_each_four(x, 0)))
            store(work, out + row * lanes, multiply_add(d, of_each_four(x, 3), multiply_add(c, of_each_four(x, 2), y)))

    return inner(join)


def _panel(lanes: int) -> Any:
    def climb(work: Array, tile: int, rows: int, column: int, out: int, states: int, width: int) -> None:
        """Some columns of the tile times the matrix, six rows at a time, so that each load feeds several sums."""
        for row in range(0, rows, 6):
            a = b = c = d = e = f = zeros(lanes)
            for state in range(states):
                entries, at = load(work, state * width + column, lanes), tile + row * width + state
                a = multiply_add(entries, load(work, at, 1), a)
                b = multiply_add(entries, load(work, at + width, 1), b)
                c = multiply_add(entries, load(work, at + 2 * width, 1), c)
                d = multiply_add(entries, load(work, at + 3 * width, 1), d)
                e = multiply_add(entries, load(work, at + 4 * width, 1), e)
                f = multiply_add(entries, load(work, at + 5 * width, 1), f)
            at = out + row * width + column
            store(work, at, a)
            store(work, at + width, b)
            store(work, at + 2 * width, c)
            store(work, at + 3 * width, d)
            store(work, at + 4 * width, e)
            store(work, at + 5 * width, f)

    return inner(climb)


_join_one, _join_two = _four_state_join(1), _four_state_join(2)
_climb_four, _climb_eight = _panel(4), _panel(8)


@inner
def _join_many_states(
    work: Array,
    left: int,
    right: int,
    out: int,
    lefts: Array,
    rights: Array,
    powers: Array,
    shifts: int,
    states: int,
    width: int,
    columns: int,
) -> None:
    tile = width * width
    for start in range(0, len(lefts), TILE):
        rows = min(TILE, len(lefts) - start)
        for row in range(rows):
            a, b, at = left + lefts[start + row] * width, right + rights[start + row] * width, tile + row * width
            total = zeros(4)
            for state in range(0, width, 4):
                x = multiply(load(work, a + state, 4), load(work, b + state, 4))
                store(work, at + state, x)
                total = add(total, x)
            if shifts >= 0:
                whole, place = sum_each_four(total), shifts + start + row
                store(powers, place, add(load(powers, place, 1), exponent(whole)))
                for state in range(at, at + width, 4):
                    store(work, state, multiply(load(work, state, 4), scale(whole)))
        for column in range(0, columns - 4, 8):
            _climb_eight(work, tile, rows, column, out + start * width, states, width)
        if columns % 8:
            _climb_four(work, tile, rows, columns - 4, out + start * width, states, width)


@inner
def _lay_out(work: Array, transitions: Array, branch: int, first: int, categories: int, width: int) -> None:
    """Put a branch's matrices side by side at the start of `work`."""
    states = transitions.shape[2]
    for category in range(categories):
        for state in range(states):
            source = ((branch * transitions.shape[1] + first + category) * states + state) * states
            target = state * width + 4 * category
            for column in range(0, states - 3, 4):
                store(work, target + column, load(transitions, source + column, 4))
            for column in range(states - states % 4, states):
                store(work, target + column, load(transitions, source + column, 1))


@inner
def _tip_messages(work: Array, out: int, members: Array, width: int) -> None:
    """For each code, the sum of the matrix's rows for the states that it allows."""
    for code in range(len(members)):
        for column in range(0, width, 4):
            total = zeros(4)
            for member in range(members[code, 0]):
                total = add(total, load(work, members[code, member + 1] * width + column, 4))
            store(work, out + code * width + column, total)


@inner
def _inherit(powers: Array, left: int, right: int, out: int, lefts: Array, rights: Array, categories: int) -> None:
    """Add the operands' exponents. One that has none is at -1. With one category, the second lane is overwritten."""
    for row in range(len(lefts)):
        total = zeros(2)
        if left >= 0:
            total = load(powers, left + lefts[row] * categories, 2)
        if right >= 0:
            total = add(total, load(powers, right + rights[row] * categories, 2))
        store(powers, out + row * categories, total)


def _prune(
    joins: Array,
    starts: Array,
    picks: Array,
    branches: Array,
    slots: Array,
    marks: Array,
    members: Array,
    transitions: Array,
    frequencies: Array,
    first: int,
    categories: int,
    width: int,
    capacity: int,
    work: Array,
    powers: Array,
    buffers: Array,
    likelihoods: Array,
    exponents: Array,
) -> None:
    """`work` has a matrix, a tile, two tips' messages, and a buffer of `capacity` rows for each slot and a spare."""
    tips, states = len(branches) - len(joins), len(frequencies)
    left_tip = (width + TILE) * width
    right_tip = left_tip + len(members) * width
    base = right_tip + len(members) * width
    for slot in range(len(buffers)):  # each slot has its first row, and then the place of its exponents
        buffers[slot, 0] = slot * capacity
    spare, out, inherited = len(buffers) * capacity, 0, 0
    for join in range(len(joins)):
        left, right, left_powers, right_powers = left_tip, right_tip, -1, -1
        for side in range(2):
            operand = joins[join, side]
            if operand < tips:
                _lay_out(work, transitions, branches[operand] % len(transitions), first, categories, width)
                _tip_messages(work, right_tip if side else left_tip, members, width)
            elif side:
                slot = slots[operand - tips]
                right, right_powers = base + buffers[slot, 0] * width, buffers[slot, 1]
            else:
                slot = slots[operand - tips]
                left, left_powers = base + buffers[slot, 0] * width, buffers[slot, 1]
        columns = width
        if join < len(joins) - 1:
            _lay_out(work, transitions, branches[tips + join] % len(transitions), first, categories, width)
        else:  # above the root, the first column weighs the states
            columns = 4
            for state in range(states):
                for category in range(categories):
                    work[state * width + 4 * category] = frequencies[state]
        lefts, rights = picks[0, starts[join] : starts[join + 1]], picks[1, starts[join] : starts[join + 1]]
        out, inherited = base + spare * width, -1
        if marks[join] or left_powers >= 0 or right_powers >= 0:
            inherited = spare * categories
            _inherit(powers, left_powers, right_powers, inherited, lefts, rights, categories)
        shifts = inherited if marks[join] else -1
        if states > 4:
            _join_many_states(work, left, right, out, lefts, rights, powers, shifts, states, width, columns)
        elif categories == 2:
            _join_two(work, left, right, out, lefts, rights, powers, shifts)
        else:
            _join_one(work, left, right, out, lefts, rights, powers, shifts)
        slot = slots[join]
        buffers[slot, 0], buffers[slot, 1], spare = spare, inherited, buffers[slot, 0]
    for category in range(categories):
        found = likelihoods[first + category]
        for row in range(len(found)):
            store(found, row, load(work, out + row * width + 4 * category, 1))
        if inherited >= 0:
            for row in range(len(found)):
                exponents[first + category, row] = max(powers[inherited + row * categories + category], -(2.0**30))


def _weigh(likelihoods: Array, weights: Array, out: Array) -> None:
    for row in range(len(out)):
        out[row] = likelihoods[0, row] * weights[0]
    for category in range(1, len(weights)):
        weight, found = weights[category], likelihoods[category]
        for row in range(len(out)):
            out[row] += found[row] * weight


_weighted = entry(_weigh, "void(f8[:, ::1], f8[::1], f8[::1])")
_pass = entry(
    _prune,
    "void(intp[:, ::1], intp[::1], u2[:, ::1], intp[::1], intp[::1], b1[::1], intp[:, ::1], f8[:, :, :, ::1], f8[::1],"
    " intp, intp, intp, intp, f8[::1], f8[::1], intp[:, ::1], f8[:, ::1], i4[:, ::1])",
)


mark = entry(rescaling.mark, "b1(intp[:, ::1], f8[::1], b1[::1], f8, b1[::1])", allocates=True)


def weighted_sum(by_category: Array, weights: Array) -> Array:
    """`likelihood.weighted_sum`, to the last digit."""
    _weighted(np.ascontiguousarray(by_category.T), np.array(weights, float), out := np.empty(len(by_category)))
    return out


def passes(categories: int, states: int) -> list[range]:
    """The categories that go through the tree together."""
    step = 2 if states <= 4 else 1
    return [range(first, min(first + step, categories)) for first in range(0, categories, step)]


def prune(
    schedule: Schedule,
    block: Block,
    marks: Array,
    members: Array,
    transitions: Array,
    frequencies: Array,
    categories: range,
    likelihoods: Array,
    exponents: Array,
) -> None:
    """Fill in some categories of `likelihoods`, which is categories x the root's rows, and of their `exponents`."""
    count = len(categories)
    width, capacity = -(-len(frequencies) // 4) * 4 * count, block.most_rows + 6
    fixed, rows = (width + TILE + 2 * len(members)) * width, (schedule.depth + 1) * capacity
    work = scratch(fixed + rows * (width + count))
    work[:fixed] = 0
    _pass(
        *(block.joins, block.starts, block.picks, schedule.branches, schedule.slots, marks),
        *(members, transitions, frequencies, categories.start, count, width, capacity),
        *(work, work[fixed + rows * width :], np.empty((schedule.depth, 2), np.intp), likelihoods, exponents),
    )
