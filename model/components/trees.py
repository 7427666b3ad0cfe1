"""Nodes and ages of a tree. Ages run back from the youngest tip."""

import numpy as np

from spforth.model.catalogue import component
from spforth.model.slopes import Slope
from spforth.model.types import NonNegativeReal, Real, TaxonSet, Tree, TreeNode
from spforth.phylo import tree as phylo
from spforth.text.errors import Error


def _age_slope(slope: float, tree: phylo.Tree, node: int) -> Slope:
    return {"tree": {"lengths": tree.length_slopes(slope * (np.arange(len(tree.ages)) == node))}}


def _date_slope(slope: float, tree: phylo.Tree, node: int) -> Slope:
    return {"tree": _age_slope(-slope, tree, node)["tree"] | {"latest": slope}}


@component("MRCA", slopes=lambda slope, _, tree, taxa: slope, lowering=("ancestor", "tree", "taxa"))
def mrca(tree: Tree, taxa: TaxonSet) -> TreeNode:
    """The most recent common ancestor of some taxa."""
    return phylo.TreeNode(tree, tree.topology.common_ancestor(taxa.names))


@component(
    "NodeAge",
    slopes=lambda slope, _, node: {"node": _age_slope(slope, node.tree, node.index)},
    lowering=("node age", "node"),
)
def node_age(node: TreeNode) -> NonNegativeReal:
    """The time from a node to the youngest tip of its tree."""
    return float(node.tree.ages[node.index])


@component(
    "NodeDate",
    slopes=lambda slope, _, node: {"node": _date_slope(slope, node.tree, node.index)},
    lowering=("node date", "node"),
    release=3,
)
def node_date(node: TreeNode) -> Real:
    """The date of a node: the latest date in its tree, less its age. The tree's prior must have dates."""
    if node.tree.latest is None:
        hint = 'give its prior the option "dates", and take the node from that tree, with no clock on it'
        raise Error("NodeDate needs a node of a tree that has dates", hint=hint)
    return float(node.tree.dates[node.index])


@component(
    "TreeHeight",
    slopes=lambda slope, _, tree: _age_slope(slope, tree, tree.topology.root),
    lowering=("root age", "tree"),
)
def tree_height(tree: Tree) -> NonNegativeReal:
    """The age of the root."""
    return tree.height


def _pagel_slopes(slope: Slope, _: phylo.Tree, tree: phylo.Tree, Lambda: float) -> Slope:
    of_lengths = slope["lengths"]
    of_tips = of_lengths * (tree.topology.degrees[:-1] == 0)
    below = [*of_tips.tolist(), 0.0]  # a branch is part of the depth of each tip below it
    for node, parent in enumerate(tree.topology.parents):
        below[parent] += below[node]
    return {
        "tree": {"lengths": Lambda * of_lengths + (1 - Lambda) * np.array(below[:-1])},
        "Lambda": of_lengths @ tree.lengths - of_tips @ tree.depths[:-1],
    }


@component("Pagel", slopes=_pagel_slopes, release=2)
def pagel(tree: Tree, Lambda: NonNegativeReal) -> Tree:
    """The tree with every path that tips share multiplied by Pagel's lambda. The tips keep their depths."""
    lengths = Lambda * tree.lengths + (1 - Lambda) * tree.depths[:-1] * (tree.topology.degrees[:-1] == 0)
    if not (lengths >= 0).all():
        tip = tree.topology.labels[lengths.argmin()]
        message = f"Pagel with a lambda of {Lambda:g} gives the branch to {tip} a negative length"
        raise Error(message, hint="keep lambda at most 1")
    return tree.with_lengths(lengths)
