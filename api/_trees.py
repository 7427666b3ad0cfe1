"""Which of a result's trees is meant, and its text in a file."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable, unaliased
from spforth.outside.stale import relaxed_clocks
from spforth.phylo.dates import Dates
from spforth.phylo.formats import nexus_writing
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error, listing

NEXUS_EXTENSIONS = (".nex", ".nexus", ".nxs", ".trees")
PICTURE_EXTENSIONS = (".svg", ".png", ".pdf")


def _trees_of(graph: ModelGraph) -> list[Variable]:
    return [variable for variable in graph.variables.values() if variable.type.family == "tree"]


def main_trees(graph: ModelGraph) -> list[Variable]:
    """The random trees, or if none is random the named ones."""
    return [tree for tree in _trees_of(graph) if tree.is_random] or _trees_of(graph)


def chosen_tree(graph: ModelGraph, name: str | None) -> Variable:
    if name:
        if graph[name] not in (trees := _trees_of(graph)):
            hint = f"the model's trees are {listing([tree.name for tree in trees])}" if trees else ""
            raise Error(f'"{name}" is not a tree', hint=hint)
        return graph[name]
    if not (found := main_trees(graph)):
        raise Error("the model has no named tree to write", hint='name one, as in "tree" =')
    return graph[_only([tree.name for tree in found])]


def sampled_trees(graph: ModelGraph, fixed: Collection[str]) -> list[str]:
    """Those that a run will summarise."""
    return [v.name for v in _trees_of(graph) if v.kind == "stochastic" and not (v.observed or v.name in fixed)]


def chosen_summary(sampled: list[str], name: str | None) -> str:
    if not sampled:
        raise Error("no tree is sampled, so there is no summary tree to write", hint="eval writes a tree that is given")
    if name and name not in sampled:
        raise Error(f'"{name}" is not a sampled tree', hint=f"choose from {listing(sampled)}")
    return name or _only(sampled)


def _only(names: list[str]) -> str:
    if len(names) > 1:
        hint = f"say which, as in --out-tree {names[0]}=FILE"
        raise Error(f"the tree to write could be any of {listing(names)}", hint=hint)
    return names[0]


def tree_text(graph: ModelGraph, state: State, variable: Variable, path: Path) -> str:
    tree = state.values[variable]
    if path.suffix.lower() not in NEXUS_EXTENSIONS:
        return tree.newick(marks=True) + "\n"
    names, rates = node_names(tree.topology), _rates(graph, state, variable)
    annotations: dict[str, Any] = {"node": map(names.get, range(len(tree.topology.labels)))}
    if tree.has_lengths and (variable.type is types.TIME_TREE or rates or not len(tree.fossils)):
        annotations["age"] = _ages(tree)
    if dates := dates_of(state, variable):
        annotations["date"] = dates.of_nodes(tree)
    # PAML's marks, which `branches` needs when the tree is read back. The root may have one too.
    for sign in "#$":
        annotations[sign] = [*tree.noted(sign), tree.notes.get(tree.topology.root, {}).get(sign)]
    return nexus_writing.nexus(tree, annotations | rates, variable.name)


def dates_of(state: State, variable: Variable) -> Dates:
    """Those that have placed a tree in time, if any."""
    source = unaliased(variable)
    if isinstance(source, Variable) and source.type is types.TIME_TREE and state.values[source] is not None:
        return getattr(state.value_of(source.definition), "tip_dates", Dates())
    return Dates()


def dated_keys(state: State, variable: Variable) -> dict[str, Any]:
    """What JSON says of a tree's dates."""
    if not (dates := dates_of(state, variable)):
        return {}
    tree = state.values[variable]
    of_nodes = dates.of_nodes(tree).tolist()
    ranged = {tree.topology.labels[tip]: of_nodes[tip] for tip in dates.ranged(tree).tolist()}
    return {"rootDate": of_nodes[-1]} | ({"dates": dict(sorted(ranged.items()))} if ranged else {})


def supported(tree: Tree, shares: list[float | None]) -> Tree:
    """With its clades' probabilities as labels. The root's clade is in every tree, so it gets none."""
    labels = (label if p is None else f"{p:.4g}" for label, p in zip(tree.topology.labels[:-1], shares))
    return Tree(Topology(tree.topology.parents, (*labels, "")), tree.lengths)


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
