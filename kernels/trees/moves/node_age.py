"""The age of one node, by a slice that shrinks from all of its room (Neal 2003). The root uses its gap's log."""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.branch import ClockedMove, compensate
from spforth.kernels.trees.moves.chance import any_size, uniform
from spforth.kernels.trees.moves.move import decide, settle
from spforth.kernels.trees.scope import revise
from spforth.kernels.trees.tree import oldest_child, set_age

ROOT_WINDOW = 2.0
MOST_SHRINKS = 40


@compiled
def _is_free(move: ClockedMove, node: int) -> bool:
    """A sampled ancestor holds its parent."""
    return node >= move.tree.tips and oldest_child(move.tree, node) < move.tree.ages[node]


@compiled
def _shift(move: ClockedMove, node: int, age: float) -> float:
    """Gives the log of the Jacobian of the rates."""
    set_age(move.tree, node, age)
    first, second = move.tree.children[node, 0], move.tree.children[node, 1]
    return compensate(move, node) + compensate(move, first) + compensate(move, second)


@compiled
def slice_age(move: ClockedMove, node: int) -> None:
    if not _is_free(move, node):
        return
    tree, random = move.tree, move.random
    floor, ceiling = oldest_child(tree, node), tree.ages[tree.parents[node]]
    is_root = tree.parents[node] == tree.top
    start, low, high = tree.ages[node], floor, ceiling
    if is_root:
        start = math.log(tree.ages[node] - floor)
        low = start - ROOT_WINDOW * uniform(random)
        high = low + ROOT_WINDOW
    level = math.log(uniform(random))
    for _ in range(MOST_SHRINKS):
        x = low + (high - low) * uniform(random)
        age = floor + math.exp(x) if is_root else x
        if floor < age < ceiling:
            log_jacobian = _shift(move, node, age) + (x - start if is_root else 0.0)
            if revise(move.scope) + log_jacobian > level:
                settle(move, True)
                return
        if x < start:
            low = x
        else:
            high = x
    settle(move, False)


@compiled
def nudge_age(move: ClockedMove, node: int) -> None:
    """A random walk on the log of the gap, for terms that a slice cannot see."""
    if _is_free(move, node):
        tree, log_factor = move.tree, any_size(move.random)
        floor = oldest_child(tree, node)
        age = floor + (tree.ages[node] - floor) * math.exp(log_factor)
        if floor < age < tree.ages[tree.parents[node]]:
            decide(move, _shift(move, node, age) + log_factor)
