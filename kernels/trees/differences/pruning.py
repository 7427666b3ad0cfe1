"""Felsenstein's pruning, site after site, of only the nodes above the tips that differ from the reference.

Every other node sends its background: the message of a subtree whose tips all have the reference's base, or are
missing. That is kept for each of the four bases, and changes only where a run of missing cells begins or ends.
"""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, Floats, FloatTable, Ints, Struct
from spforth.kernels.compiled.vectors import load, multiply, multiply_add, splat, store, zeros
from spforth.kernels.trees.differences.cells import BASES, Cells
from spforth.kernels.trees.differences.matrices import ROW, Categories, distance_above, fill
from spforth.kernels.trees.tree import Tree, previous_in_preorder

# A row of messages has the four backgrounds, then this site's own message, then for each background its part in which
# no node differs from that base.
OWN, QUIET, WIDTH = 16, 20, 24
TINY = 1e-100  # a message is divided by this when it falls below it


class Pruning(Struct):
    """Its tables have a row for each category of each node."""

    tree: Tree
    cells: Cells
    categories: Categories
    matrices: FloatTable
    messages: FloatTable
    rescalings: Ints
    is_missing: Flags  # of each tip, at this site
    codes: Ints  # of the odd ones
    marks: Ints  # a node is above an odd tip if it has the present mark
    mark: int
    waiting: Ints  # its marked children that have not yet been listed
    order: Ints
    weights: Floats  # the site's likelihood in each category, over TINY to the power of
    scale: int


def new_pruning(tree: Tree, cells: Cells, categories: Categories) -> Pruning:
    nodes, count = len(tree.parents), len(categories.speeds)
    return Pruning(
        tree=tree,
        cells=cells,
        categories=categories,
        matrices=np.zeros((nodes * count, ROW)),
        messages=np.zeros((nodes * count, WIDTH)),
        rescalings=np.zeros(nodes * count, dtype=np.int64),
        is_missing=np.zeros(nodes, dtype=bool),
        weights=np.zeros(count),
        **{name: np.zeros(nodes, dtype=np.int64) for name in ("codes", "marks", "waiting", "order")},
    )


@compiled
def begin(pruning: Pruning) -> None:
    """Before the first site."""
    tree, categories = pruning.tree, pruning.categories
    node = tree.children[tree.top, 0]
    for _ in range(len(tree.parents) - 1):
        node = previous_in_preorder(tree, node)
        fill(categories, distance_above(categories, tree, node), pruning.matrices, node * len(pruning.weights))
        pruning.is_missing[node] = False
        _send_backgrounds(pruning, node)


@compiled
def _send_backgrounds(pruning: Pruning, node: int) -> None:
    tree, matrices, messages, count = pruning.tree, pruning.matrices, pruning.messages, len(pruning.weights)
    for category in range(count):
        row = node * count + category
        if node < tree.tips:
            for base in range(BASES):
                for upper in range(BASES):
                    chance = 1.0 if pruning.is_missing[node] else matrices[row, BASES * base + upper]
                    messages[row, BASES * base + upper] = chance
                messages[row, QUIET + base] = messages[row, (BASES + 1) * base]
            continue
        first, second = tree.children[node, 0] * count + category, tree.children[node, 1] * count + category
        for base in range(BASES):
            total = zeros(4)
            for state in range(BASES):
                below = messages[first, BASES * base + state] * messages[second, BASES * base + state]
                total = multiply_add(load(matrices, row * ROW + BASES * state, 4), splat(below), total)
            store(messages, row * WIDTH + BASES * base, total)
            below = messages[first, QUIET + base] * messages[second, QUIET + base]
            messages[row, QUIET + base] = matrices[row, (BASES + 1) * base] * below


@compiled
def _list_above(pruning: Pruning, tips: Ints, start: int, end: int) -> int:
    """Mark these tips and all above them, and list those with each after its children. Gives their number."""
    parents, marks, waiting, top = pruning.tree.parents, pruning.marks, pruning.waiting, pruning.tree.top
    mark = pruning.mark = pruning.mark + 1
    for index in range(start, end):
        node = tips[index]
        while node != top and marks[node] != mark:
            marks[node] = mark
            node = parents[node]
            waiting[node] += 1
    order, count = pruning.order, 0
    for index in range(start, end):
        node = tips[index]
        while node != top and waiting[node] == 0:
            order[count] = node
            count += 1
            node = parents[node]
            waiting[node] -= 1
    return count


