"""The nodes of a model graph. A node is made after its parents, so their serial numbers give an order."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from spforth.model import types
from spforth.model.catalogue import Component
from spforth.model.slopes import Moving, Slope, differenced, dot
from spforth.model.types import Type
from spforth.model.values import Symbolic, Vector, brief, to_stack
from spforth.text.errors import Error, blame
from spforth.text.source import Origin

Lookup = Callable[[Any], Any]  # gives the value of a node, and leaves anything else as it is
Kind = Literal["stochastic", "deterministic", "constraint", "term"]
COUNTED: dict[Type, Kind] = {types.CONSTRAINT: "constraint", types.TERM: "term"}  # in the log-prior, once named

_UNKNOWN = object()
_serials = itertools.count()


class Node(Symbolic):
    __slots__ = ("consulted", "fixed", "is_random", "known", "origin", "serial", "type")

    def __init__(self, type: Type, origin: Origin | None, random: bool = False) -> None:
        self.serial = next(_serials)
        self.type = type
        self.origin = origin
        self.is_random = random
        self.fixed: bool = not random and all(parent.fixed for _, parent in self.parents())
        self.consulted = False  # whether the program took its value out of the graph
        self.known: Any = _UNKNOWN

    def inputs(self) -> Iterator[tuple[str, Any]]:
        raise NotImplementedError

    def compute(self, value_of: Lookup) -> Any:
        raise NotImplementedError

    def moving(self, moves: Lookup) -> Moving:
        """Which parts of its value move, given which parts of its inputs do."""
        raise NotImplementedError

    def pull(self, slope: Slope, value: Any, value_of: Lookup, moves: Lookup) -> Iterable[tuple[Any, Slope]]:
        """Its inputs, each with what it gets of this node's slope."""
        raise NotImplementedError

    def parents(self) -> Iterator[tuple[str, Node]]:
        return ((label, value) for label, value in self.inputs() if isinstance(value, Node))

    @property
    def value(self) -> Any:
        """The value of a node that nothing random lies above."""
        if self.known is _UNKNOWN:
            with blame(self.origin), np.errstate(all="ignore"):
                self.known = self.compute(fixed_value)
        return self.known

    def forget(self) -> None:
        self.known = _UNKNOWN


