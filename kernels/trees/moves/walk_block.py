"""A random walk moves as a block, and with its sd, by a Gaussian approximation (after Knorr-Held and Rue 2002).

All that bears on an item, but for the steps, is taken to be a parabola. Given the sd the items are then Gaussian,
and have standard residuals z. An elliptical slice draws z again, and the sd moves with z kept. Where data are few
that is the non-centred update, and where they are many the items stay.

The parabolas are found from an anchor that the warm-up fixes. So they depend on the rest of the state, such as the
tree, but not on the items or the sd, and are the same on the way back.
"""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats
from spforth.kernels.trees.moves.chance import normal, uniform
from spforth.kernels.trees.moves.move import settle, tune
from spforth.kernels.trees.moves.parameters import ChartMove, locate_all, place_all, restore_all
from spforth.kernels.trees.scope import Scope, notify, revert, revise
from spforth.kernels.trees.terms.walk import Walk, log_first, sd_of

UPDATES = 24  # with each approximation
MEMORY = 30  # calls, over which the warm-up averages the anchor
NUDGE = 0.05  # of an item's spread, for its differences
VAGUEST = 0.03  # the first item's least precision, over that of its spread; it keeps the Gaussian proper
MOST_NEWTON_STEPS = 6
MOST_HALVINGS = 8
NEAR_MODE = 2.0  # a gain in the log of the target
MOST_SHRINKS = 40


class WalkMove(ChartMove):
    """Its coordinates are the items, and then the parameters from which the sd is computed."""

    walk: Walk
    rest: Scope  # without the walk's own term
    sd_share: float  # of the updates
    anchor: Floats
    spreads: Floats  # about the anchor
    precisions: Floats  # an item's parabola is tilt x - precision x² / 2
    tilts: Floats
    offsets: Floats  # an item is offset + pull (the next item) + scale z
    pulls: Floats
    scales: Floats
    z: Floats
    start: Floats  # this and the next span an ellipse, or a line
    direction: Floats


@compiled
def update_walk(move: WalkMove, _: int) -> None:
    """The updates are drawn at random, so their sequence is reversible as each one is."""
    if locate_all(move) == -math.inf:
        return
    if move.scope.state.is_tuning:
        _learn_anchor(move)
    _approximate(move)
    restore_all(move)
    revert(move.scope)
    for _ in range(UPDATES):
        if uniform(move.random) <= move.sd_share:
            _move_sd(move)
        else:
            _slice_ellipse(move)


@compiled
def _move_sd(move: WalkMove) -> None:
    items = len(move.z)
    log_jacobian = locate_all(move) + _condition(move)
    _standardise(move)
    parameter = items + int((1 - uniform(move.random)) * (len(move.x) - items))
    move.x[parameter] += move.step * normal(move.random)
    new_log_jacobian = place_all(move)
    notify(move.scope)
    new_log_jacobian += _condition(move)
    _unstandardise(move)
    is_accepted = _gains_over(move, math.log(uniform(move.random)) + log_jacobian - new_log_jacobian)
    if not is_accepted:
        restore_all(move)
    tune(move, is_accepted)
    settle(move, is_accepted)


@compiled
def _slice_ellipse(move: WalkMove) -> None:
    """Murray, Adams and MacKay (2010). The slice is of the target over the Gaussian."""
    random = move.random
    locate_all(move)
    _condition(move)
    _standardise(move)
    for item in range(len(move.z)):
        move.start[item] = move.z[item]
        move.direction[item] = normal(random)
    level = math.log(uniform(random)) - _log_gaussian(move)
    angle = 2 * math.pi * uniform(random)
    low, high = angle - 2 * math.pi, angle
    for _ in range(MOST_SHRINKS):
        cosine, sine = math.cos(angle), math.sin(angle)
        for item in range(len(move.z)):
            move.z[item] = cosine * move.start[item] + sine * move.direction[item]
        _unstandardise(move)
        if _gains_over(move, level + _log_gaussian(move)):
            settle(move, True)
            return
        if angle < 0:
            low = angle
        else:
            high = angle
        angle = low + (high - low) * uniform(random)
    restore_all(move)
    settle(move, False)


