"""Likely: a small language of expressions, objects and probability tables."""

from collections.abc import Callable
from typing import Any

from spforth.forth.dialects.likely.compiler import Compiler
from spforth.forth.dialects.likely.tables import hmm, markov
from spforth.forth.dialects.likely.values import Native, Scope, text_of, writable
from spforth.forth.machine import Machine
from spforth.model.values import to_json
from spforth.text.errors import Error, blame
from spforth.text.limits import collector_paused
from spforth.text.source import Source


def run(source: Source, write: Callable[[str], object], allow_native: bool) -> list[Any]:
    def print_(value: Any) -> Any:
        write(text_of(value) + "\n")
        return value

    natives = [Native("print", 1, print_), Native("markov", 2, markov), Native("hmm", 3, hmm)]
    with collector_paused():
        code = Compiler(source).program(Scope({native.name: native for native in natives}))
    machine = Machine(write)
    try:
        machine.run(code)
    except Error as error:
        error.notes.clear()  # they show the stack, which a Likely program never sees
        raise
    with blame(code.origins[-1]):
        return [to_json(writable(value)) for value in machine.stack]
