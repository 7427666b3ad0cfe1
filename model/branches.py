"""What a model attaches to the branches of its trees, and whether it sees their roots. Components declare both."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.distribution import Template
from spforth.model.evaluation import Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Formula, Node, Variable, computed_from, depended_on, unaliased
from spforth.model.values import items_of
from spforth.model.variation import PerBranch, has_marked_clades
from spforth.text.errors import Error

PROBES = 12  # sets of values at which a chain must be reversible; at random ones it is so only by its formula


def _tree_under(argument: Any) -> Any:
    while isinstance(tree := unaliased(argument), Call) and "tree" in tree.arguments:
        argument = tree.arguments["tree"]
    return tree


def _factors(graph: ModelGraph) -> Iterator[tuple[Call, Any]]:
    """Each call that scales a tree, and what by."""
    for call in graph.ordered():
        if isinstance(call, Call) and call.component.scales_by in call.arguments:
            yield call, unaliased(call.arguments[call.component.scales_by])


def _in_any_order(vector: Any) -> Any:
    """The vector whose order another has been handed."""
    while isinstance(vector := unaliased(vector), Call) and vector.component.symmetric_in:
        vector = vector.arguments[vector.component.symmetric_in]
    return vector


def vectors_on_branches(graph: ModelGraph) -> dict[Variable, Any]:
    """The random vectors that have an item for each branch of a tree, with that tree."""
    clocks = (variable for variable in graph.stochastic() if variable.type is types.BRANCH_RATES)
    found = {clock: _tree_under(clock.definition) for clock in clocks}
    for call, factor in _factors(graph):
        if types.type_of(factor).family == "vector" and isinstance(source := _in_any_order(factor), Variable):
            found.setdefault(source, _tree_under(call))
    return found


def in_text_order(graph: ModelGraph, given: Given) -> Given:
    """Each tree's branches are numbered in the order of its text, and the vectors on them follow."""
    found = dict(given)
    for vector, tree in vectors_on_branches(graph).items():
        if vector in given and tree in given:
            found[vector] = given[tree].by_node(given[vector])
            found[tree] = given[tree].renumbered()
    return found


def rates_by_position(graph: ModelGraph, state: State, tree: Variable) -> Iterator[tuple[Call, Any]]:
    """The calls that give a tree's branches a vector of rates, with that vector."""
    for call, factor in _factors(graph):
        if _tree_under(call) is tree and items_of(state.value_of(factor)) is not None:
            yield call, factor


def require_rates_that_follow(graph: ModelGraph, state: State, tree: Variable, free: Collection[Variable]) -> None:
    """A saved tree has its own order of branches, so rates that go by position must be saved in that order too."""
    vectors = vectors_on_branches(graph)
    for call, factor in rates_by_position(graph, state, tree):
        source = _in_any_order(factor)
        if isinstance(source, Variable) and vectors.get(source) is tree:
            is_saved = source in free or source.type is types.BRANCH_RATES
            if is_saved and state.value_of(source.definition).is_exchangeable and _is_used_in_any_order(graph, source):
                continue
        is_given = not isinstance(source, Node) or source.fixed
        if not (is_given and len(set(items_of(state.value_of(factor)) or ())) == 1):
            message = f'these rates go by the order of the branches of "{tree.name}", which changes with its topology'
            hint = "keep the topology, choose branches by their taxa with `branches`, or draw the rates from one prior"
            raise Error(message, call.origin, hint)


def _is_used_in_any_order(graph: ModelGraph, vector: Node) -> bool:
    waiting = [vector]
    while waiting:
        for user in graph.network.successors(node := waiting.pop()):
            role = next(label for label, parent in user.parents() if parent is node)
            is_handed_on = isinstance(user, Variable) or (
                isinstance(user, Call) and role == user.component.symmetric_in
            )
            if is_handed_on:
                waiting += [user] if user.type.family == "vector" else []
            elif not (isinstance(user, Call) and role == user.component.scales_by):
                return False
    return True


def sees_root(graph: ModelGraph, state: State, tree: Variable, free: Collection[Variable]) -> bool:
    """Whether it matters where a tree's root is. The values at which the model starts have no say."""
    if tree.type is types.TIME_TREE:
        return True
    if has_marked_clades(state.values[tree]) and any(isinstance(x, PerBranch) for x in state.values.values()):
        return True
    rooted_branches = 2 * len(state.values[tree].topology.tips) - 2
    for _, factor in rates_by_position(graph, state, tree):
        source = _in_any_order(factor)
        is_clock = isinstance(source, Variable) and source.type is types.BRANCH_RATES
        can_resize = is_clock and (source in free or state.sources[source] == "default")
        if not can_resize and len(items_of(state.value_of(factor)) or ()) == rooted_branches:
            return True
    below = computed_from(graph.network, [tree])
    trees = {tree, *(node for node in below if node.type.family == "tree" and not node.is_random)}
    users = {user for node in trees for user in graph.network.successors(node) if not isinstance(user, Variable)}
    return any(not isinstance(user, Call) or _looks_at_root(user, state, free) for user in users)


def _looks_at_root(call: Call, state: State, free: Collection[Variable]) -> bool:
    inputs = {name: argument for name, argument in call.arguments.items() if name != "tree"}
    above = {node for node in depended_on([call]) if node in free and node.type.family != "tree"}
    formulas = {name: Formula(argument, above) for name, argument in inputs.items() if isinstance(argument, Node)}
    rng = np.random.default_rng(0)
    for probe in range(1 + PROBES if above else 1):
        with suppress(Error, OverflowError):
            drawn = {v: spread_draw(v, state, rng) for v in sorted(above, key=lambda v: v.serial)} if probe else {}
            values = {inputs[name]: formula(drawn, state.value_of) for name, formula in formulas.items()}
            if call.component.sees_root(**call.keywords(inputs, lambda x: values[x] if isinstance(x, Node) else x)):  # noqa: B023
                return True
    return False


def spread_draw(variable: Any, state: State, rng: np.random.Generator) -> Any:
    """From its prior, but a rare outcome is as likely as any other."""
    prior, value = state.value_of(variable.definition), state.values[variable]
    if prior is None or value is None:
        raise Error("has no value")
    if prior.outcomes and items_of(value) is None:
        return prior.outcomes[rng.integers(len(prior.outcomes))]
    return prior.draw(rng, Template(value))
