"""Clades as sets of bits, one for each taxon, and trees that have given clades."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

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
    return [name for name, bit in zip(taxa, f"{mask:b}"[::-1]) if bit == "1"]


def listed(shares: Mapping[int, float], taxa: Sequence[str], is_rooted: bool) -> list[dict[str, Any]]:
    """As results give them, the likeliest first, without those that every tree has."""
    most = len(taxa) - (1 if is_rooted else 2)
    found = [(-p, names_in(mask, taxa)) for mask, p in shares.items() if p >= RAREST and 1 < mask.bit_count() <= most]
    return [{"taxa": names, "probability": -p} for p, names in sorted(found)]


def from_clades(masks: Collection[int], taxa: Sequence[str]) -> Topology:
    """The clades must be compatible. Tips, and the whole, need not be among them."""
    tops, below = [1 << tip for tip in range(len(taxa))], [list[int]() for _ in taxa]
    loose = dict(zip(tops, range(len(taxa))))
    for mask in sorted({*masks, (1 << len(taxa)) - 1}.difference(tops), key=int.bit_count):
        members = sorted((other for other in loose if other & mask), key=lambda other: other & -other)
        below.append([loose.pop(member) for member in members])
        loose[mask] = len(below) - 1
    labels = [*taxa, *[""] * (len(below) - len(taxa))]
    return Tree.from_children(below, labels, np.zeros(len(below)).tolist()).topology


def with_clades(tree: Tree, clades: Collection[Collection[str]]) -> Topology:
    """A rooted binary topology that has these clades if it can, and is otherwise much like the tree's."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import pdist

    taxa, (tips, lengths) = tree.topology.taxa, (tree.topology.tips, np.nan_to_num(tree.lengths).clip(0))
    paths = np.zeros((len(lengths) + 1, len(tips)))
    paths[tips, np.arange(len(tips))] = 1
    for node, parent in enumerate(tree.topology.parents):
        paths[parent] += paths[node]
    distances = pdist((paths[:-1] * (lengths[:, None] + 1e-9)).T, "cityblock")
    penalties = sum(pdist(np.isin(taxa, list(clade))[:, None], "hamming") for clade in clades)
    masks = [1 << tip for tip in range(len(taxa))]
    for first, second, *_ in linkage(distances / distances.max() + 2 * len(taxa) ** 2 * penalties, "average"):
        masks.append(masks[int(first)] | masks[int(second)])
    return from_clades(masks, taxa)
