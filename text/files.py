"""The one way in for programs and data, and the one way out for results."""

import codecs
import errno
import io
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import IO

from spforth.text.errors import Error, suggestion
from spforth.text.limits import FILE_BYTES
from spforth.text.source import Source

CHUNK = 1 << 22
GZIP = b"\x1f\x8b"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or an Excel or Word file",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"{\\rtf": "rich text (RTF)",
    b"%PDF": "a PDF",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}

_record: ContextVar[list[Source | None] | None] = ContextVar("record", default=None)
_replay: ContextVar[Iterator[Source | None] | None] = ContextVar("replay", default=None)
_inputs: ContextVar[set[str] | None] = ContextVar("inputs", default=None)


def read_source(path: str | os.PathLike[str]) -> Source:
    """Read a text file, gzipped or not, in any common encoding and with any line ends."""
    if (replay := _replay.get()) is not None:
        if (source := next(replay)) is None:
            raise Error(f"cannot read {path}")
        return source
    if (record := _record.get()) is None:
        return _read_source(Path(path))
    record.append(None)  # which stays if the read fails
    record[-1] = source = _read_source(Path(path))
    return source


@contextmanager
def recording() -> Iterator[list[Source | None]]:
    """Keep each file that is read, for `replaying`."""
    token = _record.set(files := list[Source | None]())
    try:
        yield files
    finally:
        _record.reset(token)


@contextmanager
def replaying(files: list[Source | None]) -> Iterator[None]:
    """Answer the same reads again, in their order, with no disk."""
    token = _replay.set(iter(files))
    try:
        yield
    finally:
        _replay.reset(token)


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """Refuse to write over a file that has been read."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def release_input(path: str | os.PathLike[str]) -> None:
    (_inputs.get() or set()).discard(os.path.realpath(path))


def refuse_input(path: Path) -> None:
    if os.path.realpath(path) in (_inputs.get() or ()) and path.is_file():
        raise Error(f"{path} is an input of this command, so it cannot take the output")


def _read_source(path: Path) -> Source:
    try:
        with path.open("rb") as file:
            if (inputs := _inputs.get()) is not None:
                inputs.add(os.path.realpath(path))
            return Source(str(path), read_text(file, str(path)), path.parent)
    except FileNotFoundError:
        neighbours = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        hint = suggestion(path.name, neighbours) if str(path).isprintable() else "in a path, write / or \\\\ for \\"
        raise Error(f"there is no file {path}", hint=hint) from None
    except (OSError, ValueError) as fault:
        raise Error(f"cannot read {path}: {reason(fault)}") from None


def read_text(file: IO[bytes], name: str) -> str:
    try:
        status = os.fstat(file.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else 0
        FILE_BYTES.check(size, name)
        data = _gather(iter(partial(file.read, size or CHUNK), b""), name)
        return decode(_unzip(data, name) if data.startswith(GZIP) else data, name)
    except MemoryError:
        raise Error(f"{name} does not fit in memory") from None


def _gather(chunks: Iterator[bytes], name: str) -> bytes:
    kept: list[bytes] = []
    size = 0
    for chunk in chunks:
        if not kept and chunk.startswith(bytes(8)):
            raise Error(f"{name} is not a text file")
        size += len(chunk)
        FILE_BYTES.check(size, name)
        kept.append(chunk)
    return b"".join(kept)


def _unzip(data: bytes, name: str) -> bytes:
    import gzip

    def chunks() -> Iterator[bytes]:
        return iter(partial(gzip.GzipFile(fileobj=io.BytesIO(data)).read, CHUNK), b"")

    try:
        # Deflate shrinks by at most 1032 to 1. Where that could pass the limit, count before keeping.
        if len(data) * 1032 > FILE_BYTES.value:
            size = 0
            for chunk in chunks():
                size += len(chunk)
                FILE_BYTES.check(size, f"{name}, unzipped,")
        return _gather(chunks(), name)
    except (OSError, EOFError, zlib.error) as fault:
        raise Error(f"{name} is a damaged gzip file: {reason(fault)}") from None


def decode(data: bytes, name: str) -> str:
    """A byte order mark decides the encoding; otherwise it is UTF-8, and bytes that are not are Windows-1252."""
    for signature, kind in NOT_TEXT.items():
        if data.startswith(signature):
            raise Error(f"{name} is {kind}", hint="save it as plain text, gzipped or not")
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as fault:
        if encoding:
            raise Error(f"{name} is not valid {encoding.upper()} at byte {fault.start}") from None
        text = data.decode(errors="surrogateescape").translate(WINDOWS_1252)
    # A stray NUL stays, to be refused where it matters: old editors left some in comments.
    if "\0" in text and ("\0" in text[:16] or text.count("\0") > 1 + len(text) // 1000):
        raise Error(f"{name} is not a text file")
    return tidy(text)


def tidy(text: str) -> str:
    """Unify line ends, and drop byte order marks (joined files hold several), zero-width spaces and DOS's end mark."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a")


def wide_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def reason(fault: Exception) -> str:
    return (getattr(fault, "strerror", None) or str(fault)).lower()


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    refuse_input(path)
    try:
        # A device or pipe cannot be replaced, nor may the file that a shell has opened as /dev/stdout.
        if path.exists() and (not path.is_file() or str(path.parent) in ("/dev", "/dev/fd")):
            with path.open("ab") as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        draft = target.with_name(f".spforth-{os.urandom(6).hex()}.part")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except FileNotFoundError:
        raise Error(f"cannot write {path}: there is no folder {path.parent}") from None
    except BrokenPipeError:
        raise
    except OSError as fault:
        raise Error(f"cannot write {path}: {reason(fault)}") from None


def write_file(path: Path, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def redirected_output() -> io.TextIOWrapper | None:
    """Standard output, if it leads to a file or a pipe. That should get the bytes that `write_file` would write."""
    return sys.stdout if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty() else None


def write_output(text: str) -> None:
    """Write to standard output at once, leaving its settings to the program that owns it."""
    if stream := redirected_output():
        stream.flush()
        stream.buffer.write(text.encode(errors="replace"))
    else:
        sys.stdout.write(text)
    sys.stdout.flush()
