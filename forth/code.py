"""Compiled code, and the words that it is made of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spforth.text.source import Origin

# An instruction is one of these operations and an argument. Locals and loop counters live in a tuple, `env`.
PUSH = 0  # a value
PRIMITIVE = 1  # a Word; if running it gives a quotation, or yields some, the machine calls them
CALL = 2  # Code
RETURN = 3
BRANCH = 4  # where to go if the top item is false
JUMP = 5  # where to go
CLOSURE = 6  # Code, which is pushed with the present env
BIND = 7  # how many items move from the stack to the end of env
LOCAL = 8  # an index into env
DO = 9  # where to go if there is nothing to count, and the step's sign or 0; adds a counter and its limit to env
LOOP = 10  # where to go to repeat, after adding the top item to the counter
UNLOOP = 11
FUSED = 12  # a function that does the work of several instructions; see fusion.py
RESUME = 13  # asks a word such as `each` for its next call

Instruction = tuple[int, Any]
RETURNING: Instruction = (RETURN, None)


class Effect(NamedTuple):
    takes: int
    gives: int


@dataclass(eq=False)
class Word:
    """An entry of a dictionary. Unless it has `instructions`, it is a primitive that calls `run` on the machine."""

    name: str
    run: Callable[[Any], Any] = id
    instructions: Sequence[Instruction] = ()
    comment: str = ""  # the stack effect as it is shown
    help: str = ""
    group: str = ""
    example: tuple[str, str] | None = None  # a program, and what it prints or leaves
    effect: Effect | None = None
    effect_on: Callable[[Sequence[Any]], Effect | None] | None = None  # given what is known of the stack
    result: Any = None  # the type of its output, where that is known
    immediate: bool = False
    release: int = 1  # a later one never captures a name that an older program could use
    shuffle: Callable[[list[Any]], None] | None = None
    operator: str = ""  # what it is in Python, when both operands are plain numbers
    source: str = ""


@dataclass(eq=False)
class Code:
    name: str
    body: list[Instruction] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    instructions: list[Instruction] = field(default_factory=list)  # the body as it is run, index for index
    effect: Effect | None = None

    def emit(self, operation: int, argument: Any, origin: Origin) -> int:
        self.body.append((operation, argument))
        self.origins.append(origin)
        return len(self.body) - 1

    def land(self, jump: int) -> None:
        """Make an earlier jump go to the next instruction."""
        self.body[jump] = self.body[jump][0], len(self.body)

    def finish(self, origin: Origin) -> Code:
        self.emit(RETURN, None, origin)
        quick = self.instructions = list(self.body)
        for index in reversed(range(len(quick))):
            operation, argument = quick[index]
            # A call just before RETURNING is a tail call, so a jump to a return has to become one.
            if operation == RETURN or (operation == JUMP and quick[argument] is RETURNING):
                quick[index] = RETURNING
        return self


@dataclass(eq=False, slots=True)
class Quotation:
    code: Code
    env: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return self.code.name


@dataclass(eq=False, slots=True)
class Marker:
    """What `[` leaves on the stack."""

    origin: Origin | None

    def __str__(self) -> str:
        return "["
