"""A binary time tree from a tree of genotypes, rooted and scaled by the regression of changes on dates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spforth.phylo.parsimony import Genotypes
from spforth.phylo.tree import Tree, postorder

GAP = 0.1  # of the time that a change takes: the least that a node lies above its children, in a fork of two


class _Child(NamedTuple):
    implied_age: float  # of its parent
    node: int


def time_tree(genotypes: Genotypes, names: Sequence[str], tip_ages: np.ndarray, usual_rate: float) -> Tree:
    """The rate, of changes over all sites, is for dates that tell none. Polytomies are resolved from the youngest."""
    root, rate = _best_root(genotypes, tip_ages)
    parents, changes = _rooted_at(genotypes, root)
    rate = rate or usual_rate
    ages, children = tip_ages.tolist(), [list[int]() for _ in names]
    waiting: list[list[_Child]] = [[] for _ in parents]
    for tip, place in enumerate(genotypes.places):
        waiting[place].append(_Child(ages[tip], tip))
    for node in _postorder(parents, root):
        if not waiting[node]:  # the first root may have been left as a dead end
            continue
        (total, joined), *others = sorted(waiting[node])
        for count, child in enumerate(others, 2):
            total += child.implied_age
            floor = max(ages[joined], ages[child.node]) + GAP / rate / math.sqrt(len(others))
            ages.append(max(floor, total / count))
            children.append([joined, child.node])
            joined = len(ages) - 1
        if node != root:
            waiting[parents[node]].append(_Child(ages[joined] + changes[node] / rate, joined))
    tree = Tree.from_children(children, [*names, *[""] * (len(names) - 1)], ages)
    return tree.with_ages(np.array(ages)[postorder(children, len(ages) - 1)])


def _postorder(parents: Sequence[int], root: int) -> list[int]:
    children = [list[int]() for _ in parents]
    for node, parent in enumerate(parents):
        if node != root:
            children[parent].append(node)
    return postorder(children, root)


def _rooted_at(genotypes: Genotypes, root: int) -> tuple[list[int], list[int]]:
    parents, changes = genotypes.parents.copy(), genotypes.changes.copy()
    node = root
    while node != 0:
        parent = genotypes.parents[node]
        parents[parent], changes[parent] = node, genotypes.changes[node]
        node = parent
    return parents, changes


def _best_root(genotypes: Genotypes, tip_ages: np.ndarray) -> tuple[int, float | None]:
    """The node that leaves the least squares, among those with a rising line if there are any; and its slope."""
    parents, changes, places = genotypes
    order, dates, size = _postorder(parents, 0)[:-1], tip_ages.mean() - tip_ages, len(parents)
    tips_below = np.bincount(places, minlength=size).tolist()
    dates_below = np.bincount(places, dates, size).tolist()
    depths_below = [0.0] * size  # the sum of the distances from a node to its tips
    for node in order:
        tips_below[parents[node]] += tips_below[node]
        dates_below[parents[node]] += dates_below[node]
        depths_below[parents[node]] += depths_below[node] + changes[node] * tips_below[node]
    depths = [0.0] * size
    for node in reversed(order):
        depths[node] = depths[parents[node]] + changes[node]
    first = np.take(depths, places)
    # From each node as the root, the sums over the tips of the distance, its square, and its product with the date.
    sums, squares, products = [first.sum()] * size, [first @ first] * size, [first @ dates] * size
    for node in reversed(order):
        parent, step = parents[node], changes[node]
        nearer = depths_below[node] + step * tips_below[node]
        sums[node] = sums[parent] + step * (len(places) - 2 * tips_below[node])
        squares[node] = squares[parent] + len(places) * step**2 + 2 * step * (sums[parent] - 2 * nearer)
        products[node] = products[parent] - 2 * step * dates_below[node]
    slopes = np.array(products) / (dates @ dates or 1)
    residuals = squares - np.square(sums) / len(places) - slopes * products
    if not (slopes > 0).any():
        return int(residuals.argmin()), None
    best = int(np.where(slopes > 0, residuals, math.inf).argmin())
    return best, float(slopes[best])
