"""A binary tree whose nodes keep their numbers, and edits of it that can be undone.

The tree hangs from its `top`, whose only child is the root. If it is unrooted the top is one of its tips, so that the
root's branch is that tip's own. Otherwise the top is a spare node, and the root's branch has a length of 0.
Any other branch of length 0 stays so: it leads to a sampled ancestor, or is part of a polytomy.
"""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, FlagTable, Floats, FloatTable, Ints, IntTable, Struct

NONE = -1


class Shape(Struct):
    """All that an edit can change."""

    parents: Ints
    children: IntTable
    lengths: Floats  # of the branch above each node
    ages: Floats
    branches: Ints  # the number of the branch above each node
    values: FloatTable  # branches x columns, such as a relaxed clock's rates
    latest: float  # the date at the age 0, if it has dates


class Tree(Shape):
    tips: int  # they are the first nodes
    top: int
    is_timed: bool
    selected: FlagTable  # branches x selections, which choose among rate matrices
    focus: int  # the node at which likelihoods are summed; they cost least next to the last edit
    saved: Shape  # as it was before the edit
    touched: Ints  # the nodes that the edit has changed
    touched_count: int
    is_touched: Flags
    is_resized: Flags  # its age, or something on its branch, has changed since the terms last looked
    is_rewired: Flags  # and likewise its children


def new_tree(tips: int, nodes: int, columns: int, selections: int, is_timed: bool) -> Tree:
    def shape() -> dict[str, np.ndarray]:
        return {
            "parents": np.full(nodes, NONE),
            "children": np.full((nodes, 2), NONE),
            "lengths": np.zeros(nodes),
            "ages": np.full(nodes, math.inf),
            "branches": np.arange(nodes),
            "values": np.ones((nodes, columns)),
        }

    return Tree(
        **shape(),
        tips=tips,
        is_timed=is_timed,
        selected=np.zeros((nodes, selections), dtype=bool),
        saved=Shape(**shape()),
        touched=np.arange(nodes),
        is_touched=np.zeros(nodes, dtype=bool),
        is_resized=np.zeros(nodes, dtype=bool),
        is_rewired=np.zeros(nodes, dtype=bool),
    )


@inlined
def sibling_of(tree: Tree, node: int) -> int:
    """NONE for the root."""
    first = tree.children[tree.parents[node], 0]
    return tree.children[tree.parents[node], 1] if first == node else first


@inlined
def oldest_child(tree: Tree, node: int) -> float:
    """Its age."""
    return max(tree.ages[tree.children[node, 0]], tree.ages[tree.children[node, 1]])


@compiled
def after_subtree(tree: Tree, node: int) -> int:
    """The first node in preorder after all those below this one. After the last comes the root."""
    while tree.parents[node] != tree.top:
        second = tree.children[tree.parents[node], 1]
        if second != node:
            return second
        node = tree.parents[node]
    return node


@compiled
def next_in_preorder(tree: Tree, node: int) -> int:
    return after_subtree(tree, node) if node < tree.tips else tree.children[node, 0]


@compiled
def previous_in_preorder(tree: Tree, node: int) -> int:
    parent = tree.parents[node]
    if parent != tree.top:
        if tree.children[parent, 0] == node:
            return parent
        node = tree.children[parent, 0]
    while node >= tree.tips:
        node = tree.children[node, 1]
    return node


@inlined
def touch(tree: Tree, node: int) -> None:
    """Note that its age, or something on its branch, is changing."""
    tree.is_resized[node] = True
    _note(tree, node)


@inlined
def _note(tree: Tree, node: int) -> None:
    if not tree.is_touched[node]:
        tree.is_touched[node] = True
        tree.touched[tree.touched_count] = node
        tree.touched_count += 1


@inlined
def set_length(tree: Tree, node: int, length: float) -> None:
    touch(tree, node)
    tree.lengths[node] = length


@compiled
def set_value(tree: Tree, node: int, column: int, value: float) -> None:
    touch(tree, node)
    tree.values[tree.branches[node], column] = value


