"""How the kernels call Numba. They count no references, which compiles sooner and lets threads share arrays freely."""

import zlib
from pathlib import Path
from typing import Any

import numba

inner = numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
inlined = numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", forceinline=True)
ANY_VECTOR, ANY_MATRIX = "Array(f8, 1, 'A', True)", "Array(f8, 2, 'A', True)"  # with any strides, and read only
# The cache is named after the function, and Numba would not notice a change in another file.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def entry(function: Any, signature: str, allocates: bool = False) -> Any:
    """Compile a function that Python calls, or load it from Numba's cache."""
    options = {"nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True, "error_model": "numpy"}
    function.__qualname__ += str(_SOURCES)
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except Exception:  # nowhere to write, a full disk or a damaged cache; any other fault comes again
        return numba.njit(signature, **options)(function)
