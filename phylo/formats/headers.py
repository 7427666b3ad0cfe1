"""Where a table starts: its delimiter, and its header if it has one."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from spforth.phylo import taxa
from spforth.phylo.formats.records import DELIMITERS, first_records, is_remark, usual_width
from spforth.phylo.table import Record
from spforth.text.errors import Error, listing, suggestion
from spforth.text.source import Source

TAXON_HEADING = re.compile(r"(?i)(species|taxon|taxa|tip|otu)([ ._]?(name|label)s?)?|(sci\w*[ ._]?)?name|label")
USUAL_HEADING = re.compile(rf"{TAXON_HEADING.pattern}|(strain|accession|sample|isolate|sequence)([ ._]?(id|name))?|id")
SELDOM_IN_CELLS = "\t;"
FIGURE = re.compile(r"\b[0-9]")  # as in 3 kg, which is a bad value and no heading

IsValue = Callable[[str], bool]


class Start(NamedTuple):
    delimiter: str
    first: Record  # the header, or else the first row
    has_header: bool = True
    is_doubtful: bool = False  # the header may as well be a taxon's row


def columns_named(column: str, headings: Sequence[str]) -> list[int]:
    exact = [index for index, heading in enumerate(headings) if heading == column]
    return exact or [index for index, heading in enumerate(headings) if _loosely(heading) == _loosely(column)]


def _loosely(heading: str) -> str:
    return taxa.key(heading).casefold()


def by_heading(source: Source, column: str) -> Start | None:
    """The header is a row that holds the column; spaces delimit only if nothing else does."""
    starts = {delimiter: first_records(source, delimiter) for delimiter in DELIMITERS}
    delimited = {r.origin.start for delimiter in DELIMITERS[:-1] for r in starts[delimiter] if len(r.cells) > 1}
    for delimiter, records in starts.items():
        headers = [record for record in records if columns_named(column, record.cells)]
        if not headers:
            continue
        width = usual_width(records)
        if delimiter != " ":
            headers = [record for record in headers if len(record.cells) > 1]
        elif 2 * len(delimited) > len(records):
            headers = [r for r in headers if 0 <= width - len(r.cells) <= 1 and r.origin.start not in delimited]
        if headers:
            # A title or remark may hold the column's name too, but it is seldom as wide as the rows.
            return Start(delimiter, min(headers, key=lambda r: (abs(width - len(r.cells)), _is_title(r))))
    return None


def by_shape(source: Source, column: int | None, is_value: IsValue | None) -> Start | None:
    """With no heading to look for, the values show where the rows start: those of this column from 0, or of any."""
    shapes = []
    for delimiter in DELIMITERS:
        records = [record for record in first_records(source, delimiter) if not is_remark(record)]
        if records and usual_width(records) > 1:
            shapes.append(_Shape(delimiter, records, column, is_value))
    return max(shapes, key=_Shape.merit).start() if shapes else None


@dataclass
class _Shape:
    """A table's first records under one delimiter."""

    delimiter: str
    records: list[Record]
    column: int | None
    is_value: IsValue | None  # none for words, which show that they are values only by coming again

    def merit(self) -> tuple[bool, bool, bool]:
        """A delimiter that only occurs in names or numbers does not split the header."""
        has_values = bool(self.is_value) and 2 * sum(map(self._has_value, self.records)) >= len(self.records)
        start = self.start()
        splits_header = start.has_header and not set("".join(start.first.cells)) & set(DELIMITERS[:-1])
        is_plausible = self.delimiter in SELDOM_IN_CELLS or (splits_header and self.delimiter != " ")
        return has_values, splits_header and self._is_marked(start.first), is_plausible

    def start(self) -> Start:
        for record in self.records:
            if self._has_usual_heading(record) and not self._has_value(record):
                return Start(self.delimiter, record)
        above = [record for record in takewhile(lambda r: not self._is_row(r), self.records) if not _is_title(record)]
        if not above:
            first = next((record for record in self.records if len(record.cells) >= self._width), self.records[0])
            return Start(self.delimiter, first, has_header=False)
        header = max(above, key=self._merit_as_header)
        is_plain = self._is_marked(header) or len(header.cells) < self._width
        return Start(self.delimiter, header, is_doubtful=not is_plain)

    def _merit_as_header(self, record: Record) -> tuple[bool, bool, bool, int]:
        """Of those that could be rows with bad values the first is best, and of any others the last."""
        is_full = len(record.cells) == self._width
        return self._is_marked(record), is_full, self._fits(record), 0 if is_full else record.origin.start

    def _is_marked(self, record: Record) -> bool:
        return self._has_usual_heading(record) or self._lacks_name(record)

    @cached_property
    def _width(self) -> int:
        return usual_width(self.records)

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(cell for record in self.records for cell in self._values(record))

    def _values(self, record: Record) -> list[str]:
        cells = record.cells if self.column is None else [record.cell(self.column)]
        return [cell for cell in cells if cell]

    def _has_value(self, record: Record) -> bool:
        if self.is_value:
            return any(map(self.is_value, self._values(record)))
        return any(cell[0].isdigit() or self._uses[cell] > 1 for cell in self._values(record))

    def _has_usual_heading(self, record: Record) -> bool:
        others = (cell for index, cell in enumerate(record.cells) if index != self.column)
        return not _is_title(record) and self._fits(record) and any(map(USUAL_HEADING.fullmatch, others))

    def _fits(self, record: Record) -> bool:
        """R leaves out the heading of its row names, and rows may lack their last cells."""
        spare = len(record.cells) - self._width
        return spare in (-1, 0) or (spare > 0 and self.delimiter != " ")

    def _lacks_name(self, record: Record) -> bool:
        return not record.cells[0] and bool(self.records[-1].cells[0])

    def _is_row(self, record: Record) -> bool:
        is_wide = len(record.cells) >= self._width and self._fits(record)
        has_value = self._has_value(record) or any(map(FIGURE.search, self._values(record)))
        return is_wide and has_value and not self._is_marked(record) and not _is_title(record)


def _is_title(record: Record) -> bool:
    return not any(record.cells[1:])


def no_column(source: Source, column: str) -> Error:
    tables = [[r for r in first_records(source, delimiter) if len(r.cells) > 1] for delimiter in DELIMITERS]
    table = max(tables[:-1], key=len) or tables[-1]
    if not table:
        return no_table(source)
    header = max(table[:10], key=lambda record: sum(map(bool, record.cells)) >= max(2, len(table[-1].cells) - 1))
    headings = [cell for cell in header.cells if cell]
    message = f"{source.name} has no column {column}; it has {listing(headings, 20)}"
    return Error(message, header.origin, suggestion(column, headings))


def no_table(source: Source) -> Error:
    return Error(f"{source.name} is no table: it needs a column of names and one of values", source.at(0))
