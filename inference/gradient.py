"""Derivatives of the log-likelihood or the log-posterior.

Each alignment is pruned once up and once down, which gives its tangent. A tree's slopes follow from that by the chain
rule. Any other variable is nudged, and the graph is evaluated again with the tangents in place of the likelihoods.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from spforth.inference.tangents import Tangent, tangent
from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.components.clocks import RelaxedClock
from spforth.model.components.distributions import Scalar
from spforth.model.components.sequences import PhyloCTMC
from spforth.model.components.tree_priors import FossilBirthDeath, TimeTreePrior
from spforth.model.distribution import Distribution, SiteDistribution
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, VectorNode
from spforth.phylo.tree import Tree
from spforth.text.errors import Error

STEP = 1e-5  # relative; a central difference is then good to about ten digits


def is_continuous(variable: Variable) -> bool:
    kind = variable.type.item if isinstance(variable.type, types.VectorType) else variable.type
    return kind.family == "tree" or (isinstance(kind, types.NumberType) and kind.convert is not int)


def difference(function: Callable[[float], float], step: float) -> float:
    """The slope at 0, from one side if the other is out of bounds."""
    up, down = function(step), function(-step)
    if math.isfinite(up - down):
        return (up - down) / (2 * step)
    near, step = (up, step) if math.isfinite(up) else (down, -step)
    slope = (4 * near - function(2 * step) - 3 * function(0)) / (2 * step)
    return slope if math.isfinite(slope) else 0.0


def movable_nodes(tree: Tree, prior: Distribution) -> np.ndarray:
    """The inner nodes, but for those that are sampled ancestors."""
    pinned = prior.sampled_ancestors(tree) if isinstance(prior, FossilBirthDeath) else np.zeros(0, dtype=int)
    return np.setdiff1d(tree.topology.inner, tree.topology.parent_array[pinned])


class _OnTangents(Evaluator):
    """An alignment's density is its change along the tangent, and a density that does not count is 0."""

    def __init__(self, graph: ModelGraph) -> None:
        super().__init__(graph)
        self.tangents: dict[Variable, tuple[Distribution, Tangent]] = {}
        self.counted: set[Variable] = set()

    def _density(self, variable: Variable, distribution: Distribution, value: Any) -> float:
        if variable not in self.counted:
            return 0.0
        if variable not in self.tangents:
            return super()._density(variable, distribution, value)
        touching, line = self.tangents[variable]
        return 0.0 if distribution is touching else line.change(distribution)


