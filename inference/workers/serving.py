"""What a Dask worker with the right release does with a chunk."""

import pickle
import threading
from collections.abc import Callable
from typing import Any

from spforth.inference.workers.chunks import work_through

FUNCTIONS_KEPT = 4  # by a worker that serves several clients

_functions: dict[str, Callable[[Any], Any]] = {}
_lock = threading.Lock()  # a function may have state, and so has the catching of warnings


def serve(key: str, function: bytes, chunk: bytes) -> bytes:
    """The function is unpacked for its first chunk only."""
    with _lock:
        if key not in _functions:
            for old in list(_functions)[: 1 - FUNCTIONS_KEPT]:
                del _functions[old]
            _functions[key] = pickle.loads(function)
        return pickle.dumps(work_through(_functions[key], pickle.loads(chunk)))
