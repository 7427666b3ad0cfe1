"""SPR on a time tree, after Wilson and Balding (1998), to a branch that a short random walk finds.

The walk never turns back, and each turn is by a coin, so the way back is as likely. The joint's age is uniform on the
room there. Above the root, its gap is exponential.
"""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.chance import either, uniform
from spforth.kernels.trees.moves.move import Move, decide
from spforth.kernels.trees.regrafting import can_prune, floor_on, parent_once_pruned, regraft_at_age, room_on
from spforth.kernels.trees.tree import NONE, sibling_of

GOING_ON = 0.7


@compiled
def walk(move: Move, node: int) -> int:
    """Over the pruned tree, from the branch that the subtree is on. It gives NONE if it runs off an end."""
    tree, random, joint = move.tree, move.random, move.tree.parents[node]
    target, is_rising = sibling_of(tree, node), uniform(random) > 0.5
    while True:
        if is_rising:
            parent = parent_once_pruned(tree, node, target)
            if parent == tree.top:
                return NONE
            target = either(random, parent, sibling_of(tree, joint if tree.parents[target] == joint else target))
            is_rising = target == parent
        elif target < tree.tips:
            return NONE
        else:
            target = either(random, tree.children[target, 0], tree.children[target, 1])
        if uniform(random) > GOING_ON:
            return target


@compiled
def log_age_density(move: Move, node: int, target: int, age: float) -> float:
    """The step is the mean gap above a root."""
    room = room_on(move.tree, node, target)
    if room < math.inf:
        return -math.log(room)
    return -math.log(move.step) - (age - floor_on(move.tree, node, target)) / move.step


@compiled
def drawn_age(move: Move, node: int, target: int) -> float:
    """NaN if there is no room."""
    tree = move.tree
    floor, ceiling = floor_on(tree, node, target), tree.ages[parent_once_pruned(tree, node, target)]
    if floor >= ceiling:
        return math.nan
    draw = uniform(move.random)
    age = floor + ((ceiling - floor) * draw if ceiling < math.inf else -move.step * math.log(draw))
    return age if floor < age < ceiling else math.nan


@compiled
def timed_spr(move: Move, node: int) -> None:
    tree = move.tree
    target = walk(move, node) if can_prune(tree, node) else NONE
    age = math.nan if target == NONE else drawn_age(move, node, target)
    if not math.isnan(age):
        way_back = log_age_density(move, node, sibling_of(tree, node), tree.ages[tree.parents[node]])
        way_there = log_age_density(move, node, target, age)
        regraft_at_age(tree, node, target, age)
        decide(move, way_back - way_there)
