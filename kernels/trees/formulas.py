"""Numbers that the engine computes from other numbers, and from the ages of nodes."""

import math
from collections.abc import Callable, Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.tolerances import AGE_ROUNDING
from spforth.kernels.trees.clades import TaxonSet
from spforth.kernels.trees.scope import Dependent, State
from spforth.kernels.trees.tree import Tree


class Formula(Dependent):
    slot: int  # of its result


class Operation(Formula):
    operate: Callable[["Operation"], float]


class NodeAge(Formula):
    taxa: TaxonSet


class RootAge(Formula):
    tree: Tree


def operation(state: State, name: str, inputs: Sequence[int], slot: int) -> Operation:
    return Operation(state, inputs, follow=_operate, operate=OPERATIONS[name], slot=slot)


def node_age(state: State, taxa: TaxonSet, slot: int) -> NodeAge:
    return NodeAge(state, [], follow=_read_node_age, taxa=taxa, slot=slot)


def node_date(state: State, taxa: TaxonSet, slot: int) -> NodeAge:
    return NodeAge(state, [], follow=_read_node_date, taxa=taxa, slot=slot)


def root_age(state: State, tree: Tree, slot: int) -> RootAge:
    return RootAge(state, [], follow=_read_root_age, tree=tree, slot=slot)


@compiled
def _operate(formula: Operation) -> None:
    if formula.is_stale:
        formula.state.numbers[formula.slot] = formula.operate(formula)


@compiled
def _read_node_age(formula: NodeAge) -> None:
    formula.state.numbers[formula.slot] = formula.taxa.tree.ages[formula.taxa.ancestor]


@compiled
def _read_node_date(formula: NodeAge) -> None:
    tree = formula.taxa.tree
    formula.state.numbers[formula.slot] = tree.latest - tree.ages[formula.taxa.ancestor]


@compiled
def _read_root_age(formula: RootAge) -> None:
    tree = formula.tree
    formula.state.numbers[formula.slot] = tree.ages[tree.children[tree.top, 0]]


@compiled
def add(of: Operation) -> float:
    total = 0.0
    for number in of.arguments:
        total += number
    return total


@compiled
def multiply(of: Operation) -> float:
    product = 1.0
    for number in of.arguments:
        product *= number
    return product


@compiled
def subtract(of: Operation) -> float:
    return of.arguments[0] - of.arguments[1]


@compiled
def divide(of: Operation) -> float:
    return of.arguments[0] / of.arguments[1]


@compiled
def power(of: Operation) -> float:
    return math.pow(of.arguments[0], of.arguments[1])


@compiled
def smaller(of: Operation) -> float:
    return min(of.arguments[0], of.arguments[1])


@compiled
def larger(of: Operation) -> float:
    return max(of.arguments[0], of.arguments[1])


@compiled
def negate(of: Operation) -> float:
    return -of.arguments[0]


@compiled
def absolute(of: Operation) -> float:
    return abs(of.arguments[0])


@compiled
def log(of: Operation) -> float:
    return math.log(of.arguments[0])


@compiled
def exp(of: Operation) -> float:
    return math.exp(of.arguments[0])


@compiled
def sqrt(of: Operation) -> float:
    return math.sqrt(of.arguments[0])


@compiled
def lgamma(of: Operation) -> float:
    return math.lgamma(of.arguments[0])


@compiled
def below(of: Operation) -> float:
    """A constraint is the log of its indicator."""
    return 0.0 if of.arguments[0] < of.arguments[1] else -math.inf


@compiled
def between(of: Operation) -> float:
    number, lower, upper = of.arguments[0], of.arguments[1], of.arguments[2]
    slack = AGE_ROUNDING * abs(number)
    return 0.0 if lower - slack <= number <= upper + slack else -math.inf


OF_NODES = {"node age": node_age, "node date": node_date}
OPERATIONS = {
    "add": add,
    "multiply": multiply,
    "subtract": subtract,
    "divide": divide,
    "power": power,
    "smaller": smaller,
    "larger": larger,
    "negate": negate,
    "absolute": absolute,
    "log": log,
    "exp": exp,
    "sqrt": sqrt,
    "lgamma": lgamma,
    "below": below,
    "between": between,
}
