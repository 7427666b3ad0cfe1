"""Subtree slide: a subtree's joint goes up or down the tree by a random amount of time, past any nodes on its way.

Upwards there is one way. Downwards a coin chooses at each node, so each node passed doubles or halves the ratio.
"""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.chance import any_size, either
from spforth.kernels.trees.moves.move import Move, decide
from spforth.kernels.trees.regrafting import can_prune, floor_on, parent_once_pruned, regraft_at_age
from spforth.kernels.trees.tree import sibling_of


@compiled
def subtree_slide(move: Move, node: int) -> None:
    """The step multiplies the subtree's own branch, which suits young and old nodes alike."""
    tree = move.tree
    if not can_prune(tree, node):
        return
    log_factor = any_size(move.random)
    age = tree.ages[node] + tree.lengths[node] * math.exp(log_factor)
    target, log_hastings = sibling_of(tree, node), log_factor
    while age > tree.ages[parent_once_pruned(tree, node, target)]:
        target = parent_once_pruned(tree, node, target)
        log_hastings -= math.log(2)
    while age < tree.ages[target] and target >= tree.tips:
        target = either(move.random, tree.children[target, 0], tree.children[target, 1])
        log_hastings += math.log(2)
    is_inside = floor_on(tree, node, target) < age < tree.ages[parent_once_pruned(tree, node, target)]
    if is_inside and target != sibling_of(tree, node):  # else it is a move of the age, which has a better one
        regraft_at_age(tree, node, target, age)
        decide(move, log_hastings)
