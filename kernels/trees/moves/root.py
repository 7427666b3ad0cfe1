"""Moves of the root of a tree that has lengths but no ages. As an unrooted tree, it stays as it is."""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.chance import either, uniform
from spforth.kernels.trees.moves.move import Move, decide
from spforth.kernels.trees.tree import exchange, set_length, sibling_of


@compiled
def slide_root(move: Move, _: int) -> None:
    """To any point between its children."""
    tree = move.tree
    root = tree.focus = tree.children[tree.top, 0]
    first, second = tree.children[root, 0], tree.children[root, 1]
    span, share = tree.lengths[first] + tree.lengths[second], uniform(move.random)
    if tree.lengths[first] > 0 and tree.lengths[second] > 0 and share < 1:
        set_length(tree, first, share * span)
        set_length(tree, second, (1 - share) * span)
        decide(move, 0.0)


@compiled
def step_root(move: Move, _: int) -> None:
    """Past one of its children, to any point on a branch below that."""
    tree, random = move.tree, move.random
    root = tree.focus = tree.children[tree.top, 0]
    passed, share = either(random, tree.children[root, 0], tree.children[root, 1]), uniform(random)
    if passed < tree.tips or share == 1:
        return
    left_behind, target = sibling_of(tree, passed), either(random, tree.children[passed, 0], tree.children[passed, 1])
    old_span, new_span = tree.lengths[passed] + tree.lengths[left_behind], tree.lengths[target]
    exchange(tree, target, left_behind)
    set_length(tree, left_behind, old_span)
    set_length(tree, target, share * new_span)
    set_length(tree, passed, (1 - share) * new_span)
    decide(move, math.log(new_span / old_span))
