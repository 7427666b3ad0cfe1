"""The extending SPR of Lakner et al. (2008), in which every length is kept.

A subtree's joint takes along the first branch that it crosses, and puts it down at the near end of the target. Each
turn on the way is by a coin, so the way back is as likely.
"""

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.chance import either, uniform
from spforth.kernels.trees.moves.interchange import is_worth_crossing
from spforth.kernels.trees.moves.move import Move, decide
from spforth.kernels.trees.tree import exchange_branches, regraft, sibling_of

GOING_ON = 0.6  # the chance of crossing one more branch, after the first two


@compiled
def extending_spr(move: Move, node: int) -> None:
    tree, random = move.tree, move.random
    joint, sibling = tree.parents[node], sibling_of(tree, node)
    if joint == tree.top:
        return
    target = either(random, joint, sibling)
    is_rising = leaves_upwards = target == joint
    crossed = 0
    while crossed < 2 or uniform(random) <= GOING_ON:
        parent = tree.parents[target]
        if (is_rising and parent == tree.top) or not is_worth_crossing(move, target):
            return
        if is_rising:
            target = either(random, parent, sibling_of(tree, target))
            is_rising = target == parent
        else:
            target = either(random, tree.children[target, 0], tree.children[target, 1])
        crossed += 1
    if not leaves_upwards:
        exchange_branches(tree, joint, sibling)
    regraft(tree, node, target)
    if is_rising:
        exchange_branches(tree, joint, target)
    decide(move, 0.0)
