"""A result's tree, as the text of a file."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable, unaliased
from spforth.outside.stale import relaxed_clocks
from spforth.phylo.formats import nexus_writing
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error, listing

NEXUS_EXTENSIONS = (".nex", ".nexus", ".nxs", ".trees")


def chosen_tree(graph: ModelGraph, name: str | None) -> Variable:
    """With no name it is the only random tree, or if none is random the only named one."""
    trees = [variable for variable in graph.variables.values() if variable.type.family == "tree"]
    if name:
        if graph[name] not in trees:
            hint = f"the model's trees are {listing([tree.name for tree in trees])}" if trees else ""
            raise Error(f'"{name}" is not a tree', hint=hint)
        return graph[name]
    if not (found := [tree for tree in trees if tree.is_random] or trees):
        raise Error("the model has no named tree to write", hint='name one, as in "tree" =')
    if len(found) > 1:
        hint = f"say which, as in --out-tree {found[0].name}=FILE"
        raise Error(f"the tree to write could be any of {listing([tree.name for tree in found])}", hint=hint)
    return found[0]


def tree_text(graph: ModelGraph, state: State, variable: Variable, path: Path) -> str:
    if (tree := state.values[variable]) is None:
        raise Error(f'"{variable.name}" is undefined at these values, so it cannot be written to {path}')
    if path.suffix.lower() not in NEXUS_EXTENSIONS:
        return tree.newick(marks=True) + "\n"
    names, rates = node_names(tree.topology), _rates(graph, state, variable)
    annotations: dict[str, Any] = {"node": map(names.get, range(len(tree.topology.labels)))}
    if tree.has_lengths and (variable.type is types.TIME_TREE or rates or not len(tree.fossils)):
        annotations["age"] = _ages(tree)
    # PAML's marks, which `branches` needs when the tree is read back. The root may have one too.
    for sign in "#$":
        annotations[sign] = [*tree.noted(sign), tree.notes.get(tree.topology.root, {}).get(sign)]
    return nexus_writing.nexus(tree, annotations | rates, variable.name)


def node_names(topology: Topology) -> dict[int, str]:
    """An inner node's label if that is a name, and not a support value; otherwise its place among them, from 1."""
    uses, labels = Counter(topology.labels), {node: topology.labels[node] for node in topology.inner.tolist()}
    return {
        node: label if label[:1].isalpha() and uses[label] == 1 else str(place)
        for place, (node, label) in enumerate(labels.items(), 1)
    }


def _ages(tree: Tree) -> np.ndarray:
    """With no rounding left on the living tips."""
    ages = tree.ages.copy()
    ages[np.setdiff1d(tree.topology.tips, tree.fossils)] = 0
    return ages


def _rates(graph: ModelGraph, state: State, variable: Variable) -> dict[str, np.ndarray]:
    """A clock reads the annotation of its own name back. Other programs look for `rate`."""
    clocks = [c for c in relaxed_clocks(graph) if _is_over(c, variable) and state.values[c] is not None]
    rates = {clock.name: state.values[variable].by_node(state.values[clock]) for clock in clocks}
    if len(clocks) != 1:
        return rates
    return {"rate": rates[clocks[0].name]} | (rates if nexus_writing.KEY.fullmatch(clocks[0].name) else {})


def _is_over(clock: Variable, variable: Variable) -> bool:
    tree, wanted = clock.definition, unaliased(variable)
    while isinstance(tree := unaliased(tree), Call) and tree is not wanted:
        tree = tree.arguments.get("tree")
    return tree is wanted
