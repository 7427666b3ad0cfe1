"""Hidden Markov chains, wholly in log space, so that no length of sequence and no zero can cause an underflow."""

import math
from dataclasses import dataclass

import numpy as np

MOST_STATES_IN_BLOCKS = 8  # blocks save Python's steps, but cost a factor of the number of states
TIE = 1e-13  # relative; sums of the same terms in another order differ by less
POINTERS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Trellis:
    initial: np.ndarray
    transitions: np.ndarray  # [from, to]
    emissions: np.ndarray  # sites x states

    def site_terms(self) -> np.ndarray:
        """The log-probability of each site given those before it. From an impossible site on, all are -inf."""
        totals = np.logaddexp.reduce(self._forward(np.logaddexp), axis=1)
        return np.subtract(totals, np.append(0, totals)[:-1], out=np.full_like(totals, -np.inf), where=totals > -np.inf)

    def posteriors(self) -> np.ndarray:
        """Sites x states; NaN if the sequence is impossible."""
        backward = Trellis(np.zeros_like(self.initial), self.transitions.T, self.emissions[::-1])
        with np.errstate(invalid="ignore"):
            logs = self._forward(np.logaddexp) + backward._forward(np.logaddexp)[::-1]
            logs -= np.where(self.emissions > -np.inf, self.emissions, 0)  # both passes counted the site itself
            shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)

    def viterbi(self) -> list[int] | None:
        """The likeliest states, or None if the sequence is impossible. A tie goes to the first."""
        best = self._forward(np.maximum)
        if not len(best) or best[-1].max() == -np.inf:
            return None if len(best) else []
        path, step = [int(_first_best(best[-1], 0))], max(1, POINTERS_AT_ONCE // self.transitions.size)
        for end in range(len(best) - 1, 0, -step):
            for pointers in _first_best(best[max(0, end - step) : end, :, None] + self.transitions, 1)[::-1].tolist():
                path.append(pointers[path[-1]])
        return path[::-1]

    def _forward(self, add: np.ufunc) -> np.ndarray:
        """Sites x states. Blocks of sites are crossed side by side, once to find where each starts and once more."""
        sites, states = self.emissions.shape
        blocks = max(1, math.isqrt(sites)) if states <= MOST_STATES_IN_BLOCKS and sites > 64 else 1
        padded = np.zeros((blocks * -(-sites // blocks), states))
        padded[:sites] = self.emissions
        steps = padded.reshape(blocks, -1, states).transpose(1, 0, 2)

        def moved(logs: np.ndarray) -> np.ndarray:
            return add.reduce(logs[..., None] + self.transitions, axis=-2)

        arriving = [self.initial]
        if blocks > 1:
            crossings = np.where(np.eye(states), 0, -np.inf)
            for emissions in steps:
                crossings = moved(crossings + emissions[:-1, None])
            for crossing in crossings:
                arriving.append(add.reduce(arriving[-1][:, None] + crossing, axis=0))
        logs = np.array(arriving)
        for emissions in steps:
            emissions += logs
            logs = moved(emissions)
        return padded[:sites]


def _first_best(scores: np.ndarray, axis: int) -> np.ndarray:
    top = scores.max(axis=axis, keepdims=True)
    return (scores >= top - TIE * (1 + abs(top))).argmax(axis=axis)
