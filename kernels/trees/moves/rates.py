"""Moves of a relaxed clock's rates that suit themselves to however widely those are spread."""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.branch import BranchMove, number_on, set_number
from spforth.kernels.trees.moves.chance import normal, uniform
from spforth.kernels.trees.moves.move import accepts, decide, settle, tune

NARROWEST = 1e-9  # a deviation at which the rates still have digits to stretch


@compiled
def by_other_rates(move: BranchMove, node: int) -> None:
    """A rate is multiplied by the ratio of two others, which is symmetric (ter Braak 2006)."""
    values, own = move.tree.values, move.tree.branches[node]
    first = int((1 - uniform(move.random)) * move.branches)
    second = int((1 - uniform(move.random)) * move.branches)
    if own < move.branches and first != own and second != own and first != second:
        factor = values[first, move.column] / values[second, move.column]
        if 1e-300 < values[own, move.column] * factor < 1e300:
            set_number(move, node, values[own, move.column] * factor)
            decide(move, math.log(factor))


class Stretch(BranchMove):
    slot: int  # of the standard deviation of the rates' logs


@compiled
def stretch(move: Stretch, _: int) -> None:
    """A non-centred update: that deviation is scaled, and so are the logs about their mean.

    The rates' product stays. So the Jacobian has the factor once for the deviation, and for all but one of the logs.
    """
    tree, numbers, centre = move.tree, move.scope.state.numbers, 0.0
    for branch in range(move.branches):
        centre += math.log(tree.values[branch, move.column]) / move.branches
    log_factor, before = move.step * normal(move.random), numbers[move.slot]
    factor = math.exp(log_factor)
    for node in range(len(tree.parents)):
        if tree.branches[node] < move.branches:
            set_number(move, node, math.exp(centre + factor * (math.log(number_on(move, node)) - centre)))
    numbers[move.slot] = before * factor
    is_accepted = min(before, before * factor) > NARROWEST and accepts(move, move.branches * log_factor)
    if not is_accepted:
        numbers[move.slot] = before
    tune(move, is_accepted)
    settle(move, is_accepted)
    move.step = min(move.step, 5.0)
