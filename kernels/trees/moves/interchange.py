"""Nearest-neighbour interchange: a node's child changes places with the node's sibling."""

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.chance import either, uniform
from spforth.kernels.trees.moves.move import Move, decide
from spforth.kernels.trees.tree import exchange, measure, oldest_child, sibling_of

RAREST_TRY = 0.03  # the chance of trying to cross a long branch


@compiled
def is_worth_crossing(move: Move, node: int) -> bool:
    """The step is a length that the data can hardly tell from 0. The reverse move crosses the same lengths."""
    length, short = move.tree.lengths[node], move.step / max(move.scope.state.power, 1e-100)
    if node < move.tree.tips or length == 0:
        return False
    return uniform(move.random) <= max(RAREST_TRY, (short / length) * (short / length))


@compiled
def interchange(move: Move, node: int) -> None:
    """Every branch keeps its length."""
    tree = move.tree
    if tree.parents[node] != tree.top and is_worth_crossing(move, node):
        exchange(tree, either(move.random, tree.children[node, 0], tree.children[node, 1]), sibling_of(tree, node))
        decide(move, 0.0)


@compiled
def narrow_exchange(move: Move, node: int) -> None:
    """Every node keeps its age."""
    tree = move.tree
    if tree.parents[node] == tree.top or not is_worth_crossing(move, node):
        return
    child, sibling = either(move.random, tree.children[node, 0], tree.children[node, 1]), sibling_of(tree, node)
    if max(oldest_child(tree, node), tree.ages[sibling]) < tree.ages[node]:
        exchange(tree, child, sibling)
        measure(tree, child)
        measure(tree, sibling)
        decide(move, 0.0)
