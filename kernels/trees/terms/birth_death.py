"""Birth-death priors of time trees. The components of the same names have the formulas."""

import math
from collections.abc import Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.scope import State
from spforth.kernels.trees.terms.densities import log_sum
from spforth.kernels.trees.terms.node_sums import NodeSum
from spforth.kernels.trees.tree import Tree, oldest_child

NO_ORIGIN = 0.0


def yule(state: State, inputs: Sequence[int], tree: Tree) -> NodeSum:
    return NodeSum(state, inputs, tree, part=_yule)


def birth_death(state: State, inputs: Sequence[int], tree: Tree) -> NodeSum:
    return NodeSum(state, inputs, tree, part=_birth_death)


def fossil_birth_death(state: State, inputs: Sequence[int], tree: Tree) -> NodeSum:
    return Fossils(state, inputs, tree, part=_fossil_birth_death)


@compiled
def _yule(term: NodeSum, node: int) -> float:
    tree, birth = term.tree, term.arguments[0]
    if node < tree.tips:
        return 0.0
    lineages = 2 if tree.parents[node] == tree.top else 1
    return math.log(birth) - lineages * birth * tree.ages[node]


@compiled
def _birth_death(term: NodeSum, node: int) -> float:
    tree, birth, death = term.tree, term.arguments[0], term.arguments[1]
    if node < tree.tips:
        return 0.0
    sampled, growth, age = birth * term.arguments[2], birth - death, tree.ages[node]
    decay = abs(growth) * age
    span = -math.expm1(-decay) / abs(growth) if growth != 0 else age
    log_d = log_sum(-decay, math.log(sampled * span)) if growth >= 0 else decay + math.log1p(sampled * span)
    part = math.log(sampled) - growth * age - 2 * log_d
    return part - growth * age - log_d if tree.parents[node] == tree.top else part


class Fossils(NodeSum):
    """The fields are Stadler's curves, at the age that was last asked for."""

    log_g: float
    log_p0: float
    log_seen: float  # of 1 - p0


@compiled
def _find_curves(term: Fossils, age: float) -> None:
    """Rearranged so that nothing cancels, and c1 = 0 is no special case."""
    birth, death, fossil, rho = term.arguments[0], term.arguments[1], term.arguments[2], term.arguments[3]
    growth = birth - death - fossil
    c1 = math.sqrt(growth * growth + 4 * birth * fossil)
    small = 4 * birth * fossil / (c1 + abs(growth)) if c1 > 0 else 0.0
    minus = small if growth >= 0 else c1 - growth
    plus = c1 + growth if growth >= 0 else small
    log_decay = -c1 * age
    log_span = math.log(-math.expm1(log_decay) / c1 if c1 > 0 else age)
    of_span = minus / 2 + birth * rho
    log_bottom = log_sum(log_decay, math.log(of_span) + log_span)
    lower_root = 2 * death / (birth + death + fossil + c1)
    term.log_g = log_decay - 2 * log_bottom
    term.log_p0 = log_sum(math.log(1 - rho) + log_decay, math.log(lower_root * of_span) + log_span) - log_bottom
    term.log_seen = log_sum(math.log(rho) + log_decay, math.log(fossil + rho * plus / 2) + log_span) - log_bottom


@compiled
def _fossil_birth_death(term: Fossils, node: int) -> float:
    tree, age = term.tree, term.tree.ages[node]
    birth, fossil, rho, origin = term.arguments[0], term.arguments[2], term.arguments[3], term.arguments[4]
    _find_curves(term, age)
    if node < tree.tips:
        if tree.lengths[node] == 0:
            return math.log(fossil)
        is_living = age == 0 and rho > 0
        return math.log(rho) if is_living else math.log(fossil) + term.log_p0 - term.log_g
    is_split = oldest_child(tree, node) < age
    part = math.log(2 * birth) + term.log_g if is_split else 0.0
    if tree.parents[node] != tree.top:
        return part
    if origin == NO_ORIGIN:
        return part + term.log_g - math.log(birth) - 2 * term.log_seen if is_split else -math.inf
    _find_curves(term, origin)
    return part + term.log_g - term.log_seen if age <= origin else -math.inf
