"""Changes of topology. Every branch keeps its number, and so its rate, marks and annotations."""

import numpy as np

from spforth.phylo.tree import Topology, Tree, postorder

NO_PARENT = -1


def exchanged(tree: Tree, first: int, second: int) -> Tree:
    """Two subtrees change places, each with the branch above it. Across one branch, this is an NNI."""
    parents = [*tree.topology.parents, NO_PARENT]
    parents[first], parents[second] = parents[second], parents[first]
    return rewired(tree, parents, np.append(tree.lengths, 0))


def regrafted(tree: Tree, node: int, target: int, above_target: float) -> Tree:
    """An SPR: a subtree and its parent, which has one other child, move to a point so far above `target`."""
    parents, lengths = [*tree.topology.parents, NO_PARENT], np.append(tree.lengths, 0)
    joint = parents[node]
    (sibling,) = (child for child in tree.topology.children[joint] if child != node)
    parents[sibling], lengths[sibling] = parents[joint], lengths[sibling] + lengths[joint]
    parents[joint], lengths[joint] = parents[target], lengths[target] - above_target
    parents[target], lengths[target] = joint, above_target
    return rewired(tree, parents, lengths)


def rewired(tree: Tree, parents: list[int], lengths: np.ndarray) -> Tree:
    """The tree in which each node has this parent and length. If the root changes, the old takes the new's branch."""
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]  # the last is for NO_PARENT
    for node, parent in enumerate(parents):
        children[parent].append(node)
    order = postorder(children, NO_PARENT)[:-1]
    if len(children[NO_PARENT]) != 1 or len(order) != len(parents):
        raise ValueError("these parents make no tree")
    place = {node: index for index, node in enumerate(order)}
    labels = tree.topology.labels
    topology = Topology(tuple([place[parents[node]] for node in order[:-1]]), tuple([labels[node] for node in order]))
    numbers = np.append(tree.by_node(np.arange(len(tree.lengths))), -1)
    numbers[-1] = numbers[order[-1]]
    return Tree(topology, lengths[order[:-1]], numbers=numbers[order[:-1]], notes=tree.notes)
