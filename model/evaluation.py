"""Evaluate a model graph. A later call recomputes only what depends on the values that changed."""

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import networkx as nx
import numpy as np

from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.distribution import Distribution, SiteSum
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Node, Variable
from spforth.model.types import Mismatch
from spforth.phylo.alignment import Alignment
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, ModelWarning

Given = Mapping[Variable, Any]
UNDEFINED = None  # the value of a node that could not be computed


@dataclass
class State:
    """The value of every node, and the log-density of every random variable."""

    values: dict[Node, Any] = field(default_factory=dict)
    densities: dict[Variable, float] = field(default_factory=dict)
    sources: dict[Variable, str] = field(default_factory=dict)
    sites: dict[Variable, np.ndarray] = field(default_factory=dict)
    broken: set[Variable] = field(default_factory=set)
    faults: dict[Node, Error] = field(default_factory=dict)

    def value_of(self, argument: Any) -> Any:
        return self.values[argument] if isinstance(argument, Node) else argument

    def copy(self) -> "State":
        return State(*[part.copy() for part in vars(self).values()])

    def totals(self) -> tuple[float, float]:
        """The log-likelihood and the log-prior."""
        sums = [0.0, -math.inf if self.broken else 0.0]
        for variable, density in self.densities.items():
            sums[self.sources[variable] != "observed"] += density
        return sums[0], sums[1]

    def reasons(self) -> list[ModelWarning]:
        """Why a sum is minus infinity."""
        found = []
        for variable, density in self.densities.items():
            distribution, value = self.value_of(variable.definition), self.values[variable]
            if density == -math.inf and distribution is not UNDEFINED and value is not UNDEFINED:
                with np.errstate(all="ignore"):
                    why = distribution.explain(value)
                found.append(ModelWarning(f'"{variable.name}" has a log-density of -inf: {why}', variable.origin))
        for variable in sorted(self.broken, key=lambda variable: variable.serial):
            message = f'the constraint "{variable.name}" is broken, so the log-prior is -inf'
            found.append(ModelWarning(f"{message}: it requires that {self.values[variable].claim}", variable.origin))
        for fault in self.faults.values():
            found.append(ModelWarning(f"{fault.message}, so what depends on it counts as -inf", fault.origin))
        return found


