"""Lower a model to the compiled engine of `kernels/trees/`, and keep the two in step.

The engine has the trees, and every term that it can lower among those that read them. The evaluator has the rest, and
computes the rate matrices and whatever else the engine is fed.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.engine.alignments import HeldAlignment
from spforth.inference.engine.circuit import Feed, Source
from spforth.inference.engine.differences import give_history
from spforth.inference.engine.lowering import Lowering
from spforth.inference.engine.trees import FIRST_TIP, HeldTree
from spforth.kernels.trees import layout
from spforth.kernels.trees.scope import Dependent, Scope, Term, keep, log_likelihood, log_prior, restart, revert, revise
from spforth.model import types
from spforth.model.evaluation import Evaluator, Given
from spforth.model.nodes import Lookup, Variable


class Update(NamedTuple):
    """What follows a change of some variables."""

    trees: list[Variable]
    feeds: list[Feed]
    scope: Scope


class TreeEngine:
    def __init__(
        self,
        whole: Evaluator,
        free: Sequence[Variable],
        counted: Collection[Variable],
        keeps_topology: bool,
        likelihood: str = "pruning",
    ) -> None:
        """The evaluator is at a possible start. `counted` has the densities, constraints and terms that count."""
        lowering = Lowering(whole, free, counted, keeps_topology, likelihood)
        self.graph = whole.graph
        self.free = free
        self.lowered = lowering.lowered
        self.unlowered = lowering.unlowered
        self.circuit = circuit = lowering.circuit
        self.state = circuit.state
        self.held: list[HeldTree] = list(circuit.trees.values())  # a fixed tree too, if it has a free clock
        self.alignments: list[HeldAlignment] = list(circuit.alignments.values())
        self.differenced = [each for each in self.alignments if each.has_differences]
        self.trees = {variable: circuit.trees[variable] for variable in free if variable in circuit.trees}
        self.columns = {
            node: (tree, column) for (tree, node), column in circuit.columns.items() if lowering.can_move(node)
        }
        self.numbers = {v: circuit.slots_of[v] for v in free if v in circuit.slots_of and lowering.can_move(v)}
        self.remainder = lowering.remainder(self.numbers)
        self._owners = lowering.owners
        self._feeds_of = lowering.feeds_of
        self._places = {dependent: place for place, dependent in enumerate(circuit.reads)}
        self._readers_of: dict[Source, list[Dependent]] = defaultdict(list)
        for dependent, sources in circuit.reads.items():
            for source in sources:
                self._readers_of[source].append(dependent)
        self._updates: dict[tuple[Variable, ...], Update] = {}
        self.whole = self._scope(circuit.reads, self.held)

    def _scope(self, dependents: Iterable[Dependent], trees: Iterable[HeldTree]) -> Scope:
        ordered = sorted(dependents, key=self._places.__getitem__)
        terms = sorted((each for each in ordered if isinstance(each, Term)), key=self._turn)
        return Scope(state=self.state, trees=[tree.kernel for tree in trees], dependents=ordered, terms=terms)

    def _turn(self, term: Term) -> tuple[bool, bool, int]:
        """Constraints come first and alignments last. Between them a prior comes before whatever needs its support."""
        owner = self._owners[term]
        return owner.kind != "constraint", owner.type is types.ALIGNMENT, owner.serial

    def scope_of(self, sources: Collection[Source], without: Collection[HeldAlignment] = ()) -> Scope:
        """All that a change of these can affect, but for some alignments' own terms."""
        found = {dependent for source in sources for dependent in self._readers_of[source]}
        found -= {term for each in without for term in each.terms}
        edited = {source[0] if isinstance(source, tuple) else source for source in sources}
        return self._scope(found, [tree for tree in self.held if tree in edited])

    def differenced_on(self, tree: HeldTree) -> list[HeldAlignment]:
        return [each for each in self.differenced if each.tree is tree]

    def totals(self) -> tuple[float, float]:
        """The log-likelihood and the log-prior, of its own terms."""
        return log_likelihood(self.whole), log_prior(self.whole)

    def fault(self) -> str:
        """Of a value that its prior allows but the model cannot use."""
        return next((message for term, message in self.circuit.requirements.items() if term.has_refused), "")

    def reset(self, value_of: Lookup, only_own: bool = False) -> None:
        """Begin again from the evaluator's values, so that nothing, not even rounding, depends on the past."""
        for each in self.differenced:
            each.terms[0].has_history = False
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

    def set_out(self, rng: np.random.Generator) -> None:
        """Draw what only its own moves need, until the next `reset`: the alignments' histories, and the trees' tops.

        No move prunes the tip that an unrooted tree hangs from, so each has its turn.
        """
        for each in self.differenced:
            give_history(each.terms[0], rng)
        unrooted = [tree for tree in self.trees.values() if not tree.is_rooted]
        for tree in unrooted:
            layout.hang_from(tree.kernel, int(rng.integers(len(tree.taxa))))
        if unrooted or self.differenced:
            restart(self.whole)

    def take(self, value_of: Lookup) -> Given:
        """The values of all that it moves. It must then be `reset` or `set_out` before it goes on."""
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
