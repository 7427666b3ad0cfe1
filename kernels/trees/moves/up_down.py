"""The up-down move: a tree is scaled by one factor, and some numbers by powers of it.

On a time tree what is scaled is each node's gap above its older child, so any factor keeps the tips at their dates.
"""

import math

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, Floats, Ints
from spforth.kernels.trees.moves.chance import normal
from spforth.kernels.trees.moves.move import Move, passes, settle, tune
from spforth.kernels.trees.scope import revise
from spforth.kernels.trees.tree import Tree, measure, oldest_child, previous_in_preorder, set_length, set_value


class UpDown(Move):
    tree_power: float
    column_powers: Floats  # for each column of values on its branches
    branches: int  # that have values
    slots: Ints
    powers: Floats  # for each of the slots
    is_log: Flags  # so that it is shifted
    is_origin: Flags  # so that its gap above the root is scaled
    before: Floats


@inlined
def scaled_part(tree: Tree, node: int) -> float:
    """What scaling multiplies, as it was before the edit."""
    if not tree.is_timed:
        return tree.saved.lengths[node]
    if node < tree.tips:
        return 0.0
    return min(tree.saved.lengths[tree.children[node, 0]], tree.saved.lengths[tree.children[node, 1]])


@compiled
def total_scaled(tree: Tree) -> float:
    total = 0.0
    for node in range(len(tree.parents)):
        if node != tree.top:
            total += scaled_part(tree, node)
    return total


@compiled
def scale_tree(tree: Tree, log_factor: float) -> float:
    """Gives the log of the Jacobian, or minus infinity if a branch would be left with no length."""
    factor, log_jacobian = math.exp(log_factor), 0.0
    node = tree.focus = tree.children[tree.top, 0]
    for _ in range(len(tree.parents) - 1):
        node = previous_in_preorder(tree, node)
        if scaled_part(tree, node) > 0:
            log_jacobian += log_factor
            if tree.is_timed:
                tree.ages[node] = oldest_child(tree, node) + scaled_part(tree, node) * factor
            else:
                set_length(tree, node, scaled_part(tree, node) * factor)
    for node in range(len(tree.parents)):
        if node != tree.top:
            if tree.is_timed:
                measure(tree, node)
            if tree.saved.lengths[node] > 0 and not 1e-300 < tree.lengths[node] < 1e300:
                log_jacobian = -math.inf
    return log_jacobian


@compiled
def _scale_values(move: UpDown, column: int, log_factor: float) -> float:
    tree = move.tree
    for node in range(len(tree.parents)):
        if tree.branches[node] < move.branches:
            set_value(tree, node, column, tree.saved.values[tree.branches[node], column] * math.exp(log_factor))
    return move.branches * log_factor


@compiled
def _scale_number(move: UpDown, index: int, log_factor: float) -> float:
    numbers, slot, tree = move.scope.state.numbers, move.slots[index], move.tree
    if move.is_log[index]:
        numbers[slot] += log_factor
        return 0.0
    if move.is_origin[index]:
        root = tree.children[tree.top, 0]
        numbers[slot] = tree.ages[root] + (numbers[slot] - tree.saved.ages[root]) * math.exp(log_factor)
    else:
        numbers[slot] *= math.exp(log_factor)
    return log_factor


@compiled
def note_numbers(move: UpDown) -> None:
    for index in range(len(move.slots)):
        move.before[index] = move.scope.state.numbers[move.slots[index]]


@compiled
def restore_numbers(move: UpDown) -> None:
    for index in range(len(move.slots)):
        move.scope.state.numbers[move.slots[index]] = move.before[index]


@compiled
def gain_of_scaling(move: UpDown, log_factor: float) -> float:
    """From where the numbers were noted. It has the Jacobian in it."""
    restore_numbers(move)
    log_jacobian = scale_tree(move.tree, move.tree_power * log_factor) if move.tree_power != 0 else 0.0
    for column in range(len(move.column_powers)):
        if move.column_powers[column] != 0:
            log_jacobian += _scale_values(move, column, move.column_powers[column] * log_factor)
    for index in range(len(move.slots)):
        log_jacobian += _scale_number(move, index, move.powers[index] * log_factor)
    return log_jacobian + revise(move.scope) if log_jacobian > -math.inf else log_jacobian


@compiled
def up_down(move: UpDown, _: int) -> None:
    note_numbers(move)
    is_accepted = passes(move, gain_of_scaling(move, move.step * normal(move.random)))
    if not is_accepted:
        restore_numbers(move)
    tune(move, is_accepted)
    settle(move, is_accepted)
    move.step = min(move.step, 5.0)
