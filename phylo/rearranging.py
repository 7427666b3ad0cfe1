"""Changes of topology. Every branch keeps its number, and so its rate, marks and annotations."""

from collections.abc import Sequence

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
    return Tree(topology, lengths[order[:-1]], numbers=numbers[order[:-1]], notes=tree.notes, latest=tree.latest)


def without_root(tree: Tree) -> Tree:
    """The two branches at a root become one, with the notes of both. The branches are numbered afresh."""
    children = [list(below) for below in tree.topology.children]
    gone = max(children[-1], key=lambda child: len(children[child]))
    (kept,) = set(children[-1]) - {gone}
    lengths, notes = tree.lengths.copy(), _notes_by_node(tree)
    lengths[kept], notes[kept] = lengths[kept] + lengths[gone], notes[gone] | notes[kept]
    children[-1] = sorted([kept, *children[gone]])
    return _assembled(children, tree.topology.labels, [*lengths, 0], notes, tree.topology.root)


def binary(tree: Tree, is_rooted: bool, length: float) -> Tree:
    """With two children at its root, or else three. New branches have this length."""
    if tree.topology.forks.tolist() == ([] if is_rooted else [tree.topology.root]) and tree.topology.degrees[-1] in (
        2,
        3,
    ):
        return tree
    tree = resolved(tree, 2 if is_rooted else 3, length)
    return without_root(tree) if tree.topology.degrees[-1] == 2 and not is_rooted else tree


def hung_from(tree: Tree, taxon: str) -> Tree:
    """The same unrooted tree, written with this taxon first and as a child of the root."""
    topology = tree.topology
    if topology.labels[0] == taxon and topology.parents[0] == topology.root:
        return tree
    tip = int(topology.tips[topology.taxa.index(taxon)])
    children = [list(below) for below in topology.children]
    branches = list(range(len(children)))  # by the node that had each above it
    root = node = topology.parents[tip]
    children[root].sort(key=lambda child: child != tip)
    while node != topology.root:
        parent = topology.parents[node]
        children[parent].remove(node)
        children[node].append(parent)
        branches[parent] = node
        node = parent
    place = {node: index for index, node in enumerate(postorder(children, root))}
    parents = {child: place[node] for node in place for child in children[node]}
    below = list(place)[:-1]
    hung = Topology(tuple(parents[node] for node in below), tuple(topology.labels[node] for node in place))
    moved = np.array(branches)[below]
    return Tree(hung, tree.lengths[moved], numbers=tree.by_node(np.arange(len(below)))[moved], notes=tree.notes)


def resolved(tree: Tree, at_root: int, length: float) -> Tree:
    """A binary tree, with so many children at its root. New branches have this length, and only children are merged."""
    children, labels = [list(below) for below in tree.topology.children], list(tree.topology.labels)
    lengths, notes, root = [*tree.lengths.tolist(), 0.0], _notes_by_node(tree), tree.topology.root
    while len(children[root]) == 1:
        root = children[root][0]
    for node, below in enumerate(children[: root + 1]):
        for place, child in enumerate(below):
            if len(children[child]) == 1:
                (below[place],) = children[child]
                lengths[below[place]] += lengths[child]
        while len(below) > (at_root if node == root else 2):
            children.append([below.pop(0), below.pop(0)])
            below.append(len(labels))
            labels, lengths, notes = [*labels, ""], [*lengths, length], [*notes, {}]
    return _assembled(children, labels, lengths, notes, root)


def _notes_by_node(tree: Tree) -> list[dict[str, str]]:
    numbers = [*tree.by_node(np.arange(len(tree.lengths))).tolist(), len(tree.lengths)]
    return [dict(tree.notes.get(number, {})) for number in numbers]


def _assembled(
    children: list[list[int]], labels: Sequence[str], lengths: list[float], notes: list[dict[str, str]], root: int
) -> Tree:
    place = {node: index for index, node in enumerate(postorder(children, root))}
    parents = {child: place[node] for node in place for child in children[node]}
    below = list(place)[:-1]
    topology = Topology(tuple(parents[node] for node in below), tuple(labels[node] for node in place))
    kept = {index: notes[node] for node, index in place.items() if notes[node]}
    return Tree(topology, np.array([lengths[node] for node in below]), notes=kept)
