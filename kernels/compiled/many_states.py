"""Pruning for more than four states, a category at a time. States are padded with zeros to a multiple of four.

`work` holds a matrix, a tile, two tips' messages and then a buffer of rows for each slot. `powers` holds the exponents
of those rows, which are 0 until a marked join rescales them.
"""

from functools import cache
from typing import Any

import numpy as np

from spforth.kernels.compiled.jit import entry, inlined, inner
from spforth.kernels.compiled.vectors import (
    add,
    exponent,
    load,
    multiply,
    multiply_add,
    scale,
    splat,
    store,
    sum_each_four,
    zeros,
)
from spforth.kernels.plan import Block, Schedule
from spforth.kernels.threads import scratch

Array = np.ndarray
TILE = 8  # rows whose products wait to climb; so few that the gathering of the next ones overlaps with that


def _panel(is_wide: bool) -> Any:
    def climb(work: Array, tile: int, rows: int, column: int, out: int, states: int, width: int) -> None:
        """Eight or twelve columns of the tile times the matrix, four rows at a time, so that a load feeds many sums."""
        for row in range(0, rows, 4):
            a = b = c = d = zeros(8)
            e = f = g = h = zeros(4)
            for state in range(states):
                at = tile + row * width + state
                entries, more = load(work, state * width + column, 8), load(work, state * width + column + 8, 4)
                x = load(work, at, 1)
                a, e = multiply_add(entries, x, a), multiply_add(more, x, e)
                x = load(work, at + width, 1)
                b, f = multiply_add(entries, x, b), multiply_add(more, x, f)
                x = load(work, at + 2 * width, 1)
                c, g = multiply_add(entries, x, c), multiply_add(more, x, g)
                x = load(work, at + 3 * width, 1)
                d, h = multiply_add(entries, x, d), multiply_add(more, x, h)
            at = out + row * width + column
            for first, last in ((a, e), (b, f), (c, g), (d, h)):
                store(work, at, first)
                if is_wide:  # otherwise the compiler drops those sums
                    store(work, at + 8, last)
                at += width

    return inlined(climb)


_climb_eight, _climb_twelve = _panel(False), _panel(True)


@inner
def _lay_out(work: Array, transitions: Array, branch: int, category: int, width: int) -> None:
    """Put a branch's matrix at the start of `work`."""
    states = transitions.shape[2]
    for state in range(states):
        source = ((branch * transitions.shape[1] + category) * states + state) * states
        for column in range(0, states - 3, 4):
            store(work, state * width + column, load(transitions, source + column, 4))
        for column in range(states - states % 4, states):
            store(work, state * width + column, load(transitions, source + column, 1))


@inner
def _tip_messages(work: Array, out: int, members: Array, width: int) -> None:
    """For each code, the sum of the matrix's rows for the states that it allows."""
    for code in range(len(members)):
        for column in range(0, width, 4):
            total = zeros(4)
            for member in range(members[code, 0]):
                total = add(total, load(work, members[code, member + 1] * width + column, 4))
            store(work, out + code * width + column, total)


@cache
def _pass_of(states: int) -> Any:
    """With the width a constant, the loops over it unroll."""
    width = -(-states // 4) * 4
    twelves = next(count for count in range(width // 12, -1, -1) if (width - 12 * count) % 8 == 0)

    def prune(
        joins: Array,
        starts: Array,
        picks: Array,
        branches: Array,
        slots: Array,
        marks: Array,
        members: Array,
        transitions: Array,
        frequencies: Array,
        category: int,
        capacity: int,
        work: Array,
        powers: Array,
        values: Array,
        exponents: Array,
        column: int,
    ) -> None:
        tips, codes, tile = len(branches) - len(joins), len(members), width * width
        scaled, out = 0, 0  # a bit for each slot whose rows have exponents
        powers[0] = 0
        for join in range(len(joins)):
            left = right = left_step = right_step = 0
            for side in range(2):
                operand, home, step = joins[join, side], width + TILE + side * codes, 0
                if operand < tips:
                    _lay_out(work, transitions, branches[operand], category, width)
                    _tip_messages(work, home * width, members, width)
                else:
                    home = width + TILE + 2 * codes + slots[operand - tips] * capacity
                    step = scaled >> slots[operand - tips] & 1
                left, left_step, right, right_step = right, right_step, home, step
            _lay_out(work, transitions, branches[tips + join], category, width)
            lefts, rights = picks[0, starts[join] : starts[join + 1]], picks[1, starts[join] : starts[join + 1]]
            out, is_root = width + TILE + 2 * codes + slots[join] * capacity, join == len(joins) - 1
            is_scaled = marks[join] or left_step or right_step
            scaled = scaled | 1 << slots[join] if is_scaled else scaled & ~(1 << slots[join])
            for start in range(0, len(lefts), TILE):
                rows = min(TILE, len(lefts) - start)
                for row in range(rows):
                    a, b = left + lefts[start + row], right + rights[start + row]
                    at, total = (out + start + row) * width if is_root else tile + row * width, zeros(4)
                    for state in range(0, width, 4):
                        x = multiply(load(work, a * width + state, 4), load(work, b * width + state, 4))
                        store(work, at + state, x)
                        total = add(total, x)
                    if is_scaled:
                        power = splat(powers[a * left_step] + powers[b * right_step])
                        if marks[join]:
                            whole = sum_each_four(total)
                            power = add(power, exponent(whole))
                            for state in range(at, at + width, 4):
                                store(work, state, multiply(load(work, state, 4), scale(whole)))
                        store(powers, out + start + row, power)
                if not is_root:
                    for first in range(0, 12 * twelves, 12):
                        _climb_twelve(work, tile, rows, first, (out + start) * width, states, width)
                    for first in range(12 * twelves, width, 8):
                        _climb_eight(work, tile, rows, first, (out + start) * width, states, width)
        for row in range(starts[-1] - starts[-2]):
            total, weights = zeros(4), category % len(frequencies) * width
            for state in range(0, width, 4):
                x = load(work, (out + row) * width + state, 4)
                total = multiply_add(x, load(frequencies, weights + state, 4), total)
            store(values, category * values.shape[1] + column + row, sum_each_four(total))
            if scaled >> slots[-1] & 1:
                exponents[category, column + row] = powers[out + row]

    prune.__qualname__ += str(states)
    return entry(
        prune,
        "void(intp[:, ::1], intp[::1], u2[:, ::1], intp[::1], intp[::1], b1[::1], intp[:, ::1], f8[:, :, :, ::1],"
        " f8[:, ::1], intp, intp, f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], intp)",
    )


def prune(
    schedule: Schedule,
    marks: Array,
    members: Array,
    transitions: Array,
    frequencies: Array,
    values: Array,
    exponents: Array,
    block: Block,
    column: int,
    first: int,
    last: int,
) -> None:
    """As `four_states.prune`. For each code, `members` has the number of states that it allows, and then those."""
    width, capacity = frequencies.shape[1], block.most_rows + 4
    fixed = width + TILE + 2 * len(members)
    rows = fixed + schedule.depth * capacity
    work = scratch(rows * (width + 1))
    work[: fixed * width] = 0
    for category in range(first, last):
        _pass_of(transitions.shape[2])(
            *(block.joins, block.starts, block.picks, schedule.matrices, schedule.slots, marks, members, transitions),
            *(frequencies, category, capacity, work, work[rows * width :], values, exponents, column),
        )
