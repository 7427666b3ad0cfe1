"""`Block.of` in Numba, with the same result."""

import numpy as np

from spforth.kernels.compiled.jit import entry, inner
from spforth.kernels.plan import Block, Schedule

Array = np.ndarray
TABLE_PER_PATTERN = 8  # with more possible pairs of rows than this, sorting is quicker than a table of them


@inner
def _pairs_by_table(
    major: Array, minor: Array, majors: int, minors: int, out: Array, picks: Array, table: Array
) -> int:
    for pair in range(majors * minors):
        table[pair] = 0
    for pattern in range(len(out)):
        table[np.uintp(major[pattern] * minors + minor[pattern])] = 1
    size = 0
    for a in range(majors):
        for b in range(minors):
            key = np.uintp(a * minors + b)
            picks[0, size], picks[1, size] = a, b  # overwritten unless the pair occurs
            table[key], size = size, size + table[key]
    for pattern in range(len(out)):
        out[pattern] = table[np.uintp(major[pattern] * minors + minor[pattern])]
    return size


@inner
def _counting_sort(keys: Array, bound: int, order: Array, out: Array, counts: Array) -> None:
    for key in range(bound + 1):
        counts[key] = 0
    for pattern in range(len(keys)):
        counts[keys[pattern] + 1] += 1
    for key in range(bound):
        counts[key + 1] += counts[key]
    for pattern in order:
        out[counts[keys[pattern]]] = pattern
        counts[keys[pattern]] += 1


@inner
def _pairs_in_order(major: Array, minor: Array, order: Array, out: Array, picks: Array) -> int:
    size, a, b = 0, -1, -1
    for pattern in order:
        size += (major[pattern] != a) | (minor[pattern] != b)
        a, b = major[pattern], minor[pattern]
        picks[0, size - 1], picks[1, size - 1], out[pattern] = a, b, size - 1
    return size


def _repeats(
    joins: Array, slots: Array, rows: Array, homes: Array, sizes: Array, orders: Array, table: Array, picks: Array
) -> None:
    """`rows[homes[operand]]` is each pattern's row. After the tips come the slots."""
    tips, start = len(sizes) - len(joins), 0
    for join in range(len(joins)):
        if sizes[joins[join, 1]] > sizes[joins[join, 0]]:
            joins[join, 0], joins[join, 1] = joins[join, 1], joins[join, 0]
        major, minor = rows[homes[joins[join, 0]]], rows[homes[joins[join, 1]]]
        majors, minors, out = sizes[joins[join, 0]], sizes[joins[join, 1]], rows[tips + slots[join]]
        if majors * minors <= TABLE_PER_PATTERN * len(out):
            size = _pairs_by_table(major, minor, majors, minors, out, picks[:, start:], table)
        else:
            _counting_sort(minor, minors, orders[0], orders[1], table)
            _counting_sort(major, majors, orders[1], orders[2], table)
            size = _pairs_in_order(major, minor, orders[2], out, picks[:, start:])
        sizes[tips + join], homes[tips + join], start = size, tips + slots[join], start + size


_find = entry(
    _repeats, "void(intp[:, ::1], intp[::1], u2[:, ::1], intp[::1], intp[::1], u2[:, ::1], u2[::1], u2[:, ::1])"
)


def block_of(schedule: Schedule, patterns: Array, codes: int) -> Block:
    tips, count, joins = schedule.tips, patterns.shape[1], schedule.joins.copy()
    rows = np.empty((tips + schedule.depth, count), np.uint16)
    rows[: tips - 1], rows[tips - 1] = patterns, codes - 1
    sizes = np.full(tips + len(joins), codes)
    orders = np.arange(count, dtype=np.uint16)[None].repeat(3, axis=0)
    table = np.empty(TABLE_PER_PATTERN * count + codes + 1, np.uint16)
    picks = np.empty((2, len(joins) * count + 1), np.uint16)
    _find(joins, schedule.slots, rows, np.arange(len(sizes)), sizes, orders, table, picks)
    starts = np.concatenate([[0], sizes[tips:].cumsum()])
    return Block(joins, starts, picks[:, : starts[-1]].copy(), rows[tips + schedule.slots[-1]].copy(), sizes)
