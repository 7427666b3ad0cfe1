"""The marginal posterior of each state at each inner node, summed over the categories."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spforth.kernels import log_pruning
from spforth.kernels.likelihood import Likelihood, Process
from spforth.kernels.threads import serial_blas

PARTIAL_BYTES = 1 << 26  # of the patterns that are taken at a time


@serial_blas
@np.errstate(all="ignore")
def ancestors(children: Sequence[Sequence[int]], likelihood: Likelihood, process: Process) -> np.ndarray:
    """Inner nodes x sites x states. Each node keeps every pattern, as the site repeats would merge their posteriors."""
    classes, found = len(process.class_weights), []
    if process.weights is None:
        for sites, _, tips in likelihood.site_batches(process):
            logs = _joint(children, tips, process.transitions(sites), process.root(sites))[:, :, 0]
            logs = logs.reshape(len(logs), -1, classes, likelihood.states).swapaxes(1, 2)
            found.append(_marginal(logs, process.class_weights))
        return np.concatenate(found, axis=1)
    weights, transitions = process.category_weights(), process.transitions()
    step = max(1, PARTIAL_BYTES // (24 * len(children) * len(weights) * likelihood.states))
    for start in range(0, likelihood.patterns.shape[1], step):
        tips = likelihood.table[likelihood.patterns[:, None, start : start + step]]
        found.append(_marginal(_joint(children, tips, transitions, process.root()), weights))
    return np.concatenate(found, axis=1)[:, likelihood.sites]


def _joint(
    children: Sequence[Sequence[int]], tips: np.ndarray, transitions: np.ndarray, root: np.ndarray
) -> np.ndarray:
    """The log-probability of the data together with each state: inner nodes x categories x rows x states."""
    shape, waiting = (transitions.shape[1], *tips.shape[2:]), iter(tips)
    partials: dict[int, Any] = {}
    messages: dict[int, Any] = {}
    for node, below in enumerate(children):
        partials[node] = sum(messages[child] for child in below) if below else np.log(next(waiting)) + np.zeros(shape)
        messages[node] = log_pruning.climb(partials[node], transitions[node])
    joint = {len(children) - 1: partials[len(children) - 1] + np.log(root)[..., None, :]}
    inner = [node for node, below in enumerate(children) if below]
    for node in reversed(inner):
        for child in filter(children.__getitem__, children[node]):
            outside = np.where(joint[node] > -np.inf, joint[node] - messages[child], -np.inf)
            joint[child] = partials[child] + log_pruning.climb(outside, transitions[child].swapaxes(1, 2))
    return np.array([joint[node] for node in inner]).reshape(-1, *shape)


def _marginal(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    logs = log_pruning.log_sum_exp(logs + np.log(weights)[:, None, None], axis=1)
    return np.exp(logs - log_pruning.log_sum_exp(logs)[..., None])
