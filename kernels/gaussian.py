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
    # Below each node, the data reduce to one reading m = a * x + noise of variance v, and independent contrasts.
    # The design goes through the same steps as the imaginary part of m.
    readings = {
        node: (1.0, complex(value, column), 0.0)
        for node, (value, column) in enumerate(zip(values.tolist(), design.tolist()))
        if value == value
    }
    contrasts, spreads = [], []
    for node, (parent, share, noise) in enumerate(zip(parents, kept.tolist(), variances.tolist())):
        if node not in readings:
            continue
        a, m, v = readings.pop(node)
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
    for root, (_, m, v) in readings.items():
        if not v:
            raise Singular(root)
        contrasts.append(m)
        spreads.append(v)
    standard = np.array(contrasts, dtype=complex) / np.sqrt(spreads)
    residuals, column = standard.real, standard.imag
    if column.any():
        column = column / abs(column).max()  # or its square might underflow
        residuals = residuals - column * (column @ residuals / (column @ column))
    log_scales = np.log(2 * np.pi * np.array(spreads)) / 2 + math.log(sigma)
    return float(-np.square(residuals / sigma).sum() / 2 - log_scales.sum())