@compiled
def _send_own(pruning: Pruning, listed: int, base: int, category: int) -> None:
    matrices, messages, rescalings = pruning.matrices, pruning.messages, pruning.rescalings
    children, marks, mark, count = pruning.tree.children, pruning.marks, pruning.mark, len(pruning.weights)
    for index in range(listed):
        node = pruning.order[index]
        row, total, rescaled = node * count + category, zeros(4), 0
        if node < pruning.tree.tips:
            for state in range(BASES):
                below = pruning.cells.allowed[pruning.codes[node], state]
                total = multiply_add(load(matrices, row * ROW + BASES * state, 4), splat(below), total)
        else:
            first, second = children[node, 0], children[node, 1]
            left, right = first * count + category, second * count + category
            at_left = at_right = BASES * base
            if marks[first] == mark:
                at_left, rescaled = OWN, rescalings[left]
            if marks[second] == mark:
                at_right, rescaled = OWN, rescaled + rescalings[right]
            largest = 0.0
            for state in range(BASES):
                below = messages[left, at_left + state] * messages[right, at_right + state]
                total = multiply_add(load(matrices, row * ROW + BASES * state, 4), splat(below), total)
                largest += below
            if largest < TINY:
                total = multiply(total, splat(1 / TINY))
                rescaled += 1
        store(messages, row * WIDTH + OWN, total)
        rescalings[row] = rescaled


@inlined
def prune(pruning: Pruning, site: int) -> float:
    """The next site. Gives the sum of its weights."""
    cells, weights, count = pruning.cells, pruning.weights, len(pruning.weights)
    if cells.edge_starts[site] < cells.edge_starts[site + 1]:
        _cross_edges(pruning, site)
    if cells.odd_starts[site] < cells.odd_starts[site + 1]:
        return _prune_odd(pruning, site)
    root, total = pruning.tree.children[pruning.tree.top, 0] * count, 0.0
    pruning.mark += 1
    pruning.scale = 0
    for category in range(count):
        weights[category] = pruning.messages[root + category, BASES * cells.reference[site]]
        total += weights[category]
    return total


@compiled
def _cross_edges(pruning: Pruning, site: int) -> None:
    cells = pruning.cells
    for index in range(_list_above(pruning, cells.edge_tips, cells.edge_starts[site], cells.edge_starts[site + 1])):
        node = pruning.order[index]
        pruning.is_missing[node] = not pruning.is_missing[node]  # which means nothing for an inner node
        _send_backgrounds(pruning, node)


@compiled
def _prune_odd(pruning: Pruning, site: int) -> float:
    cells, weights, count = pruning.cells, pruning.weights, len(pruning.weights)
    root, base = pruning.tree.children[pruning.tree.top, 0] * count, cells.reference[site]
    start, end, total = cells.odd_starts[site], cells.odd_starts[site + 1], 0.0
    for index in range(start, end):
        pruning.codes[cells.odd_tips[index]] = cells.odd_codes[index]
    listed = _list_above(pruning, cells.odd_tips, start, end)
    pruning.scale = listed
    for category in range(count):
        _send_own(pruning, listed, base, category)
        if pruning.messages[root + category, OWN] > 0:
            pruning.scale = min(pruning.scale, pruning.rescalings[root + category])
    for category in range(count):
        weights[category] = pruning.messages[root + category, OWN]
        for _ in range(pruning.rescalings[root + category] - pruning.scale):
            weights[category] *= TINY
        total += weights[category]
    return total


@compiled
def log_likelihood_of(pruning: Pruning) -> float:
    begin(pruning)
    total, product, scale = 0.0, 1.0, 0
    for site in range(len(pruning.cells.reference)):
        product *= prune(pruning, site)
        scale += pruning.scale
        if product < TINY:
            total += math.log(product)
            product = 1.0
    return total + math.log(product) + scale * math.log(TINY)
