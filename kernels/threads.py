"""Threads: ours, their working memory, and keeping those of BLAS idle."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import ContextDecorator
from functools import cache, cached_property
from typing import Any

import numpy as np

CACHE_LINE = 64
CORES = os.cpu_count() or 1
_local = threading.local()


def scratch(size: int) -> np.ndarray:
    """Doubles that are this thread's until it asks again. Fresh memory would cost a page fault for every 4 KB."""
    if len(getattr(_local, "memory", ())) < size:
        memory = np.empty(size + size // 8 + CACHE_LINE)
        _local.memory = memory[-memory.ctypes.data % CACHE_LINE // memory.itemsize :]
    return _local.memory[:size]


@cache
def _pool() -> Any:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(CORES, "spforth")


def share(function: Callable[[Any], Any], items: Sequence[Any], threads: int) -> list[Any]:
    """`map` on at most so many threads, of which the caller's is one."""
    if threads == 1:
        return [function(item) for item in items]
    results = [None] * len(items)
    waiting = iter(range(len(items)))

    def work() -> None:
        for index in waiting:
            results[index] = function(items[index])

    others = [_pool().submit(work) for _ in range(min(threads, len(items)) - 1)]
    try:
        work()
    finally:
        list(waiting)  # after an interruption, start no more
    for other in others:
        if not other.cancel():
            other.result()
    return results


class _SerialBlas(ContextDecorator):
    """Inside this context BLAS has one thread. The setting is the whole process's, so the last to leave restores it."""

    def __init__(self) -> None:
        self.lock, self.inside = threading.Lock(), 0
        self.before: list[tuple[Any, int]] = []

    @cached_property
    def libraries(self) -> list[Any]:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers

    def __enter__(self) -> None:
        with self.lock:
            if not self.inside:
                self.before = [(blas, had) for blas in self.libraries if (had := blas.get_num_threads() or 1) > 1]
                for blas, _ in self.before:
                    blas.set_num_threads(1)
            self.inside += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.inside -= 1
            if not self.inside:
                for blas, had in self.before:
                    blas.set_num_threads(had)


serial_blas = _SerialBlas()

if hasattr(os, "register_at_fork"):  # a child has none of the pool's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
