"""The syntax tree of a PhyloSpec script."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from spforth.export.reading import Inexpressible
from spforth.model.nodes import Variable
from spforth.model.values import brief

RESERVED = ("true", "false", "use", "for", "in")
OPERATORS = {
    "+": ("PLUS", operator.add),
    "-": ("MINUS", operator.sub),
    "*": ("STAR", operator.mul),
    "/": ("SLASH", operator.truediv),
    "<": ("LESS", operator.lt),
    "<=": ("LESS_EQUAL", operator.le),
    ">": ("GREATER", operator.gt),
    ">=": ("GREATER_EQUAL", operator.ge),
    "==": ("EQUAL_EQUAL", operator.eq),
    "!=": ("BANG_EQUAL", operator.ne),
}


@dataclass(frozen=True)
class Literal:
    value: Any


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    function: str
    arguments: dict[str, Expression]


@dataclass(frozen=True)
class Array:
    elements: list[Expression]


@dataclass(frozen=True)
class Index:
    vector: Expression
    indices: list[Expression]


@dataclass(frozen=True)
class Unary:
    operator: str
    right: Expression


@dataclass(frozen=True)
class Binary:
    left: Expression
    operator: str
    right: Expression


Expression = Literal | Name | Call | Array | Index | Unary | Binary


@dataclass
class Statement:
    type: str
    name: str
    expression: Expression
    owner: Variable  # the variable that it states, or helps to state
    drawn: bool = False
    observed: Expression | None = None
    between: list[Expression] = field(default_factory=list)
    loop: tuple[Name, Expression] | None = None  # an index, and the number that it runs to
    comments: list[str] = field(default_factory=list)  # the lines above it; engines refuse decorators


def call(function: str, /, **arguments: Expression | None) -> Call:
    return Call(function, {name: value for name, value in arguments.items() if value is not None})


def string(text: str) -> Literal:
    if '"' in text or "${" in text or not text.isprintable():
        why = f"its strings have no escapes, so they cannot hold {brief(text)}"
        raise Inexpressible(why, 'avoid ", ${ and line breaks in the names of taxa and files')
    return Literal(str(text))


def binary(left: Expression, symbol: str, right: Expression) -> Expression:
    """PhyloSpec's parser folds operations on literals, so the tree must do the same."""
    if not (isinstance(left, Literal) and isinstance(right, Literal)):
        return Binary(left, symbol, right)
    if (symbol == "/" and not right.value) or not math.isfinite(value := OPERATORS[symbol][1](left.value, right.value)):
        raise Inexpressible(f"{brief(left.value)} {symbol} {brief(right.value)} is not a finite number")
    return Literal(value)


def unary(symbol: str, right: Expression) -> Expression:
    if isinstance(right, Literal):
        return Literal(-right.value if symbol == "-" else not right.value)
    return Unary(symbol, right)


def operands(expression: Expression) -> list[Expression]:
    match expression:
        case Call(_, arguments):
            return list(arguments.values())
        case Array(elements):
            return elements
        case Index(vector, indices):
            return [vector, *indices]
        case Unary(_, right):
            return [right]
        case Binary(left, _, right):
            return [left, right]
    return []


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression, and all within it."""
    yield expression
    for operand in operands(expression):
        yield from parts(operand)


def is_constant(expression: Expression) -> bool:
    return all(map(is_constant, expression.elements)) if type(expression) is Array else type(expression) is Literal


def size(expression: Expression) -> int:
    return 1 if is_constant(expression) else 1 + sum(map(size, operands(expression)))
