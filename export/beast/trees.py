"""Trees in the state, their clades, and the ages of their nodes."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from spforth.export.analysis import Analysis
from spforth.export.beast.document import RESERVED, Document, element, flat, references
from spforth.export.beast.functions import Formula, Functions, calculate, constant, product
from spforth.export.partitions import base_tree, chosen_call, clade_members, newick
from spforth.export.reading import Inexpressible, without_clocks
from spforth.model.nodes import Call, Variable
from spforth.phylo.tree import Tree

BARE = re.compile(r"[A-Za-z0-9|#*%/.+_&-]+")


def _is_legal(name: str) -> bool:
    """Newick has no escapes in BEAST, and $(...) is a macro anywhere in its XML."""
    has_both_quotes = "'" in name and '"' in name
    return name.isprintable() and name != "" and name not in RESERVED and not has_both_quotes and "$(" not in name


def taxon_labels(analysis: Analysis, users: dict[Any, Variable]) -> dict[str, str]:
    """BEAST keeps the quotes of a Newick label, so they are part of the name everywhere."""
    tips = {taxon: user for tree, user in reversed(users.items()) for taxon in analysis.value(tree).topology.taxa}
    return {
        taxon: name if BARE.fullmatch(name) else f'"{name}"' if "'" in name else f"'{name}'"
        for taxon, name in analysis.taxon_names(tips, _is_legal).items()
    }


def branch_order(tree: Tree) -> list[int]:
    """The numbers of the branches as BEAST has them: the tips', and then the others in postorder."""
    numbers = tree.by_node(np.arange(len(tree.lengths)))
    return numbers[[*tree.topology.tips, *tree.topology.inner[:-1]]].tolist()


class Trees:
    def __init__(self, analysis: Analysis, document: Document, functions: Functions, labels: dict[str, str]) -> None:
        self._analysis, self._document, self._functions, self.labels = analysis, document, functions, labels
        self.nodes: dict[Any, Element] = {}
        self._clades: dict[tuple[str, ...], str] = {}
        self._declared: set[str] = set()
        self._ages: dict[tuple[str, str], Formula] = {}

    def reference(self, tree: Any) -> str:
        """A fixed tree is in the state too, since a density that depends on nothing there is NaN."""
        if (base := base_tree(tree)) not in self.nodes:
            start, ids = self._analysis.value(base), self._document.ids
            if (start.topology.degrees == 1).any() or len(start.topology.tips) < 2:
                raise Inexpressible("it needs a tree whose inner nodes each have two children or more")
            id = ids.of[base] if isinstance(base, Variable) else ids.unique("fixedTree")
            settings = {"IsLabelledNewick": "true", "adjustTipHeights": "false", "newick": newick(start, self.labels)}
            self.nodes[base] = element("stateNode", "TreeParser", id=id, **settings)
            self._document.state.append(self.nodes[base])
        return "@" + self.nodes[base].attrib["id"]

    def clade(self, call: Call, wish: str) -> str:
        return self.taxon_set(clade_members(self._analysis, call), wish)

    def taxon_set(self, taxa: Sequence[str], wish: str) -> str:
        names, data = tuple(self.labels[taxon] for taxon in taxa), self._document.data
        if names not in self._clades:
            old = references("taxon", (name for name in names if name in self._declared))
            new = [element("taxon", "Taxon", id=name) for name in names if name not in self._declared]
            self._declared.update(names)
            self._clades[names] = self._document.add(data, "taxonset", "TaxonSet", f"{wish}.taxa", *old, *new)
        return "@" + self._clades[names]

    def age(self, call: Call, wish: str) -> Formula:
        """The value of a TreeHeight or a NodeAge, or the age behind a NodeDate."""
        node = chosen_call(call.arguments["node"]) if "node" in call.arguments else call
        clocks = without_clocks(node.arguments["tree"])
        if clocks.branch_rates:
            raise Inexpressible("it has no ages on a tree that a relaxed clock has scaled")
        age = self.age_of(self.reference(clocks.tree), "" if node is call else self.clade(node, wish), wish)
        return product([age, *(self._functions[rate] for rate in clocks.rates)])

    def date(self, tree: Any, age: Formula) -> Formula:
        return calculate("-", constant(self._analysis.value(tree).latest), age)

    def age_of(self, tree: str, taxa: str, wish: str) -> Formula:
        """Of the common ancestor of a set of taxa, or with none of the root."""
        document = self._document
        if (key := (tree, taxa)) not in self._ages:
            if not taxa:
                id = document.add(document.functions, "function", "TreeHeightLogger", f"{tree[1:]}.rootAge", tree=tree)
                self._ages[key] = Formula(("@" + id,), 0)
            else:  # as a Function an MRCAPrior is its log-density, here 0, and the age
                inputs = {"tree": tree, "taxonset": taxa}
                id = document.add(document.functions, "distribution", "MRCAPrior", f"{wish}.mrca", flat(), **inputs)
                self._ages[key] = Formula(self._functions.sum(id, f"{wish}.age"), 0)
        return self._ages[key]
