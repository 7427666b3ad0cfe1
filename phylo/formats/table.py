"""Trait tables, as R and spreadsheets save them."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile, islice

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.traits import Traits
from spforth.text import spelling
from spforth.text.errors import Error, count, listing, shorten, suggestion, warn
from spforth.text.source import Origin, Source

NUMBER = re.compile(f"(?>{spelling.NUMBER.pattern})")  # atomic, or a long run of digits takes quadratic time
DELIMITERS = "\t,;| "
MISSING = {"", "na", "n/a", "#n/a", "nan", "?", "-", "null", "none"}
NAME_HEADINGS = re.compile(r"(?i)(species|taxon|taxa|tip|otu)([ ._]?(name|label)s?)?|(sci\w*[ ._]?)?name|label")
THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
DECIMAL_COMMA = re.compile(r",\s*[-+]?[0-9]+,[0-9]+\s*(,|$)")
LINES_BEFORE_HEADER = 100


@dataclass
class Record:
    cells: list[str]
    origin: Origin

    def place(self, column: int) -> Origin:
        start = self.origin.source.text.rfind(self.cells[column], self.origin.start, self.origin.end)
        return self.origin.source.at(start, len(self.cells[column])) if start >= 0 else self.origin


@dataclass
class Column:
    names: tuple[str, ...]  # each row's taxon
    body: list[Record]
    index: int
    delimiter: str


def read_traits(source: Source, column: str | int) -> Traits:
    """A column goes by its heading, or by its number from 1."""
    found = _numeric_column(source, column)
    return Traits(found.names, _numbers(found.body, found.index, found.delimiter), source.name)


def read_words(source: Source, column: str | int) -> Column:
    """A column that need not hold numbers, so that these cannot show where the header ends."""
    _require_text(source)
    if isinstance(column, str):
        if split := _split(source, column):
            return _by_heading(source, column, *split)
        raise _no_column(source, column)
    if not (delimiter := _delimiter(source)):
        raise Error(f"{source.name} is no table: it needs a column of names and one of values", source.at(0))
    records = [record for record in _records(source, delimiter) if not _is_remark(record)]
    width = _usual_width(records)
    first, *body = dropwhile(lambda record: len(record.cells) < max(2, width - 1), records)
    if column > width:
        raise Error(f"{source.name} has no column {column}; it has {width}", first.origin)
    headings = [""] * (width - len(first.cells)) + first.cells
    if not body or (headings[0] and not any(map(NAME_HEADINGS.fullmatch, headings))):
        below = {cell for record in body for cell in record.cells[column - 1 : column]}
        if not body or headings[column - 1] in below or _is_number(headings[column - 1]):
            return _column(source, [""] * width, [first, *body], column - 1, delimiter)
        warn("this row is taken for the header", first.origin, "if it is a taxon's, add a header such as species,trait")
    return _column(source, headings, body, column - 1, delimiter)


def _require_text(source: Source) -> None:
    if not source.text.strip():
        raise Error(f"{source.name} is empty")


def _numeric_column(source: Source, column: str | int) -> Column:
    _require_text(source)
    if isinstance(column, int):
        return _by_number(source, column)
    if split := _split(source, column):
        return _by_heading(source, column, *split)
    delimiter, header, body = _split_by_shape(source)
    numeric = [i for i, cell in enumerate(body[0].cells) if cell and _is_number(cell)] if body else []
    if header or not numeric or len({len(record.cells) for record in body}) > 1:
        raise _no_column(source, column)
    if len(numeric) > 1 or len(body[0].cells) > 2:
        hint = f"give the column's number, as in: {numeric[0] + 1} readTraits"
        raise Error(f"{source.name} has no header, so no column is named {column}", body[0].origin, hint)
    return _column(source, [""] * 2, body, numeric[0], delimiter)


def _by_number(source: Source, column: int) -> Column:
    delimiter, header, body = _split_by_shape(source)
    if not body:
        raise Error(f"{source.name} is no table: it needs a column of names and one of numbers", source.at(0))
    headings = [""] * _usual_width(body)
    if header and len(header.cells) >= len(headings):
        headings = header.cells
    elif header and len(header.cells) == len(headings) - 1 and _has_row_names(header, body, delimiter):
        headings = ["", *header.cells]
    elif header and len(header.cells) > 1:
        _fill_rows(body, header.cells, delimiter)
    if not 1 <= column <= len(headings):
        raise Error(f"{source.name} has no column {column}; it has {len(headings)}", body[0].origin)
    if not any(column <= len(record.cells) and _is_number(record.cells[column - 1]) for record in body):
        raise Error(f"column {column} holds no numbers", body[0].origin, "the column of names is counted too")
    return _column(source, headings, body, column - 1, delimiter)


def _by_heading(source: Source, column: str, delimiter: str, header: Record, body: list[Record]) -> Column:
    body = [record for record in body if record.cells != header.cells]
    if not body:
        raise Error(f"{source.name} has no rows below its header", header.origin)
    headings = ["", *header.cells] if _has_row_names(header, body, delimiter) else header.cells
    index, *others = columns_named(column, headings)
    if others:
        raise Error(f"two columns are named {column}", header.origin)
    return _column(source, headings, body, index, delimiter)


def _column(source: Source, headings: list[str], body: list[Record], index: int, delimiter: str) -> Column:
    _fill_rows(body, headings, delimiter)
    names = _name_column(headings, body, index)
    for record in body:
        if not record.cells[names]:
            raise Error("this row has no taxon name", record.origin)
    labels = tuple(record.cells[names] for record in body)
    try:
        taxa.require_unique(labels, source.name, lambda row: body[row].origin)
    except Error as error:
        if not NAME_HEADINGS.fullmatch(headings[names]):
            error.hint = f"column {names + 1} is taken for the taxa; if another holds them, head it species"
        raise
    return Column(labels, body, index, delimiter)


def columns_named(column: str, headings: list[str]) -> list[int]:
    exact = [index for index, heading in enumerate(headings) if heading == column]
    return exact or [index for index, heading in enumerate(headings) if _loosely(heading) == _loosely(column)]


def _loosely(heading: str) -> str:
    return taxa.key(heading).casefold()


def _has_row_names(header: Record, body: list[Record], delimiter: str) -> bool:
    """R's write.table leaves out the heading of its row names. Other reasons for a cell too many must not pass."""
    if not all(len(record.cells) == len(header.cells) + 1 and record.cells[-1] for record in body):
        return False
    if NAME_HEADINGS.fullmatch(header.cells[0]) and all(_is_number(record.cells[1]) for record in body):
        return False
    quoted = header.origin.line_text.startswith('"')
    return delimiter != "," or quoted or not all(DECIMAL_COMMA.search(record.origin.line_text) for record in body)


