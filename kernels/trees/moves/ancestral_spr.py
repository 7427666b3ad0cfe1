"""The move of a time tree whose alignments have histories: a subtree's joint gets a new age, place and sequence.

A trial stays on its branch or walks to another, as in `timed_spr`. It meets three tests in turn, which is delayed
acceptance, so that most are refused cheaply: the differences that it adds, the likelihood, and all other terms.
"""

import math
from collections.abc import Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints
from spforth.kernels.trees.differences.likelihood import Differences
from spforth.kernels.trees.differences.scanning import add_differences
from spforth.kernels.trees.differences.star import (
    gather,
    has_room,
    is_plain,
    may_be_unseen,
    relabelling_gain,
    rewrite,
    weigh,
)
from spforth.kernels.trees.moves.chance import uniform
from spforth.kernels.trees.moves.move import Move, passes, settle
from spforth.kernels.trees.moves.timed_spr import drawn_age, log_age_density, walk
from spforth.kernels.trees.regrafting import can_prune, regraft_at_age, room_on
from spforth.kernels.trees.scope import Scope, keep, revise
from spforth.kernels.trees.tree import NONE, sibling_of

TRIALS, SCANNED_TRIALS = 4, 8
MOST_EXTRA = 16  # a subtree has one more trial for each inner node, as the few large ones are slow to move
STAYING = 0.2
COST = 5.0  # a guess at the log of the loss for each added difference, on the low side
HOPELESS = 8  # more differences than the best place has; its weight is lost in rounding
UNWEIGHED = math.inf


class AncestralMove(Move):
    """Its scope has all but the alignments that have histories."""

    alignments: Sequence[Differences]
    theirs: Scope
    power: float  # of the likelihood; it is below 1, and the move inexact, only while a warm-up anneals
    added: int  # where the subtree is
    log_weight: float


class WalkingMove(AncestralMove):
    waiting: Ints


@compiled
def ancestral_spr(move: WalkingMove, node: int) -> None:
    if not (can_prune(move.tree, node) and _survey(move, node)):
        return
    for _ in range(TRIALS + _inner_nodes(move, node)):
        is_staying = uniform(move.random) <= STAYING
        target = sibling_of(move.tree, node) if is_staying else walk(move, node)
        if target != NONE:
            _try(move, node, target, False)


class ScanningMove(AncestralMove):
    distances: Ints
    all_added: Ints
    sums: Floats  # of the branches' weights, in the order of their nodes


@compiled
def scanning_spr(move: ScanningMove, node: int) -> None:
    """The targets are drawn from the whole tree, by the first test's own weights, so that test is left out.

    Those depend only on the pruned tree and the subtree's sequence, and so are the same from wherever it goes.
    """
    tree = move.tree
    if not (can_prune(tree, node) and _survey(move, node)):
        return
    for target in range(len(move.sums)):
        move.all_added[target] = 0
        move.distances[target] = NONE  # which stays for the subtree's own nodes
    for alignment in move.alignments:
        add_differences(alignment.trial, node, move.distances, move.all_added)
    move.all_added[sibling_of(tree, node)] = move.added
    move.distances[tree.parents[node]] = move.distances[tree.top] = NONE
    total = _weigh_targets(move, node)
    move.scope.state.work += 20 * len(move.sums) * len(move.alignments)
    for _ in range(SCANNED_TRIALS):
        target, level = 0, total * uniform(move.random)
        while move.sums[target] < level:
            target += 1
        _try(move, node, target, True)


@compiled
def _weigh_targets(move: ScanningMove, node: int) -> float:
    fewest, total = move.added, 0.0
    for target in range(len(move.sums)):
        if move.distances[target] != NONE and room_on(move.tree, node, target) > 0:
            fewest = min(fewest, move.all_added[target])
        else:
            move.distances[target] = NONE
    for target in range(len(move.sums)):
        if move.distances[target] != NONE and move.all_added[target] - fewest < HOPELESS:
            total += math.exp(-move.power * COST * (move.all_added[target] - fewest))
        move.sums[target] = total
    return total


@compiled
def _inner_nodes(move: WalkingMove, node: int) -> int:
    """Up to the most that count. No trial changes their number."""
    tree, count, depth = move.tree, 0, 1
    move.waiting[0] = node
    while depth and count < MOST_EXTRA:
        depth -= 1
        node = move.waiting[depth]
        if node >= tree.tips:
            move.waiting[depth], move.waiting[depth + 1] = tree.children[node, 0], tree.children[node, 1]
            depth += 2
            count += 1
    return count


@compiled
def _survey(move: AncestralMove, node: int) -> bool:
    """Where the subtree is. Gives whether it may move."""
    move.added = 0
    move.log_weight = UNWEIGHED
    for alignment in move.alignments:
        alignment.home.may_be_unseen = alignment.trial.may_be_unseen = may_be_unseen(alignment.history, node)
        move.added += gather(alignment.home, node, sibling_of(move.tree, node))
        if not is_plain(alignment.home):
            return False
    return True


@compiled
def _try(move: AncestralMove, node: int, target: int, is_screened: bool) -> None:
    tree, random = move.tree, move.random
    sibling, old_age, age = sibling_of(tree, node), tree.ages[tree.parents[node]], drawn_age(move, node, target)
    if math.isnan(age):
        return
    move.scope.state.work += 1000 * len(move.alignments)

    added = 0
    for alignment in move.alignments:
        added += gather(alignment.trial, node, target)
    log_screen = -move.power * COST * (added - move.added)
    if not (is_screened or passes(move, log_screen)):
        move.tries += 1
        return

    if move.log_weight == UNWEIGHED:
        move.log_weight = 0.0
        for alignment in move.alignments:
            move.log_weight += weigh(alignment.home, node, sibling, old_age, random)
    log_weight = relabelling = 0.0
    for alignment in move.alignments:
        log_weight += weigh(alignment.trial, node, target, age, random)
        relabelling += relabelling_gain(alignment.trial, node)
        if not has_room(alignment.home, alignment.trial):
            return
    log_hastings = log_age_density(move, node, sibling, old_age) - log_age_density(move, node, target, age)
    gain = log_weight + relabelling - move.log_weight
    if not passes(move, move.power * gain + log_hastings - log_screen):
        move.tries += 1
        return

    regraft_at_age(tree, node, target, age)
    if not passes(move, revise(move.scope)):
        settle(move, False)
        return
    for alignment in move.alignments:
        rewrite(alignment.home, alignment.trial, node, sibling, target)
    revise(move.theirs)
    keep(move.theirs)
    settle(move, True)
    _survey(move, node)
    if relabelling == 0:  # so the subtree has the counts that it was weighed with
        move.log_weight = log_weight
