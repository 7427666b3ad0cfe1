"""Terms with a part for each node, such as independent lengths or rates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats
from spforth.kernels.trees.scope import NO_COLUMN, State, Term
from spforth.kernels.trees.terms.densities import Density
from spforth.kernels.trees.tree import Tree


class NodeSum(Term):
    """A node's part may read its age and its branch, and ask whether it is the root or has a child of its own age."""

    part: Callable[["NodeSum", int], float]
    tree: Tree
    sums: Floats  # a binary heap over the parts, so that no rounding builds up
    is_outdated: bool

    def __init__(self, state: State, inputs: Sequence[int], tree: Tree, **fields: Any) -> None:
        sums = np.zeros(2 * len(tree.parents))
        usual = {"follow": follow_nodes, "compute": total_of_nodes}
        super().__init__(state, inputs, tree=tree, sums=sums, **usual | fields)


@compiled
def follow_nodes(term: NodeSum) -> None:
    """A change of everything waits until the total is wanted, since an undo is often followed by another."""
    tree, sums = term.tree, term.sums
    nodes = len(tree.parents)
    term.is_outdated = term.is_outdated or term.is_stale or tree.touched_count > nodes // 4
    for index in range(0 if term.is_outdated else tree.touched_count):
        node = tree.touched[index]
        if node != tree.top:
            place = nodes + node
            sums[place] = term.part(term, node)
            while place > 1:
                place //= 2
                sums[place] = sums[2 * place] + sums[2 * place + 1]


@compiled
def total_of_nodes(term: NodeSum) -> float:
    tree, sums = term.tree, term.sums
    if term.is_outdated:
        nodes = len(tree.parents)
        for node in range(nodes):
            sums[nodes + node] = 0.0 if node == tree.top else term.part(term, node)
        for place in range(nodes - 1, 0, -1):
            sums[place] = sums[2 * place] + sums[2 * place + 1]
        term.state.work += 20 * nodes
        term.is_outdated = False
    return sums[1]


class BranchDraws(NodeSum):
    density: Density
    column: int
    branches: int  # those of higher numbers are the engine's own, such as the root's


def branch_draws(state: State, inputs: Sequence[int], tree: Tree, **fields: Any) -> BranchDraws:
    """The lengths, or a column of values, are independent draws. `inputs` are all that the density reads."""
    return BranchDraws(state, inputs, tree, part=_on_branch, **fields)


@compiled
def _on_branch(term: BranchDraws, node: int) -> float:
    branch = term.tree.branches[node]
    if branch >= term.branches:
        return 0.0
    x = term.tree.lengths[node] if term.column == NO_COLUMN else term.tree.values[branch, term.column]
    return term.density.log_pdf(term.density, x)
