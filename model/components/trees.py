"""Nodes and ages of a tree. Ages run back from the youngest tip."""

from spforth.model.catalogue import component
from spforth.model.types import NonNegativeReal, TaxonSet, Tree, TreeNode
from spforth.phylo import tree as phylo


@component("MRCA")
def mrca(tree: Tree, taxa: TaxonSet) -> TreeNode:
    """The most recent common ancestor of some taxa."""
    return phylo.TreeNode(tree, tree.topology.common_ancestor(taxa.names))


@component("NodeAge")
def node_age(node: TreeNode) -> NonNegativeReal:
    """The time from a node to the youngest tip of its tree."""
    return float(node.tree.ages[node.index])


@component("TreeHeight")
def tree_height(tree: Tree) -> NonNegativeReal:
    """The age of the root."""
    return tree.height
