"""The pass from the root down for at most four states, a category at a time.

`work` holds the messages of two tips and of every join, and `posteriors` what has come down to each of those rows.
"""

from typing import Any

import numpy as np

from spforth.kernels.compiled.four_states import climbed, diagonals
from spforth.kernels.compiled.jit import entry, inlined, inner
from spforth.kernels.compiled.vectors import (
    add,
    divide,
    halves_swapped,
    load,
    multiply,
    multiply_add,
    neighbours_swapped,
    scale,
    splat,
    store,
    sum_each_four,
    zeros,
)
from spforth.kernels.plan import Block, Schedule
from spforth.kernels.threads import scratch

Array = np.ndarray
# Where each item of a matrix stands among its diagonals.
_ROWS, _COLUMNS = np.divmod(np.arange(16), 4)
_PLACES = 4 * (_ROWS ^ _COLUMNS) + (_ROWS & 2 | _COLUMNS & 1)


@inner
def _operands(
    joins: Array, starts: Array, branches: Array, table: Array, transitions: Array, at: int, join: int, work: Array
) -> Any:
    """The first rows of a join's operands. A tip's messages are worked out afresh."""
    tips, left, right = len(branches) - len(joins), 0, 0
    for side in range(2):
        operand, home = joins[join, side], side * len(table)
        if operand < tips:
            matrix = diagonals(load(transitions, branches[operand] * 16 * transitions.shape[1] + at, 16))
            for code in range(len(table)):
                store(work, 4 * (home + code), climbed(load(table, 4 * code, 4), matrix))
        else:
            home = 2 * len(table) + starts[operand - tips]
        left, right = right, home
    return left, right


@inlined
def _partials(work: Array, left: int, right: int, is_marked: bool) -> Any:
    x = multiply(load(work, 4 * left, 4), load(work, 4 * right, 4))
    return multiply(x, scale(sum_each_four(x))) if is_marked else x


@inlined
def _with_outer_product(sums: Any, x: Any, above: Any) -> Any:
    y, far = neighbours_swapped(x), halves_swapped(above)
    a, b = multiply_add(above, x, sums[0]), multiply_add(above, y, sums[1])
    return a, b, multiply_add(far, x, sums[2]), multiply_add(far, y, sums[3])


@inlined
def _accumulate(array: Array, at: int, x: Any) -> None:
    store(array, at, add(load(array, at, 4), x))


def _descend(
    joins: Array,
    starts: Array,
    picks: Array,
    branches: Array,
    marks: Array,
    table: Array,
    transitions: Array,
    frequencies: Array,
    shares: Array,
    work: Array,
    posteriors: Array,
    of_transitions: Array,
    of_frequencies: Array,
) -> None:
    tips, codes, per_branch = len(branches) - len(joins), len(table), 16 * transitions.shape[1]
    for category in range(len(shares)):
        at = 16 * category
        for join in range(len(joins)):
            left, right = _operands(joins, starts, branches, table, transitions, at, join, work)
            matrix, is_marked = diagonals(load(transitions, branches[tips + join] * per_branch + at, 16)), marks[join]
            lefts, rights = picks[0, starts[join] : starts[join + 1]], picks[1, starts[join] : starts[join + 1]]
            home = 2 * codes + starts[join]
            for row in range(len(lefts)):
                x = _partials(work, left + lefts[row], right + rights[row], is_marked)
                store(work, 4 * (home + row), climbed(x, matrix))
                store(posteriors, 4 * (home + row), zeros(4))
        weights, total = load(frequencies, 4 * (category % len(frequencies)), 4), zeros(4)
        for row in range(shares.shape[1]):
            x = load(work, 4 * (2 * codes + starts[-2] + row), 4)
            x = multiply(x, divide(splat(shares[category, row]), sum_each_four(multiply(x, weights))))
            store(posteriors, 4 * (2 * codes + starts[-2] + row), multiply(x, weights))
            total = add(total, x)
        _accumulate(of_frequencies, 4 * category, total)
        for join in range(len(joins) - 1, -1, -1):
            left, right = _operands(joins, starts, branches, table, transitions, at, join, work)
            for row in range(2 * codes):
                store(posteriors, 4 * row, zeros(4))
            place, is_marked = branches[tips + join] * per_branch + at, marks[join]
            a, b, c, d = diagonals(load(transitions, place, 16))
            lefts, rights = picks[0, starts[join] : starts[join + 1]], picks[1, starts[join] : starts[join + 1]]
            home, sums = 2 * codes + starts[join], (zeros(4), zeros(4), zeros(4), zeros(4))
            for row in range(len(lefts)):
                x = _partials(work, left + lefts[row], right + rights[row], is_marked)
                above = divide(load(posteriors, 4 * (home + row), 4), load(work, 4 * (home + row), 4))
                sums, far = _with_outer_product(sums, x, above), halves_swapped(above)
                odd = neighbours_swapped(multiply_add(d, far, multiply(b, above)))
                posterior = multiply(add(multiply_add(c, far, multiply(a, above)), odd), x)
                _accumulate(posteriors, 4 * (left + lefts[row]), posterior)
                _accumulate(posteriors, 4 * (right + rights[row]), posterior)
            for part in range(4):
                _accumulate(of_transitions, place + 4 * part, sums[part])
            for side in range(2):
                if joins[join, side] < tips:
                    sums = zeros(4), zeros(4), zeros(4), zeros(4)
                    for code in range(codes):
                        row = 4 * (side * codes + code)
                        above = divide(load(posteriors, row, 4), load(work, row, 4))
                        sums = _with_outer_product(sums, load(table, 4 * code, 4), above)
                    for part in range(4):
                        _accumulate(
                            of_transitions, branches[joins[join, side]] * per_branch + at + 4 * part, sums[part]
                        )


_compiled = entry(
    _descend,
    "void(intp[:, ::1], intp[::1], u2[:, ::1], intp[::1], b1[::1], f8[:, ::1], f8[:, :, :, ::1], f8[:, ::1],"
    " f8[:, ::1], f8[::1], f8[::1], f8[:, :, ::1], f8[:, ::1])",
)


def descend(
    schedule: Schedule, block: Block, marks: Array, table: Array, transitions: Array, frequencies: Array, shares: Array
) -> tuple[Array, Array]:
    """The slopes of the transitions and of each category's frequencies, with everything padded to four states."""
    work, posteriors = scratch(8 * (2 * len(table) + block.picks.shape[1])).reshape(2, -1)
    of_transitions, of_frequencies = np.zeros((*transitions.shape[:2], 16)), np.zeros((len(shares), 4))
    _compiled(
        *(block.joins, block.starts, block.picks, schedule.matrices, marks, table, transitions, frequencies),
        *(np.ascontiguousarray(shares), work, posteriors, of_transitions, of_frequencies),
    )
    return of_transitions.take(_PLACES, axis=2).reshape(transitions.shape), of_frequencies
