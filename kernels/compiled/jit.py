"""How the kernels call Numba. They count no references, which compiles sooner and lets threads share arrays freely."""

import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numba

_INNER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
inner = numba.njit(**_INNER)
inlined = numba.njit(**_INNER, forceinline=True)
ANY_VECTOR, ANY_MATRIX = "Array(f8, 1, 'A', True)", "Array(f8, 2, 'A', True)"  # with any strides, and read only


@cache
def _digest(*folders: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))))


def mark_with_sources(function: Any) -> None:
    """The cache is named after the function, and Numba would not notice a change in another file."""
    here = Path(__file__).parent
    trees = here.with_name("trees")
    is_for_trees = trees in Path(function.__code__.co_filename).parents
    function.__qualname__ += str(_digest(here, trees) if is_for_trees else _digest(here))


def entry(function: Any, signature: Any, allocates: bool = False) -> Any:
    """Compile a function that Python calls, or load it from Numba's cache."""
    options = {"nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True, "error_model": "numpy"}
    mark_with_sources(function)
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except Exception:  # nowhere to write, a full disk or a damaged cache; any other fault comes again
        return numba.njit(signature, **options)(function)
