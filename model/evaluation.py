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
from spforth.model.distribution import Distribution
from spforth.model.evidence import gathered
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Node, Variable, said_of, unaliased
from spforth.model.types import Mismatch
from spforth.model.values import Constraint, to_json
from spforth.phylo.alignment import Alignment
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, ModelWarning

Given = Mapping[Variable, Any]
UNDEFINED = None  # the value of a node that could not be computed
_ABSENT = object()


@dataclass
class State:
    """The value of every node, and the log-density of every random variable."""

    values: dict[Node, Any] = field(default_factory=dict)
    densities: dict[Variable, float] = field(default_factory=dict)
    sources: dict[Variable, str] = field(default_factory=dict)
    sites: dict[Variable, np.ndarray] = field(default_factory=dict)
    broken: dict[Variable, Constraint] = field(default_factory=dict)
    faults: dict[Node, Error] = field(default_factory=dict)
    terms: dict[Variable, float] = field(default_factory=dict)  # what each adds to the log-prior

    def value_of(self, argument: Any) -> Any:
        return self.values[argument] if isinstance(argument, Node) else argument

    def written(self, variable: Variable) -> Any:
        """A variable's value as JSON holds it."""
        value, source = self.values[variable], unaliased(variable)
        if value is not UNDEFINED and isinstance(source, Variable) and (prior := self.value_of(source.definition)):
            value = prior.in_text_order(value)
        return to_json(value)

    def copy(self) -> "State":
        return State(*[part.copy() for part in vars(self).values()])

    def totals(self) -> tuple[float, float]:
        """The log-likelihood and the log-prior."""
        sums = [0.0, -math.inf if self.broken else sum(self.terms.values(), 0.0)]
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
        for variable, amount in self.terms.items():
            if amount == -math.inf and (term := self.values[variable]) is not UNDEFINED:
                found.append(ModelWarning(f'the term "{variable.name}" is -inf: {term.obstacle}', variable.origin))
        for variable in sorted(self.broken, key=lambda variable: variable.serial):
            message = f'the constraint "{variable.name}" is broken, so the log-prior is -inf'
            found.append(ModelWarning(f"{message}: it requires that {self.broken[variable].claim}", variable.origin))
        for _, fault in sorted(self.faults.items(), key=lambda entry: entry[0].serial):
            found.append(ModelWarning(f"{fault.message}, so what depends on it counts as -inf", fault.origin))
        return found


