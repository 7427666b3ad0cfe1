"""Long work ends early, and keeps what it has, when its time is up or it gets Ctrl-C or SIGTERM.

Its loops ask `is_due`, and return their best so far. So no exception falls between two steps that belong together.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import takewhile
from types import FrameType
from typing import Any, TypeVar

from spforth.text.errors import Error

Item = TypeVar("Item")
SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
ECHO_SECONDS = 1.0  # `timeout` and the like pass one signal on twice
NOTICE = b"spforth: stopping; interrupt again to leave at once\n"


class Terminated(KeyboardInterrupt):
    """The other signals end a command as Ctrl-C does."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@dataclass
class Deadline:
    time: float

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        if seconds is not None and not 0 < seconds < math.inf:
            raise Error(f"seconds must be a positive number, but got {seconds}")
        return cls(time.monotonic() + (seconds or math.inf))

    @property
    def seconds_left(self) -> float:
        return self.time - time.monotonic()


class _Waiting:
    """A signal that has come, and the handlers that it is kept from."""

    def __init__(self) -> None:
        self.number: int | None = None
        self.since = 0.0
        self.handlers: dict[int, Any] = {}

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.number is None:
            self.number = number
            self.since = time.monotonic()
            with suppress(OSError):
                os.write(2, NOTICE)  # sys.stderr may be in the middle of a write
        elif time.monotonic() - self.since > ECHO_SECONDS:
            self.number = None
            self.handlers[number](number, frame)


_deadline: ContextVar[Deadline | None] = ContextVar("deadline", default=None)
_waiting: ContextVar[_Waiting | None] = ContextVar("waiting", default=None)


def _is_interrupted() -> bool:
    return (waiting := _waiting.get()) is not None and waiting.number is not None


def is_due() -> bool:
    return _is_interrupted() or ((deadline := _deadline.get()) is not None and deadline.seconds_left <= 0)


def in_time(items: Iterable[Item]) -> Iterator[Item]:
    """Those that come before a stop is due."""
    return takewhile(lambda _: not is_due(), items)


def cause() -> str:
    """Of a stop that is due, for a message."""
    return "it was interrupted" if _is_interrupted() else "the time ran out"


@contextmanager
def until(deadline: Deadline) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def extend(seconds: float) -> None:
    if deadline := _deadline.get():
        deadline.time += seconds


@contextmanager
def postponing_signals() -> Iterator[None]:
    """A first signal makes a stop due, and is raised as the outermost such block ends. A second does not wait."""
    if _waiting.get() or threading.current_thread() is not threading.main_thread():
        yield
        return
    token = _waiting.set(waiting := _Waiting())
    handled = (number for number in SIGNALS if callable(signal.getsignal(number)))
    waiting.handlers = {number: signal.signal(number, waiting) for number in handled}
    try:
        yield
    finally:
        for number, handler in waiting.handlers.items():
            signal.signal(number, handler)
        _waiting.reset(token)
    if waiting.number is not None:
        waiting.handlers[waiting.number](waiting.number, None)


def raise_on_signals() -> None:
    """For a process that is spforth's own. What its parent has it ignore, as `nohup` does, stays ignored."""
    last = -math.inf

    def terminate(number: int, _: FrameType | None) -> None:
        nonlocal last
        if time.monotonic() - last > ECHO_SECONDS:
            last = time.monotonic()
            raise Terminated(number)

    for number in SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, terminate)
