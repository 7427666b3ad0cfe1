"""Files of rows that are written as they come, and can be carried on after a kill."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from spforth.text.errors import Error
from spforth.text.files import reason, write_file

FORMAT = 1


class Ledger:
    """Each file has a header and then a line for each item. The first file's stamp says what work they belong to."""

    def __init__(self, headers: dict[Path, str], fingerprint: str, stamped: bool) -> None:
        self.headers, self.first = headers, next(iter(headers), Path("-"))
        self.stamp = self.first.with_name(self.first.name + ".resume") if stamped else None
        self.mark = {"format": FORMAT, "fingerprint": fingerprint}
        self.done = self.failed = 0
        self.ends: dict[Path, int] = {}

    def take_stock(self) -> None:
        """Find the rows that every file has whole."""
        assert self.stamp
        if not self.first.exists() or not self.first.stat().st_size:
            return
        refusal = f"{self.first} cannot be resumed, because "
        try:
            mark = json.loads(self.stamp.read_bytes())
        except (OSError, ValueError):
            raise Error(
                f"{refusal}{self.stamp} is missing or damaged", hint="leave out --resume to start again"
            ) from None
        if mark != self.mark:
            raise Error(
                f"{refusal}the model, the inputs or the options have changed", hint="leave out --resume to start again"
            )
        with self._guarded(), ExitStack() as stack:
            files = {path: stack.enter_context(path.open("rb")) for path in self.headers}
            if any(file.readline() != self.headers[path].encode(errors="replace") for path, file in files.items()):
                raise Error(f"{refusal}a header has changed")
            self.ends = {path: file.tell() for path, file in files.items()}
            for lines in zip(*files.values()):
                if not all(line.endswith(b"\n") for line in lines):
                    break
                self.done, self.failed = self.done + 1, self.failed + (not lines[0].endswith(b"\t\n"))
                self.ends = {path: end + len(line) for (path, end), line in zip(self.ends.items(), lines)}

    @contextmanager
    def open(self) -> Iterator[list[IO[bytes]]]:
        with self._guarded(), ExitStack() as stack:
            files = [stack.enter_context(path.open("ab", buffering=0)) for path in self.headers]
            if self.stamp and not self.ends:
                self.stamp.unlink(missing_ok=True)  # at no moment may a stamp stand beside another run's rows
            for (path, header), file in zip(self.headers.items(), files):
                if path.is_file():
                    file.truncate(self.ends.get(path, 0))
                if not self.ends:
                    append(file, header)
            if self.stamp and not self.ends and self.first.is_file():
                write_file(self.stamp, json.dumps(self.mark) + "\n")
            yield files  # type: ignore[misc]

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as fault:
            raise Error(f"cannot write {fault.filename or self.first}: {reason(fault)}") from None


def append(file: IO[bytes], line: str) -> None:
    data = memoryview(line.encode(errors="replace"))
    while data:
        data = data[file.write(data) :]
