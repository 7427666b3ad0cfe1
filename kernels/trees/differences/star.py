"""A subtree's joint at some place in the pruned tree, with the joint's sequence summed out.

The joint has three neighbours: the subtree's own node, and the upper and the lower end of a branch. Where they agree
the joint has their base, so only the few other sites are summed over. A history in which it has not is left alone.

Where every tip of the subtree is missing, the subtree has no say, and takes on whatever base the joint gets. Otherwise
the bases that were drawn for it would hold it on one side of a change.
"""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, FloatTable, Ints, Struct
from spforth.kernels.trees.differences.cells import BASES, MISSING, is_missing
from spforth.kernels.trees.differences.history import (
    SAFE,
    History,
    add_difference,
    clear_branch,
    log_of_counts,
    odds_of,
    recount,
)
from spforth.kernels.trees.differences.matrices import LOGS, ROW, STEM, distance_above, distance_on, fill
from spforth.kernels.trees.moves.chance import Random, one_of_four
from spforth.kernels.trees.regrafting import parent_once_pruned
from spforth.kernels.trees.tree import NONE, after_subtree, next_in_preorder, sibling_of, touch

# The branches whose matrices it holds: above the joint, to its two children, and the one that it divides.
ABOVE, TO_OWN, TO_LOWER, UNDIVIDED = range(4)


class Star(Struct):
    """It lists every site that differs anywhere on the way from the subtree to its place."""

    history: History
    may_be_unseen: bool  # the caller sets it for each subtree
    count: int
    sites: Ints
    joints: Ints  # the joint's present base at each,
    owns: Ints  # its neighbours' codes,
    uppers: Ints
    lowers: Ints
    drawn: Ints  # and its base if it moves here
    is_unseen: Flags  # whether the subtree is all missing there
    is_open: Flags  # whether the neighbours disagree
    places: Ints  # by site: where it is in the list, or NONE
    path: Ints
    matrices: FloatTable


def new_star(history: History) -> Star:
    sites = len(history.site_categories)
    return Star(
        history=history,
        **{name: np.zeros(sites, dtype=np.int64) for name in ("sites", "joints", "owns", "uppers", "lowers", "drawn")},
        **{name: np.zeros(sites, dtype=bool) for name in ("is_unseen", "is_open")},
        places=np.full(sites, NONE),
        path=np.zeros(len(history.firsts), dtype=np.int64),
        matrices=np.zeros((4 * len(history.matrices), ROW)),
    )


@inlined
def clear(star: Star) -> None:
    for index in range(star.count):
        star.places[star.sites[index]] = NONE
    star.count = 0


@inlined
def cross(star: Star, node: int, is_upward: bool, codes: Ints) -> None:
    """Give the codes that lie beyond a branch. A site that is not yet listed has had the joint's base all the way."""
    history = star.history
    place = history.firsts[node]
    while place != NONE:
        site, near, far = history.sites[place], history.uppers[place], history.lowers[place]
        if is_upward:
            near, far = far, near
        if star.places[site] == NONE:
            index = star.places[site] = star.count
            star.count += 1
            star.sites[index] = site
            star.joints[index] = star.owns[index] = star.uppers[index] = star.lowers[index] = near
        codes[star.places[site]] = far
        place = history.nexts[place]


@compiled
def gather(star: Star, node: int, target: int) -> int:
    """For a joint on the branch above the target. Gives the fewest differences that the subtree adds there."""
    tree = star.history.tree
    clear(star)
    cross(star, node, False, star.owns)
    here, there, steps = tree.parents[node], parent_once_pruned(tree, node, target), 0
    while here != there:
        if tree.ages[here] <= tree.ages[there]:
            cross(star, here, True, star.uppers)
            here = tree.parents[here]
        else:
            star.path[steps] = there
            steps += 1
            there = tree.parents[there]
    for step in range(steps - 1, -1, -1):
        cross(star, star.path[step], False, star.uppers)
    for index in range(star.count):
        star.lowers[index] = star.uppers[index]
    if tree.parents[target] == tree.parents[node]:
        cross(star, tree.parents[node], False, star.lowers)
    cross(star, target, False, star.lowers)
    return _classify(star, node, target)


