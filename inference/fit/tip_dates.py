"""Coordinates for a time tree whose tips' dates are ranges or variables."""

import math

import numpy as np

from spforth.inference.coordinates import Ages, oldest_below
from spforth.model.distribution import TimeTreeDistribution
from spforth.model.nodes import Variable
from spforth.model.slopes import Slope
from spforth.phylo.dates import Dates
from spforth.phylo.tree import Tree

AT_END = 1e-3  # of a range's width: a parent that is no further inside it is on its end


class DatedAges(Ages):
    """A tip must lie in its range and below its parent. No box says both without a kink, so there are two kinds.

    A follower lies some fraction of the way from its range's young end to its parent, or to the old end if that is
    nearer. A leader lies some fraction of the way across its range, and is a floor for the nodes above it, as is a
    tip whose date is a variable. Each tip is of the kind whose kink is not near the start.
    All ages here run back from the start's latest date.
    """

    about_bounds = f"{Ages.about_bounds}, and a tip's within its range of dates"

    def __init__(self, variable: Variable, tree: Tree, prior: TimeTreeDistribution) -> None:
        self.tree = tree
        self.ranged = prior.tip_dates.ranged(tree)
        self.follow(prior.tip_dates)
        self.leaders = self.leaders_in(tree)
        self.ceilings = np.full(len(tree.ages), math.inf)
        followers = np.setdiff1d(self.ranged, self.leaders)
        self.ceilings[followers] = (self.young_ends + self.widths)[followers]
        self.nodes = np.concatenate([self.leaders, followers, prior.movable(tree)])
        self.is_leader = np.isin(self.nodes, self.leaders)
        shares = (tree.ages - self.young_ends)[self.leaders] / self.widths[self.leaders]
        self.begin(variable, self._floors(shares))
        self.start[self.is_leader] = np.clip(shares, 0.01, 0.99)

    def follow(self, dates: Dates) -> None:
        """Take the present values of the variables among the dates."""
        topology = self.tree.topology
        firsts, lasts = dates.ends(topology.taxa)
        self.young_ends = np.full(len(topology.labels), -math.inf)
        self.young_ends[topology.tips] = self.tree.latest - lasts
        self.widths = np.zeros(len(topology.labels))
        self.widths[topology.tips] = lasts - firsts

    def leaders_in(self, tree: Tree) -> np.ndarray:
        """Those whose parents are beyond their ranges, and sampled ancestors, which hold theirs."""
        tips = self.ranged
        parents = (self.tree.latest - tree.dates)[tree.topology.parent_array[tips]]
        is_beyond = parents > (self.young_ends + (1 - AT_END) * self.widths)[tips]
        return tips[is_beyond | (self.tree.lengths[tips] == 0)]

    def is_suited_to(self, x: np.ndarray) -> bool:
        return np.array_equal(self.leaders, self.leaders_in(self.value(x)))

    def _floors(self, x: np.ndarray) -> np.ndarray:
        ages = self.young_ends.copy()
        ages[self.leaders] += x[: len(self.leaders)] * self.widths[self.leaders]
        return oldest_below(self.tree, ages)

    def _fractions(self, x: np.ndarray) -> list[float]:
        return super()._fractions(np.where(self.is_leader, 0, x))

    def floor_slopes(self, x: np.ndarray, slope: Slope) -> np.ndarray:
        """Of moving back each node's floor, with all that stands on it. Children that tie share their parent's."""
        parents, floors = self.tree.topology.parent_array, self._floors(x)
        is_highest = floors[:-1] == floors[parents]
        shares = (is_highest / np.bincount(parents, is_highest)[parents]).tolist()
        found = self._carried(x, slope)
        found[:-1] *= 1 - np.array(self._fractions(x)[:-1])
        for node in reversed(range(len(parents))):
            found[node] += shares[node] * found[parents[node]]
        return found

    def slopes(self, x: np.ndarray, slope: Slope) -> np.ndarray:
        of_leaders = (self.floor_slopes(x, slope) * self.widths)[self.nodes]
        return np.where(self.is_leader, of_leaders, super().slopes(x, slope))

    def freed(self, x: np.ndarray, slope: Slope) -> np.ndarray:
        return np.where(self.is_leader, x, super().freed(x, slope))

    def ordinary(self) -> np.ndarray:
        return np.where(np.isin(self.nodes, self.ranged), 0.5, super().ordinary())

    @property
    def reported(self) -> np.ndarray:
        return np.append(self.tree.topology.inner, self.ranged)

    def numbers(self, tree: Tree) -> np.ndarray:
        """A tip's own date counts, since its age would also move with the youngest."""
        return np.append(super().numbers(tree), self.tree.dates[self.ranged] - tree.dates[self.ranged])
