"""Brownian and Ornstein-Uhlenbeck traits, by the contrasts of `kernels/gaussian.py`.

An edit redoes its path to the root.
Each node holds a reading of the tips below it: value = gain x + noise, where x is its own distance from the optimum.
The optimum may be unknown, so its coefficient goes through the same steps as the value.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, Floats, Ints
from spforth.kernels.trees.scope import State, Term
from spforth.kernels.trees.tree import Tree, previous_in_preorder

READINGS = ("gains", "values", "coefficients", "noises")
SUMS = ("value_squares", "products", "coefficient_squares", "log_variances", "contrasts")


class Gaussian(Term):
    """Its arguments are sigma, alpha, the root's value, the optimum and a rate that multiplies every length."""

    tree: Tree
    columns: Ints  # of the values that multiply each
    traits: Floats  # of the tips, less the centre; NaN where missing
    centre: float
    knows_root: bool  # or else it is at the optimum
    knows_optimum: bool  # or else it takes its maximum-likelihood value
    has_reading: Flags
    gains: Floats
    values: Floats
    coefficients: Floats
    noises: Floats
    value_squares: Floats  # this and the next are sums over the standardised contrasts below a node
    products: Floats
    coefficient_squares: Floats
    log_variances: Floats
    contrasts: Floats


def gaussian(state: State, inputs: Sequence[int], tree: Tree, traits: np.ndarray, **known: Any) -> Gaussian:
    nodes, centre = len(tree.parents), float(np.nanmean(traits))
    fields = {name: np.zeros(nodes) for name in (*READINGS, *SUMS)}
    fields |= {"has_reading": np.zeros(nodes, dtype=bool), "traits": traits - centre}
    return Gaussian(state, inputs, follow=_follow, compute=_log_density, tree=tree, centre=centre, **fields, **known)


@compiled
def _follow(term: Gaussian) -> None:
    tree = term.tree
    if term.is_stale or tree.touched_count > len(tree.parents) // 4:
        node = tree.children[tree.top, 0]
        for _ in range(len(tree.parents) - 1):
            node = previous_in_preorder(tree, node)
            _read(term, node)
        return
    for index in range(tree.touched_count):
        node = tree.touched[index]
        while node != tree.top:
            _read(term, node)
            node = tree.parents[node]


@compiled
def _read(term: Gaussian, node: int) -> None:
    """The reading at the upper end of its branch."""
    tree, alpha = term.tree, term.arguments[1]
    term.state.work += 30
    if node < tree.tips:
        term.has_reading[node] = not math.isnan(term.traits[node])
        _set_reading(term, node, 1.0, term.traits[node], 1.0, 0.0)
    else:
        _join(term, node, tree.children[node, 0], tree.children[node, 1])
    length = tree.lengths[node] * term.arguments[4]
    for column in term.columns:
        length *= tree.values[tree.branches[node], column]
    pull = alpha * length
    variance = length if pull < 1e-17 else -math.expm1(-2 * pull) / (2 * alpha)
    term.noises[node] += term.gains[node] ** 2 * variance
    term.gains[node] *= math.exp(-pull)


@compiled
def _set_reading(term: Gaussian, node: int, gain: float, value: float, coefficient: float, noise: float) -> None:
    term.gains[node] = gain
    term.values[node] = value
    term.coefficients[node] = coefficient
    term.noises[node] = noise


@compiled
def _join(term: Gaussian, node: int, a: int, b: int) -> None:
    for sums in (term.value_squares, term.products, term.coefficient_squares, term.log_variances, term.contrasts):
        sums[node] = sums[a] + sums[b]
    term.has_reading[node] = term.has_reading[a] or term.has_reading[b]
    if not (term.has_reading[a] and term.has_reading[b]):
        only = a if term.has_reading[a] else b
        _set_reading(term, node, term.gains[only], term.values[only], term.coefficients[only], term.noises[only])
        return
    gain = math.hypot(term.gains[a], term.gains[b])
    cos = term.gains[a] / gain if gain > 0 else 1.0
    sin = term.gains[b] / gain if gain > 0 else 0.0
    variance = sin * sin * term.noises[a] + cos * cos * term.noises[b]
    of_values = sin * term.values[a] - cos * term.values[b]
    of_coefficients = sin * term.coefficients[a] - cos * term.coefficients[b]
    _add_contrast(term, node, of_values, of_coefficients, variance)
    regression = cos * sin * (term.noises[a] - term.noises[b]) / variance
    value = cos * term.values[a] + sin * term.values[b] - regression * of_values
    coefficient = cos * term.coefficients[a] + sin * term.coefficients[b] - regression * of_coefficients
    _set_reading(term, node, gain, value, coefficient, term.noises[a] * (term.noises[b] / variance))


@compiled
def _add_contrast(term: Gaussian, node: int, value: float, coefficient: float, variance: float) -> None:
    term.value_squares[node] += value * value / variance
    term.products[node] += value * coefficient / variance
    term.coefficient_squares[node] += coefficient * coefficient / variance
    term.log_variances[node] += math.log(2 * math.pi * variance)
    term.contrasts[node] += 1


@compiled
def _log_density(term: Gaussian) -> float:
    top, root = term.tree.top, term.tree.children[term.tree.top, 0]
    sigma, root_value, optimum = term.arguments[0], term.arguments[2] - term.centre, term.arguments[3] - term.centre
    for sums in (term.value_squares, term.products, term.coefficient_squares, term.log_variances, term.contrasts):
        sums[top] = sums[root]
    value, coefficient = term.values[root], term.coefficients[root]
    if term.knows_root:
        value -= term.gains[root] * root_value
        coefficient -= term.gains[root]
    _add_contrast(term, top, value, coefficient, term.noises[root])
    if not term.knows_optimum:
        optimum = term.products[top] / term.coefficient_squares[top]
    squares = term.value_squares[top] - optimum * (2 * term.products[top] - optimum * term.coefficient_squares[top])
    return -(squares / (sigma * sigma) + term.log_variances[top]) / 2 - term.contrasts[top] * math.log(sigma)