def _fill_rows(body: list[Record], headings: list[str], delimiter: str) -> None:
    width = max((index for index, heading in enumerate(headings, 1) if heading), default=len(headings))
    standard = "the header has" if any(headings) else "most have"
    warned = False
    for record in body:
        message = f"this row has {count(len(record.cells), 'cell')}, but {standard} {len(headings)}"
        if any(record.cells[len(headings) :]) or (len(record.cells) < width and delimiter == " "):
            raise Error(message, record.origin, "quote cells that hold the delimiter")
        if len(record.cells) < width and not warned:
            warn(f"{message}; a short row's last cells are taken as missing", record.origin)
            warned = True
        record.cells += [""] * (len(headings) - len(record.cells))


def _records(source: Source, delimiter: str) -> Iterator[Record]:
    text = source.text.replace("“", '"').replace("”", '"')
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            origin = Origin(source, source.line_starts[line], source.line_starts[line + 1] - 1)
            if reader.line_num > line + 1 and text.count('"', origin.start, source.line_starts[reader.line_num]) % 2:
                raise Error("this row's quote is never closed", origin)
            line = reader.line_num
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Record([cell for cell in cells if cell] if delimiter == " " else cells, origin)
    except csv.Error as fault:
        raise Error(f"cannot read this row: {fault}", source.at(source.line_starts[line])) from None


def _split(source: Source, column: str) -> tuple[str, Record, list[Record]] | None:
    """The header is a row that holds the column; spaces delimit only if nothing else does."""
    starts = {delimiter: _first_records(source, delimiter) for delimiter in DELIMITERS}
    tables = [[record for record in records if len(record.cells) > 1] for records in starts.values()]
    delimited = {record.origin.start for table in tables[:-1] for record in table}
    for delimiter, records in starts.items():
        rows = [row for row, record in enumerate(records) if _is_header(record, column, delimiter)]
        # A title or remark may hold the column's name too, but it is seldom as wide as the rows.
        rows.sort(key=lambda row: abs(_usual_width(records) - len(records[row].cells)))
        if delimiter == " " and 2 * len(delimited) > len(records):
            fitting = [row for row in rows if 0 <= _usual_width(records) - len(records[row].cells) <= 1]
            rows = [row for row in fitting if records[row].origin.start not in delimited]
        if rows:
            row = rows[0]
            body = islice(_records(source, delimiter), row + 1, None)
            return delimiter, records[row], [record for record in body if not _is_remark(record)]
    return None