@compiled
def _classify(star: Star, node: int, target: int) -> int:
    tree, cells, added = star.history.tree, star.history.cells, 0
    for index in range(star.count):
        site, own, upper, lower = star.sites[index], star.owns[index], star.uppers[index], star.lowers[index]
        star.is_unseen[index] = star.is_open[index] = False
        if own == upper and upper == lower:
            continue
        if target < tree.tips and is_missing(cells, target, site):
            lower = star.lowers[index] = MISSING
        star.is_unseen[index] = is_unseen(star, node, site)
        is_lower_apart = lower != upper and lower != MISSING
        star.is_open[index] = is_lower_apart or (own != upper and not star.is_unseen[index])
        if own < BASES and own != upper and own != lower and not star.is_unseen[index]:
            added += 1
    return added


@inlined
def is_unseen(star: Star, node: int, site: int) -> bool:
    return star.may_be_unseen and _are_all_missing(star, node, site)


@compiled
def may_be_unseen(history: History, node: int) -> bool:
    """Not if its first tip lacks no cell, as is usual."""
    while node >= history.tree.tips:
        node = history.tree.children[node, 0]
    return history.cells.run_starts[node] < history.cells.run_starts[node + 1]


@compiled
def _are_all_missing(star: Star, node: int, site: int) -> bool:
    tree, depth = star.history.tree, 0
    while True:
        while node >= tree.tips:
            star.path[depth] = tree.children[node, 1]
            depth += 1
            node = tree.children[node, 0]
        if not is_missing(star.history.cells, node, site):
            return False
        if depth == 0:
            return True
        depth -= 1
        node = star.path[depth]


@compiled
def is_plain(home: Star) -> bool:
    """Whether the present history is one that a move could lead to. All others stay as they are."""
    for index in range(home.count):
        if not home.is_open[index] and home.joints[index] != home.uppers[index]:
            return False
        if home.is_unseen[index] and home.owns[index] != home.joints[index]:
            return False
    return True


@inlined
def _fill_matrices(star: Star, node: int, target: int, age: float) -> None:
    """Rates go with the branches' numbers, as `move_joint` gives those out."""
    tree, categories, count = star.history.tree, star.history.categories, len(star.history.matrices)
    joint, upper = tree.parents[node], parent_once_pruned(tree, node, target)
    carried = tree.branches[sibling_of(tree, node) if tree.parents[joint] == tree.top else joint]
    above = undivided = STEM
    lower_branch = carried
    if upper != tree.top:
        lower_branch = tree.branches[target]
        above = distance_on(categories, tree, carried, tree.ages[upper] - age)
        undivided = distance_on(categories, tree, lower_branch, tree.ages[upper] - tree.ages[target])
    to_own = distance_on(categories, tree, tree.branches[node], age - tree.ages[node])
    to_lower = distance_on(categories, tree, lower_branch, age - tree.ages[target])
    fill(categories, above, star.matrices, ABOVE * count)
    fill(categories, to_own, star.matrices, TO_OWN * count)
    fill(categories, to_lower, star.matrices, TO_LOWER * count)
    fill(categories, undivided, star.matrices, UNDIVIDED * count)


