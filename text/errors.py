"""Errors and warnings that point at a place."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Self

from spforth.text.source import Origin

EXCERPT_WIDTH = 100
MOST_NOTES = 14


class Diagnostic(Exception):
    """A message with its place, an optional remedy, and notes on how the program got there."""

    _severity = ""

    def __init__(self, message: str, origin: Origin | None = None, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.origin = origin
        self.hint = hint
        self.notes: list[str] = []

    @property
    def file(self) -> str | None:
        return self.origin.source.name if self.origin else None

    @property
    def line(self) -> int | None:
        return self.origin.line if self.origin else None

    @property
    def column(self) -> int | None:
        return self.origin.column if self.origin else None

    def at(self, origin: Origin | None) -> Self:
        """Place the message. One that lies in a data file keeps that place, and notes this one."""
        if self.origin is None:
            self.origin = origin
        elif origin and origin.source is not self.origin.source and f"needed at {origin}" not in self.notes:
            self.notes += [f"needed at {origin}", *map(str, origin.steps())]
        return self

    def __str__(self) -> str:
        lines = [f"{self.origin or 'spforth'}: {self._severity}: {self.message}"]
        notes = self.notes
        if self.origin:
            excerpt, carets = _excerpt(self.origin)
            lines += [f"    {excerpt}", f"    {carets} {self.hint}".rstrip()]
            notes = [*map(str, self.origin.steps()), *notes]
        elif self.hint:
            lines.append(f"  {self.hint}")
        if len(notes) > MOST_NOTES:
            half = MOST_NOTES // 2
            notes = [*notes[:half], f"... {len(notes) - 2 * half:,} more", *notes[-half:]]
        return "\n".join(map(printable, lines + [f"  {note}" for note in notes]))


class Error(Diagnostic):
    """A fault in a program or its data. `file`, `line` and `column` say where, `message` what."""

    _severity = "error"


class ModelWarning(Diagnostic, UserWarning):
    """Something in a program or its data that may not be what was meant."""

    _severity = "warning"


def warn(message: str, origin: Origin | None = None, hint: str = "") -> None:
    warnings.warn(ModelWarning(message, origin, hint), stacklevel=2)


@contextmanager
def blame(origin: Origin | None, prefix: str = "") -> Iterator[None]:
    """Give errors from the block a place, and optionally a first few words."""
    try:
        yield
    except Error as error:
        error.message = prefix + error.message
        raise error.at(origin) from None


def printable(text: str) -> str:
    """Keep control characters in a user's files away from the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _excerpt(origin: Origin) -> tuple[str, str]:
    line, column = origin.line_text, origin.column - 1
    skipped = max(0, min(column - EXCERPT_WIDTH // 2, len(line) - EXCERPT_WIDTH))
    before = ("..." if skipped else "") + line[skipped:column]
    after = line[column : skipped + EXCERPT_WIDTH]
    width = max(1, min(origin.end - origin.start, len(after.rstrip())))
    more = "..." if len(line) > skipped + EXCERPT_WIDTH else ""
    before = before.lstrip()
    return before + after + more, " " * len(before) + "^" * width


def closest(name: str, choices: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    folded = {choice.lower(): choice for choice in choices}
    found = get_close_matches(name.lower()[:200], folded, n=1, cutoff=0.7)
    return folded[found[0]] if found else None


def suggestion(name: str, choices: Iterable[str]) -> str:
    match = closest(name, choices)
    return f"did you mean {match}?" if match else ""


def listing(items: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(shorten(str(item)) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def shorten(text: str, width: int = 60) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
