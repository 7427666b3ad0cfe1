"""Keep two runs from writing one file. The lock is the system's own, so it ends with its process, however that ends."""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from spforth.text.errors import Error, warn
from spforth.text.files import reason

TRIES, PAUSE = 10, 0.05  # the workers of a killed run take a moment to follow it


@contextmanager
def locked(path: Path, subject: Path) -> Iterator[None]:
    """Hold a file, which is made if need be, on behalf of a file or folder. A device or a pipe may be shared."""
    if path.exists() and not path.is_file():
        yield
        return
    try:
        file = path.open("ab")
    except OSError as fault:
        raise Error(f"cannot write {path}: {reason(fault)}") from None
    with file:
        _take(file, subject)
        yield


def _take(file: IO[bytes], subject: Path) -> None:
    for _ in range(TRIES):
        try:
            return _lock(file)
        except OSError as fault:
            if fault.errno not in (errno.EAGAIN, errno.EACCES):
                return warn(f"{subject} cannot be locked ({reason(fault)}), so take care that no other run writes it")
        time.sleep(PAUSE)
    raise Error(f"{subject} is in use by another run", hint="wait for that to end, or write somewhere else")


def _lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(1 << 40)  # a locked byte cannot be written, so it is one that the file will never have
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
