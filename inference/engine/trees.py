"""A tree of the model, as the engine holds it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from spforth.kernels.trees import layout
from spforth.kernels.trees.tree import NONE, new_tree, touch_all
from spforth.phylo import taxa
from spforth.phylo.rearranging import hung_from
from spforth.phylo.tree import Topology, Tree

TOPOLOGIES_KEPT = 16
FIRST_TIP = 0  # from which an unrooted tree hangs when it is read or written


def can_hold(tree: Tree, is_rearranged: bool) -> bool:
    degrees = tree.topology.degrees
    if len(degrees) < 3 or (degrees == 1).any():
        return False
    return not is_rearranged or bool(degrees[-1] <= 3 and (degrees[:-1] <= 2).all())


class HeldTree:
    """One whose topology stays is held by its own root, keeps its order of nodes, and may have polytomies."""

    def __init__(self, start: Tree, is_timed: bool, is_rearranged: bool) -> None:
        self.taxa = sorted(start.topology.taxa)
        self.is_timed = is_timed
        self.is_rearranged = is_rearranged
        self.is_rooted = not is_rearranged or start.topology.degrees[-1] == 2
        self.branches = len(start.lengths)
        self.nodes = 2 * len(self.taxa) if self.is_rooted else 2 * len(self.taxa) - 2
        self.kernel = new_tree(len(self.taxa), self.nodes, 0, 0, is_timed)
        self._tip_of = {name: tip for tip, name in enumerate(self.taxa)}
        self._topology = lru_cache(TOPOLOGIES_KEPT)(self._made)
        whole = {name: np.zeros(self.nodes - 1, dtype=np.int64) for name in ("tips", "parents", "branches", "nodes")}
        whole |= {name: np.zeros(self.nodes, dtype=np.int64) for name in ("first_tips", "places")}
        sizes = {name: np.zeros(self.nodes - 1) for name in ("lengths", "ages")}
        self._listed = layout.Postorder(tree=self.kernel, **whole, **sizes)
        self._taken: Tree | None = None  # the one that the list holds whole
        self.put(start)

    def tips_of(self, names: Sequence[str]) -> list[int]:
        return [tip for tip in taxa.find(names, self.taxa) if tip is not None]

    def add_column(self) -> int:
        columns = self.kernel.values.shape[1] + 1
        self.kernel.values = np.ones((self.nodes, columns))
        self.kernel.saved.values = np.ones((self.nodes, columns))
        return columns - 1

    def add_selection(self, by_number: np.ndarray | None = None) -> int:
        chosen = np.zeros((self.nodes, 1), dtype=bool)
        if by_number is not None:
            chosen[: self.branches, 0] = by_number
        self.kernel.selected = np.hstack([self.kernel.selected, chosen])
        return self.kernel.selected.shape[1] - 1

    def column(self, column: int) -> np.ndarray:
        return self.kernel.values[: self.branches, column]

    def load_column(self, column: int, values: np.ndarray) -> None:
        self.column(column)[:] = values
        touch_all(self.kernel)

    def put(self, tree: Tree) -> None:
        """Whatever depends on the tree must then be marked as stale."""
        listed, top = self._listed, self.nodes - 1 if self.is_rooted else FIRST_TIP
        if tree is self._taken:
            layout.put(listed, top)
            self.value = tree
            self.kernel.latest = tree.latest or 0.0
            return
        self.value = tree
        self._taken = None
        if not self.is_rooted:
            tree = hung_from(tree, self.taxa[FIRST_TIP])
        tips = np.array([self._tip_of.get(label, NONE) for label in tree.topology.labels])
        tips[tree.topology.inner] = NONE
        numbers = tree.by_node(np.arange(self.branches))
        if self.is_rooted:
            listed.parents[:] = _binary(tree.topology, self.nodes - 1)
            listed.tips[:] = np.append(tips[:-1], np.full(self.nodes - len(tips), NONE))
            listed.branches[:] = np.append(numbers, np.arange(self.branches, self.nodes - 1))
        else:  # the root takes the branch of the first node, which is the top
            listed.parents[:] = np.append(tree.topology.parent_array[1:] - 1, NONE)
            listed.tips[:] = tips[1:]
            listed.branches[:] = np.append(numbers[1:], numbers[0])
        layout.put(listed, top)
        self.resize(self.value)

    def resize(self, tree: Tree) -> None:
        """Take the lengths of a tree that has the topology which was last put or taken."""
        self.value = tree
        by_number = np.zeros(self.nodes)
        by_number[: self.branches] = tree.by_number(tree.lengths)
        self.kernel.lengths[:] = by_number[self.kernel.branches]
        if self.is_timed:
            self.kernel.ages[self._listed.nodes] = tree.ages
            self.kernel.latest = tree.latest or 0.0
        touch_all(self.kernel)

    def take(self) -> Tree:
        """An unrooted tree must be hanging from its first tip."""
        listed, kernel = self._listed, self.kernel
        latest = None if self.value.latest is None else kernel.latest
        if self.is_rearranged:
            layout.take(listed)
            places = np.arange(0 if self.is_rooted else -1, self.nodes - 2)
            topology = self._topology(listed.tips.tobytes(), listed.parents.tobytes())
            self.value = Tree(topology, listed.lengths[places], numbers=listed.branches[places], notes=self.value.notes)
        else:
            self.value = self.value.with_lengths(kernel.lengths[listed.nodes[: self.branches]])
        if self.is_timed:
            self.value = self.value.with_ages(kernel.ages[listed.nodes]).at(latest)
        self._taken = self.value if self.is_rearranged else None
        return self.value

    def _made(self, tips: bytes, parents: bytes) -> Topology:
        labels = ["" if tip == NONE else self.taxa[tip] for tip in np.frombuffer(tips, np.int64).tolist()]
        places = np.frombuffer(parents, np.int64)[:-1]
        if self.is_rooted:
            return Topology(tuple(places.tolist()), tuple(labels))
        return Topology((len(labels), *(places + 1).tolist()), (self.taxa[FIRST_TIP], *labels))


def _binary(topology: Topology, size: int) -> np.ndarray:
    """The parents, once each polytomy is a ladder. Its new nodes come just before the root."""
    parents = np.full(size, NONE)
    parents[: topology.root] = np.where(topology.parent_array == topology.root, size - 1, topology.parent_array)
    spare = topology.root
    for fork in topology.forks.tolist():
        last, *others = topology.children[fork]
        for child in others[:-1]:
            parents[spare] = parents[child]
            parents[last] = parents[child] = spare
            last = spare
            spare += 1
    return parents
