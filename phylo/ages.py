"""Ages for the nodes of a time tree that lie within bounds, and the clades that such bounds call for."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spforth.phylo.clades import Conflict, masks_of
from spforth.phylo.tree import Tree

ROUNDING = 1e-9  # two bounds may fix one age
ROOM = 0.1  # of its least age: how far above that a root is put


class Bound(NamedTuple):
    """On the age of a common ancestor."""

    taxa: int  # as bits
    age: float
    owner: Any  # who is named if it conflicts


def implied_clades(highs: Iterable[Bound], clades: Sequence[int]) -> list[Bound]:
    """Any tree that has these clades and keeps these upper bounds has a clade at least as large as each of these."""
    groups: list[Bound] = []
    for bound in sorted(highs, key=lambda bound: bound.age):
        taxa = before = bound.taxa
        while True:
            for other in (*(group.taxa for group in groups), *clades):
                if other & taxa and taxa & ~other:
                    taxa |= other
            if taxa == before:
                break
            before = taxa
        groups.append(bound._replace(taxa=taxa))
    return groups


def within(tree: Tree, bits: Mapping[str, int], lows: Iterable[Bound], highs: Iterable[Bound], free: Any) -> Tree:
    """Each node keeps its age if it can, and only those that are `free` move. `lows` includes the tips' dates."""
    topology, ages = tree.topology, tree.ages.copy()
    masks = masks_of(topology, bits)
    floors = [Bound(0, 0.0, None)] * len(masks)
    ceilings = [Bound(0, math.inf, None)] * len(masks)
    for bound in lows:
        node = _ancestor(masks, bound.taxa)
        floors[node] = max(floors[node], bound, key=_age)
    for bound in highs:
        node = _ancestor(masks, bound.taxa)
        ceilings[node] = min(ceilings[node], bound, key=_age)
    levels = [0] * len(masks)
    for node, parent in enumerate(topology.parents):
        floors[parent] = max(floors[parent], floors[node], key=_age)
        levels[parent] = max(levels[parent], levels[node] + 1)
    for floor, ceiling in zip(floors, ceilings):
        if floor.age > ceiling.age * (1 + ROUNDING):
            raise Conflict(floor.owner, ceiling.owner)
    for node in sorted(free, reverse=True):
        low = floors[node].age
        high = ceilings[node].age if node == topology.root else min(ceilings[node].age, ages[topology.parents[node]])
        if not low < ages[node] < high:
            is_raised_root = node == topology.root and ages[node] <= low
            share = levels[node] / (levels[node] + 1)
            ages[node] = low + (min((high - low) / 2, ROOM * low or 1.0) if is_raised_root else (high - low) * share)
    return tree.with_ages(ages)


def apart(tree: Tree, dates: np.ndarray, free: np.ndarray, gap: float) -> Tree:
    """The tips at their dates, and each free node at least so far above its children."""
    ages = np.where(tree.topology.degrees > 0, tree.ages, dates)
    is_free = np.isin(np.arange(len(ages)), free)
    for node, parent in enumerate(tree.topology.parents):
        if is_free[parent]:
            ages[parent] = max(ages[parent], ages[node] + gap)
        elif not tree.lengths[node]:
            ages[parent] = ages[node]
    return tree.with_ages(ages)


def _age(bound: Bound) -> float:
    return bound.age


def _ancestor(masks: Sequence[int], taxa: int) -> int:
    """In postorder it is the first that has them all."""
    return next(node for node, mask in enumerate(masks) if mask & taxa == taxa)
