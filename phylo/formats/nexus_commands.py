"""The commands of a NEXUS file."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self, TypeVar

from spforth.phylo.formats.scanning import IN_WORD, QUOTED, statement, unquote
from spforth.text.errors import Error
from spforth.text.source import Origin, Source

NAME = rf"{QUOTED}|[^\s=,]+"
SETTING = re.compile(rf"(\w+)(?:\s*=\s*({QUOTED}|\w*\s*\([^)]*\)|\S+))?")
WORD_AFTER_COMMENT = re.compile(rf"\]{IN_WORD}")

T = TypeVar("T")


@dataclass(frozen=True)
class Command:
    block: str
    name: str
    origin: Origin  # of the name
    text: str  # what follows it, with comments blanked
    complete: bool  # whether its semicolon came

    def at(self, offset: int, length: int = 1) -> Origin:
        return self.origin.source.at(self.origin.end + offset, length)

    def settings(self) -> dict[str, str]:
        return settings(self.text)

    def words(self) -> list[str]:
        return [unquote(word) for word in re.findall(NAME, self.text)]

    def closed_up(self) -> Self:
        """With no name split by a comment inside it."""
        text, start = self.origin.source.text, self.origin.end
        if not WORD_AFTER_COMMENT.search(text, start, start + len(self.text)):
            return self
        return replace(self, text=statement(text, start)[0])

    def read_with(self, read: Callable[[Self], T]) -> T:
        """By the standard a comment parts no words, but some files have nothing else after a name."""
        try:
            return read(self.closed_up())
        except Error as error:
            try:
                return read(self)
            except Error:
                raise error from None


def settings(text: str) -> dict[str, str]:
    return {name.lower(): unquote(value) if value else "" for name, value in SETTING.findall(text)}


def commands(source: Source, block: str = "") -> Iterator[Command]:
    text, start = source.text, 0
    while start < len(text):
        blanked, end = statement(text, start, close_up=False)
        if end == len(text) and "[" in blanked:
            raise Error("this comment is never closed", source.at(start + blanked.index("[")))
        # #NEXUS, titles and notes may stand before a block.
        if found := re.search(r"\w+" if block else r"(?i)\bbegin\b", blanked):
            name, origin = found[0].lower(), Origin(source, start + found.start(), start + found.end())
            rest = blanked[found.end() :]
            if name == "begin":
                block = rest.strip().lower()
            yield Command(block, name, origin, rest, end < len(text))
            if name in ("end", "endblock"):
                block = ""
        start = end + 1


def commands_across(pieces: Iterable[Source]) -> Iterator[Command]:
    block = ""
    for piece in pieces:
        for command in commands(piece, block):
            block = "" if command.name in ("end", "endblock") else command.block
            yield command
