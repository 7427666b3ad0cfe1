"""How the kernels call Numba. They count no references, which compiles sooner and lets threads share arrays freely."""

import time
from typing import Any

import numba

from spforth.kernels.compiled.caching import Cache
from spforth.text.stopping import extend, postponing_signals

_INNER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
inner = numba.njit(**_INNER)
inlined = numba.njit(**_INNER, forceinline=True)
ANY_VECTOR, ANY_MATRIX = "Array(f8, 1, 'A', True)", "Array(f8, 2, 'A', True)"  # with any strides, and read only


def entry(function: Any, signature: Any, allocates: bool = False) -> Any:
    """Compile a function that Python calls, or load it from the cache."""
    dispatcher = numba.njit(nogil=True, _nrt=allocates, no_cfunc_wrapper=True, error_model="numpy")(function)
    build(dispatcher, function, signature)
    dispatcher.disable_compile()
    return dispatcher


def build(wrapper: Any, function: Any, *signature: Any) -> None:
    cache = wrapper._cache = Cache(function)
    begun = time.monotonic()
    with postponing_signals():  # LLVM calls back into Python, where Ctrl-C would be swallowed
        wrapper.compile(*signature)
    if cache.has_missed:  # a first compilation is not counted against a time limit
        extend(time.monotonic() - begun)
