"""Dates from a table's column, or from the names of sequences."""

import re
import warnings

from spforth.phylo import taxa
from spforth.phylo.alignment import Alignment
from spforth.phylo.dates import Dates
from spforth.phylo.formats import table
from spforth.phylo.formats.calendar_dates import Written, parse
from spforth.phylo.formats.table import Record
from spforth.text.errors import Error
from spforth.text.source import Source


def from_table(source: Source, column: str | int) -> Dates:
    """A column goes by its heading, or by its number from 1."""
    delimiter, header, body = _rows(source, column)
    if not body:
        raise Error(f"{source.name} has no rows of names and dates", source.at(0))
    headings = header.cells if header else [""] * table._usual_width(body)
    if header and table._has_row_names(header, body, delimiter):
        headings = ["", *headings]
    index, *others = [column - 1] if isinstance(column, int) else table.columns_named(column, headings)
    if others:
        raise Error(f"two columns are named {column}", (header or body[0]).origin)
    if index >= len(headings):
        raise Error(f"{source.name} has no column {column}; it has {len(headings)}", body[0].origin)
    table._fill_rows(body, headings, delimiter)
    named = table._name_column(headings, body, index)
    written = [Written(record.cells[named], record.cells[index], record.place(index)) for record in body]
    if nameless := [date for date in written if not date.taxon]:
        raise Error("this row has no taxon name", nameless[0].origin)
    names, _, places = zip(*written)
    taxa.require_unique(names, source.name, lambda row: body[row].origin)
    return Dates(names, parse(written), source.name, places)


def _rows(source: Source, column: str | int) -> tuple[str, Record | None, list[Record]]:
    if not source.text.strip():
        raise Error(f"{source.name} is empty")
    if isinstance(column, str):
        if not (split := table._split(source, column)):
            raise table._no_column(source, column)
        delimiter, header, body = split
        return delimiter, header, [record for record in body if record.cells != header.cells]
    delimiter = table._split_by_shape(source)[0]
    records = [record for record in table._records(source, delimiter) if not table._is_remark(record)]
    if records and not re.search("[0-9]", "".join(records[0].cells[column - 1 : column])):  # every date has a digit
        return delimiter, records[0], records[1:]
    return delimiter, None, records


def from_names(alignment: Alignment, pattern: str) -> Dates:
    """Where a FASTA record's name has no date, the rest of its header may."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of what later Pythons may read differently
            expression = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as fault:
        raise Error(f"{pattern} is not a regular expression: {fault}") from None
    if not expression.groups:
        raise Error(f"the pattern {pattern} has no group", hint="put ( ) around the date, as in _([^_]+)$")
    written = []
    for name, row in zip(alignment.names, alignment.rows):
        found = expression.search(name) or expression.search(row.name)
        if not (found and found[1]):
            raise Error(f"the pattern {pattern} finds no date in the name {name}", row.origin)
        written.append(Written(name, found[1].strip(), row.origin))
    return Dates(alignment.names, parse(written), places=[date.origin for date in written], headers=alignment.headers)
