"""The derivatives of a likelihood with respect to every transition probability, in one pass from the root down.

What goes down is each state's posterior probability, which no rescaling on the way up affects.
"""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csc_array

from spforth.kernels import rescaling
from spforth.kernels.likelihood import Likelihood, Process
from spforth.kernels.plan import NO_BRANCH, Block
from spforth.kernels.pruning import Pruner
from spforth.kernels.threads import serial_blas

SHORTEST = 1e-20  # a length of 0 would leave messages of 0, and no way to divide them out
TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Slopes:
    """The derivatives of a weighted sum of site log-likelihoods, at one process."""

    process: Process
    at: np.ndarray  # its transitions
    transitions: np.ndarray
    frequencies: np.ndarray
    weights: np.ndarray

    def lengths(self) -> np.ndarray:
        process = self.process
        moved = (self.at.reshape(-1, process.chain.states) @ process.chain.rates.T).reshape(self.at.shape)
        return np.einsum("bcij,bcij->bc", self.transitions, moved)[:-1] @ process.rates

    def change(self, other: Process) -> float:
        """The first-order change on going to a process nearby."""
        change = np.vdot(self.transitions, _lengthened(other).transitions() - self.at)
        change += self.frequencies @ (other.frequencies - self.process.frequencies)
        return float(change + self.weights @ np.subtract(other.weights, self.process.weights))  # type: ignore[arg-type]


def _lengthened(process: Process) -> Process:
    return process if process.lengths.all() else replace(process, lengths=np.maximum(process.lengths, SHORTEST))


@serial_blas
def slopes(likelihood: Likelihood, process: Process, site_weights: np.ndarray | None) -> Slopes | None:
    """None for a rate at each site, or where only pruning in log space is safe."""
    if process.weights is None:
        return None
    transitions = _lengthened(process).transitions()
    if (marks := rescaling.joins_to_rescale(likelihood.schedule, transitions, process.rates > 0)) is None:
        return None
    found = Slopes(process, transitions, *map(np.zeros_like, (transitions, process.frequencies, process.weights)))
    pruner = Pruner(likelihood.schedule, likelihood.table, transitions)
    counts, start = np.bincount(likelihood.rows, site_weights), 0
    for block in likelihood.blocks:
        partials, messages, exponents = _up(pruner, block, marks)
        rows = len(partials[-1])
        posterior = _at_root(found, partials[-1], exponents, counts[start : start + rows])
        _down(found, likelihood, block, partials, messages, posterior)
        start += rows
    return found


def _up(pruner: Pruner, block: Block, marks: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
    """Each join's partials, each operand's message, and the root's exponents."""
    schedule, partials, messages = pruner.schedule, [], list(pruner.tip_messages)
    exponents: dict[int, np.ndarray] = {}
    for join, (major, minor, major_rows, minor_rows) in enumerate(block.steps):
        message = product = messages[major].take(major_rows, 0)
        product *= messages[minor].take(minor_rows, 0)
        terms = [
            exponents.pop(o).take(rows, 0) for o, rows in ((major, major_rows), (minor, minor_rows)) if o in exponents
        ]
        if terms := terms + ([pruner.rescale(product)] if marks[join] else []):
            exponents[len(messages)] = sum(terms[1:], terms[0])
        if schedule.branches[len(messages)] != NO_BRANCH:
            pruner.climb(product, join, message := np.empty_like(product))
        partials.append(product)
        messages.append(message)
    return partials, messages, exponents.get(len(messages) - 1, np.zeros((len(product), pruner.categories), int))


def _at_root(found: Slopes, partials: np.ndarray, exponents: np.ndarray, counts: np.ndarray) -> np.ndarray:
    frequencies, weights = found.process.frequencies, found.process.weights
    assert weights is not None
    partials = partials.reshape(len(partials), len(weights), -1)
    by_category = partials @ frequencies
    top = np.where((by_category > 0) & (weights > 0), exponents, -(2**30)).max(axis=1, keepdims=True)
    scales = np.ldexp(1.0, np.minimum(exponents - top, 900))
    totals = (by_category * scales) @ weights
    scales *= np.divide(counts, totals, out=np.zeros(len(totals)), where=totals > 0)[:, None]
    found.weights[:] += (scales * by_category).sum(axis=0)
    weighted = partials * (scales * weights)[:, :, None]
    found.frequencies[:] += weighted.sum(axis=0).sum(axis=0)
    return (weighted * frequencies).reshape(len(partials), -1)


def _down(
    found: Slopes,
    likelihood: Likelihood,
    block: Block,
    partials: list[np.ndarray],
    messages: list[np.ndarray],
    root: np.ndarray,
) -> None:
    tips, branches = likelihood.schedule.tips, likelihood.schedule.branches.tolist()
    _, categories, states, _ = found.at.shape

    def by_category(rows: np.ndarray) -> np.ndarray:
        return rows.reshape(-1, categories, states).transpose(1, 0, 2)

    posteriors, at_tips = {len(messages) - 1: root}, np.zeros((tips, *messages[0].shape))
    sums = _sums(likelihood, block, messages)
    for join in reversed(range(len(partials))):
        posterior = posteriors.pop(tips + join)
        for operand, gatherer in zip(block.steps[join][:2], sums[join]):
            gathered = gatherer @ posterior
            if operand < tips:
                at_tips[operand] = gathered
            elif (branch := branches[operand]) == NO_BRANCH:
                posteriors[operand] = gathered
            else:
                gathered /= np.maximum(messages[operand], TINY)
                above, below = by_category(gathered), partials[operand - tips]
                found.transitions[branch] += by_category(below).transpose(0, 2, 1) @ above
                posteriors[operand] = lowered = np.empty_like(below)
                np.matmul(above, found.at[branch].transpose(0, 2, 1), by_category(lowered))
                lowered *= below
    at_tips /= np.maximum(messages[:tips], TINY)
    of_tips = (likelihood.table.T @ at_tips).reshape(tips, states, categories, states).transpose(0, 2, 1, 3)
    found.transitions[branches[:tips]] += of_tips
    found.transitions[NO_BRANCH] = 0


_known_sums: WeakKeyDictionary[Likelihood, dict[int, list[list[Any]]]] = WeakKeyDictionary()


def _sums(likelihood: Likelihood, block: Block, messages: list[np.ndarray]) -> list[list[Any]]:
    """For each join and operand, the matrix that adds up the rows which picked each of the operand's."""

    def matrix(operand: int, rows: np.ndarray) -> Any:
        columns = np.arange(len(rows) + 1, dtype=np.int32)
        return csc_array((np.ones(len(rows)), rows.astype(np.int32), columns), (len(messages[operand]), len(rows)))

    if id(block) not in (known := _known_sums.setdefault(likelihood, {})):
        known[id(block)] = [[matrix(a, a_rows), matrix(b, b_rows)] for a, b, a_rows, b_rows in block.steps]
    return known[id(block)]
