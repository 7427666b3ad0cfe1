"""Trees whose topologies can move: binary, unrooted if the model cannot see a root, and within the constraints."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from spforth.inference.coordinates import coordinates_of
from spforth.inference.gradient import is_continuous
from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.nodes import Variable, depended_on
from spforth.model.values import Constraint
from spforth.phylo import rearranging
from spforth.phylo.clades import with_clades
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error

SHORT = 1e-3  # of the mean length; a branch that a start lacks, or has at 0, gets this


def mended(evaluator: Evaluator, given: Given, engine: Engine, trees: Collection[Variable]) -> Given:
    """A tree that is going to move need not start with lengths, nor with ones that agree with its dates."""
    state, found = evaluator.attempt(given, engine), {}
    for variable in trees if state.faults else ():
        start = given.get(variable, variable.initial and state.value_of(variable.initial.value))
        if isinstance(start, Tree) and (prior := state.value_of(variable.definition)):
            with suppress(Error):  # evaluation will say what is wrong, and where
                found[variable] = better if (better := prior.mended(start)).has_lengths else start
    return {**given, **found}


def clades_required(state: State, tree: Variable) -> list[Constraint]:
    named = ((v, x) for v, x in state.values.items() if isinstance(v, Variable) and isinstance(x, Constraint))
    return [constraint for variable, constraint in named if constraint.clade and tree in depended_on([variable])]


def movable(evaluator: Evaluator, given: Given, engine: Engine, variable: Variable, keeps_topology: bool) -> Tree:
    state = evaluator.evaluate(given, engine)
    tree, prior = state.values[variable], state.value_of(variable.definition)
    is_timed, is_rooted = variable.type is types.TIME_TREE, tree.topology.degrees[-1] == 2
    own = clades_required(state, variable)
    if not (keeps_topology or all(constraint.holds for constraint in own)):
        topology = with_clades(tree, [constraint.clade for constraint in own])
        tree = (
            _aged(topology, tree, prior.dates(tree))
            if is_timed
            else Tree(topology, np.full(topology.root, tree.lengths.mean()))
        )
        tree = tree if is_rooted or len(topology.tips) < 3 else rearranging.without_root(tree)
    if is_timed:
        return _apart(tree, prior.dates(tree), prior.movable(tree))
    length = SHORT * (tree.lengths.mean() or 1)
    tree = tree.with_lengths(np.where(tree.lengths > 0, tree.lengths, max(length, prior.bounds[0] + length)))
    if len(tree.topology.tips) < 3 or any(v.type is types.BRANCH_RATES for v in state.sources):
        return tree  # a clock has a rate for each branch as it stands
    rooted = tree if is_rooted and keeps_topology else rearranging.resolved(tree, 2, length)
    is_seen = _sees_root(evaluator, {**given, variable: rooted}, engine, variable)
    if keeps_topology:
        return rearranging.without_root(tree) if is_rooted and not is_seen else tree
    return (
        rooted if is_seen else rearranging.without_root(rooted) if is_rooted else rearranging.resolved(tree, 3, length)
    )


def _aged(topology: Topology, like: Tree, dates: np.ndarray) -> Tree:
    """With that tree's dates, and about its height."""
    known = dict(zip(like.topology.labels, dates))
    ages, levels = (
        np.array([known[label] if label else 0.0 for label in topology.labels]),
        np.zeros(len(topology.labels)),
    )
    for node, parent in enumerate(topology.parents):
        ages[parent], levels[parent] = max(ages[parent], ages[node]), max(levels[parent], levels[node] + 1)
    return Tree(topology, like.lengths).with_ages(ages + levels / levels[-1] * (like.height - ages[-1] or like.height))


def _apart(tree: Tree, dates: np.ndarray, free: np.ndarray) -> Tree:
    """The tips at their dates, and each free node a little above its children."""
    ages, gap = np.where(tree.topology.degrees > 0, tree.ages, dates), SHORT**2 * (tree.height or 1)
    is_free = np.isin(np.arange(len(ages)), free)
    for node, parent in enumerate(tree.topology.parents):
        if is_free[parent]:
            ages[parent] = max(ages[parent], ages[node] + gap)
        elif not tree.lengths[node]:
            ages[parent] = ages[node]
    return tree.with_ages(ages)


def _sees_root(evaluator: Evaluator, given: Given, engine: Engine, variable: Variable) -> bool:
    """Whether anything changes as the root moves, at values that are not special, as equal rates would be."""
    state, rng, shaken = evaluator.attempt(given, engine), np.random.default_rng(0), dict(given)
    for other in (v for v, source in state.sources.items() if source != "observed" and v.type.family != "tree"):
        if is_continuous(other) and not state.faults:
            part = coordinates_of(other, state.values[other], state.value_of(other.definition))
            shaken[other] = part.value(part.scattered(part.start, rng, 0.1))
    tree = given[variable]
    first, second = sorted(tree.topology.children[-1], key=lambda child: tree.topology.degrees[child])
    lengths = tree.lengths.copy()
    lengths[[first, second]] = lengths[[first, second]].sum() * np.array([0.87, 0.13])
    moved = [tree, tree.with_lengths(lengths)]
    seen = [_seen(evaluator.attempt(shaken | {variable: each}, engine), variable) for each in moved]
    return len(seen[0]) != len(seen[1]) or not np.allclose(seen[0], seen[1], rtol=1e-10, atol=0)


def _seen(state: State, tree: Variable) -> list[float]:
    named = [x for v, x in state.values.items() if isinstance(v, Variable) and isinstance(x, float)]
    limits = [margin for x in state.values.values() if isinstance(x, Constraint) for margin in x.margins]
    return [*named, *limits, *state.terms.values(), *(x for v, x in state.densities.items() if v is not tree)]
