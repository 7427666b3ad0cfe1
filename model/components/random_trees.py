"""Draw trees with given tips, exactly by the densities of the tree priors.

A birth-death tree is drawn as a comb: its tips in a row, and between each two the age of their common ancestor.
Given the row, those ages are independent (the coalescent point process; Lambert and Stadler 2013).
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error
from spforth.text.limits import ITEMS

OLDEST = 1e300
COALESCENT_ROUNDS = 1000  # of drawing again lineages that never meet
Wait = Callable[[float, float, float, int], float]  # from an exponential draw, the pairs, the age, and the joins so far


class _Forest:
    """Tips, and the nodes that join them so far."""

    def __init__(self, names: Sequence[str], ages: np.ndarray) -> None:
        self.names, self.ages = names, ages.tolist()
        self.children: list[tuple[int, ...]] = [()] * len(names)

    def join(self, left: int, right: int, age: float) -> int:
        if not age < OLDEST:
            raise OverflowError
        self.children.append((left, right))
        self.ages.append(age)
        return len(self.ages) - 1

    def tree(self) -> Tree:
        return Tree.from_children(self.children, [*self.names, *[""] * (len(self.names) - 1)], self.ages)

    def comb(self, row: list[int], gaps: list[float]) -> Tree:
        waiting: list[tuple[int, float]] = []  # subtrees, each with the age of the gap on its right
        for node, gap in zip(row, [*gaps, math.inf]):
            while waiting and not waiting[-1][1] > gap:
                left, age = waiting.pop()
                node = self.join(left, node, age)
            waiting.append((node, gap))
        return self.tree()


def _take(items: list[Any], uniform: float) -> Any:
    """Remove the item that a uniform number chooses."""
    index = int(uniform * len(items))
    items[index], items[-1] = items[-1], items[index]
    return items.pop()


def birth_death(rng: np.random.Generator, names: Sequence[str], growth: float, sampled: float) -> Tree:
    """`growth` is the birth rate less the death rate, and `sampled` the birth rate times the sampling probability.

    Write each age t as the u whose odds are sampled (exp(growth t) - 1) / growth. The density is then 1 - max u,
    the chance that one more uniform number, the origin's, is the largest. The others cannot pass `reach`.
    """
    tips, reach = len(names), sampled / (sampled + max(-growth, 0))
    origin_in_reach = rng.random() * (reach / tips + 1 - reach) < reach / tips
    shares = reach * (rng.random() ** (1 / tips) if origin_in_reach else 1) * rng.random(tips - 1)
    spans = shares / (1 - shares) / sampled
    gaps = np.log1p(growth * spans) / growth if growth else spans
    return _Forest(names, np.zeros(tips)).comb(rng.permutation(tips).tolist(), gaps.tolist())


def coalescent(
    rng: np.random.Generator, names: Sequence[str], ages: np.ndarray, sizes: np.ndarray, growth: float
) -> Tree:
    """In a population that was ever larger in the past, lineages may never meet. Such a draw is no tree."""

    def wait(draw: float, pairs: float, now: float, joins: int) -> float:
        return _wait(draw * float(sizes[joins]) / pairs, now, growth)

    for _ in range(COALESCENT_ROUNDS):
        if tree := _genealogy(rng, _Forest(names, ages), wait, may_never_meet=growth < 0):
            return tree
    raise Error(f"cannot be drawn: with a growthRate of {growth:g} its lineages hardly ever meet")


def grid_coalescent(
    rng: np.random.Generator, names: Sequence[str], ages: np.ndarray, sizes: list[float], changes: list[float]
) -> Tree:
    """Each size but the last ends at the age of a change."""

    def wait(draw: float, pairs: float, now: float, _: int) -> float:
        span, age = bisect_right(changes, now), now
        while span < len(changes) and (hazard := pairs * (changes[span] - age) / sizes[span]) < draw:
            draw -= hazard
            age = changes[span]
            span += 1
        return age - now + draw * sizes[span] / pairs

    tree = _genealogy(rng, _Forest(names, ages), wait, may_never_meet=False)
    assert tree
    return tree


def _genealogy(rng: np.random.Generator, forest: _Forest, wait: Wait, may_never_meet: bool) -> Tree | None:
    ages = np.array(forest.ages)
    unborn = np.argsort(-ages, kind="stable").tolist()
    lineages: list[int] = []
    now = 0.0
    while unborn or len(lineages) > 1:
        pairs = len(lineages) * (len(lineages) - 1) / 2
        now += wait(rng.standard_exponential(), pairs, now, len(forest.ages) - len(ages)) if pairs else math.inf
        if unborn and now >= ages[unborn[-1]]:  # waiting has no memory, so it starts again from this tip
            lineages.append(unborn.pop())
            now = float(ages[lineages[-1]])
        elif now == math.inf and may_never_meet:
            return None
        else:
            lineages.append(forest.join(_take(lineages, rng.random()), _take(lineages, rng.random()), now))
    return forest.tree()


def _wait(steady: float, now: float, growth: float) -> float:
    """How long a wait from the age `now` takes, if at the size of age 0 it would take `steady`."""
    if not growth:
        return steady
    change = growth * steady * float(np.exp(-growth * now))
    return math.log1p(change) / growth if change > -1 else math.inf


def unrooted(rng: np.random.Generator, names: Sequence[str]) -> Topology:
    """Every unrooted binary topology is equally likely: each tip after the third splits a random branch."""
    tips = len(names)
    parents = dict.fromkeys(range(min(tips, 3)), root := max(2 * tips - 3, tips))
    branches = list(parents)
    for tip in range(3, tips):
        below, fork = branches[rng.integers(len(branches))], tips + tip - 3
        parents |= {fork: parents[below], below: fork, tip: fork}
        branches += [fork, tip]
    children: list[list[int]] = [[] for _ in range(root + 1)]
    for node, parent in parents.items():
        children[parent].append(node)
    return Tree.from_children(children, [*names, *[""] * (root + 1 - tips)], [0] * (root + 1)).topology


@dataclass(frozen=True)
class Splits:
    """For each tip, a split between its age and `start` that has the density birth_rate g(t) of FossilBirthDeath."""

    birth_rate: float
    c1: float
    ages: np.ndarray
    start: float
    log_g: np.ndarray  # at the ages, then at the start

    def _spans(self) -> np.ndarray:
        times = self.start - self.ages
        return -np.expm1(-self.c1 * times) / self.c1 if self.c1 else times

    def _log_stretches(self) -> np.ndarray:
        """g(t) is exp(-c1 t) / B(t)^2, and this is log B(start) - log B(age)."""
        return (self.log_g[:-1] - self.log_g[-1] - self.c1 * (self.start - self.ages)) / 2

    def log_masses(self) -> np.ndarray:
        return math.log(self.birth_rate) + np.log(self._spans()) + self.log_g[:-1] - self._log_stretches()

    def draw(self, rng: np.random.Generator, tips: np.ndarray) -> np.ndarray:
        ages, shares = self.ages[tips], rng.random(len(tips))
        rest = shares * np.exp(-self.c1 * (self.start - ages)) + (1 - shares) * np.exp(self._log_stretches()[tips])
        spans = shares * self._spans()[tips] / rest
        return np.minimum(ages + (np.log1p(self.c1 * spans) / self.c1 if self.c1 else spans), self.start)


# The ways to put a fossil in the row: whether it joins a run of younger tips on its left, whether one on its right,
# and whether it is a sampled ancestor, which makes the gap on its left exactly as old as itself.
LEFT, RIGHT, ANCESTOR = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 1), (1, 1, 1)]).T


def fossil_tree(
    rng: np.random.Generator, names: Sequence[str], splits: Splits, log_ends: np.ndarray, stems: int
) -> Tree:
    """A tree with tips of known ages, of which `stems` lineages reach the start: 1 for an origin, 2 for a root.

    `log_ends` is the weight of each fossil as the end of its lineage, relative to that as a sampled ancestor.
    A gap's weight depends only on the older of its two tips. So the row is built from runs, youngest tip first,
    and the weight of all the ways to finish it depends only on the number of runs.
    """
    ages, log_masses = splits.ages, splits.log_masses()
    living = rng.permutation(np.flatnonzero(ages == 0)).tolist()
    fossils = np.argsort(ages, kind="stable")[len(living) :].tolist()
    ways = np.where(ANCESTOR, 0, log_ends[fossils, None]) + (LEFT + RIGHT - ANCESTOR) * log_masses[fossils, None]
    finishes = _finishes(ways, len(living), stems)

    # There are C(n - 1, k - 1) n! / k! ways to put n living tips in k runs, which have n - k gaps.
    counts = np.arange(1, min(len(living) + 1, len(finishes[0])))
    ratios = np.log((len(living) - counts[:-1]) / (counts[:-1] * counts[1:])) - log_masses[living[0]]
    count = 1 + _pick(rng, np.append(0, ratios.cumsum()) + finishes[0][counts])
    cuts = [0, *sorted((1 + rng.permutation(len(living) - 1)[: count - 1]).tolist()), len(living)]
    runs = [(living[first], living[end - 1]) for first, end in pairwise(cuts)]
    following, ancestors = dict(pairwise(living)), []

    for fossil, weights, finish in zip(fossils, ways, finishes[1:]):
        partners = np.log([1, len(runs), len(runs) * (len(runs) - 1)])[LEFT + RIGHT]
        way = _pick(rng, weights + partners + _at(finish, len(runs) + 1 - LEFT - RIGHT))
        first = last = fossil
        if LEFT[way]:
            first, neighbour = _take(runs, rng.random())
            following[neighbour] = fossil
        if RIGHT[way]:
            following[fossil], last = _take(runs, rng.random())
        ancestors += [fossil] * ANCESTOR[way]
        runs.append((first, last))

    row = []
    for tip, last in runs:
        row.append(tip)
        while row[-1] != last:
            row.append(following[row[-1]])
    lefts, rights = np.array(row[:-1]), np.array(row[1:])
    gaps = splits.draw(rng, np.where(ages[lefts] > ages[rights], lefts, rights))
    gaps = np.where(np.isin(rights, ancestors), ages[rights], gaps)
    gaps[lefts == runs[0][1]] = splits.start  # between two stems
    return _Forest(names, ages).comb(row, gaps.tolist())


def _finishes(ways: np.ndarray, living: int, stems: int) -> list[np.ndarray]:
    """Before each fossil and after the last, by the number of runs, the log-weight of the ways to finish."""
    sizes = [1 + min(living + done, stems + len(ways) - done) for done in range(len(ways))]
    ITEMS.check(sum(sizes), "the table for placing so many fossils")
    finishes = [np.where(np.arange(stems + 1) == stems, 0, -np.inf)]
    for weights, size in zip(ways[::-1], sizes[::-1]):
        alone, one, two = (np.logaddexp.reduce(weights[joined == LEFT + RIGHT]) for joined in range(3))
        runs, after = np.arange(size), _at(finishes[-1], np.arange(-1, size + 1))
        joins = np.log(runs) + np.logaddexp(one + after[1:-1], two + np.log(np.maximum(runs - 1, 0)) + after[:-2])
        finishes.append(np.logaddexp(alone + after[2:], joins))
    return finishes[::-1]


def _at(logs: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return np.where((indices >= 0) & (indices < len(logs)), logs.take(indices, mode="clip"), -np.inf)


def _pick(rng: np.random.Generator, logs: np.ndarray) -> int:
    if not np.isfinite(logs.max()):
        raise Error("cannot be drawn: under these rates every tree with its tips has a density of zero")
    return int(np.argmax(logs + rng.gumbel(size=len(logs))))
