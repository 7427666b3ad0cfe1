"""Words that print."""

from typing import Any

from spforth.forth.code import PRIMITIVE, Effect, Word
from spforth.forth.dictionary import primitive, word
from spforth.forth.interpreter import Forth
from spforth.forth.machine import Machine
from spforth.forth.reference import describe
from spforth.model.nodes import resolved
from spforth.model.values import show


@word("print", "( x -- )")
def print_(machine: Machine, x: Any) -> None:
    """Write a value and a newline."""
    machine.write(show(resolved(x)) + "\n")


@word(".", "( x -- )")
def dot(machine: Machine, x: Any) -> None:
    """Write a value and a space."""
    machine.write(show(resolved(x)) + " ")


@word(".s", "( -- )")
def dot_s(machine: Machine) -> None:
    """Write the depth and the whole stack, and leave it as it is."""
    machine.write(" ".join([f"<{len(machine.stack)}>", *(show(resolved(item)) for item in machine.stack)]) + "\n")


@primitive("see", "( -- )", immediate=True)
def see(forth: Forth) -> None:
    """Write the definition, or the help, of the word named next."""
    text = describe(forth.find(forth.read_name("see"))) + "\n"

    def write(machine: Machine) -> None:
        machine.write(text)

    forth.compiler.emit(PRIMITIVE, Word("see", write, effect=Effect(0, 0)), forth.token)
