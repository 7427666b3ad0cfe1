"""Moves of tips' dates: within their ranges, or with a variable.

A move chooses the new dates, and one of three ways seats each tip there. Every way is undone by the same way back.
Count the nodes' dates as the state, and not their ages. Then it costs no Jacobian to let the ages run back from
another tip, which touches every node but is rare.
"""

import math
from collections.abc import Callable

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints
from spforth.kernels.trees.moves.chance import any_size, either, normal, uniform
from spforth.kernels.trees.moves.move import Move, accepts, decide, settle, tune
from spforth.kernels.trees.moves.up_down import scaled_part
from spforth.kernels.trees.regrafting import can_prune, parent_once_pruned, regraft_at_age
from spforth.kernels.trees.scope import notify
from spforth.kernels.trees.tree import Tree, oldest_child, set_age, sibling_of, touch

ANYWHERE = 0.5  # the chance that a new date is drawn from the whole range


class TipMove(Move):
    seat: Callable[["TipMove", int, float], float]  # a tip at an age; gives the log of the Hastings ratio
    rearranges: bool


@compiled
def alone(move: TipMove, tip: int, age: float) -> float:
    """Only a sampled ancestor takes its parent along."""
    set_age(move.tree, tip, age)
    if move.tree.saved.lengths[tip] == 0:
        set_age(move.tree, move.tree.parents[tip], age)
    return 0.0


@compiled
def with_ancestors(move: TipMove, tip: int, age: float) -> float:
    """Each keeps its gap above its older child. That is a shear, whose Jacobian is 1."""
    tree, node = move.tree, tip
    while tree.parents[node] != tree.top:
        parent = tree.parents[node]
        floor = oldest_child(tree, parent)
        set_age(tree, node, age)
        if oldest_child(tree, parent) == floor:
            return 0.0
        node = parent
        age = oldest_child(tree, parent) + scaled_part(tree, parent)
    set_age(tree, node, age)
    return 0.0


@compiled
def with_branch(move: TipMove, tip: int, age: float) -> float:
    """The tip keeps its length, and its joint passes any nodes on its way, as in `subtree_slide`."""
    tree = move.tree
    if not can_prune(tree, tip):
        return -math.inf
    joint_age, target, passed = age + tree.lengths[tip], sibling_of(tree, tip), 0
    while joint_age > tree.ages[parent_once_pruned(tree, tip, target)]:
        passed -= 1
        target = parent_once_pruned(tree, tip, target)
    while target >= tree.tips and joint_age < tree.ages[target]:
        passed += 1
        target = either(move.random, tree.children[target, 0], tree.children[target, 1])
    if not (joint_age > tree.ages[target] and (move.rearranges or passed == 0)):
        return -math.inf
    set_age(tree, tip, age)
    regraft_at_age(tree, tip, target, joint_age)
    return passed * math.log(2)


@compiled
def _is_in_order(tree: Tree) -> bool:
    """Every branch has a length, but a sampled ancestor stays one."""
    for index in range(tree.touched_count):
        node = tree.touched[index]
        if node < tree.tips and tree.saved.lengths[node] == 0:
            if tree.lengths[node] != 0:
                return False
        elif node != tree.top and tree.parents[node] != tree.top and not 0 < tree.lengths[node] < math.inf:
            return False
    return True


@compiled
def _may_have_new_youngest(tree: Tree) -> bool:
    for index in range(tree.touched_count):
        node = tree.touched[index]
        if tree.ages[node] < 0 or (tree.saved.ages[node] == 0 and tree.ages[node] != 0):
            return True
    return False


@compiled
def _rebase(tree: Tree) -> None:
    """Let the ages run back from the tip that is now the youngest."""
    youngest = math.inf
    for tip in range(tree.tips):
        youngest = min(youngest, tree.ages[tip])
    if youngest != 0:
        tree.latest -= youngest
        for node in range(len(tree.parents)):
            if node != tree.top:
                touch(tree, node)
                tree.ages[node] -= youngest


@compiled
def _finish(tree: Tree) -> bool:
    """Once the tips are seated. Gives whether it is still a time tree."""
    if not _is_in_order(tree):
        return False
    if _may_have_new_youngest(tree):
        _rebase(tree)
    return True


class RangeMove(TipMove):
    """Its step is a typical length, for a tip that the data place far better than its range does."""

    firsts: Floats  # by tip
    lasts: Floats
    overtaking: float  # the most that a tip's chance of going past the youngest may be


@compiled
def _chance_to_overtake(move: RangeMove, tip: int) -> float:
    """That a proposal to become the youngest, which is costly, goes on. It depends only on the other tips."""
    beyond = (move.lasts[tip] - move.tree.latest) / (move.lasts[tip] - move.firsts[tip])
    return move.overtaking / max(beyond, move.overtaking)


@compiled
def within_range(move: RangeMove, tip: int) -> None:
    """The new date is uniform, or a step that is reflected at the ends. Both are symmetric."""
    tree, random = move.tree, move.random
    if tip >= tree.tips or move.firsts[tip] == move.lasts[tip]:
        return
    width = move.lasts[tip] - move.firsts[tip]
    young_end = tree.latest - move.lasts[tip]
    if uniform(random) <= ANYWHERE:
        share = uniform(random)
    else:
        share = (tree.ages[tip] - young_end + min(move.step, width) * any_size(random)) / width
        share = 1 - abs(share % 2 - 1)
    age, was_youngest = young_end + share * width, tree.ages[tip] == 0
    way_there = _chance_to_overtake(move, tip) if age < 0 and not was_youngest else 1.0
    if uniform(random) > way_there:
        return
    log_hastings = move.seat(move, tip, age)
    if not (log_hastings > -math.inf and _finish(tree)):
        settle(move, False)
        return
    way_back = _chance_to_overtake(move, tip) if was_youngest and tree.ages[tip] > 0 else 1.0
    decide(move, log_hastings + math.log(way_back / way_there))


@compiled
def place_in_time(move: RangeMove, _: int) -> None:
    """Where every date is a range, the whole tree goes to any of the places that they allow."""
    tree, earliest, latest = move.tree, -math.inf, math.inf
    for tip in range(tree.tips):
        earliest = max(earliest, move.firsts[tip] + tree.ages[tip])
        latest = min(latest, move.lasts[tip] + tree.ages[tip])
    if earliest < latest:
        tree.latest = earliest + (latest - earliest) * uniform(move.random)
        decide(move, 0.0)


class VariableMove(TipMove):
    slot: int
    tips: Ints  # whose dates depend on it
    dates: Ints  # the slot of each one's


@compiled
def with_variable(move: VariableMove, _: int) -> None:
    """A random walk of one number, with every tip that it dates."""
    tree, numbers = move.tree, move.scope.state.numbers
    before = numbers[move.slot]
    numbers[move.slot] += move.step * normal(move.random)
    notify(move.scope)  # so that dates which are formulas follow
    log_hastings = 0.0
    for index in range(len(move.tips)):
        age = tree.latest - numbers[move.dates[index]]
        log_hastings += move.seat(move, move.tips[index], age) if abs(age) < math.inf else -math.inf
        tree.focus = tree.parents[move.tips[index]]
    is_accepted = log_hastings > -math.inf and _finish(tree) and accepts(move, log_hastings)
    if not is_accepted:
        numbers[move.slot] = before
    tune(move, is_accepted)
    settle(move, is_accepted)
