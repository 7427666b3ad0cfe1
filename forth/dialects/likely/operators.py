"""What Likely's operators do to values."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from spforth.forth.dialects.likely.values import Pair, describe, gather, is_sequence, join, mismatch, same, whole
from spforth.model.values import Vector, brief, is_number
from spforth.text.errors import Error
from spforth.text.limits import ITEMS
from spforth.text.spelling import LARGEST

ON_NUMBERS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}


def compute(name: str, left: Any, right: Any) -> Any:
    """An infinite operand, such as the log-likelihood of the impossible, may give an infinite result."""
    for operand in (left, right):
        if type(operand) not in (int, float):
            raise mismatch(name, "numbers", operand)
    try:
        result = ON_NUMBERS[name](left, right)
    except ZeroDivisionError:
        raise Error("division by zero") from None
    if not abs(result) <= LARGEST:
        if math.isfinite(left) and math.isfinite(right):
            raise Error(f"{name} gives a number that is too large")
        if math.isnan(result):
            raise Error(f"{brief(left)} {name} {brief(right)} has no value")
    return result


def add(left: Any, right: Any) -> Any:
    if not is_sequence(left):
        return compute("+", left, right)
    if type(left) is not type(right):
        raise Error(f"+ cannot join {describe(left)} and {describe(right)}")
    if type(left) is Vector:
        return join(left, right)
    ITEMS.check(len(left) + len(right), "this string")
    return left + right


def span(first: Any, last: Any) -> Vector:
    first, last = whole(first, "a range"), whole(last, "a range")
    ITEMS.check(last - first + 1, "this range")
    return Vector(range(first, last + 1))


def negate(value: Any) -> Any:
    if not is_number(value):
        raise mismatch("-", "a number", value)
    return -value


def boolean(word: str, value: Any) -> bool:
    if type(value) is not bool:
        raise mismatch(word, "a Boolean", value)
    return value


UNARY: dict[str, Callable[[Any], Any]] = {"-": negate, "not": lambda value: not boolean("not", value)}
BINARY: dict[str, Callable[[Any, Any], Any]] = {
    **{name: partial(compute, name) for name in ON_NUMBERS},
    "+": add,
    "==": same,
    "!=": lambda left, right: not same(left, right),
    ":": span,
    "->": lambda key, value: gather((key, value), Pair),
}
