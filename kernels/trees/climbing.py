"""Climb to a peak of tree space, by lazy SPR wherever something has lately changed."""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, Ints
from spforth.kernels.trees.moves.chance import either, uniform
from spforth.kernels.trees.optimising import LEAST_GAIN, Optimiser
from spforth.kernels.trees.regrafting import can_prune, present_share, regraft_at_age, regraft_at_share, room_on
from spforth.kernels.trees.scope import keep, keep_if_possible, revise, undo
from spforth.kernels.trees.tree import NONE, exchange, next_in_preorder, sibling_of


class Climb(Optimiser):
    radius: int  # of a scan, in branches
    most_lost: float  # a scan goes no further where it is so far below its best
    slack: float  # a place is polished if it is at most so far below where the subtree was
    is_awake: Flags  # the nodes whose children are still to be pruned
    waiting: Ints  # the stack of a scan: a branch,
    distances: Ints  # how far it is,
    is_rising: Flags  # and whether it was reached from below
    best: int  # of the places that the scan has found
    second: int


@compiled
def _push(climb: Climb, count: int, target: int, distance: int, is_rising: bool) -> int:
    climb.waiting[count] = target
    climb.distances[count] = distance
    climb.is_rising[count] = is_rising
    return count + 1


@compiled
def _push_neighbours(climb: Climb, count: int, node: int, distance: int, is_rising: bool) -> int:
    """The two branches above or below the one that a subtree is on."""
    tree = climb.tree
    joint, target = tree.parents[node], sibling_of(tree, node)
    if is_rising and tree.parents[joint] != tree.top:
        count = _push(climb, count, tree.parents[joint], distance, True)
        return _push(climb, count, sibling_of(tree, joint), distance, False)
    if not is_rising and target >= tree.tips:
        count = _push(climb, count, tree.children[target, 0], distance, False)
        return _push(climb, count, tree.children[target, 1], distance, False)
    return count


@compiled
def _scan(climb: Climb, node: int) -> None:
    """Try a subtree halfway up each branch nearby, with no length optimised, and then put it back."""
    tree = climb.tree
    home, share = sibling_of(tree, node), present_share(tree, node)
    age = tree.ages[tree.parents[node]]
    count = _push_neighbours(climb, _push_neighbours(climb, 0, node, 1, True), node, 1, False)
    climb.best = climb.second = NONE
    height, best, second = 0.0, -climb.slack, -climb.slack
    while count:
        count -= 1
        target, distance = climb.waiting[count], climb.distances[count]
        if not 0 < room_on(tree, node, target) < math.inf:
            continue
        regraft_at_share(tree, node, target, 0.5)
        gain = keep_if_possible(climb.scope)
        if gain == -math.inf:
            continue
        height += gain
        if height > best:
            second, climb.second = best, climb.best
            best, climb.best = height, target
        elif height > second:
            second, climb.second = height, target
        if distance < climb.radius and height > max(best, 0.0) - climb.most_lost:
            count = _push_neighbours(climb, count, node, distance + 1, climb.is_rising[count])
    if tree.is_timed:
        regraft_at_age(tree, node, home, age)
    else:
        regraft_at_share(tree, node, home, share)
    revise(climb.scope)
    keep(climb.scope)


@compiled
def _wake(climb: Climb, node: int) -> None:
    """It and its neighbours."""
    tree = climb.tree
    if node == tree.top and node >= tree.tips:  # it has no parent, and one child
        climb.is_awake[tree.children[node, 0]] = True
    elif node >= tree.tips:
        climb.is_awake[node] = climb.is_awake[tree.parents[node]] = True
        climb.is_awake[tree.children[node, 0]] = climb.is_awake[tree.children[node, 1]] = True


@compiled
def _regraft(climb: Climb, node: int, target: int) -> bool:
    """If that gains, once the branches there and the one that it leaves are optimised."""
    tree = climb.tree
    joint, home = tree.parents[node], sibling_of(tree, node)
    above_home = tree.parents[joint]
    regraft_at_share(tree, node, target, 0.5)
    climb.optimise(climb, target)
    climb.optimise(climb, joint)
    gain = climb.optimise(climb, node)
    if gain > -climb.slack / 3:
        climb.optimise(climb, home)
        gain = climb.optimise(climb, tree.parents[joint] if tree.is_timed else joint)
    if not gain > LEAST_GAIN:
        undo(climb.scope)
        return False
    keep(climb.scope)
    climb.accepted += 1
    for each in (joint, home, above_home):
        _wake(climb, each)
    return True


@compiled
def _move_subtree(climb: Climb, node: int) -> None:
    """A root that has no age stays where it is."""
    tree = climb.tree
    if can_prune(tree, node) and (tree.is_timed or tree.lengths[tree.parents[node]] > 0):
        _scan(climb, node)
        if climb.best != NONE and not _regraft(climb, node, climb.best) and climb.second != NONE:
            _regraft(climb, node, climb.second)


@compiled
def optimise_branches(climb: Climb, node: int, count: int) -> int:
    """Of so many in preorder, those next to a node that is awake. It gives the next."""
    tree = climb.tree
    for _ in range(count):
        if climb.is_awake[node] or climb.is_awake[tree.parents[node]]:
            if climb.optimise(climb, node) > -math.inf:
                keep(climb.scope)
            else:
                undo(climb.scope)
        node = next_in_preorder(tree, node)
    return node


@compiled
def move_subtrees(climb: Climb, joint: int, count: int) -> int:
    """Of so many nodes in preorder, each that is awake has its children moved, and sleeps. It gives the next."""
    tree = climb.tree
    for _ in range(count):
        following = next_in_preorder(tree, joint)
        if climb.is_awake[joint] and joint >= tree.tips:
            climb.is_awake[joint] = False
            first, second = tree.children[joint, 0], tree.children[joint, 1]
            _move_subtree(climb, first)
            _move_subtree(climb, second)
        joint = following
    return joint


@compiled
def shake(climb: Climb, changes: int) -> None:
    """An unrooted tree, by NNIs along a random path, mostly across branches as short as the step. They wake it."""
    tree, random = climb.tree, climb.random
    node = tree.tips + int((1 - uniform(random)) * (tree.tips - 2))
    for _ in range(200 * changes):
        is_crossed = uniform(random) * (tree.lengths[node] + climb.step) < climb.step / 3
        if changes and is_crossed and tree.parents[node] != tree.top:
            tree.focus = node
            exchange(tree, either(random, tree.children[node, 0], tree.children[node, 1]), sibling_of(tree, node))
            if keep_if_possible(climb.scope) != -math.inf:
                _wake(climb, node)
                _wake(climb, tree.parents[node])
                changes -= 1
        below = either(random, tree.children[node, 0], tree.children[node, 1])
        onward = tree.parents[node] if uniform(random) < 1 / 3 else below
        if onward >= tree.tips:
            node = onward
