"""Transition probabilities of a continuous-time Markov chain, for every branch and rate at once.

With R = I + Q/m, where m is the fastest rate out of any state, exp(Qt) = exp(-mt) sum_k (mt)^k R^k / k!.
No term is negative, so even a probability of 1e-40 (three changes in one codon on a short branch) has full
relative accuracy, which an eigendecomposition cannot give. Q need be neither reversible nor diagonalisable.
"""

from functools import cache, cached_property

import numpy as np

LONGEST_STEP = 2.0  # in units of 1/m; longer times are halved, and the result squared
# With more states than codons have, one squaring costs as much as a whole series, so as few are made as can be.
MANY_STATES = 64
LONGEST_STEP_OF_MANY = 16.0


def terms_for(step: float) -> int:
    """After so many terms of the series, the rest is below the rounding error."""
    count, term = 1, step
    while term > 3e-17:
        count, term = count + 1, term * step / (count + 1)
    return count


def diameter(rates: np.ndarray) -> int:
    """At least the most jumps that any reachable state needs; its series starts only at that term."""
    if np.count_nonzero(rates) == rates.size:
        return 1
    reach, jumps = (rates != 0).astype(np.float32) + np.eye(len(rates), dtype=np.float32), 1
    while not reach.all() and np.count_nonzero(further := np.sign(reach @ reach)) > np.count_nonzero(reach):
        reach, jumps = further, 2 * jumps
    return jumps


class Chain:
    def __init__(self, rates: np.ndarray) -> None:
        self.rates, self.states = rates, len(rates)
        self._longest_step = LONGEST_STEP_OF_MANY if self.states > MANY_STATES else LONGEST_STEP
        self._powers: dict[int, np.ndarray] = {}

    @cached_property
    def speed(self) -> float:
        return float(-self.rates.diagonal().min())

    @cached_property
    def _jump(self) -> np.ndarray:
        return np.maximum(np.eye(self.states) + self.rates.T / self.speed, 0)

    @cached_property
    def _diameter(self) -> int:
        return diameter(self.rates)

    def _series(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The powers of R as rows, each time's weights for them as columns, and how often it was halved first."""
        steps, halvings = times.ravel() * self.speed, np.zeros(1, dtype=int)
        if (longest := steps.max(initial=0)) > self._longest_step:
            steps = np.minimum(steps, 1e300)
            halvings = np.maximum(np.frexp(steps / self._longest_step)[1], 0)
            steps = np.ldexp(steps, -halvings)
        if (count := terms_for(min(longest, self._longest_step)) + self._diameter + 1) not in self._powers:
            if self.states > MANY_STATES:
                self._powers.clear()  # each takes tens of megabytes
            self._powers[count] = _powers(self._jump, count)
        return self._powers[count].reshape(count, -1), _poisson(steps, count), halvings

    def transitions(self, times: np.ndarray) -> np.ndarray:
        """For each time, the matrix whose [j, i] is the chance of ending in j from i.

        That is the transpose of the usual one, so that a row of partials is multiplied from the right.
        """
        powers, weights, halvings = self._series(times)
        matrices = (weights.T @ powers).reshape(-1, self.states, self.states)
        if self.states > MANY_STATES and halvings.any():  # those at equilibrium need no squaring
            enough, limit = self._settling(int(halvings.max()))
            matrices[halvings >= enough] = limit
            halvings = np.where(halvings >= enough, 0, halvings)
        for done in range(halvings.max()):
            long = np.flatnonzero(halvings > done)
            matrices[long] = _squared(matrices[long])
        return matrices.reshape(*times.shape, self.states, self.states)

    def _settling(self, most: int) -> tuple[int, np.ndarray]:
        """After how many squarings a halved step's matrix changes no more, and that matrix; or else one too many."""
        matrix = self.transitions(np.array([self._longest_step / 2 / self.speed]))
        for done in range(1, most + 1):
            before, matrix = matrix, _squared(matrix)
            if np.allclose(matrix, before, rtol=1e-13, atol=0):
                return done, matrix
        return most + 1, matrix

    def slopes(
        self, times: np.ndarray, of_matrices: np.ndarray, of_rates: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """From the slopes of the transitions, those of the times and, if asked for, those of Q."""
        powers, weights, halvings = self._series(times)
        slopes = of_matrices.reshape(-1, self.states, self.states)
        if halvings.any():
            slopes, long = slopes.copy(), np.flatnonzero(halvings)
            short = (weights[:, long].T @ powers).reshape(-1, self.states, self.states)
            slopes[long] = _before_squaring(short, halvings[long], slopes[long])
        rows = slopes.reshape(len(slopes), -1)
        of_steps = np.einsum("ti,ti->t", weights[:-1].T @ (powers[1:] - powers[:-1]), rows)
        of_times = np.ldexp(of_steps * self.speed, -halvings).reshape(times.shape)
        if not of_rates:
            return of_times, None
        shape = len(powers), self.states, self.states
        return of_times, _before_powers(powers.reshape(shape), (weights @ rows).reshape(shape)).T / self.speed


def _squared(matrices: np.ndarray) -> np.ndarray:
    squared = matrices @ matrices
    return squared / squared.sum(axis=1, keepdims=True)  # squaring doubles any error in the sums


def _before_squaring(matrices: np.ndarray, halvings: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    stages = []
    for done in range(halvings.max()):
        before = matrices[long := np.flatnonzero(halvings > done)]
        matrices[long] = after = _squared(before)
        stages.append((long, before.transpose(0, 2, 1), after))
    for long, transposed, after in reversed(stages):
        centred = slopes[long] - (slopes[long] * after).sum(axis=1, keepdims=True)
        slopes[long] = centred @ transposed + transposed @ centred
    return slopes


@cache
def _doublings(count: int) -> list[tuple[int, slice, slice]]:
    """Each is a power, some lower ones, and where their products with it go."""
    tops = [(top, min(top, count - 1 - top)) for top in (1 << level for level in range((count - 2).bit_length()))]
    return [(top, slice(1, 1 + size), slice(top + 1, top + 1 + size)) for top, size in tops]


def _powers(matrix: np.ndarray, count: int) -> np.ndarray:
    states, powers = len(matrix), np.empty((count, *matrix.shape))
    powers[0], powers[1] = np.eye(states), matrix
    for top, lower, higher in _doublings(count):
        np.dot(powers[lower].reshape(-1, states), powers[top], powers[higher].reshape(-1, states))
    return powers


def _before_powers(powers: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The slope of a matrix, from those of its powers."""
    states = powers.shape[1]
    for top, lower, higher in reversed(_doublings(len(powers))):
        of_products = slopes[higher].reshape(-1, states)
        slopes[top] += powers[lower].reshape(-1, states).T @ of_products
        slopes[lower] += (of_products @ powers[top].T).reshape(-1, states, states)
    return slopes[1]


def _poisson(steps: np.ndarray, count: int) -> np.ndarray:
    """Row k is exp(-x) x^k / k!."""
    rows = np.empty((count, len(steps)))
    rows[0], done = np.exp(-steps), 1
    while done < count:
        np.multiply(rows[: min(done, count - done)], steps, out=rows[done : 2 * done])
        steps, done = steps * steps, 2 * done
    rows[1:] *= _inverse_factorials(count)
    return rows


@cache
def _inverse_factorials(count: int) -> np.ndarray:
    return np.cumprod(1 / np.arange(1, count))[:, None]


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
