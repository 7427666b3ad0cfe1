"""Between the engine's tree and a list of nodes in postorder."""

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints, Struct
from spforth.kernels.trees.tree import NONE, Tree, next_in_preorder, touch, touch_all


class Postorder(Struct):
    """Every node but the top, with the root last."""

    tree: Tree
    tips: Ints  # each one's number among the tips, or NONE
    parents: Ints  # by their places in this list
    branches: Ints
    lengths: Floats
    ages: Floats
    nodes: Ints  # the tree's own number for each
    first_tips: Ints  # by node: the lowest tip below it
    places: Ints  # by node


@compiled
def put(listed: Postorder, top: int) -> None:
    """Make the tree from the list. Its inner nodes are numbered afresh, so that it owes nothing to its past."""
    tree, inner = listed.tree, listed.tree.tips
    for place in range(len(listed.nodes)):
        listed.nodes[place] = listed.tips[place]
        if listed.tips[place] == NONE:
            listed.nodes[place] = inner
            inner += 1
    for node in range(len(tree.parents)):
        tree.children[node, 0] = tree.children[node, 1] = NONE
    for place in range(len(listed.nodes)):
        node = listed.nodes[place]
        parent = top if listed.parents[place] == NONE else listed.nodes[listed.parents[place]]
        tree.parents[node] = parent
        tree.children[parent, 0 if tree.children[parent, 0] == NONE else 1] = node
        tree.branches[node] = listed.branches[place]
        tree.lengths[node] = listed.lengths[place]
        tree.ages[node] = listed.ages[place]
    tree.top = top
    tree.parents[top] = NONE
    tree.branches[top] = len(tree.parents) - 1
    tree.focus = tree.children[top, 0]
    touch_all(tree)


@compiled
def take(listed: Postorder) -> None:
    """Make the list from the tree. Children stand in the order of their first tips, so one topology has one form."""
    tree = listed.tree
    _list_nodes(listed)
    for node in listed.nodes:
        listed.first_tips[node] = node
        if node >= tree.tips:
            first, second = tree.children[node, 0], tree.children[node, 1]
            if listed.first_tips[second] < listed.first_tips[first]:
                first, second = second, first
            tree.children[node, 0], tree.children[node, 1] = second, first  # as the list is a preorder backwards
            listed.first_tips[node] = listed.first_tips[first]
    _list_nodes(listed)
    for place in range(len(listed.nodes)):
        node = listed.nodes[place]
        listed.tips[place] = node if node < tree.tips else NONE
        listed.parents[place] = NONE if tree.parents[node] == tree.top else listed.places[tree.parents[node]]
        listed.branches[place] = tree.branches[node]
        listed.lengths[place] = tree.lengths[node]
        listed.ages[place] = tree.ages[node]


@compiled
def _list_nodes(listed: Postorder) -> None:
    node = listed.tree.children[listed.tree.top, 0]
    for place in range(len(listed.nodes) - 1, -1, -1):
        listed.nodes[place] = node
        listed.places[node] = place
        node = next_in_preorder(listed.tree, node)


@compiled
def hang_from(tree: Tree, tip: int) -> None:
    """Make a tip the top of an unrooted tree, by turning round the branches from it to the old top."""
    if tip == tree.top:
        return
    upper, node = tip, tree.parents[tip]
    length, branch = tree.lengths[tip], tree.branches[tip]
    tree.branches[tip] = tree.branches[tree.top]
    tree.children[tip, 0] = node
    while node != NONE:
        onward = tree.parents[node]
        tree.children[node, 0 if tree.children[node, 0] == upper else 1] = onward
        tree.parents[node] = upper
        length, tree.lengths[node] = tree.lengths[node], length
        branch, tree.branches[node] = tree.branches[node], branch
        touch(tree, node)
        upper, node = node, onward
    touch(tree, tip)
    tree.top = tip
    tree.parents[tip] = NONE
    tree.focus = tree.children[tip, 0]
