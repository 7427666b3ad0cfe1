"""Words that make words."""

from dataclasses import dataclass, replace
from typing import Any

from spforth.forth import code as op
from spforth.forth.code import Code, Effect, Quotation, Word
from spforth.forth.compiler import finished
from spforth.forth.dictionary import primitive, word
from spforth.forth.interpreter import Forth
from spforth.model.types import type_of
from spforth.model.values import brief
from spforth.text.errors import Error


@dataclass(frozen=True)
class Cell:
    name: str
    index: int

    def __str__(self) -> str:
        return f"cell {self.name}"


@primitive(":", "( -- )", immediate=True, example=(": square ( x -- y ) dup * ; 3 square", "9"))
def colon(forth: Forth) -> None:
    """Define the word named next, up to `;`. A stack effect after the name is held against the body."""
    if forth.compiler.openings:
        raise forth.compiler.unclosed(f" before the : at {forth.token}")
    first, name, origin = forth.position - 1, forth.read_name(":"), forth.token
    comment = forth.upcoming()
    forth.compiler.begin_definition(name, comment if comment and comment.text[0] == "(" else None, origin, first)


@primitive(";", "( -- )", immediate=True)
def semicolon(forth: Forth) -> None:
    """End a definition."""
    first = forth.compiler.unit.first_token
    defined = forth.compiler.end_definition(forth.token)
    defined.source = forth.text_from(first)
    forth.define(defined)


def _define_value(forth: Forth, name: str, value: Any, source: str) -> None:
    forth.define(Word(name, instructions=[(op.PUSH, value)], comment="( -- x )", effect=Effect(0, 1), source=source))


@word("constant", "( x -- )", example=("4 constant states states states *", "16"))
def constant(forth: Forth, x: Any) -> None:
    """Define the word named next to push this value."""
    name = forth.read_name("constant")
    _define_value(forth, name, x, f"{brief(x)} constant {name}")


@word("variable", "( -- )", example=("variable total 5 total ! total @", "5"))
def variable(forth: Forth) -> None:
    """Define the word named next to push a cell, at first 0. A cell is no part of the model."""
    name = forth.read_name("variable")
    _define_value(forth, name, Cell(name, len(forth.cells)), f"variable {name}")
    forth.cells.append(0)


def _index(cell: Any, name: str) -> int:
    if not isinstance(cell, Cell):
        raise Error(f"{name} needs a cell made by `variable`, but got {type_of(cell)}")
    return cell.index


@word("@", "( cell -- x )")
def fetch(forth: Forth, cell: Any) -> Any:
    """The value in a cell."""
    return forth.cells[_index(cell, "@")]


@word("!", "( x cell -- )")
def store(forth: Forth, x: Any, cell: Any) -> None:
    """Put a value in a cell."""
    forth.cells[_index(cell, "!")] = x


@word("immediate", "( -- )", example=(": unless postpone not postpone if ; immediate 0 unless 7 then", "7"))
def immediate(forth: Forth) -> None:
    """Make the latest word run while others are compiled, as `if` does."""
    if not forth.latest:
        raise Error("immediate needs a definition before it")
    forth.define(replace(forth.latest, immediate=True, source=f"{forth.latest.source} immediate"))


@primitive("postpone", "( -- )", immediate=True)
def postpone(forth: Forth) -> None:
    """Give the word named next to the code that is being compiled when this definition runs."""
    later = forth.find(forth.read_name("postpone"))

    def compile_later(forth: Forth) -> None:
        forth.compiler.compile(later, forth.token)

    now = later if later.immediate else Word(f"postpone {later.name}", compile_later, effect=Effect(0, 0))
    forth.compiler.compile(now, forth.token)


@word("literal", "( x -- )", immediate=True, effect=Effect(1, 0))
def literal(forth: Forth, x: Any) -> None:
    """Compile code that pushes the value that is on the stack now."""
    forth.compiler.emit(op.PUSH, x, forth.token)


@primitive("'", "( -- quotation )", immediate=True, example=("5 ' dup execute", "5 5"))
def tick(forth: Forth) -> None:
    """The word named next, as a quotation. It reads the same inside a definition."""
    named = forth.find(forth.read_name("'"))
    body = list(named.instructions or [(op.PRIMITIVE, named)])
    code = Code(f"' {named.name}", body, [forth.token] * len(body))
    forth.compiler.emit(op.PUSH, Quotation(finished(code, forth.token)), forth.token)
