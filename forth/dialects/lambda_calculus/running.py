"""Stack code as code for the machine. A natural is an int, and a function a Quotation over its free variables."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

from spforth.forth.code import LOCAL, PRIMITIVE, PUSH, Code, Instruction, Quotation, Word
from spforth.forth.dialects.lambda_calculus import stack_code
from spforth.forth.machine import Machine
from spforth.macros.includes import LIBRARY
from spforth.text.errors import Error
from spforth.text.source import Origin, Source
from spforth.text.spelling import LARGEST

BUILT_IN = Source("lambda", "", LIBRARY).at(0)  # an error there is reported at the caller
TOO_LARGE = int(LARGEST) + 1


def link(routines: list[stack_code.Routine]) -> Code:
    """The code of `main`, which refers to all the rest."""
    codes = {routine.name: Code(routine.title) for routine in routines}
    for routine in routines:
        code = codes[routine.name]
        for index in range(routine.captures):
            code.emit(LOCAL, index, routine.origin)
        for step in routine.body:
            for operation, argument in _translate(step, codes):
                code.emit(operation, argument, step.origin)
        code.finish(routine.origin)
    return codes["main"]


def _translate(step: stack_code.Instruction, codes: dict[str, Code]) -> list[Instruction]:
    match step.operation, step.operand:
        case "push", str(name):
            return [(PUSH, Quotation(codes[name]))]
        case "push", natural:
            return [(PUSH, natural)]
        case "call", _:
            return [CALLING]
        case "out", _:
            increment = Quotation(ADD, (1, step.origin))
            return [(PUSH, 0), (PUSH, increment), _primitive(_get, 2), CALLING, CALLING, _primitive(_print)]
    return [_primitive({"get": _get, "del": _delete, "pack": _pack}[step.operation], step.operand)]


@cache
def _primitive(run: Callable[..., Quotation | None], *operands: int) -> Instruction:
    return PRIMITIVE, Word(run.__name__, partial(run, *operands))


def _get(depth: int, machine: Machine) -> None:
    machine.stack.append(machine.stack[-1 - depth])


def _delete(depth: int, machine: Machine) -> None:
    del machine.stack[-1 - depth]


def _pack(size: int, machine: Machine) -> None:
    *captured, function = machine.stack[-size:]
    machine.stack[-size:] = [Quotation(function.code, tuple(captured))]


def _call(machine: Machine) -> Quotation | None:
    if type(callee := machine.stack.pop()) is Quotation:
        return callee
    machine.stack[-1] = _repeated(machine.stack[-1], callee)
    return None


def _repeated(function: Any, times: int) -> Quotation:
    """What a natural makes of a function, as its Church numeral would."""
    if times and type(function) is Quotation and function.code is ADD:  # so a large natural is not counted out
        amount, out = function.env
        return Quotation(ADD, (min(amount * times, TOO_LARGE), out))
    return Quotation(REPEATS[min(times, 2)], (function, times))


def _repeat_the_rest(machine: Machine) -> Quotation:
    times, function = machine.stack.pop(), machine.stack.pop()
    return _repeated(function, times - 1)


def _add(machine: Machine) -> None:
    out, amount = machine.stack.pop(), machine.stack.pop()
    if type(machine.stack[-1]) is not int:
        raise _not_a_numeral("it applies increment to a function", out)
    if machine.stack[-1] + amount >= TOO_LARGE:
        raise Error("the operand of out is too large for a number", out)
    machine.stack[-1] += amount


def _print(machine: Machine) -> None:
    if type(machine.stack[-1]) is not int:
        raise _not_a_numeral("applied to increment and 0, it gives a function")
    machine.write(f"{machine.stack.pop()}\n")


def _not_a_numeral(reason: str, out: Origin | None = None) -> Error:
    return Error(f"the operand of out is not a numeral: {reason}", out)


def _built_in(name: str, body: Iterable[Instruction]) -> Code:
    code = Code(name)
    for operation, argument in body:
        code.emit(operation, argument, BUILT_IN)
    return code.finish(BUILT_IN)


CALLING = _primitive(_call)
ADD = _built_in("increment", [(LOCAL, 0), (LOCAL, 1), _primitive(_add)])  # its env: how much, and for which `out`
REPEATS = [  # never, once and more often; their env: a function, and how many times
    _built_in("a repeated function", body)
    for body in ([], [(LOCAL, 0), CALLING], [(LOCAL, 0), CALLING, (LOCAL, 0), (LOCAL, 1), _primitive(_repeat_the_rest)])
]
