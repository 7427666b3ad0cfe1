"""Several chains in the place of one: each class of sites has its own on each branch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spforth.kernels.transitions import Chain


@dataclass
class ClassSlopes:
    matrices: np.ndarray  # of each chain's Q
    factors: np.ndarray

    def __add__(self, other: "ClassSlopes") -> "ClassSlopes":
        return ClassSlopes(self.matrices + other.matrices, self.factors + other.factors)


@dataclass(eq=False)
class Classes:
    """As a `Chain`, but each column of times becomes a category for each class."""

    chains: Sequence[Chain]
    chosen: np.ndarray  # branches x classes: the index of a chain
    factors: np.ndarray  # likewise: what multiplies its times
    weights: np.ndarray

    def _uses(self, times: np.ndarray) -> Iterator[tuple[Chain, np.ndarray, np.ndarray, np.ndarray]]:
        """Each chain, the branches and the classes in which it stands, and its times there."""
        for index, chain in enumerate(self.chains):
            branches, classes = np.nonzero(self.chosen == index)
            yield chain, branches, classes, times[branches] * self.factors[branches, classes, None]

    def transitions(self, times: np.ndarray) -> np.ndarray:
        """The last row of times is 0, and belongs to no branch."""
        states = self.chains[0].states
        found = np.empty((*times.shape, len(self.weights), states, states))
        found[-1] = np.eye(states)
        for chain, branches, classes, own in self._uses(times):
            found[branches, :, classes] = chain.transitions(own)
        return found.reshape(len(times), -1, states, states)

    def slopes(self, times: np.ndarray, of_matrices: np.ndarray, of_rates: bool) -> tuple[np.ndarray, ClassSlopes]:
        states = self.chains[0].states
        of_matrices, of_times = of_matrices.reshape(*times.shape, -1, states, states), np.zeros(times.shape)
        found = ClassSlopes(np.zeros((len(self.chains), states, states)), np.zeros(self.factors.shape))
        for index, (chain, branches, classes, own) in enumerate(self._uses(times)):
            if len(branches):
                of_own, matrix = chain.slopes(own, of_matrices[branches, :, classes], of_rates)
                np.add.at(of_times, branches, of_own * self.factors[branches, classes, None])
                found.factors[branches, classes] = (of_own * times[branches]).sum(axis=1)
                found.matrices[index] = 0 if matrix is None else matrix
        return of_times, found