class Differentiator:
    def __init__(self, graph: ModelGraph, engine: Engine, posterior: bool) -> None:
        self.graph, self.engine, self.posterior = graph, engine, posterior
        self.nudger = _OnTangents(graph)
        self.state = State()
        self.given: dict[Any, Any] = {}
        self.total = 0.0
        self.of_site_rates: dict[Node, Any] = {}

    def touch(self, state: State, given: Given) -> None:
        """Take the tangents at a state whose sum is finite."""
        nudger, self.state = self.nudger, state
        nudger.counted = {v for v, source in state.sources.items() if self.posterior or source == "observed"}
        self.given = {**given, **{v: state.values[v] for v, source in state.sources.items() if source == "default"}}
        nudger.tangents = {}
        with np.errstate(all="ignore"):
            for variable in nudger.counted:
                if isinstance(distribution := state.value_of(variable.definition), SiteDistribution):
                    nudger.tangents[variable] = distribution, tangent(distribution, state.values[variable], self.engine)
        nudger.engine, nudger.state = self.engine, state.copy()
        nudger.state.densities |= {v: 0.0 for v in state.densities if v in nudger.tangents or v not in nudger.counted}
        nudger.given, self.total = dict(self.given), math.fsum(nudger.state.densities.values())
        self.of_site_rates = self._site_rate_slopes()

    def _site_rate_slopes(self) -> dict[Node, Any]:
        """The likelihood's slopes for each node that serves only as the rates of single sites."""
        of_distributions: dict[int, Any] = {}
        for distribution, line in self.nudger.tangents.values():
            if line.site_rates is not None:
                of_distributions[id(distribution)] = line.site_rates + of_distributions.get(id(distribution), 0)
        found: dict[Node, Any] = {}
        passed: dict[Node, dict[Node, Any]] = {}  # what each user passes to each of its parents
        for node in reversed(self.nudger.order if of_distributions else []):
            shares = [passed.get(user, {}).get(node) for user in self.graph.network.successors(node)]
            if shares and all(share is not None for share in shares):
                found[node] = sum(shares)
            if isinstance(node, VectorNode) and node in found:
                passed[node] = defaultdict(float)
                for item, slope in zip(node.items, found[node]):
                    passed[node][item] += slope
            elif isinstance(node, Call) and (slopes := of_distributions.get(id(self.state.values[node]))) is not None:
                others = {parent for label, parent in node.parents() if label != "siteRates"}
                passed[node] = {parent: slopes for _, parent in node.parents() if parent not in others}
        return found

    def total_with(self, node: Node, value: Any) -> float:
        """The sum, up to a constant, if a node had a value nearby."""
        state = self.nudger.attempt(self.given | {node: value}, self.engine)  # type: ignore[arg-type]
        return math.nan if state.faults else math.fsum(state.densities.values())

    def along(self, node: Node, path: Callable[[float], Any], step: float = STEP) -> float:
        """The slope as a node's value moves along a path, which passes its present value at 0."""
        return difference(lambda distance: self.total_with(node, path(distance)), step)

    def as_site_rates(self, variable: Variable) -> Any:
        """The slopes of a variable that serves only as the rates of single sites; otherwise None."""
        prior, value = self.state.value_of(variable.definition), np.asarray(self.state.values[variable])
        if variable not in self.of_site_rates or not isinstance(prior, Scalar):
            return None
        return self.of_site_rates[variable] + (_elementwise(prior, value, STEP * value) if self.posterior else 0)

    def of_numbers(self, node: Node) -> Any:
        value = self.state.values[node]
        if node in self.state.sources and (known := self.as_site_rates(node)) is not None:
            return known if np.ndim(known) else float(known)
        kind = getattr(node.type, "item", types.REAL) if isinstance(value, np.ndarray) else node.type
        if kind is types.REAL and np.min(np.abs(value)) < 0.01 and not math.isfinite(self.total_with(node, -value)):
            kind = types.POSITIVE  # it cannot change its sign, so it may well be a tiny rate
        if not isinstance(value, np.ndarray):
            return self.along(node, lambda distance: value + distance, _step(value, kind))
        step = [_step(x, kind) for x in value]
        return np.array([self.along(node, _moving(value, index), step[index]) for index in range(len(value))])

    def of_tree(self, variable: Variable) -> np.ndarray:
        """For each inner node's age under a prior of time trees, and otherwise for each branch's length."""
        tree, prior = self.state.values[variable], self.state.value_of(variable.definition)
        is_timed, slopes = isinstance(prior, TimeTreePrior), self._through_uses(variable)
        nodes = movable_nodes(tree, prior) if is_timed else np.arange(len(tree.lengths))
        steps = STEP * _elbow_room(tree, is_timed)

        def moved(node: Any) -> Callable[[float], Tree]:
            rebuild, path = (
                (tree.with_ages, _moving(tree.ages, node))
                if is_timed
                else (tree.with_lengths, _moving(tree.lengths, node))
            )
            return lambda distance: rebuild(path(distance))

        found = np.zeros(len(tree.lengths) + is_timed)
        if slopes is None:
            found[nodes] = [self.along(variable, moved(node), steps[node]) for node in nodes]
        elif is_timed:
            found[nodes] = (np.bincount(tree.topology.parent_array, slopes) - np.append(slopes, 0))[nodes]
            if self.posterior:
                found[nodes] += np.array([difference(_composed(prior.log_density, moved(n)), steps[n]) for n in nodes])
        else:
            found = slopes + (_elementwise(prior.distribution, tree.lengths, steps) if self.posterior else 0)
        return found[tree.topology.inner] if is_timed else found

    def _through_uses(self, node: Node) -> np.ndarray | None:
        """The slopes of the lengths of a node's tree, through all that uses it. None if some use has no rule."""
        state, seen = self.state, set()
        total, waiting = np.zeros(len(state.values[node].lengths)), list[tuple[Node, Any]]([(node, 1.0)])
        while waiting:
            source, factor = waiting.pop()
            tree = getattr(value := state.values[source], "tree", value)
            for user in self.graph.network.successors(source):
                name, result = user.component.name if isinstance(user, Call) else "", state.values[user]
                if name in ("StrictClock", "RelaxedClock"):
                    rate = user.arguments["rate" if name == "StrictClock" else "rates"]  # type: ignore[attr-defined]
                    waiting.append((user, factor * np.asarray(state.value_of(rate))))
                elif name == "MRCA" or (isinstance(user, Variable) and result is value):
                    waiting.append((user, factor))
                elif name in ("NodeAge", "TreeHeight"):
                    total += factor * self.of_numbers(user) * _age_slopes(tree, getattr(value, "index", -1))
                elif isinstance(result, PhyloCTMC) and id(tree) not in seen:
                    seen.add(id(tree))
                    found = [x for _, line in self.nudger.tangents.values() for on, x in line.lengths if on is tree]
                    if any(slopes is None for slopes in found):
                        return None
                    total += factor * np.array(found).sum(axis=0)
                elif not isinstance(result, PhyloCTMC | RelaxedClock):
                    return None
        return total


