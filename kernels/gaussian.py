"""Brownian and Ornstein-Uhlenbeck likelihoods in one pass over the tree, with no covariance matrix."""

import math
from collections.abc import Sequence

import numpy as np


class Singular(Exception):
    """Some value is determined exactly by others, so there is no density."""

    def __init__(self, node: int) -> None:
        self.node = node


def log_density(
    parents: Sequence[int],
    kept: np.ndarray,
    variances: np.ndarray,
    values: np.ndarray,
    design: np.ndarray,
    sigma: float,
) -> float:
    """Along the branch above node i a value x becomes kept[i] * x plus noise of variance sigma^2 variances[i].

    The root is 0. `values` has NaN for the nodes that are not observed. The multiple of `design` that fits best
    is taken off them first, which profiles out an unknown mean.
    """
    _, contrasts, spreads = _reduced(parents, kept, variances, values, design)
    standard = contrasts / np.sqrt(spreads)
    residuals, column = standard.real, standard.imag
    if column.any():
        column = column / abs(column).max()  # or its square might underflow
        residuals = residuals - column * (column @ residuals / (column @ column))
    log_scales = np.log(2 * np.pi * spreads) / 2 + math.log(sigma)
    return float(-np.square(residuals / sigma).sum() / 2 - log_scales.sum())


def conditional(
    parents: Sequence[int], kept: np.ndarray, variances: np.ndarray, values: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's mean and standard deviation given all the values, under the model of `log_density` with sigma 1.

    The deviations include the uncertainty in the multiple of `design`, as they would under a flat prior on it.
    """
    readings, contrasts, spreads = _reduced(parents, kept, variances, values, design)
    means, squares = [0j] * len(values), [0.0] * len(values)
    for node, (parent, share, noise) in reversed(list(enumerate(zip(parents, kept.tolist(), variances.tolist())))):
        a, m, v = readings.get(node, (0.0, 0j, 1.0))
        total = a * a * noise + v
        gain, left = (a * noise / total, v / total) if total else (0.0, 1.0)
        means[node] = left * share * means[parent] + gain * m
        squares[node] = left * noise + (left * share) ** 2 * squares[parent]
    found, sds, standard = np.array(means), np.sqrt(squares), contrasts / np.sqrt(spreads)
    if not (size := abs(standard.imag).max()):
        return found.real, sds
    column, unexplained = standard.imag / size, (design - found.imag) / size
    length = np.linalg.norm(column)
    return found.real + unexplained * (column @ standard.real) / length**2, np.hypot(sds, unexplained / length)


def _reduced(
    parents: Sequence[int], kept: np.ndarray, variances: np.ndarray, values: np.ndarray, design: np.ndarray
) -> tuple[dict[int, tuple[float, complex, float]], np.ndarray, np.ndarray]:
    """The data as a reading (a, m, v) at each node that has any below it, and independent contrasts with variances.

    A reading says that m = a * x + noise of variance v. The design goes through the same steps as m's imaginary part.
    """
    readings = {
        node: (1.0, complex(value, column), 0.0)
        for node, (value, column) in enumerate(zip(values.tolist(), design.tolist()))
        if value == value
    }
    contrasts, spreads = [], []
    for node, (parent, share, noise) in enumerate(zip(parents, kept.tolist(), variances.tolist())):
        if node not in readings:
            continue
        a, m, v = readings[node]
        a, v = a * share, v + a * a * noise
        if parent in readings:
            other_a, other_m, other_v = readings[parent]
            length = math.hypot(a, other_a)
            cos, sin = (a / length, other_a / length) if length else (1.0, 0.0)
            contrast, spread = sin * m - cos * other_m, sin * sin * v + cos * cos * other_v
            if not spread:
                raise Singular(parent)
            contrasts.append(contrast)
            spreads.append(spread)
            m = cos * m + sin * other_m - cos * sin * (v - other_v) / spread * contrast
            a, v = length, v * (other_v / spread)
        readings[parent] = a, m, v
    if (root := len(parents)) in readings:
        _, m, v = readings[root]
        if not v:
            raise Singular(root)
        contrasts.append(m)
        spreads.append(v)
    return readings, np.array(contrasts, dtype=complex), np.array(spreads)
