"""Pruning in log space: many times slower, and right however far apart the partials drift."""

from collections.abc import Callable

import numpy as np

from spforth.kernels.plan import NO_BRANCH, Block, Schedule
from spforth.kernels.threads import serial_blas

FAINT = 1e-250  # below this, a product of rescaled partials may have lost terms to underflow


def log_sum_exp(logs: np.ndarray, axis: int = -1) -> np.ndarray:
    top = np.nan_to_num(logs.max(axis=axis, keepdims=True), neginf=0)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def climb(logs: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Carry categories x rows x states of log-partials up a branch."""
    top = np.nan_to_num(logs.max(axis=2, keepdims=True), neginf=0)
    moved = np.exp(logs - top) @ matrices
    result = np.log(moved) + top
    category, row, state = np.nonzero(moved < FAINT)
    result[category, row, state] = log_sum_exp(logs[category, row] + np.log(matrices[category, :, state]))
    return result


@serial_blas
def prune(schedule: Schedule, block: Block, tip: Callable[[int], np.ndarray], transitions: np.ndarray) -> np.ndarray:
    """The root's log-partials. `tip` gives a tip's rows of 0 and 1, for all categories or for each."""
    branches = schedule.branches.tolist()
    messages: dict[int, np.ndarray] = {}

    def message(operand: int) -> np.ndarray:
        if operand >= schedule.tips:
            return messages.pop(operand)
        return np.log(tip(operand) @ transitions[branches[operand]])

    for operand, (major, minor, major_rows, minor_rows) in enumerate(block.steps, schedule.tips):
        logs = message(major).take(major_rows, 1) + message(minor).take(minor_rows, 1)
        messages[operand] = logs if branches[operand] == NO_BRANCH else climb(logs, transitions[branches[operand]])
    return logs
