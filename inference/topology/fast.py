"""The search on the compiled walk, for an unrooted tree that only alignments and clades look at."""

import math

import numpy as np

from spforth.inference.walking import Walker, outline_of
from spforth.kernels.walk import state as arrays
from spforth.kernels.walk.climbing import MOST_POLISHED, Climb, climb, shake
from spforth.model.evaluation import State
from spforth.phylo.tree import Tree

SHORTEST, LONGEST = 1e-3, 20  # in expected changes over all sites, and at each
FEW_CHANGES = 8  # on a branch that is shaken half as often as one of length 0
LEAST_GAIN = 0.05
SHAKEN = 3, 12  # the fewest and the most NNIs


class Ascent:
    def __init__(self, walker: Walker, state: State, posterior: bool) -> None:
        walker.load(state)
        self.walker, prior = walker, state.value_of(walker.variable.definition).item_prior
        *curve, low, high = outline_of(prior)
        sites = walker.walk.weights.sum()
        bounds = (
            max(low * (1 + 1e-9), SHORTEST / walker.changes),
            min(high * (1 - 1e-9), LONGEST * sites / walker.changes),
        )
        reach = math.sqrt(sites)
        buffers = np.ones(len(walker.walk.links), dtype=bool), np.zeros(MOST_POLISHED, dtype=np.intp)
        self.rules = Climb(np.array([*np.multiply(curve, posterior), *bounds]), 20 + reach, 8 + reach / 5, *buffers)

    def best(self, rng: np.random.Generator, patience: int) -> Tree:
        """Climb, and then shake and climb again until so many tries in a row gain nothing."""
        walk, rules, fruitless = self.walker.walk, self.rules, 0
        height, saved = climb(walk, rules), self._saved()
        while fruitless < patience:
            changes = int(rng.integers(SHAKEN[0], SHAKEN[1] + 1))
            shake(walk, rules, changes, FEW_CHANGES / self.walker.changes, int(rng.integers(1 << 32)))
            found = climb(walk, rules)
            fruitless = 0 if found > height + LEAST_GAIN else fruitless + 1
            if found > height:
                height, saved = found, self._saved()
            else:
                walk.links[:], walk.ends[:], walk.lengths[:], walk.targets[:] = *saved, arrays.NONE
        return self.walker.take()[self.walker.variable]

    def _saved(self) -> list[np.ndarray]:
        return [part.copy() for part in (self.walker.walk.links, self.walker.walk.ends, self.walker.walk.lengths)]
