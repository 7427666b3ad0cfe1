"""How likelihoods are computed."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache

from spforth.text.errors import Error

BACKENDS = ("auto", "numpy", "numba")
LIKELIHOODS = ("auto", "pruning", "differences")  # how the engine for trees holds an alignment
# About what Numba's import and first compilation take. Work is estimated and not timed, so that a run repeats exactly.
SECONDS_BEFORE_NUMBA = 4.0
_seconds_in_numpy = 0.0


@cache
def _obstacle() -> str | None:
    """Why Numba cannot be used."""
    try:
        import numba
    except (ImportError, OSError) as fault:
        missing = isinstance(fault, ModuleNotFoundError) and fault.name == "numba"
        return "is not installed" if missing else f"cannot be imported: {fault}"
    return "is switched off by NUMBA_DISABLE_JIT" if numba.config.DISABLE_JIT else None


@dataclass(frozen=True)
class Engine:
    """No choice here changes a result by more than rounding."""

    backend: str = "auto"
    threads: int = 1

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise Error(f"there is no backend {self.backend}", hint=f"choose from {', '.join(BACKENDS)}")
        if not (isinstance(self.threads, int) and self.threads > 0):
            raise Error(f"threads must be a positive integer, but got {self.threads!r}")
        if self.backend == "numba" and (obstacle := _obstacle()):
            hint = "install spforth again, or choose the backend numpy"
            raise Error(f"the backend numba needs Numba, which {obstacle}", hint=hint)

    def compiles(self, seconds: float) -> bool:
        """Whether Numba is to do a job that would take NumPy about so long."""
        global _seconds_in_numpy
        if self.backend != "auto":
            return self.backend == "numba"
        _seconds_in_numpy += seconds
        pays = _seconds_in_numpy > SECONDS_BEFORE_NUMBA or "spforth.kernels.compiled.plan" in sys.modules
        return pays and not _obstacle()


@contextmanager
def foreseen(times: int) -> Iterator[None]:
    """The work in this block will come so many times, so `auto` need not wait to see whether Numba would pay."""
    global _seconds_in_numpy
    before = _seconds_in_numpy
    yield
    _seconds_in_numpy += (times - 1) * (_seconds_in_numpy - before)


engine_for = lru_cache(typed=True)(Engine)
NUMPY = Engine("numpy")
