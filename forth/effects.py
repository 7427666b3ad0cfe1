"""Stack effects: read from a comment, and inferred from compiled code."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from spforth.forth import code as op
from spforth.forth.code import Code, Effect, Marker, Quotation, Word
from spforth.model import types
from spforth.model.types import Type

QUOTATION = Type("Quotation", Quotation)
OPERATORS = frozenset("+-*/.")
MOST_DEPTHS = 8  # at one instruction; more means a loop that leaves something on each turn
MOST_ITEMS = 10_000
UNKNOWN = None  # an item of which nothing is known; others are a literal, a Quotation, a Marker or a Type
OPEN = Marker(None)


@dataclass(frozen=True)
class Declaration:
    """A comment such as `( k:PositiveReal freqs -- Q )`."""

    inputs: list[str]
    outputs: list[str]

    @classmethod
    def parse(cls, comment: str) -> "Declaration":
        names = comment[1:-1].replace(",", " ").split()
        middle = names.index("--") if "--" in names else len(names)
        return cls(names[:middle], names[middle + 1 :])

    @property
    def effect(self) -> Effect | None:
        """None if the counts vary, or if the comment nests others. An output such as `a * b` is one item."""
        if any(".." in name or name in ("|", "--") or name[0] == "(" for name in self.inputs + self.outputs):
            return None
        joins = sum(name in OPERATORS for name in self.outputs[1:-1])
        return Effect(len(self.inputs), len(self.outputs) - 2 * joins)

    @property
    def typed_inputs(self) -> list[tuple[str, Type | None]]:
        return [(name.partition(":")[0], type_named(name.rpartition(":")[2])) for name in self.inputs]


def type_named(name: str) -> Type | None:
    return QUOTATION if name == QUOTATION.name else types.named(name)


class _Unknowable(Exception):
    pass


@dataclass(frozen=True)
class _Stack:
    """What is known of the stack at one instruction, and how many of the caller's items it has reached."""

    items: tuple[Any, ...] = ()
    borrowed: int = 0

    def reaching(self, size: int) -> "_Stack":
        if max(size, len(self.items)) > MOST_ITEMS:
            raise _Unknowable
        lacking = max(0, size - len(self.items))
        return _Stack((UNKNOWN,) * lacking + self.items, self.borrowed + lacking)

    def after(self, takes: int, *given: Any) -> "_Stack":
        whole = self.reaching(takes)
        return _Stack(whole.items[: len(whole.items) - takes] + given, whole.borrowed)

    def after_opaque(self, effect: Effect | None, result: Any = UNKNOWN) -> "_Stack":
        if effect is None or OPEN in self.items[max(0, len(self.items) - effect.takes) :]:
            raise _Unknowable
        return self.after(effect.takes, *[result] * effect.gives)

    def merged(self, other: "_Stack") -> "_Stack":
        size = max(len(self.items), len(other.items))
        these, those = self.reaching(size), other.reaching(size)
        return _Stack(tuple(a if _alike(a, b) else UNKNOWN for a, b in zip(these.items, those.items)), these.borrowed)


def _alike(this: Any, that: Any) -> bool:
    return this.code is that.code if type(this) is type(that) is Quotation else bool(this == that)


def infer(code: Code, assumed: Effect | None = None) -> list[Effect]:
    """The effects of the ways through some code, one for each change of depth; none if they cannot be known.

    A recursive call is first taken to have the assumed effect, or never to return, and then the one found.
    """
    try:
        for _ in range(3):
            found = _outcomes(code, assumed)
            if not _calls(code, code) or found == [assumed]:
                return found
            if len(found) != 1:
                return found if assumed else []
            assumed = found[0]
    except _Unknowable:
        pass
    return []


def _calls(code: Code, callee: Code) -> bool:
    return any(operation == op.CALL and argument is callee for operation, argument in code.body)


def _outcomes(code: Code, recursion: Effect | None) -> list[Effect]:
    seen: dict[int, dict[int, _Stack]] = {}
    waiting, outcomes = [(0, _Stack())], dict[int, Effect]()
    while waiting:
        index, stack = waiting.pop()
        depths, depth = seen.setdefault(index, {}), len(stack.items) - stack.borrowed
        if depth in depths and (stack := depths[depth].merged(stack)) == depths[depth]:
            continue
        depths[depth] = stack
        if len(depths) > MOST_DEPTHS:
            raise _Unknowable
        if code.body[index][0] == op.RETURN:
            if OPEN in stack.items:
                raise _Unknowable
            outcomes[depth] = max(outcomes.get(depth, Effect(0, 0)), Effect(stack.borrowed, len(stack.items)))
        else:
            waiting += _successors(code, index, stack, recursion)
    return sorted(outcomes.values())


def _successors(code: Code, index: int, stack: _Stack, recursion: Effect | None) -> Iterator[tuple[int, _Stack]]:
    operation, argument = code.body[index]
    match operation:
        case op.PUSH:
            stack = stack.after(0, argument if isinstance(argument, int | float | Quotation) else UNKNOWN)
        case op.CLOSURE:
            stack = stack.after(0, Quotation(argument))
        case op.LOCAL:
            stack = stack.after(0, UNKNOWN)
        case op.BIND:
            stack = stack.after(argument)
        case op.PRIMITIVE:
            stack = _after_primitive(argument, stack)
        case op.CALL if argument is code and recursion is None:
            return
        case op.CALL:
            stack = stack.after_opaque(recursion if argument is code else argument.effect)
        case op.BRANCH | op.LOOP:
            yield argument, (stack := stack.after(1))
        case op.DO:
            yield argument[0], (stack := stack.after(2))
    yield argument if operation == op.JUMP else index + 1, stack


def _after_primitive(word: Word, stack: _Stack) -> _Stack:
    if word.shuffle and word.effect:
        stack = stack.reaching(word.effect.takes)
        word.shuffle(items := list(stack.items))
        return _Stack(tuple(items), stack.borrowed)
    if word.name == "[":
        return stack.after(0, OPEN)
    if word.name == "]" and OPEN in stack.items:
        return stack.after(stack.items[::-1].index(OPEN) + 1, UNKNOWN)
    return stack.after_opaque(word.effect_on(stack.items) if word.effect_on else word.effect, word.result)


def top_count(items: Sequence[Any]) -> int | None:
    return items[-1] if items and type(items[-1]) is int and items[-1] >= 0 else None


def quoted(items: Sequence[Any], depth: int = 1) -> Effect | None:
    """The effect of the quotation at some depth, if it is known."""
    return items[-depth].code.effect if len(items) >= depth and type(items[-depth]) is Quotation else None
