"""Transition probabilities of many states, against SciPy."""

import numpy as np
import pytest
from scipy.linalg import expm

from spforth.kernels.transitions import Chain


@pytest.mark.parametrize("shape", ["dense", "a ladder", "two islands"])
def test_many_states_at_any_length(shape):
    rates = np.random.default_rng(0).random((70, 70)) * (1 - np.eye(70)) / 35
    if shape == "a ladder":
        rates = np.eye(70, k=1) + np.eye(70, k=-1) / 2
    if shape == "two islands":
        rates[:35, 35:] *= 1e-9
        rates[35:, :35] *= 1e-9
    q = rates - np.diag(rates.sum(axis=1))
    times = np.array([0, 0.01, 3, 15, 40, 300, 1e4])
    expected = np.array([expm(q * time).T for time in times])
    assert Chain(q).transitions(times) == pytest.approx(expected, rel=1e-6, abs=1e-15)
    weights = np.random.default_rng(1).random(expected.shape)
    of_times = Chain(q).slopes(times, weights, False)[0]
    assert of_times == pytest.approx((weights * (q.T @ expected)).sum(axis=(1, 2)), abs=1e-9)
