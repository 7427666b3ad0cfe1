"""Words that rearrange the stack."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from spforth.forth.code import PUSH, Effect, Marker, Word
from spforth.forth.dictionary import BUILT_IN, primitive, word
from spforth.forth.effects import Declaration, top_count
from spforth.forth.interpreter import Forth
from spforth.text.errors import Error, count
from spforth.text.limits import ITEMS

Stack = list[Any]


SHUFFLES = {
    "dup": ("( a -- a a )", "Copy the top item."),
    "drop": ("( a -- )", "Remove the top item."),
    "swap": ("( a b -- b a )", "Exchange the top two items."),
    "over": ("( a b -- a b a )", "Copy the second item to the top."),
    "rot": ("( a b c -- b c a )", "Move the third item to the top."),
    "nip": ("( a b -- b )", "Remove the second item."),
    "tuck": ("( a b -- b a b )", "Copy the top item to below the second."),
    "2dup": ("( a b -- a b a b )", "Copy the top pair."),
    "2drop": ("( a b -- )", "Remove the top pair."),
    "2swap": ("( a b c d -- c d a b )", "Exchange the top two pairs."),
    "2over": ("( a b c d -- a b c d a b )", "Copy the second pair to the top."),
}


def _shuffle_word(name: str, comment: str, help: str) -> Word:
    declaration = Declaration.parse(comment)
    size = len(declaration.inputs)
    pick = itemgetter(-size, -size, *(declaration.inputs.index(item) - size for item in declaration.outputs))

    def rearrange(stack: Stack) -> None:
        stack[-size:] = pick(stack)[2:]

    def run(forth: Forth) -> None:
        if len(forth.stack) < size:
            forth.peek(size, name)
        rearrange(forth.stack)

    return Word(name, run, comment=comment, help=help, group="stack", effect=declaration.effect, shuffle=rearrange)


for _name, (_comment, _help) in SHUFFLES.items():
    BUILT_IN[_name] = _shuffle_word(_name, _comment, _help)
for _name, _flag in (("true", True), ("false", False)):
    BUILT_IN[_name] = Word(
        _name, id, [(PUSH, _flag)], "( -- flag )", f"The Boolean {_name}.", "stack", None, Effect(0, 1)
    )


def _reaching(extra: int) -> Callable[[Sequence[Any]], Effect | None]:
    return lambda items: None if (n := top_count(items)) is None else Effect(n + 2, n + 1 + extra)


def _index(forth: Forth, n: int, name: str) -> int:
    if n >= len(forth.stack):
        raise Error(f"{n} {name} needs {count(n + 1, 'item')} below it, but found {len(forth.stack)}")
    return -1 - n


@word("pick", "( ... n:NonNegativeInteger -- ... x )", effect_on=_reaching(1), example=("7 8 9 2 pick", "7 8 9 7"))
def pick(forth: Forth, n: int) -> None:
    """Copy the item at depth n to the top; 0 pick is dup."""
    forth.stack.append(forth.stack[_index(forth, n, "pick")])


@word("roll", "( ... n:NonNegativeInteger -- ... x )", effect_on=_reaching(0), example=("7 8 9 2 roll", "8 9 7"))
def roll(forth: Forth, n: int) -> None:
    """Move the item at depth n to the top; 1 roll is swap."""
    forth.stack.append(forth.stack.pop(_index(forth, n, "roll")))


@word("depth", "( -- n )", example=("7 8 depth", "7 8 2"))
def depth(forth: Forth) -> int:
    """The number of items on the stack."""
    return len(forth.stack)


@primitive(">r", "( x -- )", example=("1 2 >r 10 + r>", "11 2"))
def put_aside(forth: Forth) -> None:
    """Move the top item to the return stack."""
    if len(forth.aside) >= ITEMS.value:
        raise ITEMS.exceeded("the return stack")
    if not forth.stack or type(forth.stack[-1]) is Marker:
        forth.peek(1, ">r")  # which says what is amiss
    forth.aside.append(forth.stack.pop())


def _filled(forth: Forth, name: str) -> Stack:
    if not forth.aside:
        raise Error(f"{name} found nothing on the return stack", hint="put an item there with >r")
    return forth.aside


@word("r>", "( -- x )")
def take_back(forth: Forth) -> Any:
    """Move the top of the return stack back."""
    return _filled(forth, "r>").pop()


@word("r@", "( -- x )")
def copy_back(forth: Forth) -> Any:
    """Copy the top of the return stack."""
    return _filled(forth, "r@")[-1]
