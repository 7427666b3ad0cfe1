"""What Likely has beyond the machine's numbers, Booleans, strings and vectors."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from typing import Any

from spforth.forth.code import Code
from spforth.model.values import Vector, brief, is_number, show
from spforth.text.errors import Error, shorten
from spforth.text.limits import ITEMS, NESTING


@dataclass(eq=False, slots=True, repr=False)
class Scope:
    """The names of one call or one object. It is the only item in the env of Likely's code."""

    names: dict[str, Any]
    outer: Scope | None = None
    floor: int = 0  # the height of the stack when the call began, which `return` restores

    def find(self, name: str, otherwise: Any = None) -> Any:
        scope: Scope | None = self
        while scope:
            if name in scope.names:
                return scope.names[name]
            scope = scope.outer
        return otherwise


class Receiver:
    """A value that takes custom messages. It is equal only to itself, and is shown without them, so cycles are safe."""

    noun = ""

    def __init__(self, name: str) -> None:
        self.name = name
        self.messages: dict[str, Any] = {}

    def __str__(self) -> str:
        return f"{self.noun} {self.name}"


class Symbol(Receiver):
    noun = "symbol"

    def __str__(self) -> str:
        return self.name


class Object(Receiver):
    noun = "object"

    def inside(self, outer: Scope) -> Scope:
        """Where its template's body and a constructor block run."""
        return Scope(self.messages, Scope({"self": self}, outer))


class Function(Receiver):
    noun = "function"

    def __init__(self, code: Code, parameters: list[str], scope: Scope) -> None:
        super().__init__(code.name)
        self.code, self.parameters, self.scope, self.arity = code, parameters, scope, len(parameters)
        self.unbound = self

    def bound_to(self, receiver: Receiver) -> Function:
        """The same function, with a `self`, unless it was written where it has one."""
        if self.unbound.scope.find("self") is not None:
            return self
        method = copy(self.unbound)
        method.scope = Scope({"self": receiver}, method.scope)
        return method

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and self.unbound is other.unbound

    def __hash__(self) -> int:
        return id(self.unbound)


class Template(Function):
    noun = "template"


class Native(Receiver):
    """A built-in function, or a built-in message with its receiver."""

    noun = "function"

    def __init__(self, name: str, arity: int, run: Callable[..., Any]) -> None:
        super().__init__(name)
        self.arity, self.run = arity, run


class Pair(Vector):
    """A key and a value."""


def gather(items: Iterable[Any], kind: type[Vector] = Vector) -> Vector:
    """A sequence or a pair. A Vector measures only the plain Vectors in it, so the pairs are added here."""
    vector = kind(items)
    if pairs := [item for item in vector if type(item) is Pair]:
        vector.depth = max(vector.depth, 1 + max(pair.depth for pair in pairs))
        vector.nested += sum(2 + pair.nested for pair in pairs)
        NESTING.check(vector.depth, "this vector")
        ITEMS.check(len(vector) + vector.nested, "this vector")
    return vector


def join(left: Vector, right: Vector) -> Vector:
    """Measured from its parts, as a loop that appends would otherwise look at every item on every turn."""
    ITEMS.check(len(left) + left.nested + len(right) + right.nested, "this vector")
    joined = tuple.__new__(Vector, left + right)
    joined.depth, joined.nested = max(left.depth, right.depth), left.nested + right.nested
    return joined


def is_sequence(value: Any) -> bool:
    """A string serves as the sequence of its characters."""
    return type(value) in (Vector, str)


def same(left: Any, right: Any) -> bool:
    if isinstance(left, Vector):
        return type(left) is type(right) and len(left) == len(right) and all(map(same, left, right))
    return left == right and (type(left) is bool) == (type(right) is bool)


def writable(value: Any) -> Any:
    """A sequence holds a long string many times at no cost, until it is written out."""
    waiting, characters = [value], 0
    while waiting:
        if isinstance(item := waiting.pop(), Vector):
            waiting += item
        elif isinstance(item, str | Receiver):
            characters += len(str(item))
    ITEMS.check(characters, "the text of this value")
    return value


def text_of(value: Any) -> str:
    return show(writable(value))


def describe(value: Any) -> str:
    if isinstance(value, Receiver):
        return f"the {value.noun} {shorten(value.name)}"
    nouns = {bool: "Boolean", str: "string", Vector: "sequence", Pair: "pair"}
    return f"the {nouns.get(type(value), 'number')} {brief(value)}"


def mismatch(word: str, wanted: str, value: Any) -> Error:
    hint = f"nothing has been assigned to {shorten(value.name)}" if isinstance(value, Symbol) else ""
    return Error(f"{word} needs {wanted}, but got {describe(value)}", hint=hint)


def whole(value: Any, word: str) -> int:
    if not is_number(value) or value % 1 != 0:
        raise mismatch(word, "a whole number", value)
    return int(value)
