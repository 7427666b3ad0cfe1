"""Numbers and vectors as BEAST's Functions. Arithmetic is an RPNcalculator, which works item by item."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis, number
from spforth.export.beast.document import Document, element, references
from spforth.export.reading import Inexpressible, underlying, written_items
from spforth.model import types
from spforth.model.nodes import is_fixed
from spforth.model.values import is_number

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "chs": operator.neg,
    "log": lambda x: np.log(np.maximum(x, 0)),
    "exp": np.exp,
}
LONGEST = 24  # words in an expression that is part of another
LONG_VECTOR = 40  # items; an RPNcalculator takes the cube of a vector's length in steps
HIGHEST_POWER = 8  # that is written as a product


@dataclass(frozen=True)
class Formula:
    """An expression over ids and numbers, with the range of its values."""

    words: tuple[str, ...]
    low: float = -math.inf
    high: float = math.inf
    size: int | None = None  # if it is a vector

    @property
    def is_constant(self) -> bool:
        return not self.ids

    @property
    def ids(self) -> list[str]:
        return list(dict.fromkeys(word[1:] for word in self.words if word.startswith("@")))


Value = Formula | list[Formula]


def parts(value: Value) -> list[Formula]:
    return value if isinstance(value, list) else [value]


def is_constant(value: Value) -> bool:
    return all(part.is_constant for part in parts(value))


def constant(x: float) -> Formula:
    return Formula((number(x),), x, x)


def numbers(values: Any) -> str:
    return " ".join(map(number, np.ravel(values).tolist()))


def calculate(word: str, *operands: Formula) -> Formula:
    if word == "*" and constant(1) in operands:
        return operands[operands[0] == constant(1)]
    ends = [np.array([each.low + 0.0, each.high or -0.0]) for each in operands]  # a zero has its side's sign
    with np.errstate(all="ignore"):
        corners = np.ravel(OPERATORS[word](*np.meshgrid(*ends)))
    if all(each.is_constant for each in operands):
        return constant(float(corners[0]))
    corners = np.where(np.isnan(corners), 0, corners)
    if word == "/" and operands[1].low < 0 < operands[1].high:
        corners = np.array([-math.inf, math.inf])
    words = (*(part for each in operands for part in each.words), word)
    return Formula(words, corners.min(), corners.max(), max(each.size or 0 for each in operands) or None)


def product(factors: Iterable[Formula]) -> Formula:
    return reduce(lambda a, b: calculate("*", a, b), factors, constant(1))


def power(base: Formula, exponent: Formula) -> Formula:
    if exponent.is_constant and exponent.low in range(-HIGHEST_POWER, HIGHEST_POWER + 1):
        whole = product([base] * abs(int(exponent.low)))
        whole = whole if exponent.low % 2 else replace(whole, low=max(whole.low, 0))
        return whole if exponent.low >= 0 else calculate("/", constant(1), whole)
    if base.low < 0:
        raise Inexpressible("it computes pow by logarithms, so the base must be unable to go below 0")
    return calculate("exp", calculate("*", calculate("log", base), exponent))


class Functions:
    def __init__(self, analysis: Analysis, document: Document) -> None:
        self._analysis, self._document = analysis, document
        self.known: dict[Any, Value | Inexpressible] = {}
        self.parameters: set[Formula] = set()  # those that are RealParameters
        self.places: dict[Formula, list[int]] = {}  # where each item is, in a vector that BEAST has in another order
        self._made: dict[Any, str] = {}
        self._slow: set[str] = set()  # the inputs of arithmetic on long vectors

    def __getitem__(self, node: Any) -> Any:
        if is_fixed(node):
            value = self._analysis.value(node)
            return (
                constant(value) if is_number(value) else list(map(constant, types.vector_of(types.REAL).check(value)))
            )
        found = self.known.get(node) or self.known.get(underlying(node))
        if found is None and (items := written_items(node)) is not None:
            return [self.short(self[item]) for item in items]
        if found is None or isinstance(found, Inexpressible):
            raise found or Inexpressible("it can compute only with numbers and vectors of them")
        return found

    def _once(self, spec: str, wish: str, tag: str = "", ids: Sequence[str] = (), **inputs: str) -> str:
        if (key := (spec, *ids, *inputs.items())) not in self._made:
            document = self._document
            self._made[key] = document.add(document.functions, "function", spec, wish, *references(tag, ids), **inputs)
        return self._made[key]

    def id(self, value: Value, wish: str = "formula") -> str:
        if isinstance(value, list) and not is_constant(value):
            return self._once("CompoundValuable", wish, "var", [self.id(item, f"{wish}.item") for item in value])
        if isinstance(value, list) or value.is_constant:
            text = self.input(value)
            return self._once("RealParameter", wish if " " in text else f"constant.{text}", value=text)
        if len(value.words) == 1:
            return value.ids[0]
        if (value.size or 0) > LONG_VECTOR:
            self._slow.update(value.ids)
        return self._once("RPNcalculator", wish, "parameter", value.ids, expression=_expression(value))

    def is_slowed_by(self, id: str) -> bool:
        return id in self._slow

    def input(self, value: Value, wish: str = "formula") -> str:
        """For an input that takes any Function."""
        if is_constant(value):
            return " ".join(item.words[0] for item in parts(value))
        return "@" + self.id(value, wish)

    def ordered(self, value: Value, wish: str) -> str:
        """The same, where the order of the items matters."""
        return self.input(self.items(value) if isinstance(value, Formula) and value in self.places else value, wish)

    def parameter(self, node: Any, role: str) -> str:
        """For an input that takes only a RealParameter."""
        value = self[node]
        if not is_constant(value) and (isinstance(value, list) or value not in self.parameters or value in self.places):
            raise Inexpressible(f"it takes a constant or a random variable for {role}, but nothing computed from one")
        return self.input(value)

    def short(self, value: Value) -> Formula:
        if isinstance(value, list):
            raise Inexpressible("it has no vectors of vectors")
        return value if len(value.words) <= LONGEST else replace(value, words=("@" + self.id(value),))

    def mapped(self, value: Value, function: Callable[[Formula], Formula]) -> Value:
        """A function of a number, or of each item where it stands."""
        return [self.short(function(item)) for item in value] if isinstance(value, list) else function(value)

    def named(self, formula: Formula, id: str) -> Formula:
        """Under an id that heads its column in the trace."""
        inputs = references("parameter", formula.ids or [self.id(constant(1))])  # it needs at least one
        self._document.functions.append(
            element("function", "RPNcalculator", *inputs, id=id, expression=_expression(formula))
        )
        return replace(formula, words=("@" + id,))

    def sum(self, id: str, wish: str) -> tuple[str]:
        return ("@" + self._once("Sum", wish, arg="@" + id),)

    def total(self, vector: Value) -> Formula:
        """A Sum is computed once for all its users, and an expression for each."""
        if isinstance(vector, Formula):
            id, size = self.id(vector), vector.size or 1
            return Formula(self.sum(id, f"{id}.sum"), vector.low * size, vector.high * size)
        added = reduce(lambda a, b: self.short(calculate("+", a, b)), vector or [constant(0)])
        if len(vector) <= LONG_VECTOR or added.is_constant:
            return added
        return replace(added, words=self.sum(id := self.id(vector, "vector"), f"{id}.sum"))

    def item(self, vector: Value, index: int) -> Formula:
        if isinstance(vector, list):
            return vector[index]
        return self._at(vector, self.places[vector][index] if vector in self.places else index)

    def _at(self, vector: Formula, place: int) -> Formula:
        """BEAST has no indexing, so this is the sum of the vector times a mask."""
        mask = self._once("RealParameter", f"mask.{place + 1}", value=numbers(np.arange(vector.size or 1) == place))
        wish = f"{self.id(vector)}.item{place + 1}"
        masked = self.id(calculate("*", vector, Formula(("@" + mask,))), f"{wish}.masked")
        return Formula(self.sum(masked, wish), vector.low, vector.high)

    def in_place(self, vector: Value) -> list[Formula]:
        """The items in BEAST's order."""
        return vector if isinstance(vector, list) else [self._at(vector, i) for i in range(vector.size or 1)]

    def items(self, vector: Value) -> list[Formula]:
        return vector if isinstance(vector, list) else [self.item(vector, i) for i in range(vector.size or 1)]

    def each(self, word: str, vector: Value, other: Formula) -> Value:
        if isinstance(vector, list) or vector in self.places:
            return [self.short(calculate(word, item, other)) for item in self.items(vector)]
        return calculate(word, vector, other)

    def normalized(self, vector: Value) -> Value:
        shares = self.each("/", vector, self.total(vector))
        if any(part.low < 0 for part in parts(vector)):
            return shares
        return (
            [replace(x, high=min(x.high, 1)) for x in shares] if isinstance(shares, list) else replace(shares, high=1)
        )


def _expression(formula: Formula) -> str:
    return " ".join(word.removeprefix("@") for word in formula.words)


ARITHMETIC: dict[str, Callable[..., Value]] = {
    "+": lambda _, a, b: calculate("+", a, b),
    "-": lambda _, a, b: calculate("-", a, b),
    "*": lambda _, a, b: calculate("*", a, b),
    "/": lambda _, a, b: calculate("/", a, b),
    "negate": lambda _, x: calculate("chs", x),
    "log": lambda _, x: calculate("log", x),
    "exp": lambda _, x: calculate("exp", x),
    "sqrt": lambda _, x: power(replace(x, low=max(x.low, 0)), constant(0.5)),
    "pow": lambda _, base, exponent: power(base, exponent),
    "sum": Functions.total,
    "product": lambda f, vector: reduce(lambda a, b: f.short(product([a, b])), f.items(vector), constant(1)),
    "scale": lambda f, vector, factor: f.each("*", vector, factor),
    "normalize": Functions.normalized,
    "vectorElement": lambda f, vector, index: f.item(vector, int(index.low)),
    **dict.fromkeys(("Real", "PositiveReal", "Probability"), lambda _, x: x),
}
