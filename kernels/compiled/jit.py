"""How the kernels call Numba. They count no references, which compiles sooner and lets threads share arrays freely."""

import sys
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_INNER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
inner = numba.njit(**_INNER)
inlined = numba.njit(**_INNER, forceinline=True)
reassociated = numba.njit(**_INNER, fastmath={"reassoc", "contract", "nsz", "nnan"})  # so that a sum runs in SIMD lanes
ANY_VECTOR, ANY_MATRIX = "Array(f8, 1, 'A', True)", "Array(f8, 2, 'A', True)"  # with any strides, and read only


@cache
def _digest(folder: Path) -> int:
    """The cache is named after the function, and Numba would not notice a change in another file."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def entry(function: Any, signature: Any, allocates: bool = False) -> Any:
    """Compile a function that Python calls, or load it from Numba's cache."""
    options = {"nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True, "error_model": "numpy"}
    function.__qualname__ += str(_digest(Path(function.__code__.co_filename).parent))
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except Exception:  # nowhere to write, a full disk or a damaged cache; any other fault comes again
        return numba.njit(signature, **options)(function)


def lazy_entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `entry`, for the types of its first call. These take long, so they say what is going on."""
    compiled = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with event.install_listener("numba:compile", _NOTICE):
                compiled = entry(function, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return call


class _Notice(event.Listener):
    is_given = False

    def on_start(self, _: Any) -> None:
        if not self.is_given:
            print("spforth: compiling for this machine, which takes up to a minute and is done once", file=sys.stderr)
        self.is_given = True

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()
