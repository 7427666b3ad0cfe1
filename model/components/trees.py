"""Nodes and ages of a tree. Ages run back from the youngest tip."""

import numpy as np

from spforth.model.catalogue import component
from spforth.model.slopes import Slope
from spforth.model.types import NonNegativeReal, TaxonSet, Tree, TreeNode
from spforth.phylo import tree as phylo


def _age_slope(slope: float, tree: phylo.Tree, node: int) -> Slope:
    return {"tree": {"lengths": tree.length_slopes(slope * (np.arange(len(tree.ages)) == node))}}


@component("MRCA", slopes=lambda slope, _, tree, taxa: slope)
def mrca(tree: Tree, taxa: TaxonSet) -> TreeNode:
    """The most recent common ancestor of some taxa."""
    return phylo.TreeNode(tree, tree.topology.common_ancestor(taxa.names))


@component("NodeAge", slopes=lambda slope, _, node: {"node": _age_slope(slope, node.tree, node.index)})
def node_age(node: TreeNode) -> NonNegativeReal:
    """The time from a node to the youngest tip of its tree."""
    return float(node.tree.ages[node.index])


@component("TreeHeight", slopes=lambda slope, _, tree: _age_slope(slope, tree, tree.topology.root))
def tree_height(tree: Tree) -> NonNegativeReal:
    """The age of the root."""
    return tree.height
