"""The model graph, which is all that evaluation and export see."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import networkx as nx

from spforth.model import types
from spforth.model.building import check_early, is_relaxed_clock, note_named_clock
from spforth.model.nodes import (
    COUNTED,
    Attachment,
    Call,
    Kind,
    Node,
    Variable,
    VectorNode,
    as_argument,
    fixed_value,
    is_fixed,
    unaliased,
)
from spforth.model.types import Mismatch
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, suggestion
from spforth.text.source import Origin


class UnknownVariable(Error):
    name: str


class ModelGraph:
    """Named variables, and the unnamed nodes that define them. Edges run from a parent to what it feeds."""

    def __init__(self) -> None:
        self.network: nx.DiGraph[Node] = nx.DiGraph()
        self.variables: dict[str, Variable] = {}

    def __getitem__(self, name: str) -> Variable:
        if name not in self.variables:
            error = UnknownVariable(f'there is no variable "{name}"', hint=suggestion(name, self.variables))
            error.name = name
            raise error
        return self.variables[name]

    def draw(self, name: str, distribution: Any, origin: Origin | None) -> None:
        found = types.type_of(distribution)
        if found is types.SITE_RATES:  # its categories are summed out, so nothing about it is drawn
            self._bind(name, "deterministic", distribution, origin)
        elif isinstance(found, types.DistributionType):
            self._bind(name, "stochastic", distribution, origin)
        else:
            raise Error(f"~ needs a Distribution, but got {found}", hint="name a value with = instead")

    def assign(self, name: str, value: Any, origin: Origin | None) -> None:
        value = as_argument(value, origin)
        if held := _counted_within(value):
            raise Error(f"a {held} in a vector would not count", hint=f"name each {held} with its own =")
        kind = COUNTED.get(types.type_of(value), "deterministic")
        if kind == "term" and isinstance(value, Node) and (first := self.counted_as(value)):
            raise Error(f'this term is already named "{first.name}", and would count twice')
        self._bind(name, "stochastic" if is_relaxed_clock(value) else kind, value, origin)

    def counted_as(self, node: Node) -> Variable | None:
        """The name under which a constraint or a term is in the log-prior."""
        below = {node} | nx.descendants(self.network, node) if node in self.network else ()
        return next((v for v in below if isinstance(v, Variable) and v.kind in COUNTED.values()), None)

    def observe(self, name: str, data: Any, origin: Origin | None) -> None:
        variable = self._random(name, "observe")
        if variable.observed:
            raise Error(f'"{name}" is already observed, at {variable.observed.origin}')
        data = as_argument(data, origin)
        found = types.type_of(data)
        if variable.type.family == "number" and isinstance(found, types.VectorType):  # independent draws
            variable.type = types.vector_of(variable.type, found.size)
        variable.observed = self._attach(variable, data, "observe", origin)

    def initialise(self, name: str, value: Any, origin: Origin | None, source: str = "init") -> None:
        variable = self._random(name, "init")
        variable.initial = replace(self._attach(variable, as_argument(value, origin), "init", origin), source=source)

    def redefine(self, read: Call, other: Call) -> None:
        """Make a fixed call into another, which has no parents."""
        for parent in list(self.network.predecessors(read)):
            self.network.remove_edge(parent, read)
        read.component, read.arguments, read.known = other.component, other.arguments, other.value
        for node in sorted(nx.descendants(self.network, read), key=lambda node: node.serial):
            node.forget()
            if node.fixed and not (isinstance(node, Call) and node.component.awaits_options):
                fixed_value(node)

    def checkpoint(self) -> Callable[[], None]:
        """A function that puts the graph back as it is now."""
        network, variables = self.network.copy(), dict(self.variables)
        details = [(v, v.observed, v.initial, v.type) for v in variables.values()]

        def restore() -> None:
            self.network, self.variables = network, variables
            for variable, *detail in details:
                variable.observed, variable.initial, variable.type = detail  # type: ignore[assignment]

        return restore

    def _random(self, name: str, word: str) -> Variable:
        variable = self[name]
        if variable.kind != "stochastic":
            message = f'{word} needs a random variable, but "{name}" is deterministic'
            raise Error(message, hint="only a name bound to a distribution with ~ takes a value")
        return variable

    def _attach(self, variable: Variable, value: Any, word: str, origin: Origin | None) -> Attachment:
        if not is_fixed(value):
            raise Error(f"{word} needs a known value, but this one depends on a random variable")
        expected, start = types.storage_type(variable.type), fixed_value(value) if word == "init" else None
        awaits_lengths = expected.family == "tree" and isinstance(start, Tree) and not start.has_lengths  # from `fit`
        try:
            if not awaits_lengths:
                check_early(expected, value)
        except Mismatch as fault:
            hint = fault.hint if origin else ""  # it is advice on what to write in a program
            raise Error(f'"{variable.name}" needs {expected}, but {fault.message}', hint=hint) from None
        if isinstance(value, Node):
            self._add(value, variable.name)
            self.network.add_edge(value, variable)
        return Attachment(value, origin, "observed")

    def _bind(self, name: str, kind: Kind, definition: Any, origin: Origin | None) -> None:
        if not name:
            raise Error("a variable's name cannot be empty")
        if name in self.variables:
            hint = 'in a loop, make each name with (&cat "name" I)' if origin and origin.step else ""
            raise Error(f'"{name}" is already defined, at {self.variables[name].origin}', hint=hint)
        variable = Variable(str(name), kind, definition, origin)
        if variable.fixed:
            fixed_value(variable)
        if kind == "stochastic" and is_relaxed_clock(definition):
            note_named_clock(variable)
        self._add(variable, variable.name)

    def _add(self, node: Node, owner: str) -> None:
        new, waiting = set(), [node]
        while waiting:
            if (ancestor := waiting.pop()) not in self.network and ancestor not in new:
                new.add(ancestor)
                waiting += (parent for _, parent in ancestor.parents())
        for member in sorted(new, key=lambda member: member.serial):
            if isinstance(member, Variable):
                member.name = member.name or self._unused_name(f"{owner}_branchRates")
                self.variables[member.name] = member
            self.network.add_node(member)
            for _, parent in member.parents():
                self.network.add_edge(parent, member)

    def _unused_name(self, name: str) -> str:
        while name in self.variables:
            name += "_"
        return name

    def ordered(self) -> list[Node]:
        """Parents first. Data may be read after the variable that they are attached to, so fixed nodes lead."""
        return sorted(self.network, key=lambda node: (not node.fixed, node.serial))

    def stochastic(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.kind == "stochastic"]

    def calls(self, component: str) -> list[Call]:
        return [node for node in self.network if isinstance(node, Call) and node.component.name == component]

    def by_name(self) -> "nx.DiGraph[str]":
        """The graph of the named variables alone, with the parameters that each edge feeds."""
        named: nx.DiGraph[str] = nx.DiGraph()
        for name, variable in self.variables.items():
            call = unaliased(variable.definition)
            component = call.component.name if isinstance(call, Call) else None
            named.add_node(name, kind=variable.kind, observed=bool(variable.observed), component=component)
        for name, variable in self.variables.items():
            for label, parent in named_parents(variable):
                if not named.has_edge(parent.name, name):
                    named.add_edge(parent.name, name, parameters=[])
                named.edges[parent.name, name]["parameters"] += [label] * bool(label)
        return named


def named_parents(variable: Variable) -> Iterator[tuple[str, Variable]]:
    """The nearest variables above one, each with the innermost parameter of a model component that it feeds."""
    seen, waiting = set(), list(variable.parents())[::-1]
    while waiting:
        if (entry := waiting.pop()) not in seen:
            seen.add(entry)
            label, node = entry
            if isinstance(node, Variable):
                yield label, node
            else:
                silent = not isinstance(node, Call) or node.component.folds or label in ("observed", "init")
                waiting += [(label if silent else inner, parent) for inner, parent in node.parents()][::-1]


def _counted_within(value: Any) -> Kind | None:
    items = value.items if isinstance(value, VectorNode) else ()
    return next(filter(None, (COUNTED.get(types.type_of(item)) or _counted_within(item) for item in items)), None)
