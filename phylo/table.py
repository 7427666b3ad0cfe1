"""A table with a row for each taxon. Its user's taxa decide which column has the names, and which rows count."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from spforth.phylo import taxa
from spforth.text.errors import Error, count, listing, warn
from spforth.text.source import Origin

CHOOSE_NAMES = 'choose the column of names with the option "names", or under new with --name-column'


class Cell(NamedTuple):
    taxon: str
    text: str
    origin: Origin | None = None


@dataclass(eq=False)
class Record:
    cells: list[str]
    origin: Origin

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> Origin:
        text = self.cell(column)
        start = self.origin.source.text.rfind(text, self.origin.start, self.origin.end)
        return self.origin.source.at(start, len(text)) if start >= 0 else self.origin


@dataclass(frozen=True, eq=False)
class Table:
    headings: list[str]  # empty strings if it has no header
    body: list[Record]
    delimiter: str
    start: Origin  # of the header, or else of the first row
    doubtful_header: Record | None = None  # one that may as well be a taxon's row

    @property
    def title(self) -> str:
        return self.start.source.name

    def texts(self, column: int) -> list[str]:
        return [record.cell(column) for record in self.body]

    def filled_columns(self) -> list[int]:
        return [column for column in range(len(self.headings)) if any(record.cell(column) for record in self.body)]

    def counts_rows(self, column: int) -> bool:
        texts = self.texts(column)
        return any(texts == [str(first + row) for row in range(len(texts))] for first in (0, 1))

    def label(self, column: int) -> str:
        return self.headings[column] or str(column + 1)

    def require_width(self, records: Sequence[Record]) -> None:
        """In a row of another width, a value may stand under the wrong heading."""
        most = len(self.headings)
        least = max((number for number, heading in enumerate(self.headings, 1) if heading), default=most)
        short = [record for record in records if len(record.cells) < least]
        wrong = [record for record in records if any(record.cells[most:])]
        if self.delimiter == " ":  # spaces cannot show which cell is empty
            wrong += short
        if wrong:
            raise Error(self._width_of(wrong[0]), wrong[0].origin, "quote cells that hold the delimiter")
        if short:
            warn(f"{self._width_of(short[0])}; a short row's last cells are taken as missing", short[0].origin)

    def _width_of(self, record: Record) -> str:
        standard = "the header has" if any(self.headings) else "most have"
        return f"this row has {count(len(record.cells), 'cell')}, but {standard} {len(self.headings)}"


@dataclass(frozen=True, eq=False)
class Column:
    """One column of values. Nothing in a row is judged until a taxon needs it."""

    table: Table
    index: int
    name_columns: list[int]  # that could hold the names, the likeliest first
    is_sure: bool  # of the likeliest, by its heading or the user's choice

    @property
    def heading(self) -> str:
        return self.table.headings[self.index]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of every row, for where no taxa are known."""
        return tuple(self.table.texts(self.name_columns[0]))

    def all_cells(self) -> list[Cell]:
        return [self._cell(record, self.name_columns[0]) for record in self.table.body]

    def among(self, wanted: Sequence[str]) -> list[str]:
        """Those of these taxa that have a row."""
        found = max(self._matches(wanted).values(), key=len)
        return [name for name in wanted if taxa.key(name) in found]

    def cells_for(self, wanted: Sequence[str]) -> list[Cell]:
        """One for each of these taxa, with a warning of the rows that are left over."""
        named, found = self._name_column(wanted)
        records = [found[key] for key in map(taxa.key, wanted) if key in found]
        if len(records) < len(wanted):
            raise self._mismatch(wanted, named)
        if "" in found:
            raise Error("this row has no taxon name", found[""].origin)
        self._require_one_row_each([record for record in self._records if taxa.key(record.cell(named)) in found], named)
        self.table.require_width(records)
        used = set(records)
        if spare := self._spoken([record for record in self.table.body if record not in used], named):
            warn(f"{self.table.title} has {count(len(spare), 'row')} that the tree lacks: {listing(spare)}")
        return [self._cell(record, named) for record in records]

    def _mismatch(self, wanted: Sequence[str], named: int) -> Error:
        self.table.require_width([record for record in self.table.body if len(record.cells) > 1])  # a likely cause
        error = taxa.mismatch(wanted, self._spoken(self.table.body, named), self.table.title)
        if not self.is_sure and len(self.table.filled_columns()) > 2:
            error.notes.append(self._guess(named))
        return error

    def _guess(self, named: int) -> str:
        return f"column {named + 1} is taken for the taxa; {CHOOSE_NAMES}"

    def _cell(self, record: Record, named: int) -> Cell:
        return Cell(record.cell(named), record.cell(self.index), record.place(self.index))

    def _spoken(self, records: Sequence[Record], named: int) -> list[str]:
        return [record.cell(named) or f"line {record.origin.line} (no name)" for record in records]

    @cached_property
    def _records(self) -> list[Record]:
        header = self.table.doubtful_header
        return [header, *self.table.body] if header else self.table.body

    def _matches(self, wanted: Sequence[str]) -> dict[int, dict[str, Record]]:
        """For each column that could hold the names, the rows of the taxa that it has."""
        keys = set(map(taxa.key, wanted))
        matches = {}
        for column in self.name_columns:
            matches[column] = {key: r for r in self._records if (key := taxa.key(r.cell(column))) in keys}
            if self.is_sure and len(matches[self.name_columns[0]]) == len(keys):
                break
        return matches

    def _name_column(self, wanted: Sequence[str]) -> tuple[int, dict[str, Record]]:
        """The one with the most of these taxa. Another that gives them other rows leaves a doubt."""
        matches = self._matches(wanted)
        likeliest = self.name_columns[0]
        best = max(matches, key=lambda column: len(matches[column]))
        for other, found in matches.items():
            is_rival = other == likeliest or len(found) == len(matches[best])
            if is_rival and any(matches[best].get(key, record) is not record for key, record in found.items()):
                first, second = self.table.label(best), self.table.label(other)
                message = f"the columns {first} and {second} of {self.table.title} name the taxa in different rows"
                if best != likeliest:
                    raise Error(message, hint=CHOOSE_NAMES)
                warn(f"{message}; {first} is used", hint=CHOOSE_NAMES)
        return best, matches[best]

    def _require_one_row_each(self, records: Sequence[Record], named: int) -> None:
        try:
            taxa.require_unique([r.cell(named) for r in records], self.table.title, lambda row: records[row].origin)
        except Error as error:
            if not self.is_sure:
                error.hint = self._guess(named)
            raise
