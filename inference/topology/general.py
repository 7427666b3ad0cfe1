"""The search for any model, through the evaluator: each neighbour is scored as it stands, and the best are fitted."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from spforth.phylo.clades import clades_of
from spforth.phylo.rearranging import NO_PARENT, exchanged, rewired
from spforth.phylo.tree import Tree, postorder
from spforth.text.stopping import in_time

RADIUS = 4  # of an SPR, in branches
MOST_FITTED = 40  # in a row with no gain, and also as many as the tree has tips
MOST_LOST = 60  # by a neighbour that is worth fitting
LEAST_GAIN = 0.01
GAP = 0.02  # of a time tree's mean length, between a node that is pushed up and its child


def ascend(
    tree: Tree, is_timed: bool, score: Callable[[Tree], float], fitted: Callable[[Tree], tuple[float, Tree]]
) -> Tree:
    height, tree = fitted(tree)
    bits, is_rooted = {name: bit for bit, name in enumerate(tree.topology.taxa)}, tree.topology.degrees[-1] == 2

    def key(each: Tree) -> frozenset[int]:
        return frozenset(clades_of(each.topology, bits, is_rooted))

    tried = {key(tree)}
    while True:
        neighbours = in_time(_neighbours(tree, is_timed))
        scored = sorted(((score(each), each) for each in neighbours), key=lambda entry: -entry[0])
        fresh = {key(each): each for found, each in reversed(scored) if found > height - MOST_LOST}
        order = [each for each in dict.fromkeys(key(each) for _, each in scored) if each in fresh and each not in tried]
        for each in in_time(order[: MOST_FITTED + len(bits)]):
            tried.add(each)
            found, better = fitted(fresh[each])
            if found > height + LEAST_GAIN:
                height, tree = found, better
                break
        else:
            return tree


def _neighbours(tree: Tree, is_timed: bool) -> Iterator[Tree]:
    topology = tree.topology
    for node, joint in enumerate(topology.parents):
        siblings = [other for other in topology.children[joint] if other != node]
        if len(siblings) > 1:
            yield from (exchanged(tree, node, child) for other in siblings for child in topology.children[other])
        elif siblings and tree.lengths[[node, *siblings]].all():  # a sampled ancestor stays one
            yield from (
                _regrafted(tree, node, siblings[0], target, is_timed) for target in _near(tree, joint, siblings[0])
            )


def _near(tree: Tree, joint: int, sibling: int) -> list[int]:
    """The branches within reach of where a subtree was. On a rooted tree the root counts as one."""
    topology = tree.topology
    seen, edge, found = {joint, *topology.children[joint]}, [joint, sibling], []
    for _ in range(RADIUS):
        beside = (other for node in edge for other in (*topology.children[node], *topology.parents[node : node + 1]))
        edge = [other for other in dict.fromkeys(beside) if other not in seen]
        seen.update(edge)
        found += edge
    return [node for node in found if (tree.lengths[node] if node < topology.root else topology.degrees[node] == 2)]


def _regrafted(tree: Tree, node: int, sibling: int, target: int, is_timed: bool) -> Tree:
    """Halfway up the target. On a time tree, whatever is then too young is pushed up."""
    parents, lengths = [*tree.topology.parents, NO_PARENT], np.append(tree.lengths, 2 * tree.lengths.mean())
    joint = parents[node]
    parents[sibling], lengths[sibling] = parents[joint], lengths[sibling] + lengths[joint]
    parents[joint], parents[target], lengths[[joint, target]] = parents[target], joint, lengths[target] / 2
    moved = rewired(tree, parents, lengths)
    if not is_timed:
        return moved
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for child, parent in enumerate(parents):
        children[parent].append(child)
    ages, gap = tree.ages.copy(), GAP * tree.lengths.mean()
    floor, ceiling = max(ages[node], ages[target]), math.inf if parents[joint] == NO_PARENT else ages[parents[joint]]
    ages[joint] = (
        ages[joint] if floor < ages[joint] < ceiling else floor + gap if ages[joint] <= floor else (floor + ceiling) / 2
    )
    for each in (order := postorder(children, NO_PARENT)[:-1])[:-1]:
        if ages[parents[each]] <= ages[each] and lengths[each]:
            ages[parents[each]] = ages[each] + gap
    return moved.with_ages(ages[order])
