"""Share items among processes, here or on a Dask cluster, and give the rows back in order."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import suppress
from typing import Any

from spforth.inference.batch import scoring
from spforth.inference.batch.items import Item
from spforth.inference.batch.scoring import Row, Scorer, score_chunk
from spforth.text.errors import Error, shorten, warn

CHUNK_SECONDS = 0.1  # long enough to hide the cost of sending it, short enough for rows to keep coming
CHUNK_CHARACTERS = 1 << 21
CHUNK_ITEMS = 256
CHUNKS_PER_WORKER = 4  # in flight; this bounds the memory
CONNECT_SECONDS = 10
RESUME_HINT = "the rows so far are kept; with -o FILE, --resume carries on"


def _in_order(items: Iterator[Item], submit: Callable[[list[Item]], Any], workers: Callable[[], int]) -> Iterator[Row]:
    waiting: deque[Any] = deque()
    most = 1
    while True:
        while len(waiting) < CHUNKS_PER_WORKER * workers() and (chunk := _chunk(items, most)):
            waiting.append(submit(chunk))
        if not waiting:
            return
        rows, seconds = waiting.popleft().result()
        most = max(1, min(CHUNK_ITEMS, 2 * most, int(CHUNK_SECONDS * len(rows) / max(seconds, 1e-6))))
        yield from rows


def _chunk(items: Iterator[Item], most: int) -> list[Item]:
    chunk, size = [], 0
    for item in items:
        chunk.append(item)
        if len(chunk) == most or (size := size + item.size) > CHUNK_CHARACTERS:
            break
    return chunk


def in_processes(scorer: Scorer, items: Iterator[Item], jobs: int) -> Iterator[Row]:
    """On Linux a worker is forked, and so starts with the model loaded."""
    key, forks = uuid.uuid4().hex, sys.platform == "linux"
    task, scoring.scorers[key] = b"" if forks else pickle.dumps(scorer.task), scorer
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork" if forks else "spawn"), _follow_parent)

    def submit(chunk: list[Item]) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the other threads are idle BLAS ones
            return pool.submit(score_chunk, key, task, chunk)

    own: set[Any] = set()
    try:
        for row in _in_order(items, submit, lambda: jobs):
            own = own if len(own) == jobs else set(multiprocessing.active_children()) - before
            yield row
    except BrokenExecutor:
        raise Error("a worker process was killed, perhaps for lack of memory", hint=RESUME_HINT) from None
    finally:
        scoring.scorers.pop(key, None)
        for worker in own or set(multiprocessing.active_children()) - before:
            worker.terminate()  # or leaving early would wait for their chunks
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(scorer: Scorer, items: Iterator[Item], address: str) -> Iterator[Row]:
    try:
        import distributed
    except ImportError:
        raise Error("--scheduler needs Dask, which is not installed", hint="pip install 'spforth[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as fault:
        raise Error(f"cannot reach a Dask scheduler at {address}: {shorten(str(fault), 200)}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*large graph")
        key = uuid.uuid4().hex
        # Unlike scattered data, the result of a task comes back if the worker that held it dies.
        task = client.submit(bytes, pickle.dumps(scorer.task), key=f"spforth-model-{key}")
        if not (workers := len(client.nthreads())):
            warn(f"the cluster at {address} has no workers yet, so the batch waits for one")

        def submit(chunk: list[Item]) -> Any:
            nonlocal workers
            with suppress(OSError):
                workers = client.scheduler_info().get("n_workers") or workers
            return client.submit(_score_packed, key, task, pickle.dumps(chunk), key=f"spforth-{uuid.uuid4().hex}")

        try:
            yield from _in_order(items, submit, lambda: max(workers, 2))
        except (CancelledError, distributed.KilledWorker, OSError, RuntimeError, ImportError) as fault:
            raise Error(f"the cluster failed: {shorten(str(fault) or repr(fault), 300)}", hint=RESUME_HINT) from None


def _score_packed(key: str, task: bytes, chunk: bytes) -> tuple[list[Row], float]:
    """Dask would search a list of items for tasks; bytes it leaves alone."""
    return score_chunk(key, task, pickle.loads(chunk))
