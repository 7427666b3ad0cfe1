"""Clades as sets of bits, one for each taxon, and trees that have given clades."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from spforth.phylo.rearranging import binary
from spforth.phylo.tree import Topology, Tree

RAREST = 0.001  # of the clades that are listed


def masks_of(topology: Topology, bits: Mapping[str, int]) -> list[int]:
    """The taxa below each node."""
    masks = [0] * len(topology.labels)
    for node, parent in enumerate(topology.parents):
        masks[node] = masks[node] or 1 << bits[topology.labels[node]]
        masks[parent] |= masks[node]
    return masks


def clades_of(topology: Topology, bits: Mapping[str, int], is_rooted: bool) -> list[int]:
    """For each node. On an unrooted tree, that is the side of its branch without the taxon of bit 0."""
    masks = masks_of(topology, bits)
    return masks if is_rooted else [masks[-1] - mask if mask & 1 else mask for mask in masks[:-1]] + masks[-1:]


def names_in(mask: int, taxa: Sequence[str]) -> list[str]:
    packed = np.frombuffer(mask.to_bytes(len(taxa) // 8 + 1, "little"), np.uint8)
    return [taxa[bit] for bit in np.unpackbits(packed, bitorder="little").view(bool).nonzero()[0].tolist()]


def listed(shares: Mapping[int, float], taxa: Sequence[str], is_rooted: bool) -> list[dict[str, Any]]:
    """As results give them, the likeliest first, without those that every tree has."""
    most = len(taxa) - (1 if is_rooted else 2)
    found = [(-p, names_in(mask, taxa)) for mask, p in shares.items() if p >= RAREST and 1 < mask.bit_count() <= most]
    return [{"taxa": names, "probability": -p} for p, names in sorted(found)]


def from_clades(masks: Collection[int], taxa: Sequence[str]) -> Topology:
    """The clades must be compatible. Tips, and the whole, need not be among them."""
    below = [list[int]() for _ in taxa]
    tops = {1 << tip: (tip, 1 << tip) for tip in range(len(taxa))}  # the largest so far, by its lowest bit
    for mask in sorted({*masks, (1 << len(taxa)) - 1}.difference(tops), key=int.bit_count):
        below.append([])
        left = mask
        while left:
            node, member = tops[left & -left]
            below[-1].append(node)
            left -= member
        tops[mask & -mask] = len(below) - 1, mask
    labels = [*taxa, *[""] * (len(below) - len(taxa))]
    return Tree.from_children(below, labels, np.zeros(len(below)).tolist()).topology


class Conflict(Exception):
    """No tree meets two requirements. Its arguments are their owners."""


def _crosses(first: int, second: int) -> bool:
    return first & second not in (0, first, second)


def with_clades(tree: Tree, clades: Mapping[Any, int], is_timed: bool, length: float) -> Tree:
    """A binary tree with these clades, by their owners. Each gathers at its common ancestor, and all else stays.

    The bits go by the sorted taxa. A new branch has this length.
    """
    taxa, is_rooted = sorted(tree.topology.taxa), tree.topology.degrees[-1] == 2
    bits, whole = {name: bit for bit, name in enumerate(taxa)}, (1 << len(taxa)) - 1
    wanted = {owner: whole - mask if mask & 1 and not is_rooted else mask for owner, mask in clades.items()}
    for (first, one), (second, other) in combinations(wanted.items(), 2):
        if _crosses(one, other):
            raise Conflict(first, second)
    sources = {mask: node for node, mask in enumerate(clades_of(tree.topology, bits, is_rooted))}
    for clade in filter(None, wanted.values()):
        ancestor = min((mask for mask in sources if mask & clade == clade), key=int.bit_count)
        sources.setdefault(clade, sources[ancestor])
        for mask in [mask for mask in sources if _crosses(mask, clade)]:
            node = sources.pop(mask)
            sources.setdefault(mask & clade, node)
            sources.setdefault(mask & ~clade, node)
    topology = from_clades([mask for mask in sources if is_rooted or mask != whole - 1], taxa)
    nodes = np.array([sources[mask] for mask in clades_of(topology, bits, is_rooted)])
    lengths = np.append(tree.lengths, length)[nodes[:-1]]
    numbers = np.append(tree.by_node(np.arange(len(tree.lengths))), len(tree.lengths))[nodes].tolist()
    notes = {node: tree.notes[number] for node, number in enumerate(numbers) if number in tree.notes}
    found = binary(Tree(topology, lengths, notes=notes), is_rooted, length)
    if not is_timed:
        return found
    ages = np.array([tree.ages[sources[mask]] if mask in sources else 0 for mask in masks_of(found.topology, bits)])
    for node, parent in enumerate(found.topology.parents):
        ages[parent] = max(ages[parent], ages[node] + length)
    return found.with_ages(ages)


def carried(old: Tree, new: Tree, values: np.ndarray) -> np.ndarray:
    """Values that go by one tree's branches, for another's. A branch that is new gets their mean."""
    bits = {name: bit for bit, name in enumerate(old.topology.taxa)}
    is_rooted = old.topology.degrees[-1] == new.topology.degrees[-1] == 2
    known = dict(zip(clades_of(old.topology, bits, is_rooted), old.by_node(values).tolist()))
    mean = values.mean()
    return new.by_number(np.array([known.get(mask, mean) for mask in clades_of(new.topology, bits, is_rooted)[:-1]]))