def _step(value: float, kind: types.Type) -> float:
    """Small beside the distance to the nearest bound, where a density may be steep."""
    room = min(value, 1 - value) if kind is types.PROBABILITY else max(abs(value), kind is types.REAL and 0.01)
    return STEP * max(room, 1e-8) if room else 1e-8


def _moving(values: np.ndarray, index: int) -> Callable[[float], np.ndarray]:
    return lambda distance: values + distance * (np.arange(len(values)) == index)


def _composed(outer: Callable[[Any], float], inner: Callable[[float], Any]) -> Callable[[float], float]:
    return lambda x: outer(inner(x))


def _elbow_room(tree: Tree, is_timed: bool) -> np.ndarray:
    """For each length or age, the scale on which it can move."""
    room = np.append(tree.lengths, np.inf) if is_timed else tree.lengths
    if is_timed:
        np.minimum.at(room, tree.topology.parent_array, tree.lengths)
    return np.maximum(room, (tree.lengths.mean() or 1) * 1e-3)


def _elementwise(each: Scalar, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    steps = np.where(values > 0, np.minimum(steps, values * 1e-3), steps)
    with np.errstate(all="ignore"):
        down, middle, up = (each.log_pdfs(values + sign * steps) for sign in (-1, 0, 1))
        one_sided = np.where(np.isfinite(up), up - middle, middle - down)
        return np.where(np.isfinite(up - down), (up - down) / 2, one_sided) / steps


def _age_slopes(tree: Tree, node: int) -> np.ndarray:
    """An age is the deepest tip's depth less the node's."""
    slopes, parents = np.zeros(len(tree.lengths)), tree.topology.parents
    for below, sign in ((int(tree.depths.argmax()), 1), (node % (len(parents) + 1), -1)):
        while below < len(parents):
            slopes[below] += sign
            below = parents[below]
    return slopes


@np.errstate(all="ignore")
def gradient(graph: ModelGraph, state: State, given: Given, engine: Engine, posterior: bool) -> dict[str, Any]:
    if sum(state.totals()[: 1 + posterior]) == -math.inf:
        raise Error("there is no gradient where the density is zero")
    differentiator = Differentiator(graph, engine, posterior)
    differentiator.touch(state, given)
    free = (v for v in graph.stochastic() if state.sources[v] != "observed" and is_continuous(v))
    return {
        v.name: differentiator.of_tree(v) if v.type.family == "tree" else differentiator.of_numbers(v) for v in free
    }