class Evaluator:
    def __init__(self, graph: ModelGraph, densities: bool = True) -> None:
        self.graph = graph
        self.order = graph.ordered()
        self.rank = {node: rank for rank, node in enumerate(self.order)}
        self.children = [[self.rank[child] for child in graph.network.successors(node)] for node in self.order]
        self.computes_densities = densities
        self.given: Given | None = None  # None until the state is whole
        self.engine = Engine()
        self.state = State()
        self.alignments: dict[Variable, tuple[Any, Alignment]] = {}

    def evaluate(self, given: Given, engine: Engine) -> State:
        """The state at these values, valid until the next call."""
        state = self.attempt(given, engine)
        for node, fault in state.faults.items():
            if not self.excused(node):
                raise fault
        return state

    def attempt(self, given: Given, engine: Engine) -> State:
        """As `evaluate`, but faults are left in the state, all of them."""
        previous, self.given = self.given, None
        if previous is None or engine != self.engine:
            self.state, self.engine = State(), engine
            waiting = list(range(len(self.order)))
        else:
            changed = {v for v in {*given, *previous} if not _same(given.get(v), previous.get(v))}
            given = {v: value if v in changed else previous.get(v) for v, value in given.items()}  # plans go with these
            if any(variable.fixed or variable.type is types.ALIGNMENT for variable in changed):
                sources = self.state.sources  # a default tree is estimated from the data
                changed |= {v for v, source in sources.items() if source == "default" and v.type.family == "tree"}
            waiting = sorted({self.rank[variable] for variable in changed})
        queued = set(waiting)
        with np.errstate(all="ignore"):
            while waiting:
                rank = heapq.heappop(waiting)
                if self._update(self.order[rank], given):
                    for child in self.children[rank]:
                        if child not in queued:
                            queued.add(child)
                            heapq.heappush(waiting, child)
        self.given = None if self.state.faults else dict(given)
        return self.state

    def _update(self, node: Node, given: Given) -> bool:
        """Recompute a node, and tell whether its value changed."""
        state = self.state
        before = state.values.get(node)
        try:
            if isinstance(node, Variable) and node.kind == "stochastic":
                state.values[node], state.densities[node] = UNDEFINED, -math.inf
                state.sites.pop(node, None)
                self._update_random(node, given)
            else:
                state.values[node] = UNDEFINED
                state.values[node] = self._compute(node, given)
        except Error as error:
            state.faults[node] = error.at(node.origin)
        if isinstance(node, Variable) and node.kind == "constraint":
            constraint = state.values[node]
            (state.broken.add if constraint and not constraint.holds else state.broken.discard)(node)
        if before is UNDEFINED or not _same(before, state.values[node]):
            return True
        state.values[node] = before  # which is the very object that its children hold
        return False

    def _compute(self, node: Node, given: Given) -> Any:
        values = self.state.values
        if node in given:
            return given[node]  # type: ignore[index]
        if self.state.faults and any(values[parent] is UNDEFINED for _, parent in node.parents()):
            return UNDEFINED
        if node.fixed and all(values[parent] is parent.known for _, parent in node.parents()):
            return node.value
        return node.compute(self.state.value_of)

    def _update_random(self, variable: Variable, given: Given) -> None:
        state = self.state
        distribution: Distribution | None = state.value_of(variable.definition)
        attached = variable.observed or variable.initial
        if variable in given:
            is_data = variable.observed or variable.type is types.ALIGNMENT or variable.type is types.TRAITS
            source, value, origin = "observed" if is_data else "set", given[variable], variable.origin
        elif attached:
            source, value, origin = attached.source, state.value_of(attached.value), attached.origin or variable.origin
        else:
            source, value, origin = "default", UNDEFINED, variable.origin
        state.sources[variable] = source
        if distribution is UNDEFINED or (value is UNDEFINED and source != "default"):
            state.values[variable] = value
            return
        try:
            if source == "default":
                value = distribution.default(lambda: self._evidence(variable, given))
            value = self._accept(variable, distribution, value)
            state.densities[variable] = self._density(variable, distribution, value)
            state.values[variable] = value
        except Error as error:
            if source == "default" and isinstance(error, Mismatch):
                error.hint = "that is its default value; give it another with init or --set"
            raise about(variable, error).at(origin) from None

    def _accept(self, variable: Variable, distribution: Distribution, value: Any) -> Any:
        """A vector of sequences becomes an alignment only once, or each call would find its patterns again."""
        written, alignment = self.alignments.get(variable, (None, None))
        accepted = distribution.accept(alignment if written is value else value)
        if isinstance(accepted, Alignment):
            self.alignments[variable] = value, accepted
        return accepted

    def _density(self, variable: Variable, distribution: Distribution, value: Any) -> float:
        try:
            if not isinstance(distribution, SiteSum):
                density = distribution.log_density(value)
            elif self.computes_densities:
                self.state.sites[variable] = distribution.site_log_densities(value, self.engine)
                density = float(self.state.sites[variable].sum())
            else:
                density = 0.0
        except OverflowError:
            density = math.nan
        if not density < math.inf:
            raise Error(f"has parameters too extreme to compute its density under {distribution}")
        return density

    def _evidence(self, variable: Variable, given: Given) -> list[Any]:
        found = []
        for node in sorted(nx.descendants(self.graph.network, variable), key=self.rank.__getitem__):
            if isinstance(node, Variable) and node.kind == "stochastic" and node.type is types.ALIGNMENT:
                attached = node.observed or node.initial
                data = given.get(node, attached and self.state.value_of(attached.value))
                found += [] if data is None else [types.ALIGNMENT.check(data)]
        return found

    def excused(self, node: Node) -> bool:
        """A bad parameter is no error where the posterior is zero anyway, because of something above it."""
        if isinstance(node, Variable):
            return False
        state, network = self.state, self.graph.network
        above = {ancestor for ancestor in nx.ancestors(network, node) if not ancestor.fixed}
        outside = (v for v, density in state.densities.items() if density == -math.inf and v not in state.faults)
        return any(v in above for v in outside) or any(above & nx.ancestors(network, v) for v in state.broken)


def about(variable: Variable, error: Error) -> Error:
    """Say whose value it was. A distribution words its own faults to follow the name."""
    if isinstance(error, Mismatch):
        return Error(
            f'"{variable.name}" needs {types.storage_type(variable.type)}, but {error.message}', hint=error.hint
        )
    follows_name = error.origin is None and error.message.startswith(("has ", "needs ", "cannot "))
    error.message = f'"{variable.name}" {error.message}' if follows_name else f'in "{variable.name}", {error.message}'
    return error


def _same(before: Any, after: Any) -> bool:
    if before is after:
        return True
    if isinstance(before, np.ndarray) and isinstance(after, np.ndarray):
        return np.array_equal(before, after)
    if isinstance(before, Tree) and isinstance(after, Tree):
        return np.array_equal(before.lengths, after.lengths) and before.topology == after.topology
    if isinstance(before, Alignment) and isinstance(after, Alignment):
        labels = attrgetter("format", "names", "sets", "datatype", "symbols", "charsets")
        alike = not before.format and labels(before) == labels(after)  # a file has its own name and places in messages
        return alike and _same(before.cells, after.cells) and _same(before.columns, after.columns)
    return type(before) is type(after) is float and before == after
