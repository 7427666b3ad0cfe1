"""S-expressions as xrate holds them. Quotes belong to a place, not to a value, and an empty atom is `()`."""

from __future__ import annotations

import re

from spforth.macros.reader import Form
from spforth.text.source import Origin, Step
from spforth.text.spelling import ESCAPES, quote

WIDTH = 100


class Quoted(str):
    __slots__ = ()


class List(list["str | List"]):
    __slots__ = ("form", "settled", "step")
    form: Form  # the text that it came from
    step: Step | None
    settled: bool  # whether it has been through a descent

    @property
    def origin(self) -> Origin:
        return self.form.origin(self.step)


Member = str | List


def new_list(members: list[Member], form: Form, step: Step | None, settled: bool = False) -> List:
    made = List(members)
    made.form, made.step, made.settled = form, step, settled
    return made


def read_atom(text: str) -> str:
    if text[0] != '"':
        return text
    return Quoted(re.sub(r"\\(.)", lambda found: ESCAPES.get(found[1], found[1]), text[1:-1], flags=re.DOTALL))


def same(left: Member, right: Member) -> bool:
    if isinstance(left, str) or isinstance(right, str):
        return left == right or not (left or right)
    return len(left) == len(right) and all(map(same, left, right))


def render(member: Member, depth: int = 1) -> str:
    """A list that is too long for a line keeps its leading atoms there, and gives each other member its own."""
    if isinstance(member, str):
        return "()" if not member else quote(member) if type(member) is Quoted else member
    parts = [inner if type(inner) is str and inner else render(inner, depth + 1) for inner in member]
    if sum(map(len, parts)) + len(parts) + depth < WIDTH:
        return f"({' '.join(parts)})"
    atoms = next((index for index, inner in enumerate(member) if not isinstance(inner, str)), len(parts))
    lines = [" ".join(parts[:atoms])] * bool(atoms) + parts[atoms:]
    return "(" + ("\n" + " " * min(depth, WIDTH // 2)).join(lines) + ")"
