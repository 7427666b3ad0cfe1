"""Workers that are processes on this machine."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from spforth.inference.workers.chunks import Done, Pool, WorkerFailure, work_through

UNGUARDED = 86  # the exit status of a worker that, while importing the main script, was asked for workers itself

_function: Callable[[], Callable[[Any], Any]]  # in a worker, gives the function that it applies


def start_method() -> str:
    """A forked worker starts with everything loaded, but only on Linux is that safe."""
    return "fork" if sys.platform == "linux" else "spawn"


class _Processes:
    def __init__(self, function: Callable[[Any], Any], jobs: int) -> None:
        context: Any = multiprocessing.get_context(method := start_method())
        parcel: Any = function
        if method != "fork":
            # Shared memory, since a long argument would block for ever on a worker that dies as it starts.
            parcel = context.RawArray("c", len(packed := pickle.dumps(function)))
            parcel.raw = packed
        self.size, self.others = jobs, set(multiprocessing.active_children())
        self.own: set[multiprocessing.process.BaseProcess] = set()
        self.executor = ProcessPoolExecutor(jobs, context, _start, (parcel,))

    def submit(self, chunk: list[Any]) -> Future[Done]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the other threads are idle BLAS ones
                return self.executor.submit(_work, chunk)
        finally:
            if len(self.own) < self.size:
                self.own |= set(multiprocessing.active_children()) - self.others

    def collect(self, ticket: Future[Done]) -> Done:
        return ticket.result()

    def close(self) -> None:
        for worker in self.own:
            worker.terminate()  # or leaving early would wait for their chunks
        self.executor.shutdown(cancel_futures=True)


@contextmanager
def processes(function: Callable[[Any], Any], jobs: int) -> Iterator[Pool]:
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(UNGUARDED)  # the parent explains, once
    pool = _Processes(function, jobs)
    try:
        try:
            yield pool
        finally:
            pool.close()
    except BrokenExecutor:
        raise _failure({worker.exitcode for worker in pool.own}) from None


def _failure(statuses: Collection[int | None]) -> WorkerFailure:
    """A negative status is a signal. SIGTERM is how the other workers were ended."""
    status = next((status for status in statuses if status and status != -signal.SIGTERM), -signal.SIGTERM)
    if UNGUARDED in statuses:
        message = "each worker process imports the main script, and this one starts its work again when imported"
        return WorkerFailure(message, hint='put the work under `if __name__ == "__main__":`')
    if status > 0:
        return WorkerFailure(f"a worker process stopped with exit status {status}")
    if status == -9:  # SIGKILL, which Windows does not name
        return WorkerFailure("a worker process was killed, perhaps for lack of memory")
    return WorkerFailure(f"a worker process was ended by signal {-status} ({signal.strsignal(-status)})")


def _start(parcel: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    global _function

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    # Unpacked with the first chunk, so that a fault in that reaches the parent.
    _function = cache(lambda: parcel if callable(parcel) else pickle.loads(parcel.raw))


def _work(chunk: list[Any]) -> Done:
    return work_through(_function(), chunk)
