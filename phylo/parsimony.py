"""A tree of many like sequences, each put in turn where it adds the fewest changes, as in UShER.

A genotype is the set of its alleles that differ from the consensus. An index of the nodes that have each allele gives
a sequence's distance from every node at once, and no table of pairs is made.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

STATES = 4  # an allele is its site times this, plus its state
UNKNOWN = STATES


class Genotypes(NamedTuple):
    """A tree whose root is the first node. Any number of sequences may sit on any node."""

    parents: list[int]
    changes: list[int]  # on the branch above each
    places: list[int]  # of each sequence


class _Growing:
    def __init__(self, most: int) -> None:
        self.alleles: list[frozenset[int]] = []
        self.carriers: dict[int, array[int]] = defaultdict(lambda: array("i"))
        self.parents, self.changes, self.sizes = np.zeros((3, most), dtype=np.int64)

    def add(self, alleles: frozenset[int], parent: int) -> int:
        node = len(self.alleles)
        self.alleles.append(alleles)
        self.sizes[node] = len(alleles)
        self.hang(node, parent)
        for allele in alleles:
            self.carriers[allele].append(node)
        return node

    def hang(self, node: int, parent: int) -> None:
        self.parents[node] = parent
        self.changes[node] = len(self.alleles[node] ^ self.alleles[parent])

    def _carried(self, alleles: Iterable[int]) -> np.ndarray:
        """How many of them each node has."""
        nodes = b"".join([self.carriers[allele] for allele in alleles if allele in self.carriers])
        return np.bincount(np.frombuffer(nodes, dtype=np.intc), minlength=len(self.alleles))

    def best_branch(self, own: frozenset[int], unknown: frozenset[int]) -> int:
        """Of those that are equally good, the newest."""
        count = len(self.alleles)
        parents, hidden = self.parents[:count], self._carried(unknown)
        distances = self.sizes[:count] - hidden + len(own) - 2 * self._carried(own)
        twice_added = distances + distances[parents] - self.changes[:count] + abs(hidden - hidden[parents])
        return count - 1 - int(twice_added[::-1].argmin())

    def place(self, own: frozenset[int], unknown: frozenset[int]) -> int:
        node = self.best_branch(own, unknown)
        parent = int(self.parents[node])
        upper, lower = self.alleles[parent], self.alleles[node]
        joint = (upper & lower) | ((upper ^ lower) & own) | (upper & unknown)
        if joint == upper:
            node = parent
        elif joint != lower:
            below, node = node, self.add(joint, parent)
            self.hang(below, node)
        whole = own | (joint & unknown)
        return node if whole == joint else self.add(whole, node)


def placed(states: np.ndarray, order: Iterable[int]) -> Genotypes:
    """`states` is sequences x sites, and they are placed in this order."""
    tree, places = _Growing(2 * len(states)), [0] * len(states)
    for row, own, unknown in _alleles(states, order):
        places[row] = tree.place(own, unknown) if tree.alleles else tree.add(own, 0)
    count = len(tree.alleles)
    return Genotypes(tree.parents[:count].tolist(), tree.changes[:count].tolist(), places)


def _alleles(states: np.ndarray, order: Iterable[int]) -> Iterator[tuple[int, frozenset[int], frozenset[int]]]:
    """Those that each sequence has, and those that others have where it is unknown."""
    counts = np.zeros((STATES, states.shape[1]), dtype=np.int32)
    for row in states:
        counts += row == np.arange(STATES, dtype=np.uint8)[:, None]
    consensus = counts.argmax(axis=0).astype(np.uint8)
    counts[consensus, np.arange(len(consensus))] = 0
    minor = np.flatnonzero(counts.T)
    for index in order:
        row = states[index]
        sites = np.flatnonzero((row != consensus) & (row != UNKNOWN))
        unknown = minor[row[minor // STATES] == UNKNOWN]
        yield index, frozenset((sites * STATES + row[sites]).tolist()), frozenset(unknown.tolist())
