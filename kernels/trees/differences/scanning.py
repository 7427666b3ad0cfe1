"""The differences that a subtree would add on every branch of the tree, as `gather` counts them for one."""

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Ints
from spforth.kernels.trees.differences.cells import BASES
from spforth.kernels.trees.differences.star import Star, clear, cross, is_unseen
from spforth.kernels.trees.tree import NONE, after_subtree, next_in_preorder


@compiled
def add_differences(star: Star, node: int, distances: Ints, added: Ints) -> None:
    """For each branch but the joint's and the sibling's. `distances` gets how far the subtree is from each node."""
    history, tree = star.history, star.history.tree
    distances[tree.top] = _from_reference(star, node)
    root = target = tree.children[tree.top, 0]
    while True:
        if target == node:
            target = after_subtree(tree, node)
        else:
            gained, lost, place = 0, 0, history.firsts[target]
            while place != NONE:
                site = history.sites[place]
                own = history.cells.reference[site] if star.places[site] == NONE else star.owns[star.places[site]]
                if own == history.lowers[place] and own < BASES and not is_unseen(star, node, site):
                    gained += 1
                elif own == history.uppers[place] and not is_unseen(star, node, site):
                    lost += 1
                place = history.nexts[place]
            added[target] += distances[tree.parents[target]] - gained
            distances[target] = distances[tree.parents[target]] - gained + lost
            target = next_in_preorder(tree, target)
        if target == root:
            return


@compiled
def _from_reference(star: Star, node: int) -> int:
    """List the subtree's codes wherever they may differ from the reference. Gives at how many certain sites they do."""
    tree, distance = star.history.tree, 0
    clear(star)
    cross(star, node, False, star.owns)
    above = tree.parents[node]
    while above != tree.top:
        cross(star, above, True, star.uppers)
        above = tree.parents[above]
    for index in range(star.count):
        own = star.owns[index]
        if own < BASES and own != star.uppers[index] and not is_unseen(star, node, star.sites[index]):
            distance += 1
    return distance
