"""The slopes of a likelihood for its lengths, rates, frequencies and Q, from one pass from the root down.

What goes down is each state's posterior probability, which no rescaling on the way up affects. It gives the slope of
every transition probability, and the chain passes those on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spforth.kernels import log_pruning
from spforth.kernels.engine import Engine
from spforth.kernels.likelihood import Likelihood, Process, compiled, padded
from spforth.kernels.plan import NO_BRANCH, Block, Schedule
from spforth.kernels.pruning import Pruner
from spforth.kernels.threads import serial_blas

SHORTEST = 1e-20  # a length or a rate of 0 would leave messages of 0, and no way to divide them out
TINY = np.finfo(float).tiny
COST_IN_PRUNINGS = 6

Climb = tuple[list[np.ndarray], list[np.ndarray]]  # each join's partials and each operand's message, at any scale


@dataclass
class Slopes:
    lengths: np.ndarray
    rates: np.ndarray
    frequencies: np.ndarray  # classes x states
    class_weights: np.ndarray
    weights: np.ndarray | None = None
    matrix: Any = None  # of Q, or a ClassSlopes


@serial_blas
def slopes(
    likelihood: Likelihood,
    process: Process,
    site_weights: np.ndarray | None,
    engine: Engine,
    of_matrix: bool = True,
    at_rest: int = 0,
) -> Slopes:
    """Of a weighted sum of the sites' log-likelihoods. The first `at_rest` rates are 0 for good, and get no slope."""
    if not (process.lengths.all() and process.rates[at_rest:].all()):
        rates = np.where(process.rates > 0, process.rates, SHORTEST * (np.arange(len(process.rates)) >= at_rest))
        process = replace(process, lengths=np.where(process.lengths > 0, process.lengths, SHORTEST), rates=rates)
    classes = process.class_weights
    at_root = np.zeros((len(classes), likelihood.states))
    found = Slopes(np.zeros(len(process.lengths)), np.zeros(len(process.rates)), at_root, classes)

    def pass_on(rates: slice, of_transitions: np.ndarray, of_frequencies: np.ndarray) -> None:
        of_transitions[NO_BRANCH] = 0
        of_times, matrix = process.chain.slopes(process.times(rates), of_transitions, of_matrix)
        found.lengths += of_times[:-1] @ process.rates[rates]
        found.rates[rates] = process.lengths @ of_times[:-1]
        found.frequencies += of_frequencies.reshape(-1, *at_root.shape).sum(axis=0)
        found.matrix = matrix if found.matrix is None else found.matrix + matrix

    if process.weights is not None:
        of_weights, *parts = _with_categories(likelihood, process, site_weights, engine)
        of_weights = of_weights.reshape(-1, len(classes))
        found.weights, found.class_weights = of_weights @ classes, process.weights @ of_weights
        pass_on(slice(None), *parts)
        return found
    scores = likelihood.class_scores(process) if len(classes) > 1 else np.ones((1, len(likelihood.sites)))
    scores = scores if site_weights is None else scores * site_weights
    found.class_weights = scores.sum(axis=1)
    for sites, block, tips in likelihood.site_batches(process):
        transitions, schedule = process.transitions(sites), likelihood.schedule
        shares = (scores[:, sites].T * classes).reshape(-1, 1)
        climb = _up_in_logs(schedule, block, tips.__getitem__, transitions)
        pass_on(sites, *_down(schedule, block, climb, tips, transitions, process.root(sites), shares))
    return found


