"""The one machine that every source language runs on. It has its own return stack, so depth costs no recursion."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from spforth.forth.code import (
    BIND,
    BRANCH,
    CALL,
    CLOSURE,
    DO,
    FUSED,
    JUMP,
    LOCAL,
    LOOP,
    PRIMITIVE,
    PUSH,
    RESUME,
    RETURN,
    RETURNING,
    Code,
    Marker,
    Quotation,
)
from spforth.macros.includes import LIBRARY
from spforth.model import types
from spforth.model.nodes import Node, plain
from spforth.model.types import Mismatch, Type
from spforth.model.values import Vector, brief
from spforth.text.errors import Error, count
from spforth.text.limits import CALLS, ITEMS
from spforth.text.source import Called, Invocation, Origin

Frame = tuple[Code, int, Any]  # where to go on, and the env there
FRAMES_KEPT = 32  # up to this depth a tail call keeps its frame, so that an error can name the caller
RESUMING = Code("", instructions=[(RESUME, None)])  # its env is the generator of a word such as `each`


class Machine:
    def __init__(self, write: Callable[[str], object]) -> None:
        self.write = write
        self.stack: list[Any] = []
        self.frames: list[Frame] = []
        self.code, self.counter = RESUMING, 0  # as of the primitive that is running

    def run(self, code: Code) -> None:
        self.frames = [(code, 0, ())]
        try:
            self.resume()
        except Error as error:
            error.at(self.here(len(self.frames)))
            if self.stack:
                error.notes.append(f"top of the stack: {summary(self.stack)}")
            raise
        finally:
            self.frames = []

    def resume(self) -> None:
        """Go on from the innermost frame. This is the hot loop: the commonest operations come first."""
        stack, frames, most_items, most_calls = self.stack, self.frames, ITEMS.value, CALLS.value
        frames_kept = min(FRAMES_KEPT, most_calls // 2)
        code, counter, env = frames.pop()
        instructions = code.instructions
        try:
            while True:
                operation, argument = instructions[counter]
                counter += 1
                if operation == FUSED:
                    if onward := argument(stack, env):
                        operation, argument = instructions[onward]
                        counter = onward + 1
                    else:
                        operation, argument = code.body[counter - 1]

                if operation == CALL:
                    callee, callee_env = argument, ()
                elif operation == RETURN:
                    if not frames:
                        return
                    code, counter, env = frames.pop()
                    instructions = code.instructions
                    continue
                elif operation == PUSH:
                    stack.append(argument)
                    continue
                elif operation == LOCAL:
                    stack.append(env[argument])
                    continue
                elif operation == PRIMITIVE:
                    self.code, self.counter = code, counter
                    if (target := argument.run(self)) is None:
                        continue
                    callee, callee_env = (target.code, target.env) if type(target) is Quotation else (RESUMING, target)
                elif operation == RESUME:
                    self.code, self.counter, counter = code, 0, 0
                    target = next(env, None)
                    stack = self.stack
                    if target is None:
                        instructions = [RETURNING]
                        continue
                    callee, callee_env = target.code, target.env
                elif operation == LOOP and stack and type(stack[-1]) is int and stack[-1] and len(stack) <= most_items:
                    counter, env = _advance(stack.pop(), env, argument, counter)
                    continue
                elif operation == FUSED:
                    counter -= 1
                    continue
                else:
                    counter, env = self._step(operation, argument, code, counter, env)
                    if len(stack) > most_items:
                        raise ITEMS.exceeded("the stack")
                    continue

                if len(stack) > most_items:
                    raise ITEMS.exceeded("the stack")
                operation, argument = callee.instructions[0]
                onward = (operation == FUSED and argument(stack, callee_env)) or 0
                if callee.instructions[onward] is RETURNING:  # the whole call is done, and needed no frame
                    continue
                if len(frames) < frames_kept:
                    frames.append((code, counter, env))
                elif instructions[counter] is not RETURNING:
                    if len(frames) >= most_calls:
                        raise CALLS.exceeded(callee.name or "this call")
                    frames.append((code, counter, env))
                code, counter, env = callee, onward, callee_env
                instructions = code.instructions
        except Error:
            self.code, self.counter = code, counter
            raise

    def _step(self, operation: int, argument: Any, code: Code, counter: int, env: Any) -> tuple[int, Any]:
        """The rarer operations. Gives where to go on, and the env there."""
        if operation == JUMP:
            return argument, env
        if operation == BRANCH:
            is_flag = self.stack and type(self.stack[-1]) is bool
            holds = self.stack.pop() if is_flag else self.condition(spelling(code.origins[counter - 1]))
            return counter if holds else argument, env
        if operation == CLOSURE:
            self.stack.append(Quotation(argument, env))
            return counter, env
        if operation == BIND:
            return counter, (*env, *self.take(argument, code.name))
        if operation == LOOP:
            (step,) = self.take_known("+loop", step=types.NUMBER)
            if not step:
                raise Error("+loop with a step of 0 would never end")
            return _advance(step, env, argument, counter)
        if operation == DO:
            limit, start = self.take_known("do", limit=types.NUMBER, start=types.NUMBER)
            end, direction = argument
            is_empty = (start < limit) == (direction < 0) if direction else start == limit
            return end if is_empty else counter, (*env, start, limit)
        return counter, env[:-2]

    def peek(self, size: int, word: str) -> list[Any]:
        """The top items, left in place so that an error can show them."""
        items = self.stack[len(self.stack) - size :] if size <= len(self.stack) else self.stack
        if len(items) < size or Marker in map(type, items):
            markers = [index for index, item in enumerate(items) if type(item) is Marker]
            found = f"{len(items) - markers[-1] - 1} since the [" if markers else len(items)
            raise Error(f"{word} needs {count(size, 'item')} on the stack, but found {found}")
        return items if size else []

    def drop(self, size: int) -> None:
        del self.stack[len(self.stack) - size :]

    def take(self, size: int, word: str) -> list[Any]:
        items = self.peek(size, word)
        self.drop(size)
        return items

    def take_known(self, word: str, **inputs: Type) -> list[Any]:
        items = [
            known(x, expected, word, name) for x, (name, expected) in zip(self.peek(len(inputs), word), inputs.items())
        ]
        self.drop(len(inputs))
        return items

    def condition(self, word: str) -> bool:
        return bool(self.take_known(word, condition=types.FLAG)[0])

    def here(self, depth: int = FRAMES_KEPT) -> Origin:
        """The place of the running word and the calls that led to it. The library's words count as primitives."""
        if not self.frames:
            return self.code.origins[self.counter - 1]
        frames = self.frames if len(self.frames) <= depth else self.frames[: depth // 2] + self.frames[-depth // 2 :]
        places = [(self.code, self.counter), *((code, counter) for code, counter, _ in reversed(frames))]
        chain = [(code.name, code.origins[counter - 1]) for code, counter in places if code is not RESUMING]
        chain = [link for link in chain if link[1].source.folder != LIBRARY] or chain
        links = ((name, caller) for (name, _), (_, caller) in zip(chain, chain[1:]))  # noqa: RUF007
        calls = [Invocation(caller, name, sum(1 for _ in repeats)) for (name, caller), repeats in groupby(links)]
        origin = chain[0][1]
        return Called(origin.source, origin.start, origin.end, origin.step, calls)


def _advance(step: float, env: tuple[Any, ...], start: int, end: int) -> tuple[int, Any]:
    index, limit = env[-2] + step, env[-1]
    return start if (index < limit) == (step > 0) else end, env[:-2] + (index, limit)  # noqa: RUF005


def known(value: Any, expected: Type, word: str, name: str) -> Any:
    """A value that the program itself acts on, so it cannot wait for the model to be evaluated."""
    value = plain(value)
    if isinstance(value, Node) and expected.admits(value.type):
        message = f"{word} needs a known {name}, but this one depends on a random variable of the model"
        raise Error(message, hint="a program builds the model before any variable has a value")
    try:
        return expected.check(value)
    except Mismatch as fault:
        raise Error(f"{word} needs {expected} for {name}, but {fault.message}", hint=fault.hint) from None


def spelling(origin: Origin) -> str:
    return origin.source.text[origin.start : origin.end]


def summary(stack: Sequence[Any], most: int = 6) -> str:
    shown = (brief(item, 40 if type(item) is Vector else 50) for item in stack[-most:])
    return "... " * (len(stack) > most) + " ".join(shown)
