"""Lower a model to the compiled engine of `kernels/trees/`, and keep the two in step.

The engine has the trees, and every term that it can lower among those that read them. The evaluator has the rest, and
computes the rate matrices and whatever else the engine is fed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.engine.alignments import HeldAlignment
from spforth.inference.engine.circuit import Feed, NotLowered, Source
from spforth.inference.engine.parts import Parts
from spforth.inference.engine.remainder import Remainder
from spforth.inference.engine.terms import lower
from spforth.inference.engine.trees import FIRST_TIP, HeldTree
from spforth.inference.gradient import is_continuous
from spforth.kernels.trees import layout
from spforth.kernels.trees.scope import Dependent, Scope, Term, keep, log_likelihood, log_prior, restart, revert, revise
from spforth.model import types
from spforth.model.branches import vectors_on_branches
from spforth.model.evaluation import Evaluator, Given
from spforth.model.nodes import Lookup, Node, Variable, computed_from, depended_on


class Update(NamedTuple):
    """What follows a change of some variables."""

    trees: list[Variable]
    feeds: list[Feed]
    scope: Scope


class TreeEngine:
    def __init__(
        self, whole: Evaluator, free: Sequence[Variable], counted: Collection[Variable], keeps_topology: bool
    ) -> None:
        """The evaluator is at a possible start. `counted` has the densities, constraints and terms that count."""
        self.graph = whole.graph
        self.free = free
        self.counted = counted
        trees = [variable for variable in free if variable.type.family == "tree"]
        on_trees = {*trees, *self._below(trees)}
        parts = Parts(whole.state, {*free, *self._below(free)}, on_trees, keeps_topology)
        self.circuit = parts.circuit
        self.state = parts.state
        self.owners: dict[Dependent, Variable] = {}
        self.lowered: set[Variable] = set()
        seeds = [*trees, *(vector for vector in vectors_on_branches(self.graph) if vector in free)]
        wanted = self._readers(seeds)
        for variable in sorted(wanted, key=lambda variable: (variable in seeds, variable.serial)):
            self._lower(variable, parts)
        self.unlowered = [variable for variable in wanted if variable not in self.lowered]
        self._lower_priors(free, parts)
        self.circuit.finish()
        self.held = parts.held_trees()
        self.trees: dict[Variable, HeldTree] = {tree: self.held[tree] for tree in trees if tree in self.held}
        self.alignments = [made for made in self.circuit.known.values() if isinstance(made, HeldAlignment)]
        self._feeds_of: dict[Node, list[Feed]] = defaultdict(list)
        for feed in self.circuit.feeds:
            for variable in _above(feed):
                self._feeds_of[variable].append(feed)
        own = {variable for variable in free if self._can_move(variable)}
        self.columns = {node: (tree, column) for node, tree, column in parts.held_columns() if node in own}
        known = self.circuit.known
        self.numbers: dict[Variable, list[int]] = {v: known[v] for v in free if v in own and v in known}
        self._readers_of: dict[Source, list[Dependent]] = defaultdict(list)
        for dependent, sources in self.circuit.reads.items():
            for source in sources:
                self._readers_of[source].append(dependent)
        self._places = {dependent: place for place, dependent in enumerate(self.circuit.reads)}
        self.whole = self._scope(self.circuit.reads, self.held.values())
        self._updates: dict[tuple[Variable, ...], Update] = {}
        self.remainder = self._remainder(whole, free, seeds)

    def _below(self, variables: Iterable[Variable]) -> set[Node]:
        return {node for node in computed_from(self.graph.network, variables) if not node.is_random}

    def _readers(self, variables: Sequence[Variable]) -> list[Variable]:
        """Those that count, and whose terms change with these variables."""
        found = {*variables, *computed_from(self.graph.network, variables)}
        return sorted((node for node in found if node in self.counted), key=lambda node: node.serial)  # type: ignore[misc]

    def _lower(self, variable: Variable, parts: Parts) -> None:
        with suppress(NotLowered), self.circuit.tentatively():
            lower(variable, parts)
            self.lowered.add(variable)
            for dependent in reversed(self.circuit.reads):
                if dependent in self.owners:
                    break
                self.owners[dependent] = variable

    def _lower_priors(self, free: Sequence[Variable], parts: Parts) -> None:
        """Of the numbers that the engine reads just as they are, and then of those priors' parameters."""
        computed = {
            variable for feed in self.circuit.feeds for variable in _above(feed) if not _is_direct(feed, variable)
        }
        for variable in reversed(free):
            if variable in self.circuit.known and variable not in computed and is_continuous(variable):
                for reader in self._readers([variable]):
                    if reader not in self.lowered:
                        self._lower(reader, parts)

    def _can_move(self, variable: Variable) -> bool:
        """The engine may move a number that reaches it only as itself, if it has all the terms which that affects.

        The values on branches are too many for Python, so for them a term may be left to delayed acceptance.
        """
        feeds = self._feeds_of[variable]
        if not (is_continuous(variable) and len(feeds) == 1 and _is_direct(feeds[0], variable)):
            return False
        is_number = variable in self.circuit.known
        return self.lowered.issuperset(self._readers([variable])) if is_number else True

    def _remainder(self, whole: Evaluator, free: Sequence[Variable], seeds: Sequence[Variable]) -> Remainder:
        named, below = self.graph.variables.values(), computed_from(self.graph.network, seeds)
        uncounted = (v for v in named if v.kind != "deterministic" and v not in self.counted)
        silent = self.lowered.union(v for v in uncounted if v in below or v in seeds)
        logged = [v for v in named if v.kind == "deterministic" and isinstance(whole.state.values[v], float)]
        priors = [variable.definition for variable in free]
        needed = {*priors, *logged, *self.unlowered, *(node for feed in self.circuit.feeds for node in feed.nodes)}
        needed = {node for node in needed if isinstance(node, Node)}
        return Remainder(whole, silent, self._below([*seeds, *self.numbers]) - needed - depended_on(needed))

    def _scope(self, dependents: Iterable[Dependent], trees: Iterable[HeldTree]) -> Scope:
        ordered = sorted(dependents, key=self._places.__getitem__)
        terms = sorted((each for each in ordered if isinstance(each, Term)), key=self._turn)
        return Scope(state=self.state, trees=[tree.kernel for tree in trees], dependents=ordered, terms=terms)

    def _turn(self, term: Term) -> tuple[bool, bool, int]:
        """Constraints come first and alignments last. Between them a prior comes before whatever needs its support."""
        owner = self.owners[term]
        return owner.kind != "constraint", owner.type is types.ALIGNMENT, owner.serial

    def scope_of(self, sources: Collection[Source], alignments: bool = True) -> Scope:
        """All that a change of these can affect, or all but the alignments' own terms."""
        found = {dependent for source in sources for dependent in self._readers_of[source]}
        found -= set() if alignments else {term for each in self.alignments for term in each.terms}
        edited = {source[0] if isinstance(source, tuple) else source for source in sources}
        return self._scope(found, [tree for tree in self.held.values() if tree in edited])

    def totals(self) -> tuple[float, float]:
        """The log-likelihood and the log-prior, of its own terms."""
        return log_likelihood(self.whole), log_prior(self.whole)

    def fault(self) -> str:
        """Of a value that its prior allows but the model cannot use."""
        return next((message for term, message in self.circuit.requirements.items() if term.has_refused), "")

    def reset(self, value_of: Lookup, only_own: bool = False) -> None:
        """Begin again from the evaluator's values, so that nothing, not even rounding, depends on the past."""
        for variable, tree in self.trees.items():
            tree.put(value_of(variable))
        for feed in self._own_feeds() if only_own else self.circuit.feeds:
            feed.load(value_of)
        restart(self.whole)

    def _own_feeds(self) -> list[Feed]:
        return [self._feeds_of[variable][0] for variable in (*self.numbers, *self.columns)]

    def _update(self, changed: Iterable[Variable]) -> Update:
        if (key := tuple(changed)) not in self._updates:
            trees = [variable for variable in key if variable in self.trees]
            feeds = list({id(feed): feed for variable in key for feed in self._feeds_of[variable]}.values())
            sources = [*(self.trees[tree] for tree in trees), *(source for feed in feeds for source in feed.sources)]
            self._updates[key] = Update(trees, feeds, self.scope_of(sources))
        return self._updates[key]

    def _load(self, update: Update, value_of: Lookup) -> None:
        for variable in update.trees:
            tree, value = self.trees[variable], value_of(variable)
            if value.topology is tree.value.topology and value.numbers is tree.value.numbers:
                tree.resize(value)
            else:
                tree.put(value)
                for dependent in self._readers_of[tree]:
                    dependent.is_stale = True
        for feed in update.feeds:
            feed.load(value_of)

    def propose(self, changed: Iterable[Variable], value_of: Lookup) -> float:
        """Follow the evaluator to new values of these variables. Gives the gain in the log of the target."""
        update = self._update(changed)
        self._load(update, value_of)
        return revise(update.scope)

    def keep(self, changed: Iterable[Variable]) -> None:
        keep(self._update(changed).scope)

    def withdraw(self, changed: Iterable[Variable], value_of: Lookup) -> None:
        """Follow the evaluator back."""
        update = self._update(changed)
        self._load(update, value_of)
        revert(update.scope)

    def rehang(self, rng: np.random.Generator) -> None:
        """No move prunes the tip that an unrooted tree hangs from, so each has its turn."""
        unrooted = [tree for tree in self.trees.values() if not tree.is_rooted]
        for tree in unrooted:
            layout.hang_from(tree.kernel, int(rng.integers(len(tree.taxa))))
        if unrooted:
            restart(self.whole)

    def take(self, value_of: Lookup) -> Given:
        """The values of all that it moves. It must then be `reset` or `rehang` before it goes on."""
        found: dict[Variable, Any] = {}
        for variable, tree in self.trees.items():
            if not tree.is_rooted:
                layout.hang_from(tree.kernel, FIRST_TIP)
            found[variable] = tree.take()
        for variable, (tree, column) in self.columns.items():
            found[variable] = tree.column(column).copy()
        for variable, slots in self.numbers.items():
            numbers = self.state.numbers[slots]
            found[variable] = numbers if isinstance(value_of(variable), np.ndarray) else numbers.item()
        return found


def _above(feed: Feed) -> set[Node]:
    nodes = [node for node in feed.nodes if isinstance(node, Node)]
    computed = [node for node in nodes if not node.is_random]
    return {node for node in (*nodes, *depended_on(computed)) if node.is_random}


def _is_direct(feed: Feed, variable: Node) -> bool:
    return list(feed.nodes) == [variable] and not isinstance(feed.sources[0], HeldAlignment)