@compiled
def weigh(star: Star, node: int, target: int, age: float, random: Random) -> float:
    """The log of the joint's three factors over that of the undivided branch. It also draws the joint's bases."""
    history, matrices, count = star.history, star.matrices, len(star.history.matrices)
    cells, chances = history.cells, history.chances
    _fill_matrices(star, node, target, age)
    total = log_of_counts(history, parent_once_pruned(history.tree, node, target), matrices, ABOVE * count)
    total += log_of_counts(history, node, matrices, TO_OWN * count)
    total += log_of_counts(history, target, matrices, TO_LOWER * count)
    total -= log_of_counts(history, target, matrices, UNDIVIDED * count)
    product = 1.0
    for index in range(star.count):
        own, upper, lower = star.owns[index], star.uppers[index], star.lowers[index]
        star.drawn[index] = upper
        if not star.is_open[index]:
            continue
        category, summed = history.site_categories[star.sites[index]], 0.0
        for base in range(BASES):
            chance = matrices[ABOVE * count + category, BASES * base + upper]
            if not star.is_unseen[index]:
                chance *= odds_of(cells, matrices, TO_OWN * count + category, base, own)
            chances[base] = chance * odds_of(cells, matrices, TO_LOWER * count + category, base, lower)
            summed += chances[base]
        star.drawn[index] = one_of_four(random, chances)
        counted = matrices[ABOVE * count + category, (BASES + 1) * upper]
        product *= summed / counted / odds_of(cells, matrices, UNDIVIDED * count + category, upper, lower)
        if not 1 / SAFE < product < SAFE:
            total += math.log(product)
            product = 1.0
    return total + math.log(product) if product != 1 else total


@inlined
def _is_relabelled(star: Star, node: int, index: int) -> bool:
    return node >= star.history.tree.tips and star.is_unseen[index] and star.drawn[index] != star.owns[index]


@compiled
def relabelling_gain(star: Star, node: int) -> float:
    """Of the subtree's inner nodes taking on the joint's new bases. They cannot at a site where they differ."""
    history, tree, total = star.history, star.history.tree, 0.0
    for index in range(star.count):
        if not _is_relabelled(star, node, index):
            continue
        site, old, new = star.sites[index], LOGS + star.owns[index], LOGS + star.drawn[index]
        category = history.site_categories[site]
        row = TO_OWN * len(history.matrices) + category
        total += star.matrices[row, new] - star.matrices[row, old]
        below, end = next_in_preorder(tree, node), after_subtree(tree, node)
        while below != end:
            if below >= tree.tips:
                if _differs_at(history, below, site):
                    return -math.inf
                fill(history.categories, distance_above(history.categories, tree, below), history.matrices, 0)
                total += history.matrices[category, new] - history.matrices[category, old]
            below = next_in_preorder(tree, below)
    return total


@compiled
def _differs_at(history: History, node: int, site: int) -> bool:
    place = history.firsts[node]
    while place != NONE and history.sites[place] != site:
        place = history.nexts[place]
    return place != NONE


@inlined
def has_room(home: Star, trial: Star) -> bool:
    return trial.history.room >= home.count + 3 * trial.count


@compiled
def rewrite(home: Star, trial: Star, node: int, sibling: int, target: int) -> None:
    """The history, once the joint has gone from above its old sibling to above the target."""
    history, tree = trial.history, trial.history.tree
    joint = tree.parents[node]
    for each in (node, joint, sibling, target):
        clear_branch(history, each)
    for index in range(home.count if sibling != target else 0):
        if home.lowers[index] != home.uppers[index] and home.lowers[index] != MISSING:
            add_difference(history, sibling, home.sites[index], home.uppers[index], home.lowers[index])
    is_relabelled = False
    for index in range(trial.count):
        site, base, lower = trial.sites[index], trial.drawn[index], trial.lowers[index]
        if base != trial.uppers[index]:
            add_difference(history, joint, site, trial.uppers[index], base)
        if base != lower and lower != MISSING:
            add_difference(history, target, site, base, lower)
        if base != trial.owns[index] and not trial.is_unseen[index]:
            add_difference(history, node, site, base, trial.owns[index])
        is_relabelled = is_relabelled or _is_relabelled(trial, node, index)
    recount(history, joint)
    if is_relabelled:
        below, end = node, after_subtree(tree, node)
        while below != end:
            if below >= tree.tips:
                recount(history, below)
                touch(tree, below)
            below = next_in_preorder(tree, below)
