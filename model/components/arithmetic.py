"""Mathematics and logic: done at once on constants, and a deterministic node on model variables."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Annotated, Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import Arguments, component
from spforth.model.slopes import Slope
from spforth.model.types import Anything, Boolean, Integer, Items, NonNegativeReal, Number, Numbers, PositiveReal, Real
from spforth.model.values import brief, equal
from spforth.text.errors import Error, count
from spforth.text.spelling import LARGEST

operation = partial(component, folds=True)
Flag = Annotated[bool, types.FLAG]
Rows = Annotated[list[Any], types.MATRIX]


def _finite(number: float) -> float:
    if not abs(number) <= LARGEST:
        raise OverflowError
    return number


@operation("+", lowering=("add", "a", "b"), slopes=lambda slope, _, a, b: {"a": slope, "b": slope})
def add(a: Number, b: Number) -> Number:
    """The sum."""
    return _finite(a + b)


@operation("-", lowering=("subtract", "a", "b"), slopes=lambda slope, _, a, b: {"a": slope, "b": -slope})
def subtract(a: Number, b: Number) -> Number:
    """The difference, a - b."""
    return _finite(a - b)


@operation("*", lowering=("multiply", "a", "b"), slopes=lambda slope, _, a, b: {"a": slope * b, "b": slope * a})
def multiply(a: Number, b: Number) -> Number:
    """The product."""
    return _finite(a * b)


@operation(
    "/",
    lowering=("divide", "a", "b"),
    slopes=lambda slope, quotient, a, b: {"a": slope / b, "b": -slope * quotient / b},
)
def divide(a: Number, b: Number) -> Real:
    """The real quotient, a / b."""
    if b == 0:
        raise Error("division by zero")
    return _finite(a / b)


@operation()
def mod(a: Number, b: Number) -> Number:
    """The remainder of floored division, which has the sign of b."""
    if b == 0:
        raise Error("division by zero in mod")
    return a % b


@operation(lowering=("negate", "x"))
def negate(x: Number) -> Number:
    """The number with its sign changed."""
    return -x


@operation("abs", lowering=("absolute", "x"))
def absolute(x: Number) -> Number:
    """The absolute value."""
    return abs(x)


@operation("min", lowering=("smaller", "a", "b"))
def smaller(a: Number, b: Number) -> Number:
    """The smaller of two numbers."""
    return min(a, b)


@operation("max", lowering=("larger", "a", "b"))
def larger(a: Number, b: Number) -> Number:
    """The larger of two numbers."""
    return max(a, b)


@operation()
def floor(x: Number) -> Integer:
    """The largest integer that is not above x."""
    return math.floor(x)


@operation("pow", lowering=("power", "base", "exponent"))
def power(base: Number, exponent: Number) -> Number:
    """The base raised to the exponent."""
    if base == 0 and exponent < 0:
        raise Error("division by zero in pow")
    if base < 0 and exponent != int(exponent):
        raise Error(f"pow of the negative number {brief(base)} needs a whole exponent, but got {brief(exponent)}")
    real = math.pow(base, exponent)  # overflows quickly, where exact integers would run for hours
    return _finite(base**exponent) if isinstance(base + exponent, int) and exponent >= 0 else real


@operation(lowering=("log", "x"), slopes=lambda slope, _, x: {"x": slope / x})
def log(x: PositiveReal) -> Real:
    """The natural logarithm."""
    return math.log(x)


@operation(lowering=("exp", "x"), slopes=lambda slope, power, x: {"x": slope * power})
def exp(x: Real) -> PositiveReal:
    """e to the power x."""
    return math.exp(x)


@operation(lowering=("lgamma", "x"), release=2)
def lgamma(x: PositiveReal) -> Real:
    """The logarithm of the gamma function."""
    return _finite(math.lgamma(x))


@operation(lowering=("sqrt", "x"))
def sqrt(x: NonNegativeReal) -> NonNegativeReal:
    """The square root."""
    return math.sqrt(x)


@operation()
def pi() -> PositiveReal:
    """The ratio of a circle's circumference to its diameter."""
    return math.pi


@operation(
    "sum",
    lowering=("add", "vector"),
    symmetric_in="vector",
    slopes=lambda slope, _, vector: {"vector": np.full(len(vector), slope)},
)
def total(vector: Numbers) -> Number:
    """The sum of a vector's items."""
    return _finite(sum(vector) if all(isinstance(x, int) for x in vector) else math.fsum(vector))


@operation(lowering=("multiply", "vector"), symmetric_in="vector")
def product(vector: Numbers) -> Number:
    """The product of a vector's items."""
    one: float = 1
    return reduce(multiply, vector, one)


