"""Draw a model's random variables, parents first. Constraints are met by drawing again, and terms cannot be."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np

from spforth.model import types
from spforth.model.distribution import Distribution, SiteDistribution, Template
from spforth.model.evaluation import Given, State, about
from spforth.model.evidence import gathered
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, depended_on
from spforth.model.values import brief, to_json
from spforth.phylo.alignment import Alignment
from spforth.phylo.traits import Traits
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, count, listing, warn
from spforth.text.limits import ITEMS

# What a rejected draw counts towards the item limit, roughly in proportion to the time that it took.
NODE_COST, BRANCH_COST = 40, 5


def simulate(graph: ModelGraph, given: Given, seed: int | None) -> dict[str, Any]:
    """A value for every random variable, as JSON holds it: the one that it was given, or else a draw."""
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0):
        raise Error(f"a seed must be a whole number, 0 or more, but got {brief(seed)}")
    with np.errstate(all="ignore"):
        values = _Simulation(graph, given, np.random.SeedSequence(seed).entropy).run()
    if not graph.stochastic():
        warn("the model has no random variable to draw", hint="bind a name to a distribution with ~")
    return {variable.name: _as_json(values[variable]) for variable in graph.stochastic()}


def _as_json(value: Any) -> Any:
    if isinstance(value, Alignment):
        return dict(zip(value.names, value.sequences()))
    return dict(zip(value.names, to_json(value.values))) if isinstance(value, Traits) else to_json(value)


def _is_set(variable: Variable) -> bool:
    """Whether an option fixed it. The file of --alignment only stands in for data that the program would observe."""
    if observed := variable.observed:
        return not observed.origin and not (variable.type is types.ALIGNMENT and isinstance(observed.value, Call))
    return bool(variable.initial and variable.initial.source == "set")


def _cost(value: Any) -> int:
    if isinstance(value, Tree):
        return BRANCH_COST * (NODE_COST + len(value.lengths))
    return NODE_COST + (value.cells.size if isinstance(value, Alignment) else getattr(value, "size", 0))


class _Simulation:
    def __init__(self, graph: ModelGraph, given: Given, seed: Any) -> None:
        self.graph, self.given, self.state = graph, given, State()
        self.order = graph.ordered()
        # Each variable has a stream of its own, so that fixing or adding one leaves the others' draws alone.
        self.streams = {
            variable: np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(map(ord, variable.name))))
            for variable in graph.stochastic()
            if not (variable in given or _is_set(variable))
        }
        self.templates: dict[Variable, Template] = {}
        self.uncertain: set[Node] = set()  # what is drawn, and all below it
        for node in self.order:
            if node in self.streams or any(parent in self.uncertain for _, parent in node.parents()):
                self.uncertain.add(node)

    def run(self) -> dict[Node, Any]:
        values, terms = self.state.values, [v for v in self.graph.variables.values() if v.kind == "term"]
        for term in terms:
            self._require_constant(term)
        for node in self.order:
            if node not in self.uncertain:
                self._update(node)
                if _is_constraint(node) and not values[node].holds:
                    message = f'the constraint "{node.name}" is broken whatever is drawn'  # type: ignore[attr-defined]
                    raise Error(f"{message}: it requires that {values[node].claim}", node.origin)
        for group in self._constrained_groups():
            self._satisfy(group)
        for node in self.order:
            if node not in values:
                self._update(node)
        for variable in self.graph.stochastic():
            if variable not in self.streams:
                self._warn_if_impossible(variable)
        for term in terms:
            if obstacle := values[term].obstacle:
                warn(f'the term "{term.name}" is -inf whatever is drawn: {obstacle}', term.origin)
        return values

    def _require_constant(self, term: Variable) -> None:
        """Drawing again could honour a term only if it had a known ceiling."""
        above = depended_on([term])
        if drawn := listing([f'"{variable.name}"' for variable in self.streams if variable in above]):
            hint = "fix that with --set or --tree, or use a constraint such as Bounded"
            raise Error(f'simulate cannot honour the term "{term.name}", which depends on {drawn}', term.origin, hint)

    def _constrained_groups(self) -> Iterable[list[Node]]:
        """The constraints with all that they depend on, in groups that share nothing random and so are tried apart."""
        network, above = self.graph.network, set[Node]()
        for node in reversed(self.order):
            if node in self.uncertain and (_is_constraint(node) or not above.isdisjoint(network.successors(node))):
                above.add(node)
        groups = nx.weakly_connected_components(network.subgraph(above))
        return sorted((sorted(group, key=_serial) for group in groups), key=lambda group: group[0].serial)

    def _satisfy(self, group: list[Node]) -> None:
        failures: Counter[Variable] = Counter()
        spent = 0
        while broken := self._attempt(group):
            failures[broken] += 1
            spent += sum(_cost(self.state.values.get(node)) for node in group)
            if spent > ITEMS.value:
                names = listing([f'"{constraint.name}"' for constraint, _ in failures.most_common()])
                subject = f"the constraint {names}" if len(failures) == 1 else f"all of the constraints {names}"
                message = f"none of {count(failures.total(), 'draw')} met {subject}"
                hint = "bring the priors closer, fix values with --set or --tree, or try longer with --limit items=N"
                raise Error(message, failures.most_common()[0][0].origin, hint)

    def _attempt(self, group: list[Node]) -> Variable | None:
        """Draw afresh, and give a constraint that is broken. A fault counts only in a draw that would be kept."""
        values, faults = self.state.values, list[Error]()
        for node in group:
            values.pop(node, None)
        for node in group:
            if not faults or all(parent in values for _, parent in node.parents()):
                try:
                    self._update(node)
                except Error as fault:
                    faults.append(fault)
                else:
                    if _is_constraint(node) and not values[node].holds:
                        return node  # type: ignore[return-value]
        if faults:
            raise faults[0]
        return None

    def _update(self, node: Node) -> None:
        values = self.state.values
        try:
            if isinstance(node, Variable) and node.kind == "stochastic":
                values[node] = self._random_value(node, self.state.value_of(node.definition))
            elif node in self.given:
                values[node] = self.given[node]  # type: ignore[index]
            elif node.fixed and all(values[parent] is parent.known for _, parent in node.parents()):
                values[node] = node.value
            else:
                values[node] = node.compute(self.state.value_of)
        except Error as error:
            if node in self.uncertain and not isinstance(node, Variable) and not error.hint:
                error.hint = "that comes from a draw; keep it in range with another prior or a constraint"
            raise error.at(node.origin) from None

    def _random_value(self, variable: Variable, distribution: Distribution) -> Any:
        try:
            if variable in self.streams:
                return distribution.draw(self.streams[variable], self._template(variable))
            return distribution.accept(self._known(variable))
        except OverflowError:
            raise Error(f'"{variable.name}" has parameters too extreme to draw from {distribution}') from None
        except Error as error:
            raise about(variable, error) from None

    def _known(self, variable: Variable) -> Any:
        """What the variable was given, observes or starts from, if anything."""
        attached = variable.observed or variable.initial
        return self.given.get(variable, attached and self.state.value_of(attached.value))

    def _template(self, variable: Variable) -> Template:
        if variable not in self.templates:
            self.templates[variable] = Template(self._known(variable), cache(lambda: self._evidence(variable)))
        return self.templates[variable]

    def _evidence(self, variable: Variable) -> list[Any]:
        found = {}
        for node in sorted(nx.descendants(self.graph.network, variable), key=_serial):
            if not (isinstance(node, Variable) and node.type in (types.ALIGNMENT, types.TRAITS)):
                continue
            if (data := self._known(node)) is not None:
                found[node] = node.type.check(data)
        return gathered(found)

    def _warn_if_impossible(self, variable: Variable) -> None:
        distribution, value = self.state.value_of(variable.definition), self.state.values[variable]
        with suppress(Error, OverflowError):  # a density that cannot be computed is no obstacle to drawing
            if not isinstance(distribution, SiteDistribution) and distribution.log_density(value) == -math.inf:
                why = distribution.explain(value)
                warn(f'"{variable.name}" is fixed where its log-density is -inf: {why}', variable.origin)


def _is_constraint(node: Node) -> bool:
    return isinstance(node, Variable) and node.kind == "constraint"


def _serial(node: Node) -> int:
    return node.serial
