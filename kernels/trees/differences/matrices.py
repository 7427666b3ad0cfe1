"""A short branch's transition matrix and the logs of its diagonal, by Taylor's series, which is exact to rounding.

A row of matrices holds P by columns, so the chance of `lower` from `upper` is at 4 lower + upper, and then the logs.
"""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, FloatTable, Struct
from spforth.kernels.compiled.vectors import load, multiply_add, splat, store
from spforth.kernels.trees.alignments.processes import Process
from spforth.kernels.trees.alignments.transitions import Series, exponentiate
from spforth.kernels.trees.differences.cells import BASES
from spforth.kernels.trees.tree import Tree

LOGS, ROW = 16, 20
# So many terms do up to so many changes of the fastest base. The log's series converges up to 0.69.
TERMS, SHORT = 10, 1 / 32
FEW_TERMS, VERY_SHORT = 5, 2e-4
RAREST = 1e-100  # a root's chance of 0 counts as this, since it is divided by
STEM = -1.0  # as a distance: the root's own branch, from whose top every base leads to the root's frequencies


class Categories(Struct):
    process: Process
    speeds: Floats  # of each one's fastest base
    fastest: Floats  # that base's rate in its matrix
    coefficients: FloatTable  # a row for each term of each
    stems: FloatTable
    spare: Floats


def categories_of(process: Process) -> Categories:
    count = len(process.site_rates) * len(process.classes)
    return Categories(
        process=process,
        speeds=np.zeros(count),
        fastest=np.zeros(count),
        coefficients=np.zeros((count * TERMS, ROW)),
        stems=np.zeros((count, ROW)),
        spare=np.zeros(BASES * BASES),
    )


@compiled
def prepare(categories: Categories, clock_rate: float) -> None:
    process, mean_speed = categories.process, 0.0
    for own in process.classes:
        mean_speed += own.weight * own.matrices[0].speed
    for category in range(len(categories.speeds)):
        own, rate_index = process.classes[category % len(process.classes)], category // len(process.classes)
        series, fastest = own.matrices[0], 0.0
        for base in range(BASES):
            fastest = max(fastest, -series.rates[base, base])
        rate = clock_rate * process.selected_rates[0] * process.site_rates[rate_index] * series.speed / mean_speed
        categories.speeds[category] = rate * fastest
        categories.fastest[category] = fastest
        _expand(categories.coefficients, category * TERMS, series, fastest)
        frequencies = process.root if len(process.root) else series.frequencies
        for base in range(BASES):
            chance = max(process.site_weights[rate_index] * own.weight * frequencies[base], RAREST)
            categories.stems[category, LOGS + base] = math.log(chance)
            for upper in range(BASES):
                categories.stems[category, BASES * base + upper] = chance


@compiled
def _expand(terms: FloatTable, first: int, series: Series, fastest: float) -> None:
    """Term k of P is Q^k / k!. Those of log f follow from f's, as f (log f)' = f'."""
    for base in range(BASES):
        terms[first, (BASES + 1) * base] = 1.0
    for k in range(1, TERMS):
        for upper in range(BASES):
            for lower in range(BASES):
                total = 0.0
                for middle in range(BASES):
                    total += terms[first + k - 1, BASES * middle + upper] * series.rates[middle, lower]
                terms[first + k, BASES * lower + upper] = total / (k * fastest)
        for base in range(BASES):
            diagonal, total = (BASES + 1) * base, 0.0
            for j in range(1, k):
                total += j * terms[first + j, LOGS + base] * terms[first + k - j, diagonal]
            terms[first + k, LOGS + base] = terms[first + k, diagonal] - total / k


@inlined
def distance_on(categories: Categories, tree: Tree, branch: int, length: float) -> float:
    """A length, times the rates of the branch with this number."""
    for column in categories.process.columns:
        length *= tree.values[branch, column]
    return length


@inlined
def distance_above(categories: Categories, tree: Tree, node: int) -> float:
    if tree.parents[node] == tree.top:
        return STEM
    return distance_on(categories, tree, tree.branches[node], tree.lengths[node])


@inlined
def fill(categories: Categories, distance: float, out: FloatTable, first: int) -> None:
    """A row for each category, from the first."""
    coefficients = categories.coefficients
    for category in range(len(categories.speeds)):
        x, start = distance * categories.speeds[category], (first + category) * ROW
        if distance == STEM:
            store(out, start, load(categories.stems, category * ROW, 20))
        elif x <= SHORT:
            last = TERMS - 1 if x > VERY_SHORT else FEW_TERMS - 1
            row = load(coefficients, (category * TERMS + last) * ROW, 20)
            for k in range(last - 1, -1, -1):
                row = multiply_add(row, splat(x), load(coefficients, (category * TERMS + k) * ROW, 20))
            store(out, start, row)
        else:
            _fill_long(categories, category, x, out, first + category)


@compiled
def _fill_long(categories: Categories, category: int, x: float, out: FloatTable, row: int) -> None:
    classes = categories.process.classes
    exponentiate(classes[category % len(classes)].matrices[0], x / categories.fastest[category], categories.spare)
    for upper in range(BASES):
        for lower in range(BASES):
            out[row, BASES * lower + upper] = max(categories.spare[BASES * upper + lower], RAREST)
        out[row, LOGS + upper] = math.log(out[row, (BASES + 1) * upper])
