"""The character sets of a NEXUS file."""

import re
from collections.abc import Mapping

from spforth.phylo.formats.nexus_commands import NAME, Command
from spforth.phylo.formats.scanning import QUOTED, unquote
from spforth.text.errors import Error

ASSIGNMENT = re.compile(rf"[\s*]*+({QUOTED}|[^\s=(]++)\s*+(\([^)]*\))?\s*=")
RANGE = re.compile(r"(\d{1,18}|\.)(?:-(\d{1,18}|\.))?(?:\\(\d{1,18}))?")


def add_charset(command: Command, width: int, charsets: dict[str, list[range] | Error]) -> None:
    """A charset that cannot be read is kept as its error, which only a program that asks for it meets."""
    if found := ASSIGNMENT.match(command.text):
        try:
            vector = "vector" in (found[2] or "").lower()
            ranges = site_ranges(command.text[found.end() :], vector, width, charsets)
            name = unquote(found[1])
            if any(known.lower() == name.lower() and old != ranges for known, old in charsets.items()):
                raise Error("is defined twice, in different ways")
            charsets[name] = ranges
        except Error as error:
            charsets[unquote(found[1])] = Error(f"the charset {found[1]} {error.message}", command.origin)


def site_ranges(text: str, vector: bool, width: int, earlier: Mapping[str, list[range] | Error]) -> list[range]:
    """An error's message follows the set's name."""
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
