"""Gibbs' draw of a subtree's place among all the branches, at one share of the room on whichever it is.

Lengths or ages are then a function of that share, so a branch is weighed by the target times its room.
"""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Ints
from spforth.kernels.trees.moves.chance import uniform
from spforth.kernels.trees.moves.move import Move, settle
from spforth.kernels.trees.regrafting import can_prune, present_share, regraft_at_share, room_on
from spforth.kernels.trees.scope import keep, keep_if_possible, revise
from spforth.kernels.trees.tree import after_subtree, next_in_preorder, sibling_of

LEAST_SHARE = 1e-6  # nearer to an end, rounding might give a branch no length


class GibbsMove(Move):
    targets: Ints


@compiled
def _list_targets(move: GibbsMove, node: int) -> int:
    """In preorder, so that each is near the last. Gives their number."""
    tree, count = move.tree, 0
    root = target = tree.children[tree.top, 0]
    while True:
        if target == node:
            target = after_subtree(tree, node)
        else:
            if target != tree.parents[node] and 0 < room_on(tree, node, target) < math.inf:
                move.targets[count] = target
                count += 1
            target = next_in_preorder(tree, target)
        if target == root:
            return count


@compiled
def gibbs_spr(move: GibbsMove, node: int) -> None:
    tree = move.tree
    if not can_prune(tree, node):
        return
    share, home = present_share(tree, node), sibling_of(tree, node)
    if not LEAST_SHARE < share < 1 - LEAST_SHARE:
        return
    chosen, best, log_target = home, -math.inf, 0.0
    for index in range(_list_targets(move, node)):
        target = move.targets[index]
        room = room_on(tree, node, target)
        regraft_at_share(tree, node, target, share)
        gain = keep_if_possible(move.scope)
        if gain == -math.inf:
            continue
        log_target += gain
        gumbel = -math.log(-math.log(uniform(move.random)))
        if log_target + math.log(room) + gumbel > best:
            chosen, best = target, log_target + math.log(room) + gumbel
    regraft_at_share(tree, node, chosen, share)
    revise(move.scope)
    keep(move.scope)
    settle(move, chosen != home)
