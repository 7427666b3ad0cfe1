"""The logs of BEAST, MrBayes and RevBayes: a row of named numbers for each sample."""

import re
from collections.abc import Iterator
from pathlib import Path

from spforth.text.errors import Error
from spforth.text.source import Origin, Source
from spforth.text.streams import read_lines

STATE_COLUMNS = ("sample", "state", "gen", "iteration", "generation")
# pi(A){2}, freqs.1, freqs[1] or frequencies1. In MrBayes, braces hold the partitions.
MEMBER = re.compile(r"(?P<name>.+?)(?:\((?P<label>[^()]+)\)|\[(?P<a>\d{1,9})\]|\.?(?P<b>\d{1,9}))(?P<parts>\{.*\})?")


class Trace:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not (header := next(self._lines(), None)):
            raise Error(f"{path} is empty")
        self.origin: Origin = header.at(0, len(header.text))
        self.separator = "\t" if "\t" in header.text else "," if "," in header.text else None
        self.columns = [name.replace("{all}", "") for name in self.cells(header)]
        self.has_states = self.columns[0].lower() in STATE_COLUMNS

    def _lines(self) -> Iterator[Source]:
        for before, line in enumerate(read_lines(self.path)):
            if line.strip() and not line.lstrip().startswith(("#", "[")):
                yield Source(str(self.path), line, self.path.parent, before)

    def rows(self) -> Iterator[Source]:
        lines = self._lines()
        next(lines)
        return lines

    def cells(self, row: Source) -> list[str]:
        return [cell.strip().strip('"') for cell in row.text.rstrip().split(self.separator)]

    def find(self, name: str, is_vector: bool) -> list[int]:
        """The column of a number, or those of a vector in its order. An exact name wins over one apart from case."""
        for spell in (str, str.lower):
            columns, name = list(map(spell, self.columns)), spell(name)
            found = _members(columns, name) if is_vector else [i for i, column in enumerate(columns) if column == name]
            if len({columns[index] for index in found}) < len(found):
                raise Error(f"{self.path} has more than one column {self.columns[found[0]]}", self.origin)
            if found:
                return found
        return []


def _members(columns: list[str], name: str) -> list[int]:
    numbered = []
    for index, column in enumerate(columns):
        if (found := MEMBER.fullmatch(column)) and found["name"] + (found["parts"] or "") == name:
            numbered.append((int(found["a"] or found["b"] or 0), index))
        elif (digits := column.removeprefix(name)).isdecimal() and digits != column and len(digits) < 10:
            numbered.append((int(digits), index))  # the name itself ends in a digit
    return [index for _, index in sorted(numbered)]
