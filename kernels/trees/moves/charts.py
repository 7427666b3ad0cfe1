"""Free coordinates for a number, a simplex or the scale of a tree.

`locate` finds the coordinates of the state, and `place` sets the state from them. Each gives the log of the Jacobian
there, which is minus infinity so near an end of a range that a number has too few digits to walk on.
"""

import math
from collections.abc import Callable

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints, Struct
from spforth.kernels.trees.moves.chance import Random, normal
from spforth.kernels.trees.moves.up_down import scale_tree, total_scaled
from spforth.kernels.trees.scope import State
from spforth.kernels.trees.tree import Tree

RESOLUTION = 1e-13  # of a number itself
SPREAD = 0.05  # of the log of a simplex's total


class Chart(Struct):
    locate: Callable[["Chart"], float]
    place: Callable[["Chart"], float]
    state: State
    x: Floats
    slots: Ints
    before: Floats  # what was in them


@compiled
def restore(chart: Chart) -> None:
    for index in range(len(chart.slots)):
        chart.state.numbers[chart.slots[index]] = chart.before[index]


class NumberChart(Chart):
    """The logit of an interval, the log of a half-line, or the number itself."""

    low: float
    high: float


@compiled
def _number_jacobian(chart: NumberChart, number: float) -> float:
    margin = max(RESOLUTION * abs(number), 1e-300)
    if not chart.low + margin < number < chart.high - margin:
        return -math.inf
    log_jacobian = math.log(number - chart.low) if chart.low > -math.inf else 0.0
    return log_jacobian + math.log(chart.high - number) if chart.high < math.inf else log_jacobian


@compiled
def locate_number(chart: NumberChart) -> float:
    number = chart.before[0] = chart.state.numbers[chart.slots[0]]
    if chart.high < math.inf:
        chart.x[0] = math.log((number - chart.low) / (chart.high - number))
    else:
        chart.x[0] = math.log(number - chart.low) if chart.low > -math.inf else number
    return _number_jacobian(chart, number)


@compiled
def place_number(chart: NumberChart) -> float:
    if chart.high < math.inf:
        number = chart.low + (chart.high - chart.low) / (1 + math.exp(-chart.x[0]))
    else:
        number = chart.low + math.exp(chart.x[0]) if chart.low > -math.inf else chart.x[0]
    chart.state.numbers[chart.slots[0]] = number
    return _number_jacobian(chart, number)


class SimplexChart(Chart):
    """The square roots of the shares times a total, which is lognormal and drawn afresh. No share is the yardstick."""

    random: Random


@compiled
def _simplex_jacobian(chart: SimplexChart, log_total: float) -> float:
    """With the density of the total."""
    log_jacobian = -len(chart.x) * log_total - (log_total / SPREAD) * (log_total / SPREAD) / 2
    for x in chart.x:
        log_jacobian += math.log(x) if x > 1e-150 else -math.inf
    return log_jacobian


@compiled
def locate_simplex(chart: SimplexChart) -> float:
    log_total = SPREAD * normal(chart.random)
    for index in range(len(chart.slots)):
        chart.before[index] = chart.state.numbers[chart.slots[index]]
        chart.x[index] = math.sqrt(chart.before[index] * math.exp(log_total))
    return _simplex_jacobian(chart, log_total)


@compiled
def place_simplex(chart: SimplexChart) -> float:
    total = 0.0
    for x in chart.x:
        total += x * x
    for index in range(len(chart.slots)):
        chart.state.numbers[chart.slots[index]] = chart.x[index] * chart.x[index] / total
    return _simplex_jacobian(chart, math.log(total))


class ScaleChart(Chart):
    """The log of the sum of all that scaling multiplies. Its Jacobian is given as from where it was located."""

    tree: Tree
    origin: float


@compiled
def locate_scale(chart: ScaleChart) -> float:
    chart.x[0] = chart.origin = math.log(total_scaled(chart.tree))
    return 0.0


@compiled
def place_scale(chart: ScaleChart) -> float:
    return scale_tree(chart.tree, chart.x[0] - chart.origin)
