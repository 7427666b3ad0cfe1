"""A continuous trait from a table's column."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from spforth.phylo.formats import headers, table
from spforth.phylo.formats.table import MISSING, NUMBER, THOUSANDS, Choice, is_number, plain
from spforth.phylo.table import Cell, Column
from spforth.phylo.traits import Traits
from spforth.text.errors import Error, shorten
from spforth.text.memo import Memo
from spforth.text.source import Source


@dataclass(frozen=True, eq=False, kw_only=True)
class TraitColumn(Traits):
    """Among its own `values`, a cell that cannot be read is NaN. It is an error only for a tip that needs it."""

    column: Column
    _known: Memo[Traits] = field(default_factory=Memo, init=False)

    def of(self, tips: tuple[str, ...]) -> Traits:
        return self._known.get(frozenset(tips), lambda: self._read(tips)).of(tips)

    def _read(self, tips: tuple[str, ...]) -> Traits:
        cells = self.column.cells_for(tips)
        mark = _decimal_mark(cells, self.column)
        return Traits(tips, np.array([_number(cell, mark) for cell in cells]), self.table)


def read(source: Source, column: Choice, names: Choice | None = None) -> Traits:
    if isinstance(column, str) and source.text.strip() and not headers.by_heading(source, column):
        column = _only_column(source, column)
    found = table.read_column(source, column, names, is_number)
    cells = found.all_cells()
    if isinstance(column, int) and not any(is_number(cell.text) for cell in cells):
        raise Error(f"column {column} holds no numbers", found.table.start, "the column of names is counted too")
    mark = _decimal_mark(cells, found)
    values = np.full(len(cells), math.nan)
    for row, cell in enumerate(cells):
        with suppress(Error):
            values[row] = _number(cell, mark)
    return TraitColumn(found.names, values, source.name, column=found)


def _only_column(source: Source, heading: str) -> int:
    """In a table of two columns with no header, the numbers answer to any heading."""
    start = headers.by_shape(source, None, is_number)
    if not start or start.has_header:
        raise headers.no_column(source, heading)
    found = table.read(source, None, is_number)
    numeric = [column + 1 for column in found.filled_columns() if is_number(start.first.cell(column))]
    if not numeric or len({len(record.cells) for record in found.body}) > 1:
        raise headers.no_column(source, heading)
    if len(numeric) > 1 or len(found.filled_columns()) > 2:
        hint = f"give the column's number, as in: {numeric[0]} readTraits"
        raise Error(f"{source.name} has no header, so no column is named {heading}", start.first.origin, hint)
    return numeric[0]


def _decimal_mark(used: Sequence[Cell], column: Column) -> str:
    """1,234 and 1.234 may each be a thousand: the other cells in use settle it, or else the column's or the table's."""
    own = [cell.text for cell in used]
    whole: Iterator[str] = (cell for record in column.table.body for cell in record.cells)
    for texts in (own, column.table.texts(column.index), whole):
        telling = "".join(text for text in texts if is_number(text) and not THOUSANDS.fullmatch(text))
        if "." in telling or "," in telling:
            return "." if "." in telling else ","
    return "," if column.table.delimiter == ";" and "." not in "".join(own) else "."


def _number(cell: Cell, decimal_mark: str) -> float:
    if cell.text.lower() in MISSING:
        return math.nan
    stray = "," if decimal_mark == "." else "."
    text = plain(cell.text)
    if stray not in cell.text and NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    is_separated = stray in cell.text or re.search(r"\d\s\d", cell.text)
    hint = "use one decimal mark and no thousands separator" if is_separated else "write NA if it is missing"
    raise Error(f"{shorten(cell.text)} is not a plain number", cell.origin, hint)
