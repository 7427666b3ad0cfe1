"""Between a walk's links and a tree in postorder."""

import numpy as np

from spforth.kernels.compiled.jit import lazy_entry
from spforth.kernels.walk.messages import across, is_tip, others
from spforth.kernels.walk.state import NONE, Walk

Array = np.ndarray


@lazy_entry
def put(w: Walk, nodes: Array, parents: Array, branches: Array) -> None:
    """Each of the nodes is joined to its parent by a branch, and every message is out of date."""
    for node in range(len(w.links)):
        w.links[node, 0] = w.links[node, 1] = w.links[node, 2] = NONE
    for index in range(len(nodes)):
        branch = branches[index]
        w.ends[branch, 0], w.ends[branch, 1], w.targets[branch] = nodes[index], parents[index], NONE
        for node in (nodes[index], parents[index]):
            w.links[node, 0 if w.links[node, 0] == NONE else 1 if w.links[node, 1] == NONE else 2] = branch


@lazy_entry
def take(w: Walk, top: int, found: Array) -> None:
    """The rows of `found` become the nodes in postorder, their branches and their parents' places.

    The tree hangs from the tip `top`, which is left out. Children stand in the order of their first tips, so that one
    topology has one form.
    """
    nodes, branches, parents, firsts, size = found[0], found[1], found[2], found[3], len(w.ends)
    for is_ordered in range(2):
        w.stack[0, 0], w.stack[0, 1], w.stack[0, 2] = across(w, w.links[top, 0], top), w.links[top, 0], NONE
        depth = 0
        for place in range(size - 1, -1, -1):
            node, branch = w.stack[depth, 0], w.stack[depth, 1]
            nodes[place], branches[place], parents[place] = node, branch, w.stack[depth, 2]
            depth -= 1
            if not is_tip(w, node):
                a, b = others(w, node, branch)
                for below in (b, a) if is_ordered and firsts[a] > firsts[b] else (a, b):
                    depth += 1
                    w.stack[depth, 0], w.stack[depth, 1], w.stack[depth, 2] = across(w, below, node), below, place
        for place in range(size):
            firsts[branches[place]] = nodes[place]
            if not is_tip(w, nodes[place]):
                a, b = others(w, nodes[place], branches[place])
                firsts[branches[place]] = min(firsts[a], firsts[b])
