"""Moves of one number on a branch: its length, or a value such as its rate."""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Ints
from spforth.kernels.trees.moves.chance import any_size, gamma, uniform
from spforth.kernels.trees.moves.move import Move, decide, settle
from spforth.kernels.trees.scope import NO_COLUMN, Scope, revise
from spforth.kernels.trees.tree import set_length, set_value

NUDGE = 1e-3  # in the log of the number, for the slopes of the terms that give none
FLATTEST = 0.1  # the least shape of a proposal


class BranchMove(Move):
    """Its step is a typical size of the number."""

    column: int
    branches: int  # those of higher numbers are the engine's own
    unsloped: Scope  # its terms but the alignments
    slope: float  # x f'(x), where f is the log of the target
    bend: float  # -x^2 f''(x)


@compiled
def number_on(move: BranchMove, node: int) -> float:
    """It is 0 if there is nothing to move."""
    branch = move.tree.branches[node]
    if branch >= move.branches:
        return 0.0
    return move.tree.lengths[node] if move.column == NO_COLUMN else move.tree.values[branch, move.column]


@compiled
def set_number(move: BranchMove, node: int, x: float) -> None:
    if move.column == NO_COLUMN:
        set_length(move.tree, node, x)
    else:
        set_value(move.tree, node, move.column, x)


@compiled
def probe(move: BranchMove, node: int, x: float) -> float:
    """Set the number, and find the slope and the bend there. Gives the gain, as `revise` does."""
    state = move.scope.state
    move.tree.focus = node
    set_number(move, node, x * math.exp(NUDGE))
    higher = revise(move.unsloped)
    set_number(move, node, x * math.exp(-NUDGE))
    lower = revise(move.unsloped)
    set_number(move, node, x)
    middle = revise(move.unsloped)
    slope = (higher - lower) / (2 * NUDGE)
    bend = slope - (higher - 2 * middle + lower) / (NUDGE * NUDGE)
    if not abs(bend) < math.inf:  # at the end of a range
        slope = bend = 0.0
    set_number(move, node, x)
    state.slope = state.information = 0.0
    state.slope_column = move.column
    state.wants_slopes = True
    gain = revise(move.scope)
    state.wants_slopes = False
    move.slope = slope + state.power * state.slope
    move.bend = bend + state.power * state.information
    return gain


@compiled
def _shape(move: BranchMove) -> float:
    """With `_rate`, that of the gamma distribution whose log-density has the target's slope and bend."""
    return max(1 + move.bend, FLATTEST)


@compiled
def _rate(move: BranchMove, x: float) -> float:
    return max((_shape(move) - 1 - move.slope) / x, _shape(move) / (10 * x + move.step))


@compiled
def _log_gamma_pdf(x: float, shape: float, rate: float) -> float:
    return shape * math.log(rate) - math.lgamma(shape) + (shape - 1) * math.log(x) - rate * x


@compiled
def fitted_gamma(move: BranchMove, node: int) -> None:
    """Propose from a gamma distribution that is fitted to the target at the present number."""
    old = number_on(move, node)
    if not old > 0:
        return
    probe(move, node, old)
    shape, rate = _shape(move), _rate(move, old)
    new = gamma(move.random, shape) / rate if shape < 1e12 else 0.0
    if not 1e-300 < new < 1e300:
        settle(move, False)
        return
    gain = probe(move, node, new)
    log_hastings = _log_gamma_pdf(old, _shape(move), _rate(move, new)) - _log_gamma_pdf(new, shape, rate)
    settle(move, _shape(move) < 1e12 and gain + log_hastings > math.log(uniform(move.random)))


@compiled
def multiplier(move: BranchMove, node: int) -> None:
    """A random walk on the log of the number, which needs no slopes."""
    old, log_factor = number_on(move, node), any_size(move.random)
    if old > 0 and 1e-300 < old * math.exp(log_factor) < 1e300:
        set_number(move, node, old * math.exp(log_factor))
        decide(move, log_factor)


class ClockedMove(Move):
    clocks: Ints  # the columns of rates that change against the lengths, so that every branch keeps its substitutions


@compiled
def compensate(move: ClockedMove, node: int) -> float:
    """After a change in a branch's length. Gives the log of the Jacobian of its rates."""
    tree = move.tree
    if tree.lengths[node] == 0:
        return 0.0
    factor = tree.saved.lengths[node] / tree.lengths[node]
    for column in move.clocks:
        set_value(tree, node, column, tree.saved.values[tree.branches[node], column] * factor)
    return len(move.clocks) * math.log(factor)


@compiled
def length_against_rate(move: ClockedMove, node: int) -> None:
    old, log_factor = move.tree.lengths[node], any_size(move.random)
    if old > 0 and 1e-300 < old * math.exp(log_factor) < 1e300:
        set_length(move.tree, node, old * math.exp(log_factor))
        decide(move, log_factor + compensate(move, node))
