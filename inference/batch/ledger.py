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
    """Each file has a header and then a line for each item. A stamp beside it says what work they belong to."""

    def __init__(self, headers: dict[Path, str], fingerprint: str, stamped: bool) -> None:
        self.headers, self.first = headers, next(iter(headers), Path("-"))
        self.stamps, self.stamped = {path: path.with_name(path.name + ".resume") for path in headers}, stamped
        self.mark = {"format": FORMAT, "fingerprint": fingerprint}
        self.done = self.failed = 0
        self.ends: dict[Path, int] = {}

    def take_stock(self) -> None:
        """Find the rows that every file has whole."""
        if not self.first.exists() or not self.first.stat().st_size:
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
        with self._guarded(), ExitStack() as stack:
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
    def open(self) -> Iterator[list[IO[bytes]]]:
        with self._guarded(), ExitStack() as stack:
            files = [stack.enter_context(path.open("ab", buffering=0)) for path in self.headers]
            for (path, header), file in zip(self.headers.items(), files):
                if not path.is_file():
                    append(file, header)
                    continue
                file.truncate(self.ends.get(path, 0))  # first, so that no stamp ever stands beside another run's rows
                if not self.ends:
                    self.stamps[path].unlink(missing_ok=True)
            for (path, header), file in reversed(list(zip(self.headers.items(), files))):
                if path.is_file() and not self.ends:
                    if self.stamped:
                        write_file(self.stamps[path], json.dumps(self.mark) + "\n")
                    append(file, header)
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