@inlined
def measure(tree: Tree, node: int) -> None:
    """Make a branch of a time tree as long as the ages at its ends say."""
    parent = tree.parents[node]
    set_length(tree, node, 0.0 if parent == tree.top else tree.ages[parent] - tree.ages[node])


@compiled
def set_age(tree: Tree, node: int, age: float) -> None:
    tree.ages[node] = age
    measure(tree, node)
    if node >= tree.tips:
        measure(tree, tree.children[node, 0])
        measure(tree, tree.children[node, 1])


@compiled
def exchange_branches(tree: Tree, first: int, second: int) -> None:
    """Two nodes exchange the branches above them: their lengths, and whatever goes by their numbers."""
    touch(tree, first)
    touch(tree, second)
    tree.lengths[first], tree.lengths[second] = tree.lengths[second], tree.lengths[first]
    tree.branches[first], tree.branches[second] = tree.branches[second], tree.branches[first]


@inlined
def _place_of(tree: Tree, node: int) -> int:
    return 0 if tree.children[tree.parents[node], 0] == node else 1


@inlined
def _link(tree: Tree, parent: int, place: int, child: int) -> None:
    _note(tree, parent)
    _note(tree, child)
    tree.is_rewired[parent] = True
    tree.children[parent, place] = child
    tree.parents[child] = parent


@compiled
def exchange(tree: Tree, first: int, second: int) -> None:
    """Two subtrees change places, each with its branch."""
    parent, place = tree.parents[first], _place_of(tree, first)
    _link(tree, tree.parents[second], _place_of(tree, second), first)
    _link(tree, parent, place, second)


@compiled
def regraft(tree: Tree, node: int, target: int) -> None:
    """A subtree's parent, the joint, leaves its place to the sibling and goes in above the target.

    Every node keeps its branch, so the lengths are the caller's to set.
    """
    joint, sibling = tree.parents[node], sibling_of(tree, node)
    place = _place_of(tree, sibling)
    _link(tree, tree.parents[joint], _place_of(tree, joint), sibling)
    _link(tree, tree.parents[target], _place_of(tree, target), joint)
    _link(tree, joint, place, target)
    tree.focus = joint


@inlined
def _copy(source: Shape, target: Shape, node: int) -> None:
    target.parents[node] = source.parents[node]
    target.children[node, 0] = source.children[node, 0]
    target.children[node, 1] = source.children[node, 1]
    target.lengths[node] = source.lengths[node]
    target.ages[node] = source.ages[node]
    branch = target.branches[node] = source.branches[node]
    for column in range(source.values.shape[1]):
        target.values[branch, column] = source.values[branch, column]


@compiled
def commit(tree: Tree) -> None:
    for index in range(tree.touched_count):
        node = tree.touched[index]
        _copy(tree, tree.saved, node)
        tree.is_touched[node] = False
    tree.touched_count = 0
    tree.saved.latest = tree.latest


@compiled
def roll_back(tree: Tree) -> None:
    """This is an edit like any other, which the terms must follow before it is committed."""
    saved = tree.saved
    for index in range(tree.touched_count):
        node = tree.touched[index]
        if tree.children[node, 0] != saved.children[node, 0] or tree.children[node, 1] != saved.children[node, 1]:
            tree.is_rewired[node] = True
        if _is_resized(tree, node):
            tree.is_resized[node] = True
    for index in range(tree.touched_count):
        _copy(saved, tree, tree.touched[index])
    tree.latest = saved.latest


@compiled
def _is_resized(tree: Tree, node: int) -> bool:
    saved, branch = tree.saved, tree.branches[node]
    for column in range(tree.values.shape[1]):
        if tree.values[branch, column] != saved.values[branch, column]:
            return True
    if tree.lengths[node] != saved.lengths[node]:
        return True
    return tree.ages[node] != saved.ages[node] or branch != saved.branches[node]


@compiled
def touch_all(tree: Tree) -> None:
    """For Python, once it has written to the arrays."""
    for node in range(len(tree.parents)):
        touch(tree, node)
