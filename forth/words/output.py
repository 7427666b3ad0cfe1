"""Words that print."""

import sys
from typing import Any

from spforth.forth.code import PRIMITIVE, Effect, Word
from spforth.forth.dictionary import primitive, word
from spforth.forth.interpreter import Forth
from spforth.forth.machine import Machine
from spforth.forth.reference import describe
from spforth.model.nodes import resolved
from spforth.model.values import show
from spforth.text.errors import Error, warn

SURROGATES = range(0xD800, 0xE000)


@word("print", "( x -- )")
def print_(machine: Machine, x: Any) -> None:
    """Write a value and a newline."""
    machine.write(show(resolved(x)) + "\n")


@primitive(".", "( x -- )")
def dot(machine: Machine) -> None:
    """Write a value and a space."""
    here = machine.code.origins[machine.counter - 1]
    if here.source.text.startswith(('." ', ".( "), here.start):  # which work, but not as in other Forths
        warn("this . writes the top of the stack, not the text after it", here, 'for text, write "text" print')
    (x,) = machine.peek(1, ".")
    machine.write(show(resolved(x)) + " ")
    machine.drop(1)


@word("cr", "( -- )", release=2)
def cr(machine: Machine) -> None:
    """Write a newline."""
    machine.write("\n")


@word("space", "( -- )", release=2)
def space(machine: Machine) -> None:
    """Write a space."""
    machine.write(" ")


@word("emit", "( code:NonNegativeInteger -- )", release=2)
def emit(machine: Machine, code: int) -> None:
    """Write the character with this Unicode number."""
    if code > sys.maxunicode or code in SURROGATES:
        raise Error(f"no character has the number {code}")
    machine.write(chr(code))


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