def _delimiter(source: Source) -> str:
    """The first that splits most rows, if any does."""
    for delimiter in "\t;|, ":  # a comma may be a decimal mark
        first = [record for record in _first_records(source, delimiter) if not _is_remark(record)]
        if first and _usual_width(first) > 1:
            return delimiter
    return ""


def _split_by_shape(source: Source) -> tuple[str, Record | None, list[Record]]:
    """With no heading to look for, the rows start at the first that has a name and a number."""
    if not (delimiter := _delimiter(source)):
        return " ", None, []
    records = [record for record in _records(source, delimiter) if not _is_remark(record)]
    width = _usual_width(records)
    start = next((row for row, record in enumerate(records) if _is_row(record, width)), len(records))
    while start and len(cells := records[start - 1].cells) == width and not any(cells[1:]):
        start -= 1  # a taxon with no values heads nothing
    header = records[start - 1] if start else None
    return delimiter, header, [record for record in records[start:] if not header or record.cells != header.cells]


def _is_row(record: Record, width: int) -> bool:
    cells = record.cells
    is_headed = not cells[0] or any(map(NAME_HEADINGS.fullmatch, cells))
    return len(cells) >= width and not is_headed and any(cell and _is_number(cell) for cell in cells)


def _no_column(source: Source, column: str) -> Error:
    tables = [[r for r in _first_records(source, delimiter) if len(r.cells) > 1] for delimiter in DELIMITERS]
    table = max(tables[:-1], key=len) or tables[-1]
    if not table:
        return Error(f"{source.name} is no table: it needs a column of names and one of values", source.at(0))
    header = max(table[:10], key=lambda record: sum(map(bool, record.cells)) >= len(table[-1].cells) - 1)
    headings = [cell for cell in header.cells if cell]
    message = f"{source.name} has no column {column}; it has {listing(headings, 20)}"
    return Error(message, header.origin, suggestion(column, headings))


def _first_records(source: Source, delimiter: str) -> list[Record]:
    records: list[Record] = []
    with suppress(Error):  # under the wrong delimiter, a wide row is one cell too long for csv
        records.extend(islice(_records(source, delimiter), LINES_BEFORE_HEADER))
    return records


def _is_header(record: Record, column: str, delimiter: str) -> bool:
    return bool(columns_named(column, record.cells)) and (len(record.cells) > 1 or delimiter == " ")


def _is_remark(record: Record) -> bool:
    return record.cells[0] == "#" or record.cells[0].startswith("# ")


def _usual_width(records: list[Record]) -> int:
    return Counter(len(record.cells) for record in reversed(records)).most_common(1)[0][0]


def _name_column(headings: list[str], body: list[Record], trait: int) -> int:
    """The first column that could name taxa; row numbers only if there is nothing better."""
    others = [i for i in range(len(headings)) if i != trait and any(record.cells[i] for record in body)]
    if not others:
        raise Error("the table has no column of taxon names", body[0].origin)
    texts = [i for i in others if not all(_is_number(record.cells[i]) for record in body)]
    headed = [i for i in others if NAME_HEADINGS.fullmatch(headings[i])]
    unique = [i for i in texts[:1] if len({record.cells[i] for record in body}) == len(body)]
    row_names = [i for i in unique if not headings[i]]
    return (row_names or headed or texts or others)[0]


def _plain(number: str) -> str:
    return number.replace(",", ".").replace("−", "-")


def _is_number(cell: str) -> bool:
    return cell.lower() in MISSING or bool(NUMBER.fullmatch(_plain(cell)))


def _decimal_mark(body: list[Record], column: int, delimiter: str) -> str:
    """1,234 and 1.234 may each be a thousand: the column's other cells settle it, or else the table's."""
    own = [record.cells[column] for record in body]
    for cells in (own, (cell for record in body for cell in record.cells)):
        telling = "".join(cell for cell in cells if _is_number(cell) and not THOUSANDS.fullmatch(cell))
        if "." in telling or "," in telling:
            return "." if "." in telling else ","
    return "," if delimiter == ";" and "." not in "".join(own) else "."


def _numbers(body: list[Record], column: int, delimiter: str) -> np.ndarray:
    stray = "," if _decimal_mark(body, column, delimiter) == "." else "."
    values = []
    for record in body:
        cell = record.cells[column]
        text = _plain(cell)
        if cell.lower() in MISSING:
            values.append(math.nan)
        elif stray not in cell and NUMBER.fullmatch(text) and math.isfinite(float(text)):
            values.append(float(text))
        else:
            separated = stray in cell or re.search(r"\d\s\d", cell)
            hint = "use one decimal mark and no thousands separator" if separated else "write NA if it is missing"
            raise Error(f"{shorten(cell)} is not a plain number", record.place(column), hint)
    return np.array(values)
