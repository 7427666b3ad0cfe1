"""Transition probabilities of a continuous-time Markov chain, for every branch and rate at once.

With R = I + Q/m, where m is the fastest rate out of any state, exp(Qt) = exp(-mt) sum_k (mt)^k R^k / k!.
No term is negative, so even a probability of 1e-40 (three changes in one codon on a short branch) has full
relative accuracy, which an eigendecomposition cannot give. Q need be neither reversible nor diagonalisable.
"""

import numpy as np

LONGEST_STEP = 2.0  # in units of 1/m; longer times are halved, and the result squared
TERMS = 24  # LONGEST_STEP**TERMS / TERMS! is below the rounding error


class Chain:
    def __init__(self, rates: np.ndarray) -> None:
        self.rates = rates
        self.states = len(rates)
        self.speed = float(-rates.diagonal().min())
        jump = np.maximum(np.eye(self.states) + rates.T / self.speed, 0)
        powers = _powers(jump, TERMS + _diameter(jump))
        powers[1:] *= np.cumprod(1 / np.arange(1, len(powers)))[:, None, None]
        self.series = powers.reshape(len(powers), -1)

    def transitions(self, times: np.ndarray) -> np.ndarray:
        """For each time, the matrix whose [j, i] is the chance of ending in j from i.

        That is the transpose of the usual one, so that a row of partials is multiplied from the right.
        """
        steps = times.ravel() * self.speed
        halvings = np.zeros(1, dtype=int)
        if steps.max(initial=0) > LONGEST_STEP:
            steps = np.minimum(steps, 1e300)
            halvings = np.maximum(np.frexp(steps / LONGEST_STEP)[1], 0)
            steps = np.ldexp(steps, -halvings)
        matrices = (_damped_powers(steps, len(self.series)).T @ self.series).reshape(-1, self.states, self.states)
        for done in range(halvings.max()):
            long = np.flatnonzero(halvings > done)
            squared = matrices[long] @ matrices[long]
            matrices[long] = squared / squared.sum(axis=1, keepdims=True)  # squaring doubles any error in the sums
        return matrices.reshape(*times.shape, self.states, self.states)


def _powers(matrix: np.ndarray, count: int) -> np.ndarray:
    powers = np.empty((count, *matrix.shape))
    powers[0], done = np.eye(len(matrix)), 1
    while done < count:
        powers[done : 2 * done] = powers[: min(done, count - done)] @ matrix
        matrix, done = matrix @ matrix, 2 * done
    return powers


def _damped_powers(steps: np.ndarray, count: int) -> np.ndarray:
    """Row k is exp(-x) x^k."""
    rows = np.empty((count, len(steps)))
    rows[0], done = np.exp(-steps), 1
    while done < count:
        np.multiply(rows[: min(done, count - done)], steps, out=rows[done : 2 * done])
        steps, done = steps * steps, 2 * done
    return rows


def _diameter(jump: np.ndarray) -> int:
    """At least the most jumps that any reachable state needs; its series starts only at that term."""
    reach, jumps = (jump + np.eye(len(jump))) > 0, 1
    while not reach.all() and not np.array_equal(further := reach @ reach, reach):
        reach, jumps = further, 2 * jumps
    return jumps


def stationary(rates: np.ndarray) -> np.ndarray | None:
    """The equilibrium frequencies, or None if the chain has several.

    This is Grassmann, Taksar and Heyman's elimination, which never subtracts, so small frequencies are exact.
    """
    reach = (rates > 0) | np.eye(len(rates), dtype=bool)
    for _ in range(len(rates).bit_length()):
        reach = reach @ reach
    recurrent = np.flatnonzero(reach.all(axis=0))
    if not len(recurrent):
        return None
    work = rates[np.ix_(recurrent, recurrent)].astype(float)
    for last in reversed(range(1, len(work))):
        work[:last, last] /= work[last, :last].sum()
        work[:last, :last] += np.outer(work[:last, last], work[last, :last])
    weights = np.ones(len(work))
    for state in range(1, len(work)):
        weights[state] = weights[:state] @ work[:state, state]
    frequencies = np.zeros(len(rates))
    frequencies[recurrent] = weights / weights.sum()
    return frequencies