@compiled
def _gains_over(move: WalkMove, least: float) -> bool:
    """At the coordinates. They may lie so far out that a number overflows, which must not count as a fault."""
    is_possible = abs(least) < math.inf and _log_target(move, move.scope) > -math.inf
    return is_possible and revise(move.scope) > least


@compiled
def _log_gaussian(move: WalkMove) -> float:
    total = 0.0
    for z in move.z:
        total -= z * z / 2
    return total


@compiled
def _condition(move: WalkMove) -> float:
    """Kalman's filter gives each item given the next, at the present sd. Gives the log of the Jacobian of z to x."""
    variance, last = sd_of(move.walk) * sd_of(move.walk), len(move.z) - 1
    precision, tilt, log_jacobian = move.precisions[0], move.tilts[0], 0.0
    for item in range(last):
        pull = move.pulls[item] = 1 / (1 + precision * variance)
        move.offsets[item] = pull * variance * tilt
        move.scales[item] = math.sqrt(pull * variance)
        precision = pull * precision + move.precisions[item + 1]
        tilt = pull * tilt + move.tilts[item + 1]
    move.offsets[last] = tilt / precision
    move.scales[last] = 1 / math.sqrt(precision)
    for scale in move.scales:
        log_jacobian += math.log(scale)
    return log_jacobian


@compiled
def _standardise(move: WalkMove) -> None:
    following = 0.0
    for item in range(len(move.z) - 1, -1, -1):
        move.z[item] = (move.x[item] - move.offsets[item] - move.pulls[item] * following) / move.scales[item]
        following = move.x[item]


@compiled
def _unstandardise(move: WalkMove) -> None:
    following = 0.0
    for item in range(len(move.z) - 1, -1, -1):
        move.x[item] = move.offsets[item] + move.pulls[item] * following + move.scales[item] * move.z[item]
        following = move.x[item]


@compiled
def _learn_anchor(move: WalkMove) -> None:
    for index in range(len(move.x)):
        offset = move.x[index] - move.anchor[index]
        move.anchor[index] += offset / MEMORY
        move.spreads[index] += (abs(offset) - move.spreads[index]) / MEMORY


@compiled
def _approximate(move: WalkMove) -> None:
    """Newton's method, from the anchor towards the items' mode. The caller must put the state back."""
    for index in range(len(move.x)):
        move.x[index] = move.anchor[index]
    for _ in range(MOST_NEWTON_STEPS):
        _fit_parabolas(move)
        if not _approach_mode(move) > NEAR_MODE:
            return


@compiled
def _fit_parabolas(move: WalkMove) -> None:
    middle = _log_rest(move)
    for item in range(len(move.z)):
        x, nudge = move.x[item], NUDGE * move.spreads[item]
        move.x[item] = x + nudge
        up = _log_rest(move) - middle
        move.x[item] = x - nudge
        down = _log_rest(move) - middle
        move.x[item] = x
        if not abs(up + down) < math.inf:  # at the edge of a support
            up = down = 0.0
        least = VAGUEST / (move.spreads[0] * move.spreads[0]) if item == 0 else 0.0
        move.precisions[item] = max(-(up + down) / (nudge * nudge), least)
        move.tilts[item] = (up - down) / (2 * nudge) + move.precisions[item] * x


@compiled
def _approach_mode(move: WalkMove) -> float:
    """Go to the Gaussian's mode, or so much of the way as gains. Gives the gain."""
    before = _log_target(move, move.scope)
    _condition(move)
    for item in range(len(move.z)):
        move.start[item] = move.x[item]
        move.z[item] = 0.0
    _unstandardise(move)
    for _ in range(MOST_HALVINGS):
        gain = _log_target(move, move.scope) - before
        if gain > 0:
            return gain
        for item in range(len(move.z)):
            move.x[item] = (move.x[item] + move.start[item]) / 2
    return 0.0


@compiled
def _log_rest(move: WalkMove) -> float:
    return _log_target(move, move.rest) + log_first(move.walk)


@compiled
def _log_target(move: WalkMove, scope: Scope) -> float:
    """At the coordinates. Unlike `revise` it owes nothing to the kept state, and what it rules out is no fault."""
    place_all(move)
    notify(scope)
    total = 0.0
    for term in scope.terms:
        power = scope.state.power if term.is_data else 1.0
        if power > 0:
            total += power * term.compute(term)
            if not abs(total) < math.inf:
                return -math.inf
    return total
