"""Draw the states of sites along a tree.

A site jumps at the events of a Poisson process, by a matrix that may leave it where it is (uniformisation).
That needs no transition matrix for each branch and rate, so a rate for each site costs nothing more.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spforth.kernels.likelihood import Process
from spforth.kernels.transitions import Chain
from spforth.phylo.tree import Tree
from spforth.text.errors import Error

TILE = 1 << 15  # sites at a time, which stay in the cache
GRAIN = 1 << 53  # chances are whole multiples of 1 / GRAIN, so that one of 0 is never drawn
MOST_JUMPS = 1e15  # a Poisson count is exact up to here, and the chain long since at equilibrium
SPARE_TRIES, TRIES_A_SITE = 3_000_000, 2_000  # to find variable sites


class Jumps:
    def __init__(self, rates: np.ndarray) -> None:
        self.states = len(rates)
        self.speed = -1.05 * rates.diagonal().min()  # every state may stay, so the powers converge
        self.matrix = np.eye(self.states) + rates / self.speed
        self.tables: list[np.ndarray] = []

    def _table(self, level: int) -> np.ndarray:
        """The cumulative chances after 2^level jumps, with the rows laid end to end."""
        while len(self.tables) <= level:
            sums = self.matrix.cumsum(axis=1)
            rows = (sums / sums[:, -1:] * GRAIN).astype(np.int64) + GRAIN * np.arange(self.states)[:, None]
            self.tables.append(rows.ravel())
            self.matrix = self.matrix @ self.matrix / sums[:, -1:]
        return self.tables[level]

    def after(self, rng: np.random.Generator, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Where each state has got to after its own time."""
        states = states.copy()
        left = times * self.speed - rng.standard_exponential(len(states))  # after the first jump
        sites = np.flatnonzero(left > 0)
        jumps, level = 1 + rng.poisson(np.minimum(left[sites], MOST_JUMPS)), 0
        while len(sites):
            moved = sites[jumps & 1 == 1]
            points = states[moved].astype(np.int64) * GRAIN + rng.integers(GRAIN, size=len(moved))
            states[moved] = self._table(level).searchsorted(points, side="right") % self.states
            more = np.flatnonzero(jumps > 1)
            sites, jumps, level = sites[more], jumps[more] >> 1, level + 1
        return states


def evolved(rng: np.random.Generator, tree: Tree, process: Process, rates: np.ndarray) -> np.ndarray:
    """The states of the tips, tips x sites, for sites that have these rates."""
    model, frequencies = process.chain, process.frequencies
    if isinstance(model, Chain):
        roots = rng.choice(len(frequencies), len(rates), p=frequencies)
        return _evolve(rng, [Jumps(model.rates)] * len(tree.lengths), tree.with_lengths(process.lengths), roots, rates)
    jumps, classes = (
        [Jumps(chain.rates) for chain in model.chains],
        rng.choice(len(model.weights), len(rates), p=model.weights),
    )
    states = np.empty((len(tree.topology.tips), len(rates)), dtype=np.uint8)
    for index, root in enumerate(np.broadcast_to(frequencies, (len(model.weights), frequencies.shape[-1]))):
        own, scaled = rates[classes == index], tree.with_lengths(process.lengths * model.factors[:, index])
        along = [jumps[chosen] for chosen in model.chosen[:, index]]
        states[:, classes == index] = _evolve(rng, along, scaled, rng.choice(len(root), len(own), p=root), own)
    return states


def _evolve(
    rng: np.random.Generator, jumps: Sequence[Jumps], tree: Tree, roots: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """The states of the tips, tips x sites, from each branch's jumps, and each site's state at the root and rate."""
    topology = tree.topology
    rows = {tip: row for row, tip in enumerate(topology.tips.tolist())}
    tips = np.empty((len(rows), len(roots)), dtype=np.uint8)
    for start in range(0, len(roots), TILE):
        tile = slice(start, start + TILE)
        waiting = [(topology.root, roots[tile].astype(np.uint8))]
        while waiting:
            node, states = waiting.pop()
            if node in rows:
                tips[rows[node], tile] = states
            for child in topology.children[node]:
                waiting.append((child, jumps[child].after(rng, states, rates[tile] * tree.lengths[child])))
    return tips


def varying(draw: Callable[[np.ndarray], np.ndarray], sites: np.ndarray) -> np.ndarray:
    """Draw each site until its tips differ. As few are left, each is tried many times at once."""
    states = draw(sites)
    left = np.flatnonzero((states == states[0]).all(axis=0))
    tried, copies = len(sites), 1
    while len(left):
        if tried > SPARE_TRIES + TRIES_A_SITE * (len(sites) - len(left)):
            raise Error("cannot be drawn with only variable sites: on this tree some would hardly ever vary")
        copies = max(1, min(2 * copies, TILE // len(left)))
        trials = draw(np.repeat(sites[left], copies)).reshape(len(states), len(left), copies)
        varies = (trials != trials[0]).any(axis=0)
        states[:, left] = trials[:, np.arange(len(left)), varies.argmax(axis=1)]
        tried, left = tried + varies.size, left[~varies.any(axis=1)]
    return states
