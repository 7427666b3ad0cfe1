"""What every move has, Metropolis and Hastings' test, and the tour that takes the moves round a tree."""

import math
from collections.abc import Callable, Sequence

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Struct
from spforth.kernels.trees.moves.chance import Random, either, uniform
from spforth.kernels.trees.scope import Scope, keep, revise, undo
from spforth.kernels.trees.tree import Tree, next_in_preorder, previous_in_preorder


class Move(Struct):
    make: Callable[["Move", int], None]  # at a node
    scope: Scope
    tree: Tree
    random: Random
    chance: float  # of being tried at each turn
    step: float  # its scale, if it has one
    centre: float  # and its place
    aim: float  # the acceptance for which the scale is tuned
    tries: int
    accepted: int
    work: float


class Tour(Struct):
    moves: Sequence[Move]
    tree: Tree
    random: Random


@inlined
def passes(move: Move, log_ratio: float) -> bool:
    return log_ratio >= 0 or log_ratio > math.log(uniform(move.random))


@compiled
def accepts(move: Move, log_hastings: float) -> bool:
    """The test of an edit. The Hastings ratio is the way back over the way there, with any Jacobian."""
    return passes(move, revise(move.scope) + log_hastings)


@compiled
def settle(move: Move, is_accepted: bool) -> None:
    move.tries += 1
    if is_accepted:
        move.accepted += 1
        move.scope.state.changes += 1
        keep(move.scope)
    else:
        undo(move.scope)


@compiled
def decide(move: Move, log_hastings: float) -> None:
    settle(move, accepts(move, log_hastings))


@compiled
def tune(move: Move, is_accepted: bool) -> None:
    if move.scope.state.is_tuning:
        error = 1 - move.aim if is_accepted else -move.aim
        move.step = min(move.step * math.exp(error * max(2 / math.sqrt(1 + move.tries), 0.05)), 1e3)


@compiled
def _try(move: Move, node: int, thinning: float) -> None:
    if uniform(move.random) <= move.chance * thinning:
        before = move.scope.state.work
        move.make(move, node)
        move.work += move.scope.state.work - before


@compiled
def go_round(tour: Tour, steps: int, thinning: float) -> None:
    """Try the moves at a cursor that goes on in preorder, so that each edit is near the last.

    Count the cursor and the order of each node's children as part of the state, both uniform. Then every move is
    reversible, and a step only permutes the states. A coin decides whether all runs forwards or exactly backwards,
    which makes the whole reversible too, so the caller may treat it as one proposal.
    """
    tree, random = tour.tree, tour.random
    for node in range(tree.tips, len(tree.parents)):
        if node != tree.top:
            first = either(random, tree.children[node, 0], tree.children[node, 1])
            second = tree.children[node, 1] if first == tree.children[node, 0] else tree.children[node, 0]
            tree.children[node, 0] = tree.saved.children[node, 0] = first
            tree.children[node, 1] = tree.saved.children[node, 1] = second
    cursor = tree.top
    while cursor == tree.top:
        cursor = int((1 - uniform(random)) * len(tree.parents))
    is_forwards = uniform(random) > 0.5
    for _ in range(steps):
        if not is_forwards:
            cursor = previous_in_preorder(tree, cursor)
        for turn in range(len(tour.moves)):
            tree.focus = cursor
            _try(tour.moves[turn if is_forwards else len(tour.moves) - 1 - turn], cursor, thinning)
        if is_forwards:
            cursor = next_in_preorder(tree, cursor)
