"""Compiled functions on disk. Numba's own cache trusts a damaged file, and does not read one that it cannot write."""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from spforth.text.errors import Error
from spforth.text.files import write_file

KERNELS = Path(__file__).parents[1]
SEAL_BYTES = hashlib.sha256().digest_size


@cache
def _sources(is_for_trees: bool) -> bytes:
    """A function holds code from other files than its own."""
    paths = [*KERNELS.glob("*.py"), *(KERNELS / "compiled").glob("*.py")]
    if is_for_trees:
        paths += (KERNELS / "trees").rglob("*.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()


def _folders() -> list[Path]:
    """All are read, and the first that can be is written."""
    install = "spforth-" + hashlib.sha256(os.fsencode(KERNELS)).hexdigest()[:12]
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, install)]
    return [KERNELS / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, install)]


@cache
def say_once() -> None:
    print("spforth: compiling for this machine, which takes some seconds and is done once", file=sys.stderr)


class Cache(NullCache):
    """Of one function. Each file begins with a digest of the rest and of the sources, so a bad one is made again."""

    def __init__(self, function: Any) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}".replace("<locals>.", "")
        self.sources = _sources(self.name.startswith("spforth.kernels.trees."))
        self.folders = _folders() if self.name.startswith("spforth.kernels.") else []  # no others' sources are known
        self.has_missed = False

    def _paths(self, codegen: Any) -> list[Path]:
        """The nodes of a cluster may have different processors."""
        platform = repr((codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag))
        name = f"{self.name}-{hashlib.sha256(platform.encode()).hexdigest()[:12]}.nbc"
        return [folder / name for folder in self.folders]

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self.sources + content).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(context.codegen()):
            with suppress(OSError):
                stored = path.read_bytes()
                if stored[:SEAL_BYTES] == self._seal(stored[SEAL_BYTES:]):
                    return CompileResult._rebuild(context, *pickle.loads(stored[SEAL_BYTES:]))
        say_once()
        self.has_missed = True
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        content = dumps(result._reduce())
        for path in self._paths(result.codegen):
            with suppress(OSError, Error):
                path.parent.mkdir(parents=True, exist_ok=True)
                write_file(path, self._seal(content) + content)
                return
