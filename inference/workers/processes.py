"""Workers that are processes on this machine.

Each has a pipe of its own. The standard pools share one, and hang if a worker is killed while writing to it.
"""

import atexit
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from multiprocessing.connection import wait
from typing import Any

from spforth.inference.workers.chunks import Done, Pool, WorkerFailure, work_through
from spforth.text.stopping import SIGNALS, is_due

POLL_SECONDS = 0.1
UNGUARDED = 86  # the exit status of a worker that, while importing the main script, was asked for workers itself
KILLED = -9  # SIGKILL, which Windows does not name


def start_method() -> str:
    """A forked worker starts with everything loaded, but only on Linux is that safe."""
    return "fork" if sys.platform == "linux" else "spawn"


class _Processes:
    def __init__(self, function: Callable[[Any], Any], jobs: int) -> None:
        self.function = function
        self.size = jobs
        self.workers: dict[Any, Any] = {}  # by their pipes
        self.busy: dict[Any, int] = {}  # the ticket of each pipe that owes an answer
        self.tickets = count()
        self.waiting: deque[tuple[int, list[Any]]] = deque()
        self.answers: dict[int, Done | Exception] = {}

    def _start(self) -> None:
        context: Any = multiprocessing.get_context(method := start_method())
        inherited = self.function if method == "fork" else None
        for _ in range(self.size):
            pipe, far_end = context.Pipe()
            worker = context.Process(target=_serve, args=(far_end, inherited))
            with far_end, warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the other threads hold no locks
                worker.start()
            self.workers[pipe] = worker
        if not inherited:
            parcel = pickle.dumps(self.function)
            for pipe in self.workers:
                with self._watching(pipe):
                    pipe.send_bytes(parcel)

    def submit(self, chunk: list[Any]) -> int:
        if not self.workers:
            self._start()
        self.waiting.append((ticket := next(self.tickets), chunk))
        self._exchange(0)
        return ticket

    def collect(self, ticket: int) -> Done | None:
        while ticket not in self.answers:
            if is_due():
                return None
            self._exchange(POLL_SECONDS)
        if isinstance(answer := self.answers.pop(ticket), Exception):
            raise answer
        return answer

    def _exchange(self, seconds: float) -> None:
        """Take the answers that come within so long, and give every idle worker a chunk."""
        ready: list[Any] = wait(list(self.busy), seconds)
        for pipe in ready:
            with self._watching(pipe):
                self.answers[self.busy.pop(pipe)] = pipe.recv()
        for pipe in self.workers:
            if self.waiting and pipe not in self.busy:
                self.busy[pipe], chunk = self.waiting.popleft()
                with self._watching(pipe):
                    pipe.send(chunk)

    @contextmanager
    def _watching(self, pipe: Any) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            self.workers[pipe].join()
            raise _failure(self.workers[pipe].exitcode) from None

    def close(self) -> None:
        for worker in self.workers.values():
            worker.kill()
        for pipe, worker in self.workers.items():
            worker.join()
            pipe.close()


def leave_if_unguarded() -> None:
    """Before a worker can touch its parent's files. The parent explains, once."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(UNGUARDED)


@contextmanager
def processes(function: Callable[[Any], Any], jobs: int) -> Iterator[Pool]:
    pool = _Processes(function, jobs)
    atexit.register(pool.close)  # if its rows are left unread, Python would wait for the workers
    try:
        yield pool
    finally:
        atexit.unregister(pool.close)
        pool.close()


def _failure(status: int) -> WorkerFailure:
    """A negative status is a signal."""
    if status == UNGUARDED:
        message = "each worker process imports the main script, and this one starts its work again when imported"
        return WorkerFailure(message, hint='put the work under `if __name__ == "__main__":`')
    if status >= 0:
        return WorkerFailure(f"a worker process stopped with exit status {status}")
    if status == KILLED:
        return WorkerFailure("a worker process was killed, perhaps for lack of memory")
    return WorkerFailure(f"a worker process was ended by signal {-status} ({signal.strsignal(-status)})")


def _serve(pipe: Any, inherited: Callable[[Any], Any] | None) -> None:
    """It leaves signals to the parent, though a terminal or a queue sends them to all, and ends when that does."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        parcel = b"" if inherited else pipe.recv_bytes()
        function = cache(lambda: inherited or pickle.loads(parcel))  # with a chunk, so that a fault has an answer
        while True:
            pipe.send(_answer(function, pipe.recv()))


def _answer(function: Callable[[], Callable[[Any], Any]], chunk: list[Any]) -> Done | Exception:
    try:
        return work_through(function(), chunk)
    except Exception as fault:
        fault.add_note(traceback.format_exc())
        return fault


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
