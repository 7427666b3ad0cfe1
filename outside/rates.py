"""Rates that come on the branches of a tree, which a relaxed clock with no other value takes as its own."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np

from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, unaliased
from spforth.outside import stale
from spforth.phylo import annotations
from spforth.phylo.tree import Tree
from spforth.text.errors import listing, warn

Values = Mapping[Any, Any]  # by the node that has each


def of_clocks(graph: ModelGraph, values: Values, supplied: Collection[Node]) -> dict[Variable, np.ndarray]:
    found = {}
    for node, tree in _annotated(values):
        found.update(
            {clock: annotations.rates(tree, key) for clock, key in _takers(graph, node, tree, supplied).items()}
        )
    return found


def warn_of_unused(graph: ModelGraph, values: Values, supplied: Collection[Node]) -> None:
    """Or of rates that the model multiplies by a second clock."""
    for node, tree in _annotated(values):
        below = nx.descendants(graph.network, node)
        calls = [call.component for call in below if isinstance(call, Call)]
        keys, takers = annotations.rate_keys(tree), _takers(graph, node, tree, supplied)
        if any(key in keys and key != clock.name for clock, key in takers.items()):
            if any(component.name == "StrictClock" for component in calls):
                message = "a tree's rates include those of its run's clock, but StrictClock multiplies them again"
                warn(message, tree.origin, "leave it out, and give its rate to the relaxed clock as its mean")
        elif not takers and not any(component.name == "annotatedRates" for component in calls):
            varying = [key for key in keys if len(set(tree.noted(key))) > 1]
            if varying and any(each.type is types.ALIGNMENT for each in below):
                hint = 'give the model a relaxed clock, or PhyloCTMC the tree\'s annotatedRates "branchRates" with'
                warn(
                    f"this tree has a relaxed clock's {listing(varying)}, which the model does not use",
                    tree.origin,
                    hint,
                )


def _annotated(values: Values) -> Iterator[tuple[Node, Tree]]:
    return ((node, value) for node, value in values.items() if isinstance(value, Tree) and value.notes)


def _takers(graph: ModelGraph, node: Node, tree: Tree, supplied: Collection[Node]) -> dict[Variable, str]:
    """A clock takes the annotation of its own name. Another program's is taken if it is clear whose it is."""
    clocks = [clock for clock in stale.relaxed_clocks(graph) if _is_over(clock, node)]
    known, foreign = annotations.keys(tree), annotations.rate_keys(tree)
    keys = {clock: clock.name for clock in clocks if clock.name in known}
    if not keys and len(clocks) == len(foreign) == 1:
        keys = {clocks[0]: foreign[0]}
    return {clock: key for clock, key in keys.items() if not (clock in supplied or clock.observed)}


def _is_over(clock: Variable, node: Node) -> bool:
    tree = unaliased(clock.definition).arguments.get("tree")
    while isinstance(tree := unaliased(tree), Call) and tree is not node:
        tree = tree.arguments.get("tree")
    return tree is node
