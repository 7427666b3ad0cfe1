"""Moves of the numbers that only the engine's terms read: singly, and together."""

import math
from collections.abc import Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, FloatTable
from spforth.kernels.trees.moves.chance import gamma, normal
from spforth.kernels.trees.moves.charts import Chart, restore
from spforth.kernels.trees.moves.move import Move, accepts, settle, tune

TAILS = 10  # the degrees of freedom of the t distribution that stands for the posterior


class ChartMove(Move):
    charts: Sequence[Chart]
    x: Floats  # all their coordinates, of which each has a view


@compiled
def locate_all(move: ChartMove) -> float:
    log_jacobian = 0.0
    for chart in move.charts:
        log_jacobian += chart.locate(chart)
    return log_jacobian


@compiled
def place_all(move: ChartMove) -> float:
    log_jacobian = 0.0
    for chart in move.charts:
        log_jacobian += chart.place(chart)
    return log_jacobian


@compiled
def restore_all(move: ChartMove) -> None:
    for chart in move.charts:
        restore(chart)


@compiled
def _go(move: ChartMove, log_hastings: float) -> bool:
    """To the coordinates, or else back. The ratio lacks only the Jacobian there."""
    log_hastings += place_all(move)
    is_accepted = abs(log_hastings) < math.inf and accepts(move, log_hastings)
    if not is_accepted:
        restore_all(move)
    settle(move, is_accepted)
    return is_accepted


@compiled
def random_walk(move: ChartMove, _: int) -> None:
    log_jacobian = locate_all(move)
    move.x[0] += move.step * normal(move.random)
    tune(move, _go(move, -log_jacobian))


class JointMove(ChartMove):
    """Its step is its reach: from near 0, a random walk, to 1, an independent draw."""

    mean: Floats
    root: FloatTable  # of the covariance; it is lower triangular
    z: Floats
    seen: int  # the places since it was fitted
    moved: int
    sum: Floats  # of their offsets from the mean
    squares: FloatTable


@compiled
def _standardise(move: JointMove) -> float:
    """Also note the place for the next fit. Gives the square of its distance."""
    distance = 0.0
    move.seen += 1
    for i in range(len(move.x)):
        rest = offset = move.x[i] - move.mean[i]
        move.sum[i] += offset
        for j in range(len(move.x)):
            move.squares[i, j] += offset * (move.x[j] - move.mean[j])
        for j in range(i):
            rest -= move.root[i, j] * move.z[j]
        move.z[i] = rest / move.root[i, i]
        distance += move.z[i] * move.z[i]
    return distance


@compiled
def joint_step(move: JointMove, _: int) -> None:
    """An autoregressive step that is reversible for the t distribution, so the ratio is that of its densities."""
    log_jacobian, size, reach = locate_all(move), len(move.x), move.step
    if log_jacobian == -math.inf:
        return
    before = TAILS + _standardise(move)
    spread = math.sqrt(before / (2 * gamma(move.random, (TAILS + size) / 2)))
    after = float(TAILS)
    for i in range(size):
        move.z[i] = math.sqrt(1 - reach * reach) * move.z[i] + reach * spread * normal(move.random)
        after += move.z[i] * move.z[i]
        move.x[i] = move.mean[i]
        for j in range(i + 1):
            move.x[i] += move.root[i, j] * move.z[j]
    is_accepted = _go(move, (TAILS + size) / 2 * math.log(after / before) - log_jacobian)
    if is_accepted:
        move.moved += 1
    tune(move, is_accepted)
    move.step = min(move.step, 1.0)


class ShareMove(Move):
    slot: int
    partner: int  # the slot of another share of the same simplex


@compiled
def exchange_shares(move: ShareMove, _: int) -> None:
    """A random walk on the log of the ratio of two shares, whose sum stays."""
    numbers, factor = move.scope.state.numbers, math.exp(move.step * normal(move.random))
    first, second = numbers[move.slot], numbers[move.partner]
    new_second = numbers[move.partner] = second * (first + second) / (first * factor + second)
    new_first = numbers[move.slot] = new_second * factor * first / second
    log_jacobian = math.log(new_first / first) + math.log(new_second / second)
    is_inside = first > 1e-300 and second > 1e-300 and new_first > 1e-300 and new_second > 1e-300
    is_accepted = is_inside and accepts(move, log_jacobian)
    if not is_accepted:
        numbers[move.slot], numbers[move.partner] = first, second
    tune(move, is_accepted)
    settle(move, is_accepted)