class Call(Node):
    __slots__ = ("arguments", "component", "last_checked", "stands_for")

    def __init__(self, component: Component, arguments: dict[str, Any], origin: Origin | None) -> None:
        self.component = component
        self.arguments = arguments
        self.last_checked: dict[str, tuple[Any, Any]] = {}  # each argument's value, before and after its check
        self.stands_for: Variable | None = None  # the rates that a relaxed clock's distribution means as an input
        super().__init__(component.result_type(arguments), origin)

    def inputs(self) -> Iterator[tuple[str, Any]]:
        return iter(self.arguments.items())

    def compute(self, value_of: Lookup) -> Any:
        return self.component.compute(self._checked(value_of))

    @property
    def family(self) -> str:
        """In the engine for trees, if it has one."""
        return str(self.component.lowering[0]) if self.component.lowering else ""

    def input_name(self, index: int) -> str:
        """Of the input that stands at this place among its family's, from 0."""
        return str(self.component.lowering[index + 1])

    def input(self, index: int) -> Any:
        name = self.input_name(index)
        return self.arguments.get(name, self.component.parameters[name].default)

    def keywords(self, names: Iterable[str], value_of: Lookup) -> dict[str, Any]:
        return {self.component.parameters[name].keyword: self.checked(name, value_of) for name in names}

    def _checked(self, value_of: Lookup) -> dict[str, Any]:
        return {name: self.checked(name, value_of) for name in self.arguments}

    def checked(self, name: str, value_of: Lookup) -> Any:
        """One input, as the component gets it. An option that is not given has its default."""
        if name not in self.arguments:
            return self.component.parameters[name].default
        argument = self.arguments[name]
        value, known = value_of(argument), self.last_checked.get(name)
        if known is None or known[0] is not value:
            try:
                known = self.last_checked[name] = value, self.component.check(name, value)
            except Error as error:
                if isinstance(argument, Variable):
                    error.notes.append(f'{name} is the variable "{argument.name}", defined at {argument.origin}')
                raise
        return known[1]

    def moving(self, moves: Lookup) -> Moving:
        parts = {}
        for name, argument in self.arguments.items():
            parameter, moving = self.component.parameters[name], moves(argument)
            parts[parameter.keyword] = bool(moving) if isinstance(parameter.type, types.SimplexType) else moving
        return any(parts.values()) and (parts if self.component.makes_distribution else True)

    def pull(self, slope: Slope, value: Any, value_of: Lookup, moves: Lookup) -> Iterator[tuple[Any, Slope]]:
        component, checked = self.component, self._checked(value_of)
        known = slope if component.makes_distribution else component.slopes_by_rule(slope, value, checked)
        for name, argument in self.arguments.items():
            if not (moving := moves(argument)):
                continue
            parameter = component.parameters[name]
            if known is None:

                def tangent(nudged: Any, name: str = name) -> float:
                    return dot(slope, component.compute(checked | {name: component.check(name, nudged)}))

                yield argument, differenced(tangent, value_of(argument), moving)
            elif (found := known.get(parameter.keyword)) is not None:
                found = found(moving) if callable(found) else found  # a rule may wait to learn which parts move
                yield argument, parameter.type.before_check(found, value_of(argument))

    def __str__(self) -> str:
        shown = (f"{v.component.name}(...)" if isinstance(v, Call) else brief(v, 30) for v in self.arguments.values())
        return f"{self.component.name}({', '.join(shown)})"


class VectorNode(Node):
    """A vector with nodes among its items."""

    __slots__ = ("items",)

    def __init__(self, vector: Vector, origin: Origin | None) -> None:
        self.items = [as_argument(item, origin) for item in vector]
        kinds = {types.type_of(item) for item in self.items}
        numeric = all(kind.family == "number" for kind in kinds)
        item = types.REAL if numeric else kinds.pop() if len(kinds) == 1 else types.ANY
        super().__init__(types.vector_of(item, len(vector)), origin)

    def inputs(self) -> Iterator[tuple[str, Any]]:
        return (("", item) for item in self.items)

    def compute(self, value_of: Lookup) -> list[Any]:
        return [value_of(item) for item in self.items]

    def moving(self, moves: Lookup) -> Moving:
        return any(parts := [moves(item) for item in self.items]) and parts

    def pull(self, slope: Slope, value: Any, value_of: Lookup, moves: Lookup) -> Iterable[tuple[Any, Slope]]:
        return zip(self.items, slope.tolist() if isinstance(slope, np.ndarray) and slope.ndim == 1 else slope)

    def __str__(self) -> str:
        return f"[{self.type.size} items]"  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Attachment:
    """What `observe` or `init` gave a variable, or what was set from outside the program."""

    value: Any
    origin: Origin | None
    source: str


class Variable(Node):
    """A named node. Its definition is a distribution if it is stochastic, and otherwise its value."""

    __slots__ = ("definition", "initial", "is_implicit", "kind", "name", "observed")

    def __init__(self, name: str, kind: Kind, definition: Any, origin: Origin | None) -> None:
        self.name, self.kind, self.definition = name, kind, definition
        self.is_implicit = not name  # the graph names it
        self.observed: Attachment | None = None
        self.initial: Attachment | None = None
        random = kind == "stochastic"
        super().__init__(types.support_of(definition) if random else types.type_of(definition), origin, random)

    def inputs(self) -> Iterator[tuple[str, Any]]:
        yield "", self.definition
        for label, attachment in (("observed", self.observed), ("init", self.initial)):
            if attachment:
                yield label, attachment.value

    def compute(self, value_of: Lookup) -> Any:
        return value_of(self.definition)

    def moving(self, moves: Lookup) -> Moving:
        return moves(self.definition)

    def pull(self, slope: Slope, value: Any, value_of: Lookup, moves: Lookup) -> Iterable[tuple[Any, Slope]]:
        return [(self.definition, slope)]

    def __str__(self) -> str:
        return f"variable {self.name}"


