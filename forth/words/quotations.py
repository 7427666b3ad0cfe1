"""Code as a value."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count as naturals
from typing import Any

from spforth.forth.code import Effect, Quotation
from spforth.forth.dictionary import primitive, word
from spforth.forth.effects import QUOTATION, quoted
from spforth.forth.interpreter import Forth, is_name
from spforth.forth.words.collections import elements
from spforth.model.types import FLAG
from spforth.model.values import Vector
from spforth.text.errors import Error, count
from spforth.text.limits import ITEMS

Calls = Iterator[Quotation]
EffectOn = Callable[[Sequence[Any]], Effect | None]
NAME_TOKENS = 12  # of a quotation's text, which is its name in messages


@primitive("{", "( -- )", immediate=True, example=("10 3 { x y | x y - } call", "7"))
def open_quotation(forth: Forth) -> None:
    """Start a quotation. `{ x y | ... }` takes two inputs as locals, and closes over those around it."""
    first, origin, names = forth.position - 1, forth.token, list[str]()
    for ahead in naturals():
        if not (token := forth.upcoming(ahead)) or not is_name(token.text) or token.text in ("{", "}", "[", "]"):
            names = []
            break
        if token.text == "|":
            forth.position += ahead + 1
            break
        names.append(token.text)
    if len(set(names)) < len(names):
        raise Error(f"two locals of this quotation have the same name: {' '.join(names)}")
    forth.compiler.begin_quotation(names, origin, first)


@primitive("}", "( -- quotation )", immediate=True)
def close_quotation(forth: Forth) -> None:
    """End a quotation."""
    first = forth.compiler.unit.first_token
    forth.compiler.end_quotation(forth.token).name = forth.text_from(first, NAME_TOKENS)


def _below(effect: Effect | None, inputs: int) -> Effect | None:
    return effect and Effect(effect.takes + inputs, effect.gives)


def _of_call(items: Sequence[Any]) -> Effect | None:
    return _below(quoted(items), 1)


def _of_ifelse(items: Sequence[Any]) -> Effect | None:
    first, second = quoted(items, 2), quoted(items)
    agree = first and second and first.gives - first.takes == second.gives - second.takes
    return _below(max(first, second), 3) if first and second and agree else None


def _of_repeating(inputs: int, outputs: int, passed: int, returned: int) -> EffectOn:
    """For a word that passes its quotation some items on each turn, and takes some back."""

    def effect_on(items: Sequence[Any]) -> Effect | None:
        if not (turn := quoted(items)) or turn.gives - turn.takes != returned - passed:
            return None
        reach = max(0, turn.takes - passed)
        return Effect(inputs + reach, outputs + reach)

    return effect_on


@word("call", "( ... q:Quotation -- ... )", effect_on=_of_call, example=("3 { 1 + } call", "4"))
@word("execute", "( ... q:Quotation -- ... )", effect_on=_of_call)
def call(forth: Forth, q: Quotation) -> Quotation:
    """Run a quotation."""
    return q


@primitive("ifelse", "( ... flag yes no -- ... )", effect_on=_of_ifelse, example=("1 2 < { 10 } { 20 } ifelse", "10"))
def ifelse(forth: Forth) -> Quotation:
    """Run the first quotation if the flag is true, and otherwise the second."""
    flag, yes, no = forth.take_known("ifelse", flag=FLAG, yes=QUOTATION, no=QUOTATION)
    return yes if flag else no


@word(
    "times",
    "( ... n:NonNegativeInteger q:Quotation -- ... )",
    effect_on=_of_repeating(2, 0, 0, 0),
    example=("1 10 { 2 * } times", "1024"),
)
def times(forth: Forth, n: int, q: Quotation) -> Calls:
    """Run a quotation n times."""
    for _ in range(n):
        yield q


def _result(forth: Forth, depth: int, name: str) -> None:
    if (left := len(forth.stack) - depth) != 1:
        what = f"left {left}" if left >= 0 else f"took {count(-left, 'item')} too many"
        raise Error(f"the quotation of {name} must leave 1 item each time, but {what}")


@word(
    "each",
    "( vector q:Quotation -- vector )",
    effect_on=lambda items: _of_repeating(2, 1, 1, 1)(items) or _of_repeating(2, 1, 1, 0)(items),
    example=("[ 1 2 3 ] { dup * } each", "[1 4 9]"),
)
def each(forth: Forth, vector: Any, q: Quotation) -> Calls:
    """Run a quotation on each item, and collect all that it leaves."""
    stack, depth, results = forth.stack, len(forth.stack), []
    for item in elements(forth, vector, "each"):
        stack.append(item)
        yield q
        if len(stack) < depth:
            raise Error(f"the quotation of each took {count(depth - len(stack), 'item')} too many")
        results += forth.take(len(stack) - depth, "each")
        ITEMS.check(len(results), "this vector")
    stack.append(Vector(results))


@word(
    "filter",
    "( vector q:Quotation -- vector )",
    effect_on=_of_repeating(2, 1, 1, 1),
    example=("10 range { 3 mod 0 == } filter", "[0 3 6 9]"),
)
def filter_(forth: Forth, vector: Any, q: Quotation) -> Calls:
    """The items for which a quotation leaves true."""
    depth, kept = len(forth.stack), []
    for item in elements(forth, vector, "filter"):
        forth.stack.append(item)
        yield q
        _result(forth, depth, "filter")
        kept += [item] * forth.condition("filter")
    forth.stack.append(Vector(kept))


@word(
    "reduce",
    "( vector init q:Quotation -- x )",
    effect_on=_of_repeating(3, 1, 2, 1),
    example=("[ 1 2 3 ] 100 { - } reduce", "94"),
)
def reduce(forth: Forth, vector: Any, init: Any, q: Quotation) -> Calls:
    """Fold a vector from the left: the quotation takes the result so far and an item."""
    depth, items = len(forth.stack), elements(forth, vector, "reduce")
    forth.stack.append(init)
    for item in items:
        forth.stack.append(item)
        yield q
        _result(forth, depth, "reduce")
