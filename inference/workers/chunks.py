"""Items go to workers in chunks, and their outcomes come back in order."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar

from spforth.text.errors import Error

CHUNK_SECONDS = 0.1  # long enough to hide the cost of sending it, short enough for outcomes to keep coming
CHUNK_BYTES = 1 << 21
CHUNK_ITEMS = 256
CHUNKS_PER_WORKER = 4  # in flight; this bounds the memory

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class WorkerFailure(Error):
    """The fault lies with the workers and not with the work, so the same work may be tried again."""


class Done(NamedTuple):
    outcomes: list[Any]
    seconds: float
    error: Error | None  # of the item after those


class Pool(Protocol):
    """Workers that have been given a function."""

    size: int

    def submit(self, chunk: list[Any]) -> Any: ...

    def collect(self, ticket: Any, /) -> Done | None:
        """None if a stop comes due first."""


def work_through(function: Callable[[Any], Any], chunk: list[Any]) -> Done:
    outcomes, start, stopped = [], time.perf_counter(), None
    try:
        for item in chunk:
            outcomes.append(function(item))
    except Error as error:
        stopped = error
    return Done(outcomes, time.perf_counter() - start, stopped)


def in_order(pool: Pool, items: Iterator[Item], size: Callable[[Item], int]) -> Iterator[Any]:
    waiting: deque[Any] = deque()
    most = 1
    while True:
        while len(waiting) < CHUNKS_PER_WORKER * max(pool.size, 2) and (chunk := _chunk(items, most, size)):
            waiting.append(pool.submit(chunk))
        if not waiting:
            return
        if not (done := pool.collect(waiting.popleft())):
            return
        outcomes, seconds, error = done
        most = max(1, min(CHUNK_ITEMS, 2 * most, int(CHUNK_SECONDS * len(outcomes) / max(seconds, 1e-6))))
        yield from outcomes
        if error:
            raise error


def _chunk(items: Iterator[Item], most: int, size: Callable[[Item], int]) -> list[Item]:
    chunk, total = [], 0
    for item in items:
        chunk.append(item)
        if len(chunk) == most or (total := total + size(item)) > CHUNK_BYTES:
            break
    return chunk
