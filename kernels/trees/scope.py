"""What depends on the trees and the numbers, and how it follows a proposal.

A move edits the state and calls `revise`, as often as it likes, and ends with `keep` or `undo`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints, Struct
from spforth.kernels.trees.tree import Tree, commit, roll_back

NO_COLUMN = -1  # stands for the lengths, where a column of values could be meant


class State(Struct):
    numbers: Floats  # parameters, constants, and what formulas make of them, each in its slot
    power: float  # of the likelihood: the inverse of the temperature
    is_tuning: bool
    work: float  # so far, in rough nanoseconds
    changes: int  # the proposals that have been accepted
    wants_slopes: bool  # the alignments then add to the next two, for the branch above the focus
    slope: float  # of the log-likelihood, for the log of the length
    information: float  # the sum of the squares of the sites' slopes
    slope_column: int  # or for the log of this value on the branch


class Dependent(Struct):
    """Anything that keeps what it has worked out from the state."""

    follow: Callable[["Dependent"], None]  # takes in the nodes that an edit has touched, or everything if it is stale
    state: State
    inputs: Ints  # the slots that it reads
    arguments: Floats  # what it last saw there
    is_stale: bool

    def __init__(self, state: State, inputs: Sequence[int], **fields: Any) -> None:
        slots = np.array(inputs, dtype=np.int64)
        super().__init__(state=state, inputs=slots, arguments=np.zeros(len(slots)), is_stale=True, **fields)


class Term(Dependent):
    """One summand of the log-posterior."""

    compute: Callable[["Term"], float]
    is_data: bool
    log_density: float
    kept_density: float  # before the proposal
    has_refused: bool  # it has ruled out a proposal that the terms before it allowed


class Scope(Struct):
    """All that a move can affect."""

    state: State
    trees: Sequence[Tree]
    dependents: Sequence[Dependent]  # each after those that it reads
    terms: Sequence[Term]  # those among them that count, the cheapest first


@compiled
def follow_nothing(dependent: Dependent) -> None:
    pass


@compiled
def notify(scope: Scope) -> None:
    numbers = scope.state.numbers
    for dependent in scope.dependents:
        for index in range(len(dependent.inputs)):
            number = numbers[dependent.inputs[index]]
            if number != dependent.arguments[index]:
                dependent.arguments[index] = number
                dependent.is_stale = True
        dependent.follow(dependent)
        dependent.is_stale = False
    for tree in scope.trees:
        for index in range(tree.touched_count):
            tree.is_resized[tree.touched[index]] = False
            tree.is_rewired[tree.touched[index]] = False
    scope.state.work += 30 * len(scope.dependents)


@compiled
def revise(scope: Scope) -> float:
    """The log of the target now, over what it was when last kept."""
    notify(scope)
    gain = 0.0
    for term in scope.terms:
        power = scope.state.power if term.is_data else 1.0
        if power > 0:
            term.log_density = term.compute(term)
            if not abs(term.log_density) < math.inf:
                term.has_refused = True
                return -math.inf
            gain += power * (term.log_density - term.kept_density)
    return gain


@compiled
def keep(scope: Scope) -> None:
    """The proposal that was last revised."""
    for term in scope.terms:
        term.kept_density = term.log_density
    for tree in scope.trees:
        commit(tree)


@compiled
def undo(scope: Scope) -> None:
    """A move that has changed a number must first put it back."""
    for tree in scope.trees:
        roll_back(tree)
    revert(scope)


@compiled
def revert(scope: Scope) -> None:
    """Once the state has been put back as it was."""
    notify(scope)
    for term in scope.terms:
        term.log_density = term.kept_density
    keep(scope)


@compiled
def keep_if_possible(scope: Scope) -> float:
    """Keep an edit whatever it loses, unless it is ruled out. Gives its gain."""
    gain = revise(scope)
    if gain == -math.inf:
        undo(scope)
    else:
        keep(scope)
    return gain


@compiled
def restart(scope: Scope) -> None:
    """Forget every cached value, and compute each term from nothing."""
    for dependent in scope.dependents:
        dependent.is_stale = True
    notify(scope)
    for term in scope.terms:
        term.log_density = term.compute(term)
    keep(scope)


@compiled
def log_likelihood(scope: Scope) -> float:
    total = 0.0
    for term in scope.terms:
        if term.is_data:
            total += term.log_density
    return total


@compiled
def log_prior(scope: Scope) -> float:
    total = 0.0
    for term in scope.terms:
        if not term.is_data:
            total += term.log_density
    return total
