"""Random walks of the numbers that only the engine's terms read."""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.chance import normal
from spforth.kernels.trees.moves.move import Move, accepts, settle, tune

RESOLUTION = 1e-13  # nearer than this share of itself to an end of its range, a number has too few digits to walk on


class ParameterMove(Move):
    slot: int
    partner: int  # the slot of another share of the same simplex
    low: float
    high: float


@compiled
def _is_inside(move: ParameterMove, x: float) -> bool:
    margin = max(RESOLUTION * abs(x), 1e-300)
    return move.low + margin < x < move.high - margin


@compiled
def _on_odds(below: float, above: float, step: float) -> float:
    """The first of two parts of one sum, after a step in the log of their ratio."""
    return (below + above) / (1 + above / below * math.exp(-step))


@compiled
def walk_parameter(move: ParameterMove, _: int) -> None:
    """On the logit of an interval, the log of a half-line, or the number itself."""
    numbers, low, high = move.scope.state.numbers, move.low, move.high
    old, step = numbers[move.slot], move.step * normal(move.random)
    if high < math.inf:
        new = low + _on_odds(old - low, high - old, step)
        log_jacobian = math.log((new - low) / (old - low)) + math.log((high - new) / (high - old))
    elif low > -math.inf:
        new, log_jacobian = low + (old - low) * math.exp(step), step
    else:
        new, log_jacobian = old + step, 0.0
    numbers[move.slot] = new
    is_accepted = _is_inside(move, old) and _is_inside(move, new) and accepts(move, log_jacobian)
    if not is_accepted:
        numbers[move.slot] = old
    tune(move, is_accepted)
    settle(move, is_accepted)


@compiled
def exchange_shares(move: ParameterMove, _: int) -> None:
    """On the log of the ratio of two shares, whose sum stays."""
    numbers, step = move.scope.state.numbers, move.step * normal(move.random)
    first, second = numbers[move.slot], numbers[move.partner]
    new_first = numbers[move.slot] = _on_odds(first, second, step)
    new_second = numbers[move.partner] = _on_odds(second, first, -step)
    log_jacobian = math.log(new_first / first) + math.log(new_second / second)
    is_accepted = min(first, second, new_first, new_second) > 1e-300 and accepts(move, log_jacobian)
    if not is_accepted:
        numbers[move.slot], numbers[move.partner] = first, second
    tune(move, is_accepted)
    settle(move, is_accepted)
