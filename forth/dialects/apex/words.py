"""APEX's built-in words, but for those that the compiler lays out itself."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from inspect import isgeneratorfunction
from typing import Any, TypeVar

from spforth.forth.code import Quotation, Word
from spforth.forth.dialects.apex.machine import Apex
from spforth.forth.dialects.apex.values import Array, CType, Memory, Pointer, Written, frozen
from spforth.forth.machine import known
from spforth.forth.words import BUILT_IN
from spforth.model import types
from spforth.model.types import Type
from spforth.model.values import brief, equal, is_number, show
from spforth.text.errors import Error, count, warn
from spforth.text.limits import ITEMS

Calls = Iterator[Quotation]
Function = TypeVar("Function", bound=Callable[..., Any])
ANY, INDEX, INTEGER = types.ANY, types.INDEX, types.INTEGER
BLOCK = Type("Block", (Quotation, Array))
POINTER, TYPE = Type("Pointer", Pointer), Type("Type", CType)

SHARED = (
    "dup",
    "drop",
    "swap",
    "over",
    "rot",
    "+",
    "-",
    "/",
    "<",
    ">",
    "<=",
    ">=",
    "and",
    "or",
    "not",
    "true",
    "false",
)
WORDS = {name: BUILT_IN[name] for name in SHARED} | {"%": BUILT_IN["mod"], "neg": BUILT_IN["negate"]}


def word(name: str, /, **inputs: Type) -> Callable[[Function], Function]:
    """Declare a word whose function takes the machine and its checked inputs, and gives what to push, if anything."""

    def declare(function: Function) -> Function:
        calls = isgeneratorfunction(function)

        def run(machine: Apex) -> Any:
            result = function(machine, *machine.take_known(name, **inputs))
            return result if calls or result is None else machine.stack.append(result)

        WORDS[name] = Word(name, run)
        return function

    return declare


def start(machine: Apex, block: Any) -> Quotation | None:
    """What the machine is to call. Running an array pushes its elements."""
    if isinstance(block, Quotation):
        return block
    ITEMS.check(len(machine.stack) + len(block), "the stack")
    machine.stack += block.afresh() if isinstance(block, Written) else block
    return None


def running(machine: Apex, block: Any) -> Calls:
    if quotation := start(machine, block):
        yield quotation


WORDS["call"] = Word("call", lambda machine: start(machine, *machine.take_known("call", block=BLOCK)))


def as_array(machine: Apex, value: Any, name: str) -> Generator[Quotation, None, Array]:
    if isinstance(value, Array):
        return value
    if is_number(value):
        return range_(machine, known(value, INDEX, name, "array"))
    if not isinstance(value, Quotation):
        raise Error(f"{name} needs an array, but got {brief(value)}")
    outer, machine.stack = machine.stack, []
    yield value
    collected, machine.stack = Array(machine.stack), outer
    return collected


@word("=", a=ANY, b=ANY)
def same(machine: Apex, a: Any, b: Any) -> bool:
    return a is b or equal(frozen(a), frozen(b))


@word("!=", a=ANY, b=ANY)
def different(machine: Apex, a: Any, b: Any) -> bool:
    return not same(machine, a, b)


def _star(machine: Apex) -> None:
    (WORDS["peek"] if machine.stack and isinstance(machine.stack[-1], Pointer) else BUILT_IN["*"]).run(machine)


WORDS |= {
    "*": Word("*", _star, operator="*"),
    "=": replace(WORDS["="], operator="=="),
    "!=": replace(WORDS["!="], operator="!="),
}


@word("print", x=ANY)
def print_(machine: Apex, x: Any) -> None:
    machine.write(show(frozen(x)) + "\n")


@word(".", x=ANY)
def dot(machine: Apex, x: Any) -> None:
    machine.write(show(frozen(x)) + " ")


@word("times", n=INDEX, block=BLOCK)
def times(machine: Apex, n: int, block: Any) -> Calls:
    for _ in range(n):
        yield from running(machine, block)


@word("range", n=INDEX)
def range_(machine: Apex, n: int) -> Array:
    ITEMS.check(n, "this array")
    return Array(range(n))


@word("length", array=ANY)
def length(machine: Apex, array: Any) -> Calls:
    size = len(array if isinstance(array, str) else (yield from as_array(machine, array, "length")))
    machine.stack.append(size)


def _checked(array: Array, index: int) -> int:
    if not 0 <= index < len(array):
        raise Error(f"the index {index} is out of the bounds of an array of {count(len(array), 'item')}")
    return index


@word("@i", array=ANY, index=INTEGER)
def element(machine: Apex, array: Any, index: int) -> Calls:
    array = yield from as_array(machine, array, "@i")
    machine.stack.append(array[_checked(array, index)])


@word("!i", array=ANY, index=INTEGER, value=ANY)
def set_element(machine: Apex, array: Any, index: int, value: Any) -> Calls:
    if isinstance(array, Quotation) or is_number(array):
        warn("!i changes an array that is made anew at each use", machine.here(), "[ ] each gives one that lasts")
    array = yield from as_array(machine, array, "!i")
    array[_checked(array, index)] = value


@word("each", array=ANY, block=BLOCK)
def each(machine: Apex, array: Any, block: Any) -> Calls:
    items, results = (yield from as_array(machine, array, "each")), Array()
    for item in list(items):
        depth = len(machine.stack)
        machine.stack.append(item)
        yield from running(machine, block)
        results += machine.take(max(0, len(machine.stack) - depth), "each")
        ITEMS.check(len(results), "this array")
    machine.stack.append(results)


@word("filter", array=ANY, block=BLOCK)
def filter_(machine: Apex, array: Any, block: Any) -> Calls:
    items, kept = (yield from as_array(machine, array, "filter")), Array()
    for item in list(items):
        machine.stack.append(item)
        yield from running(machine, block)
        kept += [item] * machine.condition("filter")
    machine.stack.append(kept)


@word("reduce", array=ANY, init=ANY, block=BLOCK)
def reduce(machine: Apex, array: Any, init: Any, block: Any) -> Calls:
    items = yield from as_array(machine, array, "reduce")
    machine.stack.append(init)
    for item in list(items):
        machine.stack.append(item)
        yield from running(machine, block)


@word("alloc", size=INDEX)
def alloc(machine: Apex, size: int) -> Pointer:
    ITEMS.check(machine.allocated + size, "the heap")
    machine.allocated += size
    return Pointer(Memory([0] * size))


@word("free", pointer=POINTER)
def free(machine: Apex, pointer: Pointer) -> None:
    if pointer.memory.cells is None:
        raise Error("this is a second free of the same block")
    if pointer.offset or pointer.memory.name:
        raise Error(f"free needs a pointer that alloc gave, but got a {pointer}")
    machine.allocated -= len(pointer.memory.cells)
    pointer.memory.cells = None


@word("peek", pointer=POINTER)
def peek(machine: Apex, pointer: Pointer) -> Any:
    return pointer.load()


@word("poke")
def poke(machine: Apex) -> None:
    """Takes the first that fits of `ptr value`, `value ptr`, and `ptr value x`, which leaves x."""
    stack = machine.stack
    machine.peek(2, "poke")
    for pointer, value in ((-2, -1), (-1, -2), (-3, -2)):
        if len(stack) >= -pointer and isinstance(stack[pointer], Pointer):
            stack[pointer].store(stack[value])
            del stack[min(pointer, value)], stack[max(pointer, value)]
            return
    raise Error("poke needs a pointer and a value")


@word("+ptr", pointer=POINTER, n=INTEGER)
def advance(machine: Apex, pointer: Pointer, n: int) -> Pointer:
    return Pointer(pointer.memory, pointer.offset + n)


@word("sizeof", type=TYPE)
def sizeof(machine: Apex, type: CType) -> int:
    if type.size is None:
        raise Error("an array type has no size of its own")
    return type.size


@word(":array", types=types.vector_of(TYPE, 1))
def array_type(machine: Apex, types: list[CType]) -> CType:
    (item,) = types
    return CType(f"array of {item.name}"[:100], None, lambda x: isinstance(x, Array) and all(map(item.holds, x)))


@word("spawn", block=BLOCK)
def spawn(machine: Apex, block: Any) -> int:
    return machine.spawn(block if isinstance(block, Quotation) else None)


@word("join", thread=types.COUNT)
def join(machine: Apex, thread: int) -> Calls:
    if thread > machine.spawned:
        raise Error(f"there is no thread {thread}")
    yield from machine.wait(lambda: thread not in machine.threads, f"thread {thread}")


@word("channel.send", value=ANY)
def send(machine: Apex, value: Any) -> None:
    ITEMS.check(len(machine.channel) + 1, "the channel")
    machine.channel.append(value)


@word("channel.recv")
def receive(machine: Apex) -> Calls:
    yield from machine.wait(lambda: machine.channel, "the channel")
    machine.stack.append(machine.channel.popleft())


@word("lock.acquire")
def acquire(machine: Apex) -> Calls:
    yield from machine.wait(lambda: machine.lock_holder is None, "the lock")
    machine.lock_holder = machine.running


@word("lock.release")
def release(machine: Apex) -> None:
    if machine.lock_holder is not machine.running:
        raise Error("lock.release needs this thread to hold the lock")
    machine.lock_holder = None
