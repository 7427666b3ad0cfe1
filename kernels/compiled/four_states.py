"""Pruning for at most four states, so that one pattern and category is one vector of partials.

A pass takes one or two categories through the whole tree. `work` holds two tips' messages and then a buffer of rows
for each slot, and `powers` the exponents of those rows, which are 0 until a marked join rescales them.
Two categories are interleaved, with two states of each in a register, so that no shuffle has to cross its halves.
"""

from typing import Any

import numpy as np

from spforth.kernels.compiled.jit import entry, inlined, inner
from spforth.kernels.compiled.vectors import (
    add,
    diagonal,
    exponent,
    halves_swapped,
    interleaved,
    load,
    multiply,
    multiply_add,
    neighbours_swapped,
    scale,
    scatter,
    state_sums,
    store,
    twice,
    zeros,
)
from spforth.kernels.plan import Block, Schedule
from spforth.kernels.threads import scratch

Array = np.ndarray


@inlined
def diagonals(matrices: Any) -> Any:
    """In this form a product needs two shuffles and not four."""
    a, b, c, d = diagonal(matrices, 0, 0), diagonal(matrices, 1, 0), diagonal(matrices, 0, 2), diagonal(matrices, 1, 2)
    return interleaved(a), interleaved(b), interleaved(c), interleaved(d)


@inlined
def climbed(x: Any, matrix: Any) -> Any:
    y = neighbours_swapped(x)
    far = halves_swapped(multiply_add(matrix[3], y, multiply(matrix[2], x)))
    return add(multiply_add(matrix[1], y, multiply(matrix[0], x)), far)


def _pass_of(count: int) -> Any:
    pair, lanes, size = 2 * count, 4 * count, 16 * count
    spread = twice if count == 2 else inlined(lambda vector: vector)

    def one_pass(
        joins: Array,
        starts: Array,
        picks: Array,
        branches: Array,
        slots: Array,
        marks: Array,
        table: Array,
        transitions: Array,
        frequencies: Array,
        first: int,
        capacity: int,
        work: Array,
        powers: Array,
        values: Array,
        exponents: Array,
        column: int,
    ) -> None:
        tips, codes, per_branch = len(branches) - len(joins), len(table), 16 * transitions.shape[1]
        scaled = 0  # a bit for each slot whose rows have exponents
        at = first * values.shape[1] + column
        weights = load(frequencies, 4 * first, lanes) if len(frequencies) > 1 else spread(load(frequencies, 0, 4))
        store(powers, 0, zeros(pair))
        for join in range(len(joins)):
            left = right = left_step = right_step = 0
            for side in range(2):
                operand, home, step = joins[join, side], side * codes, 0
                if operand < tips:
                    matrix = diagonals(load(transitions, branches[operand] * per_branch + 16 * first, size))
                    for code in range(codes):
                        store(
                            work, (home + code) * lanes, climbed(interleaved(spread(load(table, 4 * code, 4))), matrix)
                        )
                else:
                    home = 2 * codes + slots[operand - tips] * capacity
                    step = pair * (scaled >> slots[operand - tips] & 1)
                left, left_step, right, right_step = right, right_step, home, step
            matrix = diagonals(load(transitions, branches[tips + join] * per_branch + 16 * first, size))
            lefts, rights = picks[0, starts[join] : starts[join + 1]], picks[1, starts[join] : starts[join + 1]]
            out, is_marked, is_root = 2 * codes + slots[join] * capacity, marks[join], join == len(joins) - 1
            scaled &= ~(1 << slots[join])
            if not (is_marked or left_step or right_step or is_root):
                for row in range(len(lefts)):
                    a, b = left + lefts[row], right + rights[row]
                    x = multiply(load(work, a * lanes, lanes), load(work, b * lanes, lanes))
                    store(work, (out + row) * lanes, climbed(x, matrix))
                continue
            scaled |= 1 << slots[join]
            for row in range(len(lefts)):
                a, b = left + lefts[row], right + rights[row]
                x = multiply(load(work, a * lanes, lanes), load(work, b * lanes, lanes))
                power = add(load(powers, a * left_step, pair), load(powers, b * right_step, pair))
                if is_marked:
                    total = state_sums(x)
                    x, power = multiply(x, twice(scale(total))), add(power, exponent(total))
                if not is_root:
                    store(powers, (out + row) * pair, power)
                    store(work, (out + row) * lanes, climbed(x, matrix))
                    continue
                scatter(values, at + row, values.shape[1], state_sums(multiply(x, interleaved(weights))))
                if len(exponents):
                    scatter(exponents, at + row, values.shape[1], power)

    return inner(one_pass)


_one, _two = _pass_of(1), _pass_of(2)


def _prune(
    joins: Array,
    starts: Array,
    picks: Array,
    branches: Array,
    slots: Array,
    marks: Array,
    table: Array,
    transitions: Array,
    frequencies: Array,
    first: int,
    last: int,
    capacity: int,
    work: Array,
    values: Array,
    exponents: Array,
    column: int,
) -> None:
    inputs = joins, starts, picks, branches, slots, marks, table, transitions, frequencies
    powers = work[len(work) // 12 * 8 :]
    for category in range(first, last - 1, 2):
        _two(*inputs, category, capacity, work, powers, values, exponents, column)
    if (last - first) % 2:
        _one(*inputs, last - 1, capacity, work, powers, values, exponents, column)


_compiled = entry(
    _prune,
    "void(intp[:, ::1], intp[::1], u2[:, ::1], intp[::1], intp[::1], b1[::1], f8[:, ::1], f8[:, :, :, ::1], f8[:, ::1],"
    " intp, intp, intp, f8[::1], f8[:, ::1], f8[:, ::1], intp)",
)


def prune(
    schedule: Schedule,
    marks: Array,
    table: Array,
    transitions: Array,
    frequencies: Array,
    values: Array,
    exponents: Array,
    block: Block,
    column: int,
    first: int,
    last: int,
) -> None:
    """Fill in `values` and any `exponents`, which are categories x rows, for a block and a range of categories."""
    work = scratch(12 * (2 * len(table) + schedule.depth * block.most_rows))
    plan = block.joins, block.starts, block.picks, schedule.matrices, schedule.slots, marks
    _compiled(*plan, table, transitions, frequencies, first, last, block.most_rows, work, values, exponents, column)
