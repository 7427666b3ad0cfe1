"""Texts, and places in them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from pathlib import Path


@dataclass(eq=False)
class Source:
    """The text of a program or data file. Relative paths in it start from `folder`."""

    name: str
    text: str = field(repr=False)
    folder: Path = Path()
    lines_before: int = 0  # if the text is only a part of its file

    @cached_property
    def line_starts(self) -> list[int]:
        return list(accumulate((len(line) + 1 for line in self.text.split("\n")), initial=0))

    def at(self, start: int, length: int = 1) -> Origin:
        return Origin(self, start, start + length)


@dataclass(slots=True, eq=False)
class Origin:
    """A stretch of a source, and the last macro step that brought it into the program."""

    source: Source
    start: int
    end: int
    step: Step | None = None

    @property
    def line(self) -> int:
        return self.source.lines_before + self._row + 1

    @property
    def _row(self) -> int:
        return bisect_right(self.source.line_starts, self.start) - 1

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self._row] + 1

    @property
    def line_text(self) -> str:
        starts = self.source.line_starts
        return self.source.text[starts[self._row] : starts[self._row + 1] - 1]

    def steps(self) -> Iterator[Step]:
        """The macro steps that led here, innermost first."""
        step = self.step
        while step:
            yield step
            step = step.origin.step

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


@dataclass(slots=True, eq=False)
class Step:
    """Something a macro form did. Its text completes a line of an error message."""

    origin: Origin


class Inclusion(Step):
    __slots__ = ()

    def __str__(self) -> str:
        return f"included from {self.origin}"


class Grouping(Step):
    __slots__ = ()

    def __str__(self) -> str:
        return f"in a macro form, the ( ) at {self.origin} holds code; write a remark with // instead"


@dataclass(slots=True, eq=False)
class Turn(Step):
    """One pass through a loop. All turns of one run of the loop share their `origin` object."""

    variable: str
    value: str

    def __str__(self) -> str:
        return f"with {self.variable} = {self.value} in the loop at {self.origin}"


@dataclass(slots=True, eq=False)
class Invocation(Step):
    word: str
    times: int = 1

    def __str__(self) -> str:
        return f"in {self.word}, called at {self.origin}" + (f" ({self.times:,} times)" if self.times > 1 else "")


@dataclass(slots=True, eq=False)
class Called(Origin):
    """A place inside a word, with the calls that led there, innermost first."""

    calls: Sequence[Invocation] = ()

    def steps(self) -> Iterator[Step]:
        yield from Origin.steps(self)
        for call in self.calls:
            yield call
            yield from call.origin.steps()


@dataclass(slots=True, eq=False)
class Token(Origin):
    """A word, number, quoted string or stack comment, as typed or as a macro made it."""

    text: str = ""


class Literal(str):
    """A string typed in a program. As a path, it is relative to the file that holds it."""

    folder: Path

    @classmethod
    def within(cls, folder: Path, text: str) -> Literal:
        literal = cls(text)
        literal.folder = folder
        return literal


def locate(path: str) -> Path:
    """The file that a string in a program names."""
    folder = path.folder if isinstance(path, Literal) else Path()
    return folder / (Path(path).expanduser() if path.startswith("~/") else path)
