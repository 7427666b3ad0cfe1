"""Pruning in log space: many times slower, and right however far apart the partials drift."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from spforth.kernels.plan import NO_BRANCH, Block, Schedule
from spforth.kernels.threads import serial_blas

FAINT = 1e-250  # below this, a product of rescaled partials may have lost terms to underflow

Tip = Callable[[int], np.ndarray]  # gives a tip's rows of 0 and 1, for all categories or for each


def largest(logs: np.ndarray, axis: int = -1) -> np.ndarray:
    """Finite, so that it can be subtracted."""
    return np.maximum(logs.max(axis=axis, keepdims=True), -1e308)


def log_sum_exp(logs: np.ndarray, axis: int = -1) -> np.ndarray:
    top = largest(logs, axis)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def climb(logs: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Carry categories x rows x states of log-partials up a branch."""
    top = largest(logs)
    moved = np.exp(logs - top) @ matrices
    result = np.log(moved) + top
    category, row, state = np.nonzero(moved < FAINT)
    result[category, row, state] = log_sum_exp(logs[category, row] + np.log(matrices[category, :, state]))
    return result


def joins(schedule: Schedule, block: Block, tip: Tip, transitions: np.ndarray) -> Iterator[np.ndarray]:
    """Each join's log-partials."""
    branches = schedule.branches.tolist()
    messages: dict[int, np.ndarray] = {}

    def message(operand: int) -> np.ndarray:
        if operand >= schedule.tips:
            return messages.pop(operand)
        return np.log(tip(operand) @ transitions[branches[operand]])

    for operand, (major, minor, major_rows, minor_rows) in enumerate(block.steps, schedule.tips):
        yield (logs := message(major).take(major_rows, 1) + message(minor).take(minor_rows, 1))
        messages[operand] = logs if branches[operand] == NO_BRANCH else climb(logs, transitions[branches[operand]])


@serial_blas
@np.errstate(divide="ignore", under="ignore")
def prune(schedule: Schedule, block: Block, tip: Tip, transitions: np.ndarray) -> np.ndarray:
    """The root's log-partials."""
    return deque(joins(schedule, block, tip, transitions), maxlen=1)[0]


@np.errstate(divide="ignore", under="ignore")
def weigh(root: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The log-likelihoods, categories x rows."""
    return log_sum_exp(root + np.log(frequencies)[..., None, :])
