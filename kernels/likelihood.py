"""The likelihood of site patterns on one topology, by the quickest way that is provably right."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from spforth.kernels import log_pruning, rescaling
from spforth.kernels.engine import NUMPY, Engine
from spforth.kernels.plan import PATTERNS_PER_BLOCK, Block, Schedule
from spforth.kernels.pruning import Pruner
from spforth.kernels.threads import CORES, serial_blas, share
from spforth.kernels.transitions import Chain

# Every partial and every factor is at most 1, so underflow changes a site's likelihood by less than 2**-1022
# for each operation. A result above this bound is therefore exact without any rescaling.
SAFE_UNSCALED = 2.0**-900
SECONDS_PER_THREAD = 2e-3  # of NumPy's work; with less, a thread does not repay the time to wake it
PLAN_IN_CATEGORIES = 8  # finding the repeats costs about as much as pruning so many
MATRIX_BYTES = 1 << 25  # with a rate for each site, the most memory that one batch of matrices takes


@dataclass(frozen=True)
class Process:
    """Everything that a likelihood depends on, other than the data and the topology."""

    chain: Chain
    frequencies: np.ndarray
    lengths: np.ndarray
    rates: np.ndarray  # of each category, or of each site if there are no weights
    weights: np.ndarray | None

    def transitions(self, categories: slice = slice(None)) -> np.ndarray:
        """Branches x categories of matrices, and then identities, which the index NO_BRANCH finds."""
        with serial_blas:
            return self.chain.transitions(np.concatenate([self.lengths, [0.0]])[:, None] * self.rates[categories])


class Likelihood:
    def __init__(
        self, children: Sequence[Sequence[int]], patterns: np.ndarray, sites: np.ndarray, table: np.ndarray
    ) -> None:
        """`patterns` is tips x patterns of codes, `sites` each site's pattern, `table` codes x states."""
        self.schedule = Schedule.of(children)
        self.patterns, self.sites = patterns, sites
        self.table = np.vstack([table, np.ones(table.shape[1])])
        self.fewest_blocks = math.ceil(patterns.shape[1] / PATTERNS_PER_BLOCK)
        self.plans: dict[int, tuple[list[Block], np.ndarray]] = {}
        self.underflows = False

    @property
    def blocks(self) -> list[Block]:
        return self._plan(self.fewest_blocks)[0]

    @property
    def rows(self) -> np.ndarray:
        """Each site's place among the rows of the blocks' roots."""
        return self._plan(self.fewest_blocks)[1]

    def _plan(self, count: int, block_of: Callable[..., Block] = Block.of) -> tuple[list[Block], np.ndarray]:
        if count not in self.plans:
            parts = np.array_split(self.patterns, count, axis=1)
            blocks = [block_of(self.schedule, part, len(self.table)) for part in parts]
            offsets = np.cumsum([0, *(block.root_rows for block in blocks)])
            rows = np.concatenate([block.top + offset for block, offset in zip(blocks, offsets)])
            self.plans[count] = blocks, rows[self.sites]
        return self.plans[count]

    def site_log_likelihoods(self, process: Process, engine: Engine = NUMPY) -> np.ndarray:
        with np.errstate(divide="ignore", under="ignore", over="ignore"):
            if process.weights is None:
                return self._with_a_rate_for_each_site(process)
            return self._with_categories(process, process.weights, engine)

    def _numpy_seconds(self, categories: int) -> float:
        """A rough cost, of the calls and the arithmetic for each join. Repeats leave about a fifth of the patterns."""
        states = self.table.shape[1]
        partials = self.patterns.shape[1] / 5 * categories * states
        return len(self.schedule.joins) * (8e-6 * self.fewest_blocks + 1e-9 * partials * (1 + states / 20))

    def _with_categories(self, process: Process, weights: np.ndarray, engine: Engine) -> np.ndarray:
        seconds = self._numpy_seconds(len(weights))
        threads = min(engine.threads, CORES, math.ceil(seconds / SECONDS_PER_THREAD))
        prune, compiled_mark, transitions = self._prune_in_numpy, None, None
        if engine.compiles(seconds if self.plans else seconds + self._numpy_seconds(PLAN_IN_CATEGORIES)):
            compiled, _, compiled_transitions = _numba_kernels()
            prune, compiled_mark = self._prune_in_numba, compiled.mark
            transitions = compiled_transitions.short_transitions(process.chain, process.lengths, process.rates)
        if transitions is None:
            transitions = process.transitions()
        if not self.underflows:
            logs = prune(transitions, np.zeros(len(self.schedule.joins), bool), process.frequencies, weights, threads)
            self.underflows = logs.min() < math.log(SAFE_UNSCALED)
            if not self.underflows:
                return logs
        marks = rescaling.joins_to_rescale(self.schedule, transitions, process.rates > 0, compiled_mark)
        if marks is not None:
            return prune(transitions, marks, process.frequencies, weights, threads)
        roots = (log_pruning.prune(self.schedule, b, lambda _: self.table, transitions) for b in self.blocks)
        prior = np.log(weights)[:, None, None] + np.log(process.frequencies)
        logs = np.concatenate([log_pruning.log_sum_exp(log_pruning.log_sum_exp(root + prior), 0) for root in roots])
        return logs.take(self.rows)

    @serial_blas
    def _prune_in_numpy(
        self, transitions: np.ndarray, marks: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, threads: int
    ) -> np.ndarray:
        pruner = Pruner(self.schedule, self.table, transitions)

        def prune(block: Block) -> np.ndarray:
            with np.errstate(divide="ignore", under="ignore", over="ignore"):  # each thread has its own
                partials, exponents = pruner.prune(block, marks)
                by_category = (partials.reshape(-1, pruner.states) @ frequencies).reshape(-1, pruner.categories)
                return mix(by_category, exponents, weights)

        return np.concatenate(share(prune, self.blocks, threads)).take(self.rows)

    def _prune_in_numba(
        self, transitions: np.ndarray, marks: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, threads: int
    ) -> np.ndarray:
        """Threads share out the categories first, since smaller blocks have fewer repeats."""
        compiled, compiled_plan, _ = _numba_kernels()
        passes = compiled.passes(len(weights), len(frequencies))
        count = max(self.fewest_blocks, min(threads // len(passes), self.patterns.shape[1]))
        blocks, rows = self._plan(count, compiled_plan.block_of)
        shapes = [(len(weights), block.root_rows) for block in blocks]
        roots = [(np.empty(shape), np.empty(shape, np.int32)) for shape in shapes]
        inputs = marks, self._members, transitions, np.array(frequencies, dtype=float)
        tasks = [(block, *inputs, categories, *root) for block, root in zip(blocks, roots) for categories in passes]
        share(lambda task: compiled.prune(self.schedule, *task), tasks, threads)
        rescaled = np.count_nonzero(marks)
        logs = [mix(found.T, powers.T if rescaled else None, weights, compiled.weighted_sum) for found, powers in roots]
        return (np.concatenate(logs) if count > 1 else logs[0]).take(rows, mode="clip")

    @cached_property
    def _members(self) -> np.ndarray:
        """For each code, the number of states that it allows, and then those states."""
        allowed_first = np.argsort(-self.table, axis=1, kind="stable")
        return np.ascontiguousarray(np.column_stack([np.count_nonzero(self.table, axis=1), allowed_first]))

    def _with_a_rate_for_each_site(self, process: Process) -> np.ndarray:
        """Each site is a category of its own, with a single row."""
        joins = self.schedule.joins
        block = Block(joins, np.arange(len(joins) + 1), np.zeros((2, len(joins)), dtype=int), np.zeros(1))
        batch = max(1, MATRIX_BYTES // (8 * process.chain.states**2 * (len(process.lengths) + 1)))
        logs = []
        for start in range(0, len(self.sites), batch):
            chosen = slice(start, start + batch)
            codes = self.patterns[:, self.sites[chosen]]
            tips = self.table[np.vstack([codes, np.full(codes.shape[1], -1)]), None]
            root = log_pruning.prune(self.schedule, block, tips.__getitem__, process.transitions(chosen))
            logs.append(log_pruning.log_sum_exp(root[:, 0] + np.log(process.frequencies)))
        return np.concatenate(logs)


@cache
def _numba_kernels() -> tuple[Any, Any, Any]:
    from spforth.kernels import compiled, compiled_plan, compiled_transitions

    return compiled, compiled_plan, compiled_transitions


def weighted_sum(by_category: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Unlike BLAS, this rounds a row in the same way wherever it stands in a block."""
    total = by_category[:, 0] * weights[0]
    for category in range(1, len(weights)):
        total += by_category[:, category] * weights[category]
    return total


def mix(
    by_category: np.ndarray,
    exponents: np.ndarray | None,
    weights: np.ndarray,
    add_up: Callable[..., np.ndarray] = weighted_sum,
) -> np.ndarray:
    """The log of each row's weighted sum, with the same digits whether or not it was rescaled."""
    if exponents is None:
        return np.log(total := add_up(by_category, weights), out=total)
    fractions, extra = np.frexp(by_category)
    exponents = np.where((fractions > 0) & (weights > 0), exponents + extra, -(2**30))
    shift = exponents.max(axis=1)
    scaled = add_up(np.ldexp(fractions, exponents - shift[:, None]), weights)
    plain = np.ldexp(scaled, shift)
    return np.where(plain >= SAFE_UNSCALED, np.log(plain), np.log(scaled) + shift * math.log(2))
