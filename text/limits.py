"""Limits that turn a runaway program or a huge file into a quick refusal."""

import gc
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass

from spforth.text.errors import Error, listing
from spforth.text.source import Origin


@dataclass(frozen=True)
class Limit:
    name: str
    default: int
    unit: str

    @property
    def value(self) -> int:
        return (_chosen.get() or {}).get(self.name, self.default)

    def exceeded(self, subject: str, origin: Origin | None = None) -> Error:
        message = f"{subject} passes the limit of {self.value:,} {self.unit}"
        return Error(message, origin, f"raise it with --limit {self.name}=N")

    def check(self, amount: float, subject: str, origin: Origin | None = None) -> None:
        if amount > self.value:
            raise self.exceeded(subject, origin)


INCLUDES = Limit("includes", 64, "levels of &include")
NESTING = Limit("nesting", 500, "levels of nesting")
TOKENS = Limit("tokens", 5_000_000, "tokens")
ITEMS = Limit("items", 10_000_000, "items")
CALLS = Limit("calls", 200_000, "nested calls")
FILE_BYTES = Limit("file-bytes", 4_000_000_000, "bytes")
SCHEME_SECONDS = Limit("scheme-seconds", 30, "seconds")
SCHEME_BYTES = Limit("scheme-bytes", 1_000_000_000, "bytes of memory")
CATEGORIES = Limit("categories", 10_000, "categories")
CHAINS = Limit("chains", 1_000, "chains")
REPLICATES = Limit("replicates", 100_000, "replicates")
JOBS = Limit("jobs", 1_024, "jobs")
LIMITS = {
    each.name: each
    for each in (
        *(INCLUDES, NESTING, TOKENS, ITEMS, CALLS, FILE_BYTES, SCHEME_SECONDS, SCHEME_BYTES),
        *(CATEGORIES, CHAINS, REPLICATES, JOBS),
    )
}

_chosen: ContextVar[Mapping[str, int] | None] = ContextVar("limits", default=None)
_FRAMES_PER_LEVEL = 8
_NO_CHANGE = nullcontext()


def _frames_needed() -> int:
    return min(1000 + _FRAMES_PER_LEVEL * (NESTING.value + INCLUDES.value), 10**8)


_USUAL_FRAMES = _frames_needed()


def limited(chosen: Mapping[str, int]) -> AbstractContextManager[None]:
    """Apply a user's limits. Macro forms and vectors recurse, so Python gets room for their depth."""
    return _applied(chosen) if chosen or _chosen.get() or sys.getrecursionlimit() < _USUAL_FRAMES else _NO_CHANGE


@contextmanager
def _applied(chosen: Mapping[str, int]) -> Iterator[None]:
    if unknown := [name for name in chosen if name not in LIMITS]:
        raise Error(f"there is no limit named {unknown[0]}", hint=f"choose from {listing(list(LIMITS), 20)}")
    token = _chosen.set(chosen)
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _frames_needed()))
    try:
        yield
    finally:
        _chosen.reset(token)


@contextmanager
def collector_paused() -> Iterator[None]:
    """While a large structure is built, Python's cycle collector would only walk it again and again."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()