def _as_long_as_input(result: types.VectorType) -> Callable[[Arguments], types.Type]:
    return lambda arguments: result.sized(getattr(types.type_of(arguments["vector"]), "size", None))


def _scale_slopes(slope: Slope, _: Any, vector: list[float], factor: float) -> Slope:
    return {"vector": slope * factor, "factor": slope @ vector}


def _normalize_slopes(slope: Slope, shares: list[float], vector: list[float]) -> Slope:
    return {"vector": (slope - slope @ shares) / total(vector)}


@operation(infer=_as_long_as_input(types.vector_of(types.REAL)), slopes=_scale_slopes, symmetric_in="vector")
def scale(vector: Numbers, factor: Number) -> Numbers:
    """Every item of a vector multiplied by a number."""
    return [multiply(x, factor) for x in vector]


@operation(
    infer=_as_long_as_input(types.vector_of(types.REAL)),
    slopes=_normalize_slopes,
    ignores_scale_of="vector",
    symmetric_in="vector",
)
def normalize(vector: Numbers) -> Numbers:
    """A vector divided by its sum."""
    if not (whole := total(vector)):
        raise Error(f"normalize cannot rescale {brief(vector)}, which sums to zero")
    return [divide(x, whole) for x in vector]


def _item(items: Any, index: int, word: str, noun: str) -> Any:
    if not 0 <= index < len(items):
        raise Error(f"{word} has no {noun} {index} among {count(len(items), noun)}", hint="they are counted from 0")
    return items[index]


def _item_type(arguments: Arguments) -> types.Type:
    found, index = types.type_of(arguments["vector"]), arguments["index"]
    if isinstance(found, types.VectorType) and found.size is not None and isinstance(index, int):
        _item(range(found.size), index, "vectorElement", "item")
    if isinstance(found, types.SimplexType):
        return types.PROBABILITY
    return found.item if isinstance(found, types.VectorType) else types.ANY


def _item_slopes(slope: Slope, _: Any, vector: list[Any], index: int) -> Slope:
    return {"vector": [slope if place == index else None for place in range(len(vector))]}


def _entry_slopes(slope: Slope, _: Any, matrix: list[Any], row: int, column: int) -> Slope:
    return {"matrix": _item_slopes(_item_slopes(slope, _, matrix[row], column)["vector"], _, matrix, row)["vector"]}


@operation("vectorElement", infer=_item_type, slopes=_item_slopes, lowering=("item", "vector", "index"))
def vector_element(vector: Items, index: Integer) -> Anything:
    """An item of a vector, counted from 0."""
    return _item(vector, index, "vectorElement", "item")


@operation("matrixElement", slopes=_entry_slopes)
def matrix_element(matrix: Rows, row: Integer, column: Integer) -> Anything:
    """An item of a matrix or a rate matrix, counted from 0."""
    return _item(_item(matrix, row, "matrixElement", "row"), column, "matrixElement", "column")


@operation("==")
def same(a: Anything, b: Anything) -> Boolean:
    """Whether two values are equal."""
    return equal(a, b)


@operation("!=")
def different(a: Anything, b: Anything) -> Boolean:
    """Whether two values differ."""
    return not equal(a, b)


@operation("<")
def below(a: Number, b: Number) -> Boolean:
    """Whether a is less than b."""
    return a < b


@operation(">")
def above(a: Number, b: Number) -> Boolean:
    """Whether a is greater than b."""
    return a > b


@operation("<=")
def at_most(a: Number, b: Number) -> Boolean:
    """Whether a is at most b."""
    return a <= b


@operation(">=")
def at_least(a: Number, b: Number) -> Boolean:
    """Whether a is at least b."""
    return a >= b


@operation("and")
def both(a: Flag, b: Flag) -> Boolean:
    """Whether both are true. A number is true unless it is 0."""
    return a and b


@operation("or")
def either(a: Flag, b: Flag) -> Boolean:
    """Whether at least one is true."""
    return a or b


@operation("not")
def opposite(a: Flag) -> Boolean:
    """Whether it is false."""
    return not a


def _declare_cast(target: types.NumberType) -> None:
    def cast(x: float) -> float:
        return x

    cast.__doc__ = f"The number, checked to be {target}."
    kept = target if target is types.INTEGER else replace(target, convert=types.NUMBER.convert)
    cast.__annotations__ = {"x": Annotated[float, kept], "return": Annotated[float, target]}
    operation(target.name, lowering=() if target is types.INTEGER else ("same", "x"))(cast)


for _target in (types.REAL, types.INTEGER, types.POSITIVE, types.PROBABILITY):
    _declare_cast(_target)
