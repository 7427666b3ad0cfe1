"""Put a subtree at some share of the way up another branch, on either kind of tree."""

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.tree import Tree, exchange_branches, measure, regraft, set_age, set_length, sibling_of


@inlined
def can_prune(tree: Tree, node: int) -> bool:
    """Not if it is the root, nor if its joint is held by a branch of length 0."""
    return tree.parents[node] != tree.top and tree.lengths[node] > 0 and tree.lengths[sibling_of(tree, node)] > 0


@compiled
def move_joint(tree: Tree, node: int, target: int) -> None:
    """The branch that leads to the top stays there. The target may be the sibling, and then nothing changes."""
    joint, sibling = tree.parents[node], sibling_of(tree, node)
    if target != sibling:
        if tree.parents[joint] == tree.top:
            exchange_branches(tree, joint, sibling)
        regraft(tree, node, target)
        if tree.parents[joint] == tree.top:
            exchange_branches(tree, joint, target)
    tree.focus = joint


@compiled
def regraft_at_age(tree: Tree, node: int, target: int, age: float) -> None:
    sibling = sibling_of(tree, node)
    move_joint(tree, node, target)
    measure(tree, sibling)
    set_age(tree, tree.parents[node], age)


@inlined
def parent_once_pruned(tree: Tree, node: int, other: int) -> int:
    """Another node's parent, in the tree without this subtree and its joint."""
    parent = tree.parents[other]
    return tree.parents[parent] if parent == tree.parents[node] else parent


@inlined
def floor_on(tree: Tree, node: int, target: int) -> float:
    """The age that a joint must exceed."""
    return max(tree.ages[node], tree.ages[target])


@inlined
def room_on(tree: Tree, node: int, target: int) -> float:
    """How much of a branch of the pruned tree could take the joint. Above a time tree's root it is infinite."""
    if tree.is_timed:
        return tree.ages[parent_once_pruned(tree, node, target)] - floor_on(tree, node, target)
    if target == sibling_of(tree, node):
        return tree.lengths[target] + tree.lengths[tree.parents[node]]
    return tree.lengths[target]


@compiled
def present_share(tree: Tree, node: int) -> float:
    sibling = sibling_of(tree, node)
    below = tree.ages[tree.parents[node]] - floor_on(tree, node, sibling) if tree.is_timed else tree.lengths[sibling]
    return below / room_on(tree, node, sibling)


@compiled
def regraft_at_share(tree: Tree, node: int, target: int, share: float) -> None:
    """Of the room there, from below."""
    sibling, room = sibling_of(tree, node), room_on(tree, node, target)
    if tree.is_timed:
        regraft_at_age(tree, node, target, floor_on(tree, node, target) + share * room)
        return
    merged = room_on(tree, node, sibling)
    move_joint(tree, node, target)
    set_length(tree, sibling, merged)
    set_length(tree, target, share * room)
    set_length(tree, tree.parents[node], (1 - share) * room)
