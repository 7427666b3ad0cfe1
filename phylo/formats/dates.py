"""Dates from a table's column, or from the names of sequences."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from spforth.phylo.alignment import Alignment
from spforth.phylo.dates import Dates, require_known
from spforth.phylo.formats import table
from spforth.phylo.formats.calendar_dates import looks_like_date, parse
from spforth.phylo.formats.table import Choice
from spforth.phylo.table import Cell, Column
from spforth.text.errors import Error, warn
from spforth.text.source import Source

WORD = re.compile("[A-Z]+(?![a-z])|[A-Z]?[a-z]+")  # of tip_age, tipAge or "Age (Ma)"
WORDS_FOR_AGES = {"age", "ages", "ago", "before", "height", "bp", "ybp", "ka", "kya", "kyr", "ma", "mya", "myr"}


@dataclass(frozen=True, eq=False, kw_only=True)
class DateColumn(Dates):
    """It has no `values` of its own, as only the rows in use are read."""

    column: Column

    def among(self, wanted: Sequence[str]) -> list[str]:
        return self.column.among(wanted)

    def of(self, tips: Sequence[str]) -> list[float]:
        cells = self.column.cells_for(tips)
        dates = parse(cells, self.column.table.texts(self.column.index))
        for cell, date in zip(cells, dates):
            require_known(date, cell.taxon, cell.origin)
        if _look_like_ages(self.column.heading, dates):
            label = self.column.table.label(self.column.index)
            oldest = cells[dates.index(max(dates))]
            message = f"column {label} seems to hold ages, but is read as dates, so {oldest.taxon} is the youngest tip"
            warn(message, oldest.origin, "a larger date is later: give each age a minus sign, or head the column date")
        return dates


def _look_like_ages(heading: str, dates: Sequence[float]) -> bool:
    if min(dates) < 0 or min(dates) == max(dates):
        return False
    if not heading:
        return dates.count(0) > 1  # as the living would have
    return any(word.lower() in WORDS_FOR_AGES for word in WORD.findall(heading))


def from_table(source: Source, column: Choice, names: Choice | None = None) -> DateColumn:
    found = table.read_column(source, column, names, looks_like_date)
    return DateColumn(found.names, table=source.name, column=found)


def candidate_columns(source: Source) -> list[int]:
    """The numbers of those that could hold names or dates."""
    found = table.read(source, None, looks_like_date)
    filled = found.filled_columns()
    if len(filled) > 2 and not found.headings[filled[0]] and found.counts_rows(filled[0]):
        del filled[0]  # as R and pandas write
    return [column + 1 for column in filled]


def from_names(alignment: Alignment, pattern: str) -> Dates:
    """Where the first word of a FASTA header has no date, the rest may."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of what later Pythons may read differently
            expression = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as fault:
        raise Error(f"{pattern} is not a regular expression: {fault}") from None
    if not expression.groups:
        raise Error(f"the pattern {pattern} has no group", hint="put ( ) around the date, as in _([^_]+)$")
    cells = []
    for name, short_name, row in zip(alignment.names, alignment.short_names, alignment.rows):
        found = expression.search(short_name) or expression.search(row.name)
        if not (found and found[1]):
            raise Error(f"the pattern {pattern} finds no date in the name {name}", row.origin)
        cells.append(Cell(name, found[1].strip(), row.origin))
    return Dates(alignment.names, parse(cells), places=[cell.origin for cell in cells], aliases=alignment.aliases)
