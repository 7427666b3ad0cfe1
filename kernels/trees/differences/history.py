"""The sequences at all nodes, as each branch's list of differences and each node's count of every base.

A branch's factor is the product of P's diagonal over its lower node's counts, with each difference's own chance in
place of one of those. The top has the reference. A tip counts only its certain cells, and lists every ambiguous one.
A missing cell is in neither, so it is summed out.
"""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, FloatTable, Ints, IntTable, Struct
from spforth.kernels.compiled.vectors import load, multiply_add, total_of, zeros
from spforth.kernels.trees.differences.cells import BASES, Cells
from spforth.kernels.trees.differences.matrices import LOGS, ROW, Categories, distance_above, fill
from spforth.kernels.trees.tree import NONE, Tree

SAFE = 1e100  # a product within this factor of 1 can take another


class History(Struct):
    tree: Tree
    cells: Cells
    categories: Categories
    site_categories: Ints
    counts: FloatTable  # a row for each category of each node
    seen: Floats  # while it is drawn: the reference's counts so far
    firsts: Ints  # of each node's list
    nexts: Ints  # the lists are linked, and so are the places that are free
    sites: Ints
    uppers: Ints
    lowers: Ints
    free: int
    room: int  # how many those are; it is negative if a draw has run out of them
    stack: IntTable
    chances: Floats  # of the four bases, for a draw
    matrices: FloatTable  # of the branch in hand


def new_history(tree: Tree, cells: Cells, categories: Categories) -> History:
    nodes, count = len(tree.parents), len(categories.speeds)
    return History(
        tree=tree,
        cells=cells,
        categories=categories,
        site_categories=np.zeros(len(cells.reference), dtype=np.int64),
        counts=np.zeros((nodes * count, BASES)),
        seen=np.zeros(count * BASES),
        firsts=np.zeros(nodes, dtype=np.int64),
        chances=np.zeros(BASES),
        stack=np.zeros((nodes, 3), dtype=np.int64),
        matrices=np.zeros((count, ROW)),
    )


def make_room(history: History, differences: int) -> None:
    for name in ("nexts", "sites", "uppers", "lowers"):
        setattr(history, name, np.zeros(differences, dtype=np.int64))


@compiled
def forget(history: History) -> None:
    for node in range(len(history.firsts)):
        history.firsts[node] = NONE
    for place in range(len(history.nexts)):
        history.nexts[place] = place + 1
    history.free = 0
    history.room = len(history.nexts)


@inlined
def add_difference(history: History, node: int, site: int, upper: int, lower: int) -> None:
    history.room -= 1
    if history.room >= 0:
        place = history.free
        history.free = history.nexts[place]
        history.nexts[place] = history.firsts[node]
        history.firsts[node] = place
        history.sites[place] = site
        history.uppers[place] = upper
        history.lowers[place] = lower


@compiled
def clear_branch(history: History, node: int) -> None:
    while history.firsts[node] != NONE:
        place = history.firsts[node]
        history.firsts[node] = history.nexts[place]
        history.nexts[place] = history.free
        history.free = place
        history.room += 1


@compiled
def recount(history: History, node: int) -> None:
    """An inner node's counts, from its parent's."""
    counts, count, parent = history.counts, len(history.matrices), history.tree.parents[node]
    for category in range(count):
        for base in range(BASES):
            counts[node * count + category, base] = counts[parent * count + category, base]
    place = history.firsts[node]
    while place != NONE:
        row = node * count + history.site_categories[history.sites[place]]
        counts[row, history.uppers[place]] -= 1
        counts[row, history.lowers[place]] += 1
        place = history.nexts[place]


@inlined
def log_of_counts(history: History, node: int, matrices: FloatTable, first: int) -> float:
    """As if the branch above it had no differences, under the matrices from the first."""
    count, totals = len(history.matrices), zeros(4)
    for category in range(count):
        counts = load(history.counts, (node * count + category) * BASES, 4)
        totals = multiply_add(counts, load(matrices, (first + category) * ROW + LOGS, 4), totals)
    return total_of(totals)


@inlined
def odds_of(cells: Cells, matrices: FloatTable, row: int, upper: int, code: int) -> float:
    """The chance of a code from a base, over the factor that the counts have for that code."""
    if code < BASES:
        return matrices[row, BASES * code + upper] / matrices[row, (BASES + 1) * code]
    total = 0.0
    for base in range(BASES):
        total += cells.allowed[code, base] * matrices[row, BASES * base + upper]
    return total


@compiled
def log_factor(history: History, node: int) -> float:
    """Of the branch above it."""
    categories, matrices = history.categories, history.matrices
    fill(categories, distance_above(categories, history.tree, node), matrices, 0)
    total, place = log_of_counts(history, node, matrices, 0), history.firsts[node]
    if place == NONE:
        return total
    product = 1.0
    while place != NONE:
        category = history.site_categories[history.sites[place]]
        product *= odds_of(history.cells, matrices, category, history.uppers[place], history.lowers[place])
        if not 1 / SAFE < product < SAFE:
            total += math.log(product)
            product = 1.0
        place = history.nexts[place]
    return total + math.log(product)
