"""Trees as arrays in left-to-right postorder: node i is the i-th to end in the Newick text, the root last.

A branch also has a number, which starts as its node's and stays with it through any change of topology. Whatever is
attached to branches, such as a clock's rates or the text's marks, goes by that number.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

import numpy as np

from spforth.phylo import taxa
from spforth.text.errors import Error, count, suggestion
from spforth.text.source import Origin

ULTRAMETRIC_TOLERANCE = 1e-4  # of the height; lengths rounded to six digits leave about 1e-5
NOISE = 1e-3  # of a typical tip's branch; no date is known so well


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
    def forks(self) -> np.ndarray:
        """The inner nodes that have other than two children."""
        return self.inner[self.degrees[self.inner] != 2]

    @cached_property
    def taxa(self) -> tuple[str, ...]:
        return tuple(self.labels[tip] for tip in self.tips.tolist())

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.labels]
        for node, parent in enumerate(self.parents):
            children[parent].append(node)
        return children

    def openings(self) -> list[int]:
        """How many parentheses open just before each tip."""
        opened, leftmost = [0] * len(self.labels), list(range(len(self.labels)))
        for node, parent in enumerate(self.parents):
            if leftmost[parent] == parent:
                leftmost[parent] = leftmost[node]
                opened[leftmost[node]] += 1
        return opened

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

    def age_slopes(self, of_lengths: np.ndarray) -> np.ndarray:
        """The slope of moving each node alone back in time, from those of the lengths."""
        return np.bincount(self.parent_array, of_lengths, len(self.labels)) - np.append(of_lengths, 0)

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
    numbers: np.ndarray | None = None  # of the branch above each node, once they differ from the nodes' own
    notes: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # marks and annotations, by branch number
    latest: float | None = None  # the date of its youngest tip, once a prior's dates have placed it in time

    @classmethod
    def from_children(cls, children: Sequence[Sequence[int]], labels: Sequence[str], ages: Sequence[float]) -> Tree:
        """Build a tree from nodes in any order but with the root last."""
        order = postorder(children, len(children) - 1)
        place = {node: index for index, node in enumerate(order)}
        parent = {child: node for node in order for child in children[node]}
        topology = Topology(tuple(place[parent[n]] for n in order[:-1]), tuple(labels[n] for n in order))
        return cls(topology, np.array([ages[parent[n]] - ages[n] for n in order[:-1]], dtype=float))

    def with_lengths(self, lengths: np.ndarray) -> Tree:
        return Tree(self.topology, lengths, numbers=self.numbers, notes=self.notes)

    def with_ages(self, ages: np.ndarray) -> Tree:
        """`ages` has every node's, and the youngest tip's is 0."""
        tree, tips = self.with_lengths(ages[self.topology.parent_array] - ages[:-1]), self.topology.tips
        vars(tree).update(ages=ages, height=float(ages[-1]), depths=ages[-1] - ages, fossils=tips[ages[tips] > 0])
        vars(tree).update(latest=self.latest)
        return tree

    def at(self, latest: float | None) -> Tree:
        """With its youngest tip at this date."""
        if latest == self.latest:
            return self
        tree = copy(self)
        vars(tree).update(latest=latest)
        return tree

    def rebased(self, ages: np.ndarray) -> Tree:
        """As `with_ages`, for ages that run back from its latest date, though no tip may be there any more."""
        youngest = float(ages[self.topology.tips].min())
        return self.with_ages(ages - youngest).at(None if self.latest is None else self.latest - youngest)

    def with_tips_at(self, tips: np.ndarray, dates: np.ndarray) -> Tree | None:
        """Other nodes keep their dates, but a sampled ancestor takes its parent along. None if a node is in the way."""
        ages, held = self.ages.copy(), tips[self.lengths[tips] == 0]
        ages[tips] = self.latest - dates
        ages[self.topology.parent_array[held]] = ages[held]
        tree = self.rebased(ages)
        return tree if (np.sign(tree.lengths) == np.sign(self.lengths)).all() else None

    def renumbered(self) -> Tree:
        """Each branch has its node's number again."""
        numbers = [*self.by_node(np.arange(len(self.lengths))).tolist(), len(self.lengths)]
        notes = {node: self.notes[number] for node, number in enumerate(numbers) if number in self.notes}
        tree = Tree(self.topology, self.lengths, notes=notes)
        vars(tree).update({name: x for name, x in vars(self).items() if name not in ("numbers", "notes")})
        return tree

    def by_node(self, values: np.ndarray) -> np.ndarray:
        """Values that go by the branches' numbers, put in the order of `lengths`."""
        return values if self.numbers is None else values[self.numbers]

    def by_number(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `by_node`."""
        return values if self.numbers is None else values[self.numbers.argsort()]

    def noted(self, key: str) -> list[str | None]:
        """What each branch has under a key, in the order of `lengths`. A mark such as #1 is under "#"."""
        return [self.notes.get(number, {}).get(key) for number in self.by_node(np.arange(len(self.lengths))).tolist()]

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

    @property
    def dates(self) -> np.ndarray:
        """Of every node, if it has been placed in time."""
        return self.latest - self.ages

    @property
    def youngest(self) -> int:
        tips = self.topology.tips
        return int(tips[self.depths[tips].argmax()])

    @cached_property
    def fossils(self) -> np.ndarray:
        """The tips that are older than the youngest by more than rounding explains."""
        tips = self.topology.tips
        ages, most = self.ages[tips], ULTRAMETRIC_TOLERANCE * self.height
        lengths = np.append(self.lengths, 0)[tips]
        least = max(1e-12 * self.height, NOISE * np.median(lengths[lengths > 0])) if lengths.max() > 0 else most
        if not ((ages > least) & (ages <= most)).any():
            return tips[ages > most]
        errors = self.with_lengths(_rounding(self.lengths)).depths[tips]
        return tips[ages > np.clip(errors + errors[ages.argmin()], least, most)]

    def length_slopes(self, of_ages: np.ndarray) -> np.ndarray:
        """From the slopes of every node's age, which is the deepest tip's depth less its own."""
        of_depths = (-of_ages).tolist()
        of_depths[self.youngest] += of_ages.sum()
        for node, parent in enumerate(self.topology.parents):
            of_depths[parent] += of_depths[node]
        return np.array(of_depths[:-1])

    @cached_property
    def has_lengths(self) -> bool:
        return bool(np.minimum.reduce(self.lengths, initial=0) >= 0) and self.longest < np.inf

    @cached_property
    def longest(self) -> float:
        return float(np.maximum.reduce(self.lengths, initial=0))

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

    def newick(self, marks: bool = False) -> str:
        """Few programs but PAML can read the `marks`."""
        topology, lengths = self.topology, self.lengths.tolist()
        opened = topology.openings()
        parts = []
        for node, label in enumerate(topology.labels):
            before = ")" if topology.children[node] else ("," if node else "") + "(" * opened[node]
            known = node < len(lengths) and lengths[node] == lengths[node]
            parts.append(before + _quoted(label) + (f":{lengths[node]!r}" if known else ""))
            if marks and self.notes:
                notes = self.notes.get(node if self.numbers is None or node == len(lengths) else self.numbers[node], {})
                parts += (f" {sign}{notes[sign]}" for sign in "#$" if sign in notes)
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


def postorder(children: Sequence[Sequence[int]], root: int) -> list[int]:
    order, waiting = [], [root]
    while waiting:
        order.append(node := waiting.pop())
        waiting += children[node]
    return order[::-1]


def _rounding(lengths: np.ndarray) -> np.ndarray:
    """How far each length may have been rounded, if all were written to as many decimals, or as many digits."""
    written = [Decimal(repr(length)).normalize() for length in lengths.tolist()]
    digits = np.array([len(each.as_tuple().digits) for each in written])
    leading = np.array([each.adjusted() for each in written])
    return 10.0 ** np.maximum((leading + 1 - digits).min(), leading + 1 - digits.max()) / 2


def _quoted(label: str) -> str:
    return "'" + label.replace("'", "''") + "'" if re.search(r"""[\s()\[\]':;,"]|^[#$>‘“]""", label) else label
