"""Files that may be too long to hold, a line at a time."""

import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from spforth.text.errors import Error
from spforth.text.files import GZIP, NOT_TEXT, WINDOWS_1252, read_source, reason, tidy, wide_encoding
from spforth.text.limits import FILE_BYTES


def read_lines(path: Path) -> Iterator[str]:
    """The lines that `read_source` would give, with their ends."""
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP) else raw
            if (start := file.peek(8)).startswith((*NOT_TEXT, bytes(8))):
                read_source(path)  # which refuses it, and says what it is
            with io.TextIOWrapper(file, wide_encoding(start) or "utf-8", "surrogateescape") as text:
                while line := text.readline(FILE_BYTES.value):
                    FILE_BYTES.check(len(line) + 1, f"a line of {path}")
                    yield tidy(line if line.isascii() else line.translate(WINDOWS_1252))
    except (OSError, EOFError, zlib.error, UnicodeError) as fault:
        raise Error(f"cannot read {path}: {reason(fault)}") from None
