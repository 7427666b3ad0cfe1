"""The move of a time tree whose alignments have histories: a subtree's joint gets a new age, place and sequence.

A trial stays on its branch or walks to another, as in `timed_spr`. It meets three tests in turn, which is delayed
acceptance, so that most are refused cheaply: the differences that it adds, the likelihood, and all other terms.
"""

import math
from collections.abc import Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.differences.likelihood import Differences
from spforth.kernels.trees.differences.star import gather, has_room, is_plain, relabelling_gain, rewrite, weigh
from spforth.kernels.trees.moves.chance import uniform
from spforth.kernels.trees.moves.move import Move, accepts, settle
from spforth.kernels.trees.moves.timed_spr import drawn_age, log_age_density, walk
from spforth.kernels.trees.regrafting import can_prune, regraft_at_age
from spforth.kernels.trees.scope import Scope, keep, revise
from spforth.kernels.trees.tree import NONE, sibling_of

TRIALS = 5
STAYING = 0.2
COST = 5.0  # a guess at the log of the loss for each added difference, on the low side
UNWEIGHED = math.inf


class AncestralMove(Move):
    """Its scope has all but the alignments that have histories."""

    alignments: Sequence[Differences]
    theirs: Scope
    going_on: float  # the chance that a walk takes another step
    added: int  # where the subtree is
    log_weight: float


@compiled
def ancestral_spr(move: AncestralMove, node: int) -> None:
    if not (can_prune(move.tree, node) and _survey(move, node)):
        return
    for _ in range(TRIALS):
        is_staying = uniform(move.random) <= STAYING
        target = sibling_of(move.tree, node) if is_staying else walk(move, node, move.going_on)
        if target != NONE and _try(move, node, target):
            _survey(move, node)


@compiled
def _survey(move: AncestralMove, node: int) -> bool:
    """Where the subtree is. Gives whether it may move."""
    move.added = 0
    move.log_weight = UNWEIGHED
    for alignment in move.alignments:
        move.added += gather(alignment.home, node, sibling_of(move.tree, node))
        if not is_plain(alignment.home):
            return False
    return True


@compiled
def _try(move: AncestralMove, node: int, target: int) -> bool:
    tree, random = move.tree, move.random
    sibling, old_age, age = sibling_of(tree, node), tree.ages[tree.parents[node]], drawn_age(move, node, target)
    if math.isnan(age):
        return False
    move.tries += 1
    move.scope.state.work += 100 * len(move.alignments)

    added = 0
    for alignment in move.alignments:
        added += gather(alignment.trial, node, target)
    log_screen = -COST * (added - move.added)
    if log_screen < 0 and log_screen < math.log(uniform(random)):
        return False

    if move.log_weight == UNWEIGHED:
        move.log_weight = 0.0
        for alignment in move.alignments:
            move.log_weight += weigh(alignment.home, node, sibling, old_age, random)
    log_ratio = log_age_density(move, node, sibling, old_age) - log_age_density(move, node, target, age)
    log_ratio -= move.log_weight + log_screen
    for alignment in move.alignments:
        log_ratio += weigh(alignment.trial, node, target, age, random)
        log_ratio += relabelling_gain(alignment.trial, node) if has_room(alignment.home, alignment.trial) else -math.inf
    if not (log_ratio >= 0 or log_ratio > math.log(uniform(random))):
        return False

    move.tries -= 1  # as `settle` counts it
    regraft_at_age(tree, node, target, age)
    is_accepted = accepts(move, 0.0)
    if is_accepted:
        for alignment in move.alignments:
            rewrite(alignment.home, alignment.trial, node, sibling, target)
        revise(move.theirs)
        keep(move.theirs)
    settle(move, is_accepted)
    return is_accepted