def _with_categories(
    likelihood: Likelihood, process: Process, site_weights: np.ndarray | None, engine: Engine
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slopes of each category's weight, transitions and frequencies."""
    roots, weights = process.pruned.get(likelihood) or likelihood.prune(process, engine), process.category_weights()
    schedule, table, states, marks = likelihood.schedule, likelihood.table, likelihood.states, roots.marks
    scores = roots.scores(np.bincount(roots.plan.rows, site_weights))
    seconds = COST_IN_PRUNINGS * likelihood.numpy_seconds(len(weights))
    in_numba = states <= 4 and marks is not None and engine.compiles(seconds)
    transitions, parts = likelihood.transitions(process, in_numba), []
    for block, span in zip(roots.plan.blocks, roots.plan.spans):
        shares = scores[:, span] * weights[:, None]
        if in_numba:
            inputs = likelihood.compiled_table, transitions, padded(process.root())
            parts.append(compiled("gradient").descend(schedule, block, marks, *inputs, shares))
            continue
        if marks is None:
            climb = _up_in_logs(schedule, block, lambda _: table, transitions)
        else:
            climb = _up(Pruner(schedule, table, transitions), block, marks)
        parts.append(_down(schedule, block, climb, table, transitions, process.root(), shares))
    of_transitions, of_frequencies = (sum(each[1:], each[0]) for each in zip(*parts))
    return scores.sum(axis=1), of_transitions[..., :states, :states], of_frequencies[:, :states]


def _up(pruner: Pruner, block: Block, marks: np.ndarray) -> Climb:
    partials, messages = [], list(pruner.tip_messages)
    for join, (major, minor, major_rows, minor_rows) in enumerate(block.steps):
        message = product = messages[major].take(major_rows, 0)
        product *= messages[minor].take(minor_rows, 0)
        if marks[join]:
            pruner.rescale(product)
        if pruner.schedule.branches[len(messages)] != NO_BRANCH:
            pruner.climb(product, join, message := np.empty_like(product))
        partials.append(product)
        messages.append(message)
    return partials, messages


def _up_in_logs(schedule: Schedule, block: Block, tip: Callable[[int], np.ndarray], transitions: np.ndarray) -> Climb:
    def as_rows(values: np.ndarray) -> np.ndarray:
        return values.transpose(1, 0, 2).reshape(values.shape[1], -1)

    partials = []
    messages = [as_rows(tip(index) @ transitions[schedule.branches[index]]) for index in range(schedule.tips)]
    for logs in log_pruning.joins(schedule, block, tip, transitions):
        values = np.exp(logs - log_pruning.largest(logs))
        partials.append(as_rows(values))
        messages.append(as_rows(values @ transitions[schedule.branches[len(messages)]]))
    return partials, messages


def _down(
    schedule: Schedule,
    block: Block,
    climb: Climb,
    tip_partials: np.ndarray,
    transitions: np.ndarray,
    frequencies: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the transitions and of each category's frequencies. `shares` is categories x the root's rows."""
    (partials, messages), tips, branches = climb, schedule.tips, schedule.branches.tolist()
    _, categories, states, _ = transitions.shape

    def by_category(rows: np.ndarray) -> np.ndarray:
        return rows.reshape(-1, categories, states).transpose(1, 0, 2)

    root = partials[-1].reshape(-1, categories, states)
    root = root * (shares.T / np.maximum(np.einsum("rcs,cs->rc", root, frequencies), TINY))[:, :, None]
    posteriors = {len(messages) - 1: (root * frequencies).reshape(len(root), -1)}
    found, at_tips = np.zeros_like(transitions), np.zeros((tips, *messages[0].shape))
    for join in reversed(range(len(partials))):
        posterior = posteriors.pop(tips + join)
        for operand, gather in zip(block.steps[join][:2], block.sums[join]):
            gathered = gather(posterior)
            if operand < tips:
                at_tips[operand] = gathered
            elif (branch := branches[operand]) == NO_BRANCH:
                posteriors[operand] = gathered
            else:
                above, below = by_category(gathered / np.maximum(messages[operand], TINY)), partials[operand - tips]
                np.matmul(by_category(below).transpose(0, 2, 1), above, found[branch])
                posteriors[operand] = lowered = np.empty_like(below)
                np.matmul(above, transitions[branch].transpose(0, 2, 1), by_category(lowered))
                lowered *= below
    at_tips /= np.maximum(messages[:tips], TINY)
    above = at_tips.reshape(tips, -1, categories, states).transpose(0, 2, 1, 3)
    found[branches[:tips]] = tip_partials.swapaxes(-1, -2) @ above
    return found, root.sum(axis=0)