def fixed_value(argument: Any) -> Any:
    return argument.value if isinstance(argument, Node) else argument


def is_fixed(argument: Any) -> bool:
    return not isinstance(argument, Node) or argument.fixed


def as_argument(value: Any, origin: Origin | None) -> Any:
    """A value from the stack as the input of a node: a constant or a node, never a mixture."""
    return VectorNode(value, origin) if type(value) is Vector and value.symbolic else value


def unaliased(value: Any) -> Any:
    """What a deterministic variable is a name for."""
    while isinstance(value, Variable) and value.kind != "stochastic":
        value = value.definition
    return value


def plain(value: Any) -> Any:
    """A fixed node's value, for a program to compute with. Anything else stays as it is."""
    if isinstance(value, Node) and value.fixed and not isinstance(value.type, types.DistributionType):
        waiting = [value]
        while waiting:
            (node := waiting.pop()).consulted = True
            waiting += (parent for _, parent in node.parents() if not parent.consulted)
        return to_stack(value.value)
    return value


def resolved(value: Any) -> Any:
    """A value with the fixed nodes in it replaced by their values, for showing."""
    if type(value) is Vector and value.symbolic:
        return [resolved(item) for item in value]
    return plain(value)


def depended_on(nodes: Iterable[Node]) -> set[Node]:
    """What these are computed from, as far as the nearest random variables, so not the parameters of their priors."""
    found: set[Node] = set()
    waiting = list(nodes)
    while waiting:
        for label, parent in waiting.pop().parents():
            if parent not in found and label != "init":
                found.add(parent)
                waiting += [] if isinstance(parent, Variable) and parent.kind == "stochastic" else [parent]
    return found


def computed_from(network: Any, nodes: Iterable[Node]) -> set[Node]:
    """The reverse of `depended_on`: what lies below these, as far as the nearest random variables."""
    found: set[Node] = set()
    waiting = list(nodes)
    while waiting:
        for child in network.successors(waiting.pop()):
            if child not in found:
                found.add(child)
                waiting += [] if child.is_random else [child]
    return found


def family_of(node: Any) -> str:
    return node.family if isinstance(node, Call) else ""


def unscaled(tree: Any) -> tuple[Any, list[Call]]:
    """The tree under any clocks, and the calls that scale it. It may be a call that takes a tree and scales it."""
    calls = []
    while isinstance(tree := unaliased(tree), Call) and tree.component.scales_by:
        calls.append(tree)
        tree = tree.arguments["tree"]
    return tree, calls


class Formula:
    """A node as a function of some others, for values that the evaluator need not see."""

    def __init__(self, node: Node, inputs: Collection[Node]) -> None:
        self.node = node
        reached = set(inputs)
        self.steps = []
        for step in sorted({node, *depended_on([node])}, key=lambda each: each.serial):
            if step not in reached and not step.is_random and any(parent in reached for _, parent in step.parents()):
                reached.add(step)
                self.steps.append(step)

    def __call__(self, changes: Mapping[Any, Any], value_of: Lookup) -> Any:
        values = dict(changes)

        def lookup(argument: Any) -> Any:
            return values[argument] if isinstance(argument, Node) and argument in values else value_of(argument)

        for step in self.steps:
            values[step] = step.compute(lookup)
        return lookup(self.node)


def said_of(subject: str, error: Error) -> str:
    """A distribution words its own faults to follow a name."""
    follows_name = error.origin is None and error.message.startswith(("has ", "needs ", "cannot "))
    return f"{subject} {error.message}" if follows_name else f"in {subject}, {error.message}"