class Evaluator:
    def __init__(self, graph: ModelGraph, densities: bool = True, is_starting: bool = False) -> None:
        self.graph = graph
        self.order = graph.ordered()
        self.rank = {node: rank for rank, node in enumerate(self.order)}
        self.children = [[self.rank[child] for child in graph.network.successors(node)] for node in self.order]
        self.computes_densities = densities
        self.is_starting = is_starting  # so what has no value gets a chain's start, and not its default
        self.given: dict[Any, Any] = {}
        self.engine = Engine()
        self.state = State()
        self.alignments: dict[Variable, tuple[Any, Alignment]] = {}
        self._is_whole = False  # not before the first call, nor after one that was interrupted
        self._journal: list[tuple[dict[Any, Any], Any, Any]] = []  # what the last call overwrote, and where

    def evaluate(self, given: Given, engine: Engine) -> State:
        """The state at these values, valid until the next call."""
        state = self.attempt(given, engine)
        for node in sorted(state.faults, key=self.rank.__getitem__) if state.faults else ():
            self._is_whole = False  # a fault that has been reported may have been reworded
            if not self.excused(node):
                raise state.faults[node]
        return state

    def attempt(self, given: Given, engine: Engine) -> State:
        """As `evaluate`, but faults are left in the state, all of them."""
        if not self._is_whole or (engine is not self.engine and engine != self.engine):
            self.state, self.engine, self.given, self._journal = State(), engine, dict(given), []
            return self._recompute(list(range(len(self.order))))
        previous = self.given
        changes = {node: x for node, x in given.items() if not _same(x, previous.get(node))}  # plans go with the rest
        changes.update(dict.fromkeys(previous.keys() - given.keys()))
        waiting = set(changes)
        if any(node.fixed or node.type is types.ALIGNMENT for node in changes):
            sources = self.state.sources  # a default tree is estimated from the data
            waiting |= {v for v, source in sources.items() if source == "default" and v.type.family == "tree"}
        return self.update(changes | {v: previous.get(v) for v in waiting - changes.keys()})

    def update(self, changes: Given) -> State:
        """Give a few variables new values, or None for their own again. The others keep theirs, and faults are left."""
        self._journal = journal = []
        for node, value in changes.items():
            journal.append((self.given, node, self.given.pop(node, _ABSENT)))
            if value is not None:
                self.given[node] = value
        return self._recompute(sorted(map(self.rank.__getitem__, changes)))

    def undo(self) -> None:
        """Take back the last update, with nothing computed again."""
        while self._journal:
            table, node, before = self._journal.pop()
            if before is _ABSENT:
                table.pop(node, None)
            else:
                table[node] = before

    @np.errstate(all="ignore")
    def _recompute(self, waiting: list[int]) -> State:
        queued, self._is_whole = set(waiting), False
        while waiting:
            rank = heapq.heappop(waiting)
            if self._update(self.order[rank]):
                for child in self.children[rank]:
                    if child not in queued:
                        queued.add(child)
                        heapq.heappush(waiting, child)
        self._is_whole = True
        return self.state

    def _update(self, node: Any) -> bool:
        """Recompute a node, and tell whether its value changed."""
        state, note = self.state, self._journal.append
        note((state.values, node, before := state.values.get(node)))
        if node in state.faults:
            note((state.faults, node, state.faults.pop(node)))
        state.values[node] = UNDEFINED
        try:
            if node.is_random:
                note((state.densities, node, state.densities.get(node)))
                note((state.sources, node, state.sources.get(node)))
                note((state.sites, node, state.sites.pop(node, _ABSENT)))
                state.densities[node] = -math.inf
                self._update_random(node, self.given)
            else:
                state.values[node] = self._compute(node)
        except Error as error:
            note((state.faults, node, _ABSENT))
            state.faults[node] = error.at(node.origin)
        value = state.values[node]
        if node.type is types.CONSTRAINT and isinstance(node, Variable):
            note((state.broken, node, state.broken.pop(node, _ABSENT)))
            if value and not value.holds:
                state.broken[node] = value
        elif node.type is types.TERM and isinstance(node, Variable):
            note((state.terms, node, state.terms.get(node, _ABSENT)))
            state.terms[node] = -math.inf if value is UNDEFINED else value.amount
        if before is UNDEFINED or not _same(before, value):
            return True
        state.values[node] = before  # which is the very object that its children hold
        return False

    def _compute(self, node: Node) -> Any:
        values = self.state.values
        if self.state.faults and any(values[parent] is UNDEFINED for _, parent in node.parents()):
            return UNDEFINED
        if node.fixed:
            if node in self.given:
                return self.given[node]
            if all(values[parent] is parent.known for _, parent in node.parents()):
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
                guess = distribution.start if self.is_starting else distribution.default
                value = guess(lambda: self._evidence(variable, given))
            value = self._accept(variable, distribution, value)
            state.densities[variable] = self._density(variable, distribution, value)
            state.values[variable] = value
        except Error as error:
            if source == "default" and isinstance(error, Mismatch):
                error.hint = "that is its default value; give it another with init or --set"
            elif source != "observed" and isinstance(value, Tree) and not value.has_lengths:
                error.hint = "only fit can start from such a tree, and finds its lengths"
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
            if not distribution.has_sites:
                density = distribution.log_density(value)
            elif self.computes_densities or variable.type is not types.ALIGNMENT:
                logs = self.state.sites[variable] = distribution.site_log_densities(value, self.engine)  # type: ignore[attr-defined]
                density = float(np.add.reduce(logs))
            else:
                density = 0.0
        except OverflowError:
            density = math.nan
        if not density < math.inf:
            raise Error(f"has parameters too extreme to compute its density under {distribution}")
        return density

    def _evidence(self, variable: Variable, given: Given) -> list[Any]:
        found = {}
        for node in sorted(nx.descendants(self.graph.network, variable), key=self.rank.__getitem__):
            if isinstance(node, Variable) and node.kind == "stochastic" and node.type is types.ALIGNMENT:
                attached = node.observed or node.initial
                data = given.get(node, attached and self.state.value_of(attached.value))
                if data is not None:
                    found[node] = types.ALIGNMENT.check(data)
        return gathered(found)

    def excused(self, node: Node) -> bool:
        """A bad parameter is no error where the posterior is zero anyway, because of something above it."""
        if isinstance(node, Variable):
            return False
        state, network = self.state, self.graph.network
        above = {ancestor for ancestor in nx.ancestors(network, node) if not ancestor.fixed}
        outside = (v for v, density in state.densities.items() if density == -math.inf and v not in state.faults)
        zero = (v for v, amount in state.terms.items() if amount == -math.inf and state.values[v] is not UNDEFINED)
        broken = (*state.broken, *zero)
        return any(v in above for v in outside) or any(above & nx.ancestors(network, v) for v in broken)


def about(variable: Variable, error: Error) -> Error:
    """Say whose value it was."""
    if isinstance(error, Mismatch):
        return Error(
            f'"{variable.name}" needs {types.storage_type(variable.type)}, but {error.message}', hint=error.hint
        )
    error.message = said_of(f'"{variable.name}"', error)
    return error


def _same(before: Any, after: Any) -> bool:
    if before is after:
        return True
    if (kind := type(before)) is float or kind not in (np.ndarray, Tree, Alignment):
        return kind is float is type(after) and before == after
    if isinstance(before, np.ndarray) and isinstance(after, np.ndarray):
        return before.shape == after.shape and before.tobytes() == after.tobytes()
    if isinstance(before, Tree) and isinstance(after, Tree):
        alike = before.topology == after.topology and before.notes == after.notes
        return alike and _same(before.lengths, after.lengths) and _same(before.numbers, after.numbers)
    if isinstance(before, Alignment) and isinstance(after, Alignment):
        labels = attrgetter("format", "names", "sets", "datatype", "symbols", "charsets")
        alike = not before.format and labels(before) == labels(after)  # a file has its own name and places in messages
        return alike and _same(before.cells, after.cells) and _same(before.columns, after.columns)
    return False
