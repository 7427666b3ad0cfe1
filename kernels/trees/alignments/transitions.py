"""Transition probabilities, by the series of `kernels/transitions.py`, so any rate matrix will do.

A matrix is a flat row, padded with zeros to a multiple of four states.
"""

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, FloatTable, Struct
from spforth.kernels.compiled.vectors import load, multiply_add, splat, store, zeros
from spforth.kernels.transitions import LONGEST_STEP, diameter, terms_for

ROUNDING = 1e-16
MOST_TERMS = terms_for(LONGEST_STEP) + 2


class Series(Struct):
    """Of one rate matrix Q, whose powers of R = I + Q / fastest are found as they are needed."""

    states: int
    rates: FloatTable
    frequencies: Floats  # at equilibrium
    speed: float  # what the rates of its formula were divided by
    fastest: float
    diameter: int
    powers: FloatTable
    known: int  # of the powers
    weights: Floats
    spare: Floats


def new_series(states: int) -> Series:
    square = states * states
    matrix = {"rates": np.zeros((states, states)), "frequencies": np.zeros(states)}
    return Series(states=states, powers=np.zeros((0, square)), spare=np.zeros(square), **matrix)


def load_series(series: Series, rates: np.ndarray, frequencies: np.ndarray, speed: float) -> None:
    series.rates[: len(rates), : len(rates)] = rates
    series.frequencies[: len(rates)] = frequencies
    series.speed = speed
    series.diameter = jumps = diameter(rates)
    series.known = 0
    reserve(series, jumps)


def reserve(series: Series, jumps: int) -> None:
    """Room for the terms that so large a diameter needs."""
    if (terms := MOST_TERMS + jumps) > len(series.powers):
        series.powers = np.zeros((terms, series.rates.size))
        series.weights = np.zeros(terms)


@compiled
def _multiply(series: Series, left: Floats, right: Floats, out: Floats) -> None:
    """Zeros on the left cost nothing, and a codon's matrix is mostly zeros."""
    states = series.states
    for row in range(0, states * states, states):
        for column in range(0, states, 4):
            store(out, row + column, zeros(4))
        for middle in range(states):
            if left[row + middle] != 0:
                factor = load(left, row + middle, 1)
                for column in range(0, states, 4):
                    total = multiply_add(load(right, middle * states + column, 4), factor, load(out, row + column, 4))
                    store(out, row + column, total)


@compiled
def _begin(series: Series) -> None:
    states, fastest = series.states, 0.0
    for state in range(states):
        fastest = max(fastest, -series.rates[state, state])
    for row in range(states):
        for column in range(states):
            identity = 1.0 if row == column else 0.0
            series.powers[0, row * states + column] = identity
            series.powers[1, row * states + column] = identity + series.rates[row, column] / fastest
    series.fastest = fastest
    series.known = 2


@compiled
def exponentiate(series: Series, time: float, out: Floats) -> None:
    """Item i, j becomes the chance of ending in j from i."""
    if series.known == 0:
        _begin(series)
    step, halvings = min(time * series.fastest, 1e300), 0
    while step > LONGEST_STEP:
        step /= 2
        halvings += 1
    weights, size = series.weights, len(series.spare)
    weight = total = weights[0] = 1.0
    terms = 1
    while terms < len(weights) and (terms <= series.diameter or weight > ROUNDING * weights[series.diameter]):
        weight *= step / terms
        weights[terms] = weight
        total += weight
        terms += 1
    while series.known < terms:
        _multiply(series, series.powers[1], series.powers[series.known - 1], series.powers[series.known])
        series.known += 1
    share = 1 / total
    for at in range(0, size, 16):
        items = zeros(16)
        for term in range(terms):
            items = multiply_add(load(series.powers, term * size + at, 16), splat(weights[term] * share), items)
        store(out, at, items)
    for _ in range(halvings):
        _square(series, out)


@compiled
def _square(series: Series, matrix: Floats) -> None:
    """Squaring doubles any error in the rows' sums, so they are made 1 again."""
    _multiply(series, matrix, matrix, series.spare)
    for row in range(0, len(series.spare), series.states):
        total = 0.0
        for at in range(row, row + series.states):
            total += series.spare[at]
        for at in range(row, row + series.states):
            matrix[at] = series.spare[at] / total


@compiled
def differentiate(series: Series, time: float, transitions: Floats, out: Floats) -> None:
    """The derivative of the transitions for the log of the time: t Q P."""
    _multiply(series, series.powers[1], transitions, out)
    for at in range(len(series.spare)):
        out[at] = (out[at] - transitions[at]) * time * series.fastest


@compiled
def transpose(matrix: Floats, states: int) -> None:
    for row in range(states):
        for column in range(row):
            above, below = column * states + row, row * states + column
            matrix[above], matrix[below] = matrix[below], matrix[above]
