"""Closure conversion: from terms to stack code. `get` and `del` count from 0 at the top of the stack.

A function finds its argument on the stack, then its free variables, nearest binder first. It leaves only its result.
"""

from typing import Any, NamedTuple

from spforth.forth.dialects.lambda_calculus.terms import Application, Function, Natural, Output, Term, Variable, parse
from spforth.text.errors import shorten
from spforth.text.limits import TOKENS
from spforth.text.source import Origin, Source

GROWTH = {"push": 1, "get": 1, "call": -1, "out": 0}  # of the stack


class Instruction(NamedTuple):
    origin: Origin
    operation: str
    operand: Any = None  # a number, or the name of a routine

    def __str__(self) -> str:
        return self.operation if self.operand is None else f"{self.operation} {self.operand}"


class Routine(NamedTuple):
    origin: Origin
    name: str
    title: str  # its name in messages
    captures: int
    body: list[Instruction]

    def __str__(self) -> str:
        return f"{self.name}:\n" + "".join(f"    {instruction};\n" for instruction in self.body)


def convert(source: Source) -> list[Routine]:
    """The routine `main`, and then one for each function."""
    program, functions = parse(source)
    routines = [Routine(program.origin, "main", "the program", 0, _body(program, []))]
    size = 0
    for function in functions:
        body = _body(function.body, [function.level, *_captured(function)])
        title = f"{function.name} (\\{shorten(function.parameter)})"
        routines.append(Routine(function.origin, function.name, title, len(function.free), body))
        size += len(body)
        TOKENS.check(size, "the stack code", function.origin)
    return routines


def _captured(function: Function) -> list[int]:
    return sorted(function.free, reverse=True)


def _body(term: Term, frame: list[int]) -> list[Instruction]:
    """Code that replaces the variables of `frame` with the value of a term."""
    steps: list[Instruction] = []
    _evaluate(term, steps)
    used_up = _used_in_place(steps, frame)
    places = {level: place for place, level in enumerate(frame)}
    body, height = [], len(frame)
    for step in steps[used_up:]:
        body.append(step._replace(operand=height - 1 - places[step.operand]) if step.operation == "get" else step)
        height += 1 - step.operand if step.operation == "pack" else GROWTH[step.operation]
    # The frame goes before a last call, which makes that a tail call.
    tail = [body.pop()] if isinstance(term, Application) else []
    return body + [Instruction(term.origin, "del", 1 + len(tail))] * (len(frame) - used_up) + tail


def _evaluate(term: Term, steps: list[Instruction]) -> None:
    """Add steps that push the value of a term. So far, `get` names a variable by its level."""
    match term:
        case Natural(origin, value):
            steps.append(Instruction(origin, "push", value))
        case Variable(origin, level):
            steps.append(Instruction(origin, "get", level))
        case Function(origin, name):
            steps += [Instruction(origin, "get", level) for level in _captured(term)]
            steps.append(Instruction(origin, "push", name))
            if term.free:
                steps.append(Instruction(origin, "pack", len(term.free) + 1))
            TOKENS.check(len(steps), "the stack code", origin)
        case Application(origin, function, arguments):
            for part in [*reversed(arguments), function]:
                _evaluate(part, steps)
            steps += [Instruction(origin, "call")] * len(arguments)
        case Output(origin, operand):
            _evaluate(operand, steps)
            steps.append(Instruction(origin, "out"))


def _used_in_place(steps: list[Instruction], frame: list[int]) -> int:
    """How many of the first steps only copy the top of the frame, which no later step needs."""
    levels = [step.operand if step.operation == "get" else None for step in steps]
    top = frame[frame.index(levels[0]) :] if levels[0] is not None else []
    return len(top) if levels[: len(top)] == top and set(top).isdisjoint(levels[len(top) :]) else 0
