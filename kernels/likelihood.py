"""The likelihood of site patterns on one topology, by the quickest way that is provably right."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np

from spforth.kernels import log_pruning, rescaling
from spforth.kernels.classes import Classes
from spforth.kernels.engine import NUMPY, Engine
from spforth.kernels.plan import PATTERNS_PER_BLOCK, Block, Plan, Schedule
from spforth.kernels.pruning import Pruner
from spforth.kernels.roots import NO_EXPONENTS, SAFE_UNSCALED, Roots, split, weigh
from spforth.kernels.threads import CORES, serial_blas, share
from spforth.kernels.transitions import Chain

SECONDS_PER_THREAD = 2e-3  # of NumPy's work; with less, a thread does not repay the time to wake it
PLAN_IN_CATEGORIES = 8  # finding the repeats costs about as much as pruning so many
MATRIX_BYTES = 1 << 25  # with a rate for each site, the most memory that one batch of matrices takes
ONE = np.ones(1)


@dataclass(eq=False, slots=True)
class Process:
    """Everything that a likelihood depends on, other than the data and the topology."""

    chain: Chain | Classes
    frequencies: np.ndarray  # at the root; with classes, a row for each
    lengths: np.ndarray
    rates: np.ndarray  # of each site if there are no weights; a category is one of these in one class
    weights: np.ndarray | None
    pruned: dict["Likelihood", Roots] = field(default_factory=dict, init=False)  # kept for the gradient

    @property
    def class_weights(self) -> np.ndarray:
        return self.chain.weights if isinstance(self.chain, Classes) else ONE

    def category_weights(self) -> np.ndarray:
        weights = ONE if self.weights is None else self.weights
        return np.outer(weights, self.chain.weights).ravel() if isinstance(self.chain, Classes) else weights

    def root(self, rates: slice = slice(None)) -> np.ndarray:
        """The frequencies of each category, or one row for all."""
        if self.frequencies.ndim == 1:
            return self.frequencies[None]
        return np.tile(self.frequencies, (len(self.rates[rates]), 1))

    def times(self, rates: slice = slice(None)) -> np.ndarray:
        """Branches x rates, and then a row of zeros, which the index NO_BRANCH finds."""
        return np.concatenate([self.lengths, [0.0]])[:, None] * self.rates[rates]

    @serial_blas
    def transitions(self, rates: slice = slice(None)) -> np.ndarray:
        return self.chain.transitions(self.times(rates))


@cache
def compiled(name: str) -> Any:
    return import_module(f"spforth.kernels.compiled.{name}")


def padded(rows: np.ndarray) -> np.ndarray:
    """With zeros to a multiple of four states, in an array such as the compiled kernels take."""
    spare = -rows.shape[1] % 4
    return np.concatenate([rows, np.zeros((len(rows), spare))], axis=1) if spare else rows.copy()


class Likelihood:
    def __init__(
        self, children: Sequence[Sequence[int]], patterns: np.ndarray, sites: np.ndarray, table: np.ndarray
    ) -> None:
        """`patterns` is tips x patterns of codes, `sites` each site's pattern, `table` codes x states."""
        self.schedule = Schedule.of(children)
        self.patterns, self.sites, self.states = patterns, sites, table.shape[1]
        self.table = np.concatenate([table, np.ones((1, self.states))])
        self.fewest_blocks = math.ceil(patterns.shape[1] / PATTERNS_PER_BLOCK)
        self.plans: dict[int, Plan] = {}
        self.unmarked = np.zeros(len(self.schedule.joins), bool)
        self.underflows = False

    def site_log_likelihoods(self, process: Process, engine: Engine = NUMPY) -> np.ndarray:
        if process.weights is None:
            return self._with_a_rate_for_each_site(process)[0]
        roots = process.pruned[self] = self.prune(process, engine)
        return roots.logs.take(roots.plan.rows, mode="clip")

    def class_scores(self, process: Process) -> np.ndarray:
        """Classes x sites: each one's likelihood over the site's. Times its weight, that is its posterior."""
        if process.weights is None:
            return self._with_a_rate_for_each_site(process)[1]
        roots = process.pruned.get(self) or self.prune(process, NUMPY)
        scores = roots.scores(np.ones(len(roots.logs))).reshape(len(process.weights), -1, len(roots.logs))
        return np.tensordot(process.weights, scores, 1)[:, roots.plan.rows]

    def numpy_seconds(self, categories: int) -> float:
        """A rough cost, of the calls and the arithmetic for each join. Repeats leave about a fifth of the patterns."""
        partials = self.patterns.shape[1] / 5 * categories * self.states
        return len(self.unmarked) * (8e-6 * self.fewest_blocks + 1e-9 * partials * (1 + self.states / 20))

    def prune(self, process: Process, engine: Engine) -> Roots:
        weights, root = process.category_weights(), process.root()
        seconds = self.numpy_seconds(len(weights))
        threads = min(engine.threads, CORES, math.ceil(seconds / SECONDS_PER_THREAD))
        in_numba = engine.compiles(seconds if self.plans else seconds + self.numpy_seconds(PLAN_IN_CATEGORIES))
        prune, transitions = self._in_numba if in_numba else self._in_numpy, self.transitions(process, in_numba)
        if not self.underflows:
            roots = prune(transitions, self.unmarked, root, weights, threads)
            self.underflows = roots.lowest < SAFE_UNSCALED
            if not self.underflows:
                return roots
        transitions, padding = transitions[..., : self.states, : self.states], transitions
        mark = compiled("rescaling").mark if in_numba else None
        moving = (process.rates > 0).repeat(len(process.class_weights))
        if (marks := rescaling.joins_to_rescale(self.schedule, transitions, moving, mark)) is not None:
            return prune(padding, marks, root, weights, threads)
        plan = self._plan(self.fewest_blocks)
        found = (log_pruning.prune(self.schedule, block, lambda _: self.table, transitions) for block in plan.blocks)
        logs = np.hstack([log_pruning.weigh(partials, root) for partials in found])
        return Roots(plan, None, *weigh(*split(logs), weights))

    def transitions(self, process: Process, in_numba: bool) -> np.ndarray:
        """For Numba, fewer than four states are padded."""
        if not in_numba or self.states > 4:
            return process.transitions()
        if isinstance(process.chain, Chain):
            return compiled("transitions").transitions(process.chain.rates, process.lengths, process.rates)
        found = np.tile(np.eye(4), (len(process.lengths) + 1, len(process.category_weights()), 1, 1))
        found[..., : self.states, : self.states] = process.transitions()
        return found

    def _plan(self, count: int, block_of: Callable[..., Block] = Block.of) -> Plan:
        if count not in self.plans:
            parts = np.array_split(self.patterns, count, axis=1) if count > 1 else [self.patterns]
            self.plans[count] = Plan.of([block_of(self.schedule, part, len(self.table)) for part in parts], self.sites)
        return self.plans[count]

    @serial_blas
    def _in_numpy(
        self, transitions: np.ndarray, marks: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, threads: int
    ) -> Roots:
        pruner, plan = Pruner(self.schedule, self.table, transitions), self._plan(self.fewest_blocks)
        values, exponents = self._blank(plan, marks, weights)

        def prune(index: int) -> None:
            with np.errstate(under="ignore", over="ignore"):  # each thread has its own
                partials, powers = pruner.prune(plan.blocks[index], marks)
                by_category = partials.reshape(-1, len(weights), self.states).transpose(1, 0, 2)
                values[:, plan.spans[index]] = (by_category @ frequencies[..., None])[..., 0]
            if powers is not None:
                exponents[:, plan.spans[index]] = powers.T

        share(prune, range(len(plan.blocks)), threads)
        return Roots(plan, marks, *weigh(values, exponents, weights))

    def _in_numba(
        self, transitions: np.ndarray, marks: np.ndarray, frequencies: np.ndarray, weights: np.ndarray, threads: int
    ) -> Roots:
        """Threads share out the categories first, since smaller blocks have fewer repeats."""
        prune, categories = compiled("four_states" if self.states <= 4 else "many_states").prune, len(weights)
        step = categories if threads == 1 else 2 if self.states <= 4 else 1
        count = max(self.fewest_blocks, min(threads // -(-categories // step), self.patterns.shape[1]))
        plan = self.plans.get(count) or self._plan(count, compiled("plan").block_of)
        values, exponents = self._blank(plan, marks, weights)
        inputs = self.schedule, marks, self.compiled_table, transitions, padded(frequencies), values, exponents
        if count == 1 == threads:
            prune(*inputs, plan.blocks[0], 0, 0, categories)
        else:
            parts = [(first, min(first + step, categories)) for first in range(0, categories, step)]
            tasks = [(block, span.start, *part) for block, span in zip(plan.blocks, plan.spans) for part in parts]
            share(lambda task: prune(*inputs, *task), tasks, threads)
        return Roots(plan, marks, *compiled("roots").weigh(values, exponents, weights))

    def _blank(self, plan: Plan, marks: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = len(weights), plan.spans[-1].stop
        return np.empty(shape), NO_EXPONENTS if marks is self.unmarked else np.zeros(shape)

    @cached_property
    def compiled_table(self) -> np.ndarray:
        """For more than four states, each code has the number of states that it allows, and then those states."""
        if self.states <= 4:
            return padded(self.table)
        allowed_first = np.argsort(-self.table, axis=1, kind="stable")
        return np.ascontiguousarray(np.column_stack([np.count_nonzero(self.table, axis=1), allowed_first]))

    def site_batches(self, process: Process) -> Iterator[tuple[slice, Block, np.ndarray]]:
        """With a rate for each site, a category has a single row: some sites, their block and their tips."""
        joins = self.schedule.joins
        sizes = np.ones(self.schedule.tips + len(joins), dtype=int)
        block = Block(joins, np.arange(len(joins) + 1), np.zeros((2, len(joins)), dtype=int), np.zeros(1), sizes)
        classes = len(process.class_weights)
        batch = max(1, MATRIX_BYTES // (8 * classes * self.states**2 * (len(process.lengths) + 1)))
        for start in range(0, len(self.sites), batch):
            codes = self.patterns[:, self.sites[start : start + batch].repeat(classes)]
            yield slice(start, start + batch), block, self.table[np.vstack([codes, np.full(codes.shape[1], -1)]), None]

    @np.errstate(divide="ignore", invalid="ignore")
    def _with_a_rate_for_each_site(self, process: Process) -> tuple[np.ndarray, np.ndarray]:
        """The sites' log-likelihoods, and the classes' scores."""
        found = []
        for chosen, block, tips in self.site_batches(process):
            root = log_pruning.prune(self.schedule, block, tips.__getitem__, process.transitions(chosen))
            found.append(log_pruning.weigh(root, process.root(chosen))[:, 0])
        by_class = np.concatenate(found).reshape(len(self.sites), -1)
        logs = log_pruning.log_sum_exp(by_class + np.log(process.class_weights))
        return logs, np.nan_to_num(np.exp(by_class.T - logs))
