"""APEX: a postfix language of blocks, arrays, pointers and threads."""

from collections.abc import Callable
from typing import Any

from spforth.forth.dialects.apex.compiler import Compiler
from spforth.forth.dialects.apex.machine import Apex
from spforth.forth.dialects.apex.reader import read
from spforth.forth.dialects.apex.values import frozen
from spforth.model.values import to_json
from spforth.text.errors import blame
from spforth.text.source import Source


def run(source: Source, write: Callable[[str], object], allow_native: bool) -> list[Any]:
    with Apex(write, allow_native) as machine:
        machine.run(Compiler(program := read(source)).block(program, []))
        with blame(source.at(max(0, len(source.text.rstrip()) - 1))):
            return [to_json(frozen(item)) for item in machine.stack]
