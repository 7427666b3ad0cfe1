"""How the kernels call Numba. They count no references, which compiles sooner and lets threads share arrays freely."""

import zlib
from pathlib import Path
from typing import Any

import numba

from spforth.kernels import vectors

inner = numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")


def entry(function: Any, signature: str, allocates: bool = False) -> Any:
    """Compile a function that Python calls, or load it from Numba's cache."""
    options = {"nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True, "error_model": "numpy"}
    # The cache is named after the function, and Numba would not notice a change in another file.
    function.__qualname__ += str(zlib.crc32(Path(vectors.__file__).read_bytes()))
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except Exception:  # nowhere to write, a full disk or a damaged cache; any other fault comes again
        return numba.njit(signature, **options)(function)
