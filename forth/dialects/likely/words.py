"""The primitives that Likely compiles to. One that needs the present scope finds it on top of the stack."""

from collections.abc import Callable
from typing import Any

from spforth.forth.code import Code, Quotation
from spforth.forth.dialects.likely.messages import answer
from spforth.forth.dialects.likely.operators import boolean
from spforth.forth.dialects.likely.values import (
    Function,
    Native,
    Object,
    Scope,
    Symbol,
    Template,
    describe,
    is_sequence,
    mismatch,
    text_of,
)
from spforth.forth.machine import Machine
from spforth.text.errors import Error, count, shorten
from spforth.text.limits import ITEMS


def _take(machine: Machine, size: int) -> list[Any]:
    start = len(machine.stack) - size
    items, machine.stack[start:] = machine.stack[start:], ()
    return items


def apply(function: Callable[..., Any], size: int, machine: Machine) -> None:
    """Replace the top items with a function of them."""
    machine.stack.append(function(*_take(machine, size)))


def operate(function: Callable[[Any, Any], Any], machine: Machine) -> None:
    """A quicker `apply`, for two items."""
    right = machine.stack.pop()
    machine.stack[-1] = function(machine.stack[-1], right)


def require_boolean(word: str, machine: Machine) -> None:
    boolean(word, machine.stack[-1])


def drop(machine: Machine) -> None:
    machine.stack.pop()


def load(symbol: Symbol, machine: Machine) -> None:
    machine.stack[-1] = machine.stack[-1].find(symbol.name, symbol)


def store(name: str, machine: Machine) -> None:
    scope = machine.stack.pop()
    scope.names[name] = machine.stack[-1]


def interpolate(machine: Machine) -> None:
    """Add a value's text to the string under it."""
    text = text_of(machine.stack.pop())
    ITEMS.check(len(machine.stack[-1]) + len(text), "this string")
    machine.stack[-1] += text


def begin_loop(machine: Machine) -> None:
    """( sequence -- iterator value )"""
    if not is_sequence(items := machine.stack.pop()):
        raise mismatch("for", "a sequence", items)
    machine.stack += iter(items), False


def next_turn(name: str, machine: Machine) -> None:
    """( iterator value scope -- iterator true ), or at the end ( -- value false )"""
    iterator, value, scope = _take(machine, 3)
    if (item := next(iterator, None)) is None:
        machine.stack += value, False
    else:
        scope.names[name] = item
        machine.stack += iterator, True


def unwind(machine: Machine) -> None:
    """Before a `return`, discard what the loops and unfinished expressions of this call have on the stack."""
    scope = machine.stack.pop()
    del machine.stack[scope.floor :]


def call(size: int, machine: Machine) -> Quotation | None:
    """( function arguments -- result )"""
    callee, *arguments = _take(machine, size + 1)
    return _enter(machine, callee, arguments)


def find_message(name: str, machine: Machine) -> None:
    """( receiver -- receiver function )"""
    machine.stack.append(answer(name, machine.stack[-1]))


def send(size: int, machine: Machine) -> Quotation | None:
    """( receiver function arguments -- result ). A function from outside any template gets its `self` here."""
    receiver, callee, *arguments = _take(machine, size + 2)
    entry = _enter(machine, callee, arguments)
    if entry and callee is not receiver and (scope := entry.env[0]).find("self") is None:
        scope.names["self"] = receiver
    return entry


def _enter(machine: Machine, callee: Any, arguments: list[Any]) -> Quotation | None:
    if not isinstance(callee, Function | Native):
        raise mismatch("a call", "a function", callee)
    if len(arguments) != callee.arity:
        raise Error(f"{shorten(callee.name)} takes {count(callee.arity, 'argument')}, but got {len(arguments):,}")
    if isinstance(callee, Native):
        machine.stack.append(callee.run(*arguments))
        return None
    if isinstance(callee, Template):
        machine.stack.append(made := Object(callee.name))  # the result, as the body leaves nothing
        scope = made.inside(callee.scope)
    else:
        scope = Scope({}, callee.scope, len(machine.stack))
    scope.names.update(zip(callee.parameters, arguments))
    return Quotation(callee.code, (scope,))


def extend(block: Code, machine: Machine) -> Quotation:
    """( object scope -- object ) Run a constructor block."""
    scope = machine.stack.pop()
    if not isinstance(made := machine.stack[-1], Object):
        raise Error(f"a constructor block needs an object, but the call gave {describe(made)}")
    return Quotation(block, (made.inside(scope),))
