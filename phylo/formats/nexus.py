"""The commands of a NEXUS file, its trees and its character sets."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from spforth.phylo.formats.newick import TreeText
from spforth.phylo.formats.scanning import QUOTED, statement, unquote
from spforth.text.errors import Error
from spforth.text.source import Origin, Source

NAME = rf"{QUOTED}|[^\s=,]+"
SETTING = re.compile(rf"(\w+)(?:\s*=\s*({QUOTED}|\w*\s*\([^)]*\)|\S+))?")
ASSIGNMENT = re.compile(rf"[\s*]*+({QUOTED}|[^\s=(]++)\s*+(\([^)]*\))?\s*=")
RANGE = re.compile(r"(\d{1,18}|\.)(?:-(\d{1,18}|\.))?(?:\\(\d{1,18}))?")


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
        return {name.lower(): unquote(value) if value else "" for name, value in SETTING.findall(self.text)}

    def words(self) -> list[str]:
        return [unquote(word) for word in re.findall(NAME, self.text)]


def commands(source: Source, block: str = "") -> Iterator[Command]:
    text, start = source.text, 0
    while start < len(text):
        blanked, end = statement(text, start)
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


def _commands_across(pieces: Iterable[Source]) -> Iterator[Command]:
    block = ""
    for piece in pieces:
        for command in commands(piece, block):
            block = "" if command.name in ("end", "endblock") else command.block
            yield command


def tree_texts(pieces: Iterable[Source]) -> Iterator[TreeText]:
    """A file may come in several pieces, each of whole commands."""
    numbered: dict[str, str] = {}
    translation: dict[str, str] = {}
    for command in _commands_across(pieces):
        if command.name == "taxlabels":
            names = command.words()
            if not any(name.isdigit() for name in names):
                numbered = {str(number): name for number, name in enumerate(names, 1)}
        elif command.block != "trees" or command.name == "begin":
            translation = {}
        elif command.name == "translate":
            translation = _translation(command)
        elif command.name in ("tree", "utree"):
            if not (found := re.match(rf"[\s*]*+({QUOTED}|[^=]*+)\s*=", command.text)):
                raise Error("a tree needs a name and an =", command.origin)
            start, name = command.origin.end + found.end(), unquote(found[1].strip() or "tree")
            yield TreeText(command.origin.source, start, command.text[found.end() :], name, translation or numbered)


def _translation(command: Command) -> dict[str, str]:
    entries = re.findall(rf"(?:(?:{NAME})\s*+)++", command.text)  # the stretches between commas
    words = command.words()
    translation = dict(zip(words[::2], words[1::2]))
    if 2 * len(translation) != len(words) or len(entries) not in (1, len(translation)):
        raise Error("TRANSLATE needs one name for each key", command.origin, "quote names with spaces")
    return translation


def add_charset(command: Command, width: int, charsets: dict[str, list[range] | Error]) -> None:
    """A charset that cannot be read is kept as its error, which only a program that asks for it meets."""
    if found := ASSIGNMENT.match(command.text):
        try:
            vector = "vector" in (found[2] or "").lower()
            ranges = _ranges(command.text[found.end() :], vector, width, charsets)
            name = unquote(found[1])
            if any(known.lower() == name.lower() and old != ranges for known, old in charsets.items()):
                raise Error("is defined twice, in different ways")
            charsets[name] = ranges
        except Error as error:
            charsets[unquote(found[1])] = Error(f"the charset {found[1]} {error.message}", command.origin)


def _ranges(text: str, vector: bool, width: int, earlier: dict[str, list[range] | Error]) -> list[range]:
    if vector:
        text = " ".join(str(site) for site, bit in enumerate("".join(text.split()), 1) if bit == "1")
    named = {name.lower(): ranges for name, ranges in earlier.items()} | {"all": [range(width)]}
    ranges: list[range] = []
    for word in re.findall(NAME, re.sub(r"(?<!\s)\s*+([-\\])\s*", r"\1", text)):
        if found := RANGE.fullmatch(word):
            first, last = (width if end == "." else int(end) for end in (found[1], found[2] or found[1]))
            if not 1 <= first <= last <= width or int(found[3] or 1) < 1:
                raise Error(f"has {word}, but the sites run from 1 to {width}")
            ranges.append(range(first - 1, last, int(found[3] or 1)))
        elif isinstance(known := named.get(unquote(word).lower()), list):
            ranges = list(dict.fromkeys(ranges + known))
        else:
            raise Error(f"has {word}, which is neither a range of sites nor an earlier charset")
    if not ranges:
        raise Error("is empty")
    return ranges
