"""The operators that fold atoms into one atom. Each syntax brings its own way to read and print numbers."""

import math
import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from spforth.text.errors import Error, count, shorten
from spforth.text.spelling import LARGEST, parse_number


class Numbers:
    """Numbers as forth source has them: strict, and at full precision."""

    def real(self, text: str) -> float:
        value = {"true": 1, "false": 0}.get(text, parse_number(text))
        if value is None:
            raise Error(f"needs a number, but got {shorten(text) or 'an empty string'}")
        return value

    def integer(self, text: str) -> int:
        return int(self.real(text))

    def divide(self, dividend: float, divisor: float) -> float:
        if divisor == 0:
            raise Error("cannot divide by zero")
        return dividend / divisor

    def multiply(self, left: float, right: float) -> float:
        return self._finite(left * right)

    def show(self, value: float) -> str:
        whole = isinstance(value, int) or (value.is_integer() and abs(value) < 1e16)
        return str(int(self._finite(value))) if whole else repr(self._finite(value))

    def code(self, text: str) -> int:
        if not text:
            raise Error("needs a character, but got an empty string")
        return ord(text[0])

    def character(self, code: int) -> str:
        if not 0 < code <= sys.maxunicode or 0xD800 <= code <= 0xDFFF:
            raise Error(f"needs the code of a character, but got {code}")
        return chr(code)

    def _finite(self, value: float) -> float:
        if abs(value) > LARGEST:
            raise Error("gives a number that is too large")
        return value


@dataclass(frozen=True)
class Operator:
    operands: int | None  # None for any number
    function: Callable[[Numbers, list[str]], str]

    def __call__(self, name: str, numbers: Numbers, operands: list[str]) -> str:
        if self.operands not in (None, len(operands)):
            raise Error(f"{name} takes {count(self.operands or 0, 'operand')}, but got {len(operands)}")
        try:
            return self.function(numbers, operands)
        except OverflowError:
            raise Error(f"{name} gives a number that is too large") from None
        except Error as error:
            raise Error(f"{name} {error.message}") from None


def flag(truth: object) -> str:
    return "1" if truth else "0"


def _remainder(numbers: Numbers, operands: list[str]) -> str:
    dividend, divisor = map(numbers.integer, operands)
    if divisor == 0:
        raise Error("cannot divide by zero")
    return str(abs(dividend) % abs(divisor) * int(math.copysign(1, dividend)))


def _comparison(compare: Callable[[float, float], bool]) -> Operator:
    return Operator(2, lambda n, xs: flag(compare(n.real(xs[0]), n.real(xs[1]))))


OPERATORS = {
    "&cat": Operator(None, lambda n, xs: "".join(xs)),
    "&sum": Operator(None, lambda n, xs: n.show(reduce(operator.add, map(n.real, xs), 0))),
    "&mul": Operator(None, lambda n, xs: n.show(reduce(n.multiply, [1, *map(n.real, xs)]))),
    "&sub": Operator(2, lambda n, xs: n.show(n.real(xs[0]) - n.real(xs[1]))),
    "&div": Operator(2, lambda n, xs: n.show(n.divide(n.real(xs[0]), n.real(xs[1])))),
    "&mod": Operator(2, _remainder),
    "&int": Operator(1, lambda n, xs: str(n.integer(xs[0]))),
    "&chr": Operator(1, lambda n, xs: n.character(n.integer(xs[0]))),
    "&ord": Operator(1, lambda n, xs: str(n.code(xs[0]))),
    "&eq": Operator(2, lambda n, xs: flag(xs[0] == xs[1])),
    "&neq": Operator(2, lambda n, xs: flag(xs[0] != xs[1])),
    "&gt": _comparison(operator.gt),
    "&lt": _comparison(operator.lt),
    "&geq": _comparison(operator.ge),
    "&leq": _comparison(operator.le),
    "&and": Operator(None, lambda n, xs: flag(0 not in list(map(n.integer, xs)))),
    "&or": Operator(None, lambda n, xs: flag(any(list(map(n.integer, xs))))),
    "&not": Operator(1, lambda n, xs: flag(not n.integer(xs[0]))),
}
SHORTHANDS = {
    "&.": "&cat",
    "&+": "&sum",
    "&*": "&mul",
    "&-": "&sub",
    "&/": "&div",
    "&%": "&mod",
    "&=": "&eq",
    "&!=": "&neq",
    "&>": "&gt",
    "&<": "&lt",
    "&>=": "&geq",
    "&<=": "&leq",
    "&?": "&if",
}
