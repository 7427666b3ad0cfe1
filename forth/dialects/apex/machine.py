"""The machine, with APEX's names, heap and threads.

A thread is a stack and a list of frames. One that has to wait calls PAUSE, which leaves the machine's loop with
the thread's frames in place, and the next one that is ready goes on.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import IO, Any, NoReturn, Self

from spforth.forth.code import PRIMITIVE, Code, Quotation, Word
from spforth.forth.machine import Frame, Machine
from spforth.text.errors import Error
from spforth.text.limits import ITEMS


class _Paused(Exception):
    pass


def _pause(machine: Machine) -> NoReturn:
    raise _Paused


PAUSE = Quotation(Code("", instructions=[(PRIMITIVE, Word("", _pause))]))


@dataclass(eq=False)
class Thread:
    frames: list[Frame]
    stack: list[Any] = field(default_factory=list)
    is_ready: Callable[[], object] = lambda: True


class Apex(Machine):
    def __init__(self, write: Callable[[str], object], allow_native: bool) -> None:
        super().__init__(write)
        self.allow_native = allow_native
        self.functions: dict[str, Any] = {}
        self.allocated = 0
        self.running = Thread([])
        self.threads: dict[int, Thread] = {}  # those that have not ended
        self.spawned = 0
        self.channel: deque[Any] = deque()
        self.lock_holder: Thread | None = None
        self.libraries: list[Any] = []
        self.files: dict[int, IO[bytes]] = {}
        self.closing = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        self.closing.close()

    def spawn(self, block: Quotation | None) -> int:
        """With no block, the thread has ended already."""
        ITEMS.check(100 * len(self.threads), "the memory of all threads")
        self.spawned += 1
        if block:
            self.threads[self.spawned] = Thread([(block.code, 0, block.env)])
        return self.spawned

    def wait(self, is_ready: Callable[[], object], what: str) -> Iterator[Quotation]:
        if not is_ready():
            self.running.is_ready = is_ready
            yield PAUSE
            if not is_ready():
                raise Error(f"deadlock: every thread is waiting, and this one for {what}")

    def resume(self) -> None:
        """Run every thread to its end. The first one's stack is the result."""
        self.threads[0], result, number = Thread(self.frames, self.stack), self.stack, 0
        while self.threads:
            self.running = self.threads[number]
            self.stack, self.frames = self.running.stack, self.running.frames
            try:
                super().resume()
                del self.threads[number]
            except _Paused:
                self.running.stack = self.stack
            number = self._next(number)
        self.stack = result

    def _next(self, last: int) -> int:
        """The next thread that is ready, in the order spawned. If none is, the first, which then fails."""
        later = (number for number in range(last + 1, self.spawned + 1) if number in self.threads)
        ready = (number for numbers in (later, self.threads) for number in numbers if self.threads[number].is_ready())
        return next(ready, next(iter(self.threads), 0))
