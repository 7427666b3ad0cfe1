"""The call-by-value lambda calculus with naturals: terms become stack code, which is run or lowered to Brainfuck."""

from collections.abc import Callable
from typing import Any

from spforth.forth.dialects.lambda_calculus import stack_code
from spforth.forth.dialects.lambda_calculus.lowering import lower
from spforth.forth.dialects.lambda_calculus.running import link
from spforth.forth.dialects.lambda_calculus.tape import assemble
from spforth.forth.machine import Machine
from spforth.model.values import to_json
from spforth.text.source import Source


def run(source: Source, write: Callable[[str], object], allow_native: bool) -> list[Any]:
    machine = Machine(write)
    machine.run(link(stack_code.convert(source)))
    return [to_json(item) for item in machine.stack]


def expand(source: Source) -> str:
    return "".join(map(str, stack_code.convert(source)))


def brainfuck(source: Source) -> str:
    return assemble(lower(stack_code.convert(source)))
