"""Files of rows that are written as they come, and can be carried on after a kill."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from spforth.text.errors import Error
from spforth.text.files import reason, write_file
from spforth.text.locks import locked

FORMAT = 1


class Ledger:
    """Each file has a header and then a line for each item. A stamp beside it says what work they belong to."""

    def __init__(self, headers: dict[Path, str], fingerprint: str, stamped: bool) -> None:
        self.headers, self.first = headers, next(iter(headers), Path("-"))
        self.stamps, self.stamped = {path: path.with_name(path.name + ".resume") for path in headers}, stamped
        self.mark = {"format": FORMAT, "fingerprint": fingerprint}
        self.done = self.failed = 0
        self.ends: dict[Path, int] = {}

    def _take_stock(self) -> None:
        """Find the rows that every file has whole."""
        if not self.first.stat().st_size:
            return
        hint = "leave out --resume to start again"
        for path, stamp in self.stamps.items():
            refusal = f"{path} cannot be resumed, because "
            try:
                mark = json.loads(stamp.read_bytes())
            except (OSError, ValueError):
                raise Error(f"{refusal}{stamp} is missing or damaged", hint=hint) from None
            if mark != self.mark:
                raise Error(f"{refusal}the model, the inputs or the options have changed", hint=hint)
        with _blamed(self.first, "read"), ExitStack() as stack:
            files = {path: stack.enter_context(path.open("rb")) for path in self.headers}
            found = {path: file.readline() for path, file in files.items()}
            for path, line in found.items():
                if not self.headers[path].encode(errors="replace").startswith(line):
                    raise Error(f"{path} cannot be resumed, because its header has changed", hint=hint)
            if not all(line.endswith(b"\n") for line in found.values()):
                return  # the kill came before a header was whole
            self.ends = {path: file.tell() for path, file in files.items()}
            for lines in zip(*files.values()):
                if not all(line.endswith(b"\n") for line in lines):
                    break
                self.done, self.failed = self.done + 1, self.failed + (not lines[0].endswith(b"\t\n"))
                self.ends = {path: end + len(line) for (path, end), line in zip(self.ends.items(), lines)}

    @contextmanager
    def open(self, resume: bool) -> Iterator[Callable[[Path, str], None]]:
        """Gives a function that adds a line to one of the files."""
        with ExitStack() as stack:
            for path in self.headers:
                stack.enter_context(locked(path, path))
                if resume and path == self.first:  # before a missing file is made
                    self._take_stock()
            files = {path: stack.enter_context(_appending(path)) for path in self.headers}

            def append(path: Path, line: str) -> None:
                with _blamed(path):
                    _append(files[path], line)

            for path in filter(Path.is_file, files):
                with _blamed(path):  # first, so that no stamp ever stands beside another run's rows
                    files[path].truncate(self.ends.get(path, 0))
                    if not self.ends:
                        self.stamps[path].unlink(missing_ok=True)
            for path, header in reversed(self.headers.items()):
                if not (self.ends and path.is_file()):
                    if self.stamped and path.is_file():
                        write_file(self.stamps[path], json.dumps(self.mark) + "\n")
                    append(path, header)
            yield append


@contextmanager
def _blamed(path: Path, action: str = "write") -> Iterator[None]:
    """A fault in a file that is already open does not name it."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as fault:
        raise Error(f"cannot {action} {fault.filename or path}: {reason(fault)}") from None


@contextmanager
def _appending(path: Path) -> Iterator[IO[bytes]]:
    with _blamed(path):
        file = path.open("ab", buffering=0)
    try:
        yield file
    finally:
        with _blamed(path):  # a network's disk may say only now that it is full
            file.close()


def _append(file: IO[bytes], line: str) -> None:
    """All of the line or none, since a number that is cut short still reads as a number."""
    data, written = memoryview(line.encode(errors="replace")), 0
    try:
        while written < len(data):
            written += file.write(data[written:])
    except OSError:
        if written:
            with suppress(OSError):
                file.truncate(file.tell() - written)
        raise
