"""Decide which of a model's terms the engine has, and which variables it moves."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

from spforth.inference.engine.alignments import HeldAlignment
from spforth.inference.engine.circuit import Feed, NotLowered
from spforth.inference.engine.parts import Parts
from spforth.inference.engine.remainder import Remainder
from spforth.inference.engine.terms import lower
from spforth.inference.gradient import is_continuous
from spforth.kernels.trees.scope import Dependent
from spforth.model.branches import vectors_on_branches
from spforth.model.evaluation import Evaluator
from spforth.model.nodes import Node, Variable, computed_from, depended_on


class Lowering:
    """It takes the terms that read a free tree or the values on its branches, and then their parameters' priors."""

    def __init__(
        self,
        whole: Evaluator,
        free: Sequence[Variable],
        counted: Collection[Variable],
        keeps_topology: bool,
        likelihood: str,
    ) -> None:
        self.whole = whole
        self.free = free
        self.counted = counted
        trees = [variable for variable in free if variable.type.family == "tree"]
        self.seeds = [*trees, *(vector for vector in vectors_on_branches(whole.graph) if vector in free)]
        moving, on_trees = {*free, *self._below(free)}, {*trees, *self._below(trees)}
        self.parts = Parts(whole.state, moving, on_trees, keeps_topology, likelihood)
        self.circuit = self.parts.circuit
        self.owners: dict[Dependent, Variable] = {}
        self.lowered: set[Variable] = set()
        wanted = self._readers(self.seeds)
        for variable in sorted(wanted, key=lambda variable: variable in self.seeds):  # uses show what is a column
            self._lower(variable)
        self.unlowered = [variable for variable in wanted if variable not in self.lowered]
        self._lower_priors()
        self.circuit.finish()
        self.feeds_of: dict[Node, list[Feed]] = defaultdict(list)
        for feed in self.circuit.feeds:
            for above in _variables_above(feed):
                self.feeds_of[above].append(feed)

    def _below(self, variables: Iterable[Variable]) -> set[Node]:
        return {node for node in computed_from(self.whole.graph.network, variables) if not node.is_random}

    def _readers(self, variables: Sequence[Variable]) -> list[Variable]:
        """Those that count, and whose terms change with these variables."""
        found: set[Any] = {*variables, *computed_from(self.whole.graph.network, variables)}
        return sorted((node for node in found if node in self.counted), key=lambda node: node.serial)

    def _lower(self, variable: Variable) -> None:
        with suppress(NotLowered), self.circuit.tentatively():
            lower(variable, self.parts)
            self.lowered.add(variable)
            for dependent in reversed(self.circuit.reads):
                if dependent in self.owners:
                    break
                self.owners[dependent] = variable

    def _lower_priors(self) -> None:
        """Of the numbers that the engine reads just as they are, and then of those priors' parameters."""
        feeds = self.circuit.feeds
        computed = {above for feed in feeds for above in _variables_above(feed) if not _is_direct(feed, above)}
        for variable in reversed(self.free):
            if variable in self.circuit.slots_of and variable not in computed and is_continuous(variable):
                for reader in self._readers([variable]):
                    if reader not in self.lowered:
                        self._lower(reader)

    def can_move(self, variable: Any) -> bool:
        """The engine may move a number that reaches it only as itself, if it has all the terms which that affects.

        The values on branches are too many for Python, so for them a term may be left to delayed acceptance.
        """
        feeds = self.feeds_of[variable]
        if not (variable in self.free and is_continuous(variable) and len(feeds) == 1):
            return False
        is_number = variable in self.circuit.slots_of
        return _is_direct(feeds[0], variable) and (not is_number or self.lowered.issuperset(self._readers([variable])))

    def remainder(self, moved: Iterable[Variable]) -> Remainder:
        """It still computes the free variables' priors, the numbers that are logged, and what the engine is fed."""
        graph, values = self.whole.graph, self.whole.state.values
        reading = {*self.seeds, *computed_from(graph.network, self.seeds)}
        named = graph.variables.values()
        uncounted = (v for v in named if v.kind != "deterministic" and v not in self.counted and v in reading)
        logged = [v for v in named if v.kind == "deterministic" and isinstance(values[v], float)]
        priors = [variable.definition for variable in self.free]
        fed = [node for feed in self.circuit.feeds for node in feed.nodes]
        needed = {node for node in (*priors, *logged, *self.unlowered, *fed) if isinstance(node, Node)}
        left_out = self._below([*self.seeds, *moved]) - needed - depended_on(needed)
        return Remainder(self.whole, self.lowered.union(uncounted), left_out)


def _variables_above(feed: Feed) -> set[Node]:
    nodes = [node for node in feed.nodes if isinstance(node, Node)]
    computed = [node for node in nodes if not node.is_random]
    return {node for node in (*nodes, *depended_on(computed)) if node.is_random}


def _is_direct(feed: Feed, variable: Node) -> bool:
    return list(feed.nodes) == [variable] and not isinstance(feed.sources[0], HeldAlignment)
