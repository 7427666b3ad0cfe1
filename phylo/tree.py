"""Trees as arrays in left-to-right postorder: node i is the i-th to end in the Newick text, the root last."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spforth.phylo import taxa
from spforth.text.errors import Error, count, suggestion
from spforth.text.source import Origin

ULTRAMETRIC_TOLERANCE = 1e-4  # of the height; lengths rounded to six digits leave about 1e-5


@dataclass(frozen=True)
class Topology:
    parents: tuple[int, ...]  # of every node but the root
    labels: tuple[str, ...]

    @property
    def root(self) -> int:
        return len(self.parents)

    @cached_property
    def parent_array(self) -> np.ndarray:
        return np.array(self.parents, dtype=np.intp)

    @cached_property
    def degrees(self) -> np.ndarray:
        """The number of children of each node."""
        return np.bincount(self.parent_array, minlength=len(self.labels))

    @cached_property
    def tips(self) -> np.ndarray:
        return np.flatnonzero(self.degrees == 0)

    @cached_property
    def inner(self) -> np.ndarray:
        return np.flatnonzero(self.degrees)

    @cached_property
    def taxa(self) -> tuple[str, ...]:
        return tuple(self.labels[tip] for tip in self.tips.tolist())

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.labels]
        for node, parent in enumerate(self.parents):
            children[parent].append(node)
        return children

    def preorder(self) -> list[int]:
        order, waiting = [], [self.root]
        while waiting:
            order.append(node := waiting.pop())
            waiting += reversed(self.children[node])
        return order

    def common_ancestor(self, names: Sequence[str]) -> int:
        tips = []
        for name, row in zip(names, taxa.find(names, self.taxa)):
            if row is None:
                raise Error(f"the tree has no taxon {name}", hint=suggestion(name, self.taxa))
            tips.append(int(self.tips[row]))
        # In postorder a subtree is a range that ends at its root.
        node, last = min(tips), max(tips)
        while node < last:
            node = self.parents[node]
        return node

    def describe(self, node: int) -> str:
        if not self.degrees[node]:
            return self.labels[node]
        first = last = node
        while self.degrees[first]:
            first = self.children[first][0]
        while self.degrees[last]:
            last = self.children[last][-1]
        return f"the ancestor of {self.labels[first]} and {self.labels[last]}"


@dataclass(frozen=True, eq=False)
class Tree:
    topology: Topology
    lengths: np.ndarray  # of the branch above each node but the root; NaN where the text gave none
    origin: Origin | None = None
    offsets: Sequence[int] = ()  # where each node stands in the text that the tree was read from

    @classmethod
    def from_children(cls, children: Sequence[Sequence[int]], labels: Sequence[str], ages: Sequence[float]) -> Tree:
        """Build a tree from nodes in any order but with the root last."""
        order, waiting = [], [len(children) - 1]
        while waiting:
            order.append(node := waiting.pop())
            waiting += children[node]
        order.reverse()
        place = {node: index for index, node in enumerate(order)}
        parent = {child: node for node in order for child in children[node]}
        topology = Topology(tuple(place[parent[n]] for n in order[:-1]), tuple(labels[n] for n in order))
        return cls(topology, np.array([ages[parent[n]] - ages[n] for n in order[:-1]], dtype=float))

    def with_lengths(self, lengths: np.ndarray) -> Tree:
        return Tree(self.topology, lengths)

    def with_ages(self, ages: np.ndarray) -> Tree:
        """`ages` has every node's, and the youngest tip's is 0."""
        tree = Tree(self.topology, ages[self.topology.parent_array] - ages[:-1])
        vars(tree).update(ages=ages, height=float(ages[-1]), depths=ages[-1] - ages)  # as the properties would find
        return tree

    @cached_property
    def depths(self) -> np.ndarray:
        parents, lengths = self.topology.parents, self.lengths.tolist()
        depths = [0.0] * (len(parents) + 1)
        for node in reversed(range(len(parents))):
            depths[node] = depths[parents[node]] + lengths[node]
        return np.array(depths)

    @cached_property
    def height(self) -> float:
        return float(self.depths.max())

    @cached_property
    def ages(self) -> np.ndarray:
        """Time back from the youngest tip."""
        return self.height - self.depths

    @cached_property
    def fossils(self) -> np.ndarray:
        """The tips that are older than the youngest by more than rounding explains."""
        tips = self.topology.tips
        return tips[self.ages[tips] > ULTRAMETRIC_TOLERANCE * self.height]

    @cached_property
    def has_lengths(self) -> bool:
        return bool(np.all((self.lengths >= 0) & (self.lengths < np.inf)))

    @cached_property
    def longest(self) -> float:
        return float(self.lengths.max(initial=0))

    def require_lengths(self) -> None:
        if self.has_lengths:
            return
        if np.isnan(self.lengths).all():
            raise Error("the tree has no branch lengths", self.origin)
        node = int(np.flatnonzero(~((self.lengths >= 0) & (self.lengths < np.inf)))[0])
        length = self.lengths[node]
        fault = "no length" if np.isnan(length) else f"a negative length, {length:g}"
        fault = "an infinite length" if length == np.inf else fault
        raise Error(f"the branch to {self.topology.describe(node)} has {fault}", self.place(node))

    def place(self, node: int) -> Origin | None:
        return self.origin.source.at(self.offsets[node]) if self.origin and self.offsets else self.origin

    def newick(self) -> str:
        topology, lengths = self.topology, self.lengths.tolist()
        opened = [0] * len(topology.labels)  # the parentheses that open just before each tip
        leftmost = list(range(len(opened)))
        for node in topology.inner.tolist():
            leftmost[node] = leftmost[topology.children[node][0]]
            opened[leftmost[node]] += 1
        parts = []
        for node, label in enumerate(topology.labels):
            before = ")" if topology.children[node] else ("," if node else "") + "(" * opened[node]
            known = node < len(lengths) and lengths[node] == lengths[node]
            parts.append(before + _quoted(label) + (f":{lengths[node]!r}" if known else ""))
        return "".join(parts) + ";"

    def __str__(self) -> str:
        height = f", height {self.height:.4g}" if self.has_lengths else ""
        return f"tree of {count(len(self.topology.tips), 'tip')}{height}"


@dataclass(frozen=True, eq=False)
class TreeNode:
    tree: Tree
    index: int

    def __str__(self) -> str:
        return self.tree.topology.describe(self.index)


def _quoted(label: str) -> str:
    return "'" + label.replace("'", "''") + "'" if re.search(r"""[\s()\[\]':;,"]|^[#$>‘“]""", label) else label
