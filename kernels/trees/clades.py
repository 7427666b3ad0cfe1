"""Sets of taxa that a model asks about: where their common ancestors are, and which branches that selects."""

import math
from collections.abc import Sequence

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, Ints
from spforth.kernels.trees.scope import Dependent, State, Term, follow_nothing
from spforth.kernels.trees.tree import NONE, Tree, previous_in_preorder, touch


class TaxonSet(Dependent):
    """On an unrooted tree it stands for the side of a split that is without the top."""

    tree: Tree
    members: Flags
    counts: Ints  # of the members below each node
    sizes: Ints  # and of all the tips
    waiting: Ints
    ancestor: int


def taxon_set(state: State, tree: Tree, tips: Sequence[int]) -> TaxonSet:
    nodes = len(tree.parents)
    members = np.isin(np.arange(nodes), tips)
    tables = {name: np.zeros(nodes, dtype=np.int64) for name in ("counts", "sizes", "waiting")}
    return TaxonSet(state, [], follow=_follow_set, tree=tree, members=members, **tables)


@compiled
def _follow_set(taxa: TaxonSet) -> None:
    tree = taxa.tree
    root = tree.children[tree.top, 0]
    if taxa.is_stale:
        node = taxa.ancestor = root
        for _ in range(len(tree.parents) - 1):
            node = previous_in_preorder(tree, node)
            _recount(taxa, node)
    else:
        _recount_edit(taxa)
    whole, node = taxa.counts[root], taxa.ancestor
    while taxa.counts[node] < whole:
        node = tree.parents[node]
    while node != NONE:
        taxa.ancestor, node = node, NONE
        if taxa.ancestor >= tree.tips:
            for side in range(2):
                if taxa.counts[tree.children[taxa.ancestor, side]] == whole:
                    node = tree.children[taxa.ancestor, side]


@compiled
def _recount(taxa: TaxonSet, node: int) -> bool:
    """Tells whether anything has changed."""
    tree = taxa.tree
    if node < tree.tips:
        count, size = 0 if taxa.members[node] == taxa.members[tree.top] else 1, 1
    else:
        first, second = tree.children[node, 0], tree.children[node, 1]
        count, size = taxa.counts[first] + taxa.counts[second], taxa.sizes[first] + taxa.sizes[second]
    has_changed = count != taxa.counts[node] or size != taxa.sizes[node]
    taxa.counts[node], taxa.sizes[node] = count, size
    return has_changed


@compiled
def _recount_edit(taxa: TaxonSet) -> None:
    """Upwards from each rewired node. With the smallest first, the paths of an SPR meet and end there."""
    tree, waiting, count = taxa.tree, taxa.waiting, 0
    for index in range(tree.touched_count):
        if tree.is_rewired[tree.touched[index]]:
            waiting[count] = tree.touched[index]
            count += 1
    while count:
        smallest = 0
        for index in range(count):
            if taxa.sizes[waiting[index]] < taxa.sizes[waiting[smallest]]:
                smallest = index
        node = waiting[smallest]
        if node != tree.top and _recount(taxa, node):
            waiting[smallest] = tree.parents[node]
        else:
            count -= 1
            waiting[smallest] = waiting[count]


class Monophyly(Term):
    taxa: TaxonSet


def monophyly(state: State, taxa: TaxonSet) -> Monophyly:
    return Monophyly(state, [], follow=follow_nothing, compute=_is_clade, taxa=taxa)


@compiled
def _is_clade(term: Monophyly) -> float:
    taxa = term.taxa
    count = taxa.counts[taxa.ancestor]
    return 0.0 if count == 0 or count == taxa.sizes[taxa.ancestor] else -math.inf


class Selection(Term):
    """The branch above a common ancestor, or with `is_clade` all below it too. The root has no branch to select."""

    taxa: TaxonSet
    column: int  # of the tree's `selected`
    is_clade: bool
    ancestor: int  # as it was at the last edit


def selection(state: State, taxa: TaxonSet, column: int, is_clade: bool) -> Selection:
    fields = {"taxa": taxa, "column": column, "is_clade": is_clade}
    return Selection(state, [], follow=_follow_selection, compute=_has_branch, **fields)


@compiled
def _follow_selection(chosen: Selection) -> None:
    tree = chosen.taxa.tree
    before, chosen.ancestor = chosen.ancestor, chosen.taxa.ancestor
    if chosen.is_stale:
        for branch in range(len(tree.parents)):
            tree.selected[branch, chosen.column] = False
    else:
        _select_below(chosen, before)
        for index in range(tree.touched_count):
            _select_below(chosen, tree.touched[index])
    _select_below(chosen, chosen.ancestor)


@compiled
def _select_below(chosen: Selection, start: int) -> None:
    """From a node downwards, for as long as something changes."""
    tree, node = chosen.taxa.tree, start
    while node != tree.top:
        is_inside = chosen.is_clade and tree.selected[tree.branches[tree.parents[node]], chosen.column]
        is_selected = is_inside or node == chosen.ancestor
        if is_selected != tree.selected[tree.branches[node], chosen.column]:
            tree.selected[tree.branches[node], chosen.column] = is_selected
            touch(tree, node)
            if node >= tree.tips:
                node = tree.children[node, 0]
                continue
        while node != start and tree.children[tree.parents[node], 1] == node:
            node = tree.parents[node]
        if node == start:
            return
        node = tree.children[tree.parents[node], 1]


@compiled
def _has_branch(chosen: Selection) -> float:
    tree = chosen.taxa.tree
    return 0.0 if chosen.is_clade or tree.parents[chosen.ancestor] != tree.top else -math.inf
