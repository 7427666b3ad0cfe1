"""The likelihood of site patterns on one topology, by the quickest way that is provably right."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spforth.kernels import log_pruning, rescaling
from spforth.kernels.engine import NUMPY, Engine
from spforth.kernels.plan import PATTERNS_PER_BLOCK, Block, Schedule
from spforth.kernels.pruning import Pruner
from spforth.kernels.transitions import Chain

# Every partial and every factor is at most 1, so underflow changes a site's likelihood by less than 2**-1022
# for each operation. A result above this bound is therefore exact without any rescaling.
SAFE_UNSCALED = 2.0**-900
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
        return self.chain.transitions(np.concatenate([self.lengths, [0.0]])[:, None] * self.rates[categories])


class Likelihood:
    def __init__(
        self, children: Sequence[Sequence[int]], patterns: np.ndarray, sites: np.ndarray, table: np.ndarray
    ) -> None:
        """`patterns` is tips x patterns of codes, `sites` each site's pattern, `table` codes x states."""
        self.schedule = Schedule.of(children)
        self.patterns, self.sites = patterns, sites
        self.table = np.vstack([table, np.ones(table.shape[1])])
        parts = np.array_split(patterns, math.ceil(patterns.shape[1] / PATTERNS_PER_BLOCK), axis=1)
        self.blocks = [Block.of(self.schedule, part, len(self.table)) for part in parts]
        offsets = np.cumsum([0, *(len(block.top) for block in self.blocks)])
        self.rows = np.concatenate([block.top + offset for block, offset in zip(self.blocks, offsets)])[sites]
        self.underflows = False
        self.scratch: list[np.ndarray] = []

    def site_log_likelihoods(self, process: Process, engine: Engine = NUMPY) -> np.ndarray:
        with np.errstate(divide="ignore", under="ignore", over="ignore"):
            if process.weights is None:
                return self._with_a_rate_for_each_site(process)
            return self._row_log_likelihoods(process, process.weights).take(self.rows)

    def _row_log_likelihoods(self, process: Process, weights: np.ndarray) -> np.ndarray:
        transitions = process.transitions()
        pruner = Pruner(self.schedule, self.table, transitions)
        if not self.underflows:
            logs = self._prune(pruner, np.zeros(len(self.schedule.joins), dtype=bool), process.frequencies, weights)
            self.underflows = logs.min() < math.log(SAFE_UNSCALED)
            if not self.underflows:
                return logs
        marks = rescaling.joins_to_rescale(self.schedule, transitions, process.rates > 0)
        if marks is not None:
            return self._prune(pruner, marks, process.frequencies, weights)
        roots = (log_pruning.prune(self.schedule, b, lambda _: self.table, transitions) for b in self.blocks)
        prior = np.log(weights)[:, None, None] + np.log(process.frequencies)
        return np.concatenate([log_pruning.log_sum_exp(log_pruning.log_sum_exp(root + prior), 0) for root in roots])

    def _prune(self, pruner: Pruner, marks: np.ndarray, frequencies: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not self.scratch or self.scratch[0].shape[1] != pruner.width:
            shape = max(block.most_rows for block in self.blocks), pruner.width
            self.scratch = [np.empty(shape) for _ in range(self.schedule.slots.max() + 2)]
        logs = []
        for block in self.blocks:
            partials, exponents = pruner.prune(block, marks, self.scratch)
            by_category = (partials.reshape(-1, pruner.states) @ frequencies).reshape(-1, pruner.categories)
            logs.append(mix(by_category, exponents, weights))
        return np.concatenate(logs)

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


def mix(by_category: np.ndarray, exponents: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """The log of each row's weighted sum, with the same digits whether or not it was rescaled."""
    shift = 0
    if exponents is not None:
        by_category, extra = np.frexp(by_category)
        exponents = np.where((by_category > 0) & (weights > 0), exponents + extra, -(2**30))
        shift = exponents.max(axis=1)
        by_category = np.ldexp(by_category, exponents - shift[:, None])
    fractions, powers = np.frexp(by_category @ weights)
    return np.log(fractions) + (powers + shift) * math.log(2)
