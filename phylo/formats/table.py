"""Trait tables, as R and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.traits import Traits
from spforth.text.errors import Error, listing, shorten, suggestion
from spforth.text.source import Origin, Source
from spforth.text.spelling import NUMBER

DELIMITERS = "\t,;| "
MISSING = {"", "na", "n/a", "#n/a", "nan", "?", "-", "null", "none"}
NAME_HEADINGS = re.compile(r"(?i)(species|taxon|taxa|tip|otu)([ ._]?(name|label)s?)?|(sci\w*[ ._]?)?name|label")
LINES_BEFORE_HEADER = 100


@dataclass
class Record:
    cells: list[str]
    origin: Origin

    def place(self, column: int) -> Origin:
        start = self.origin.source.text.rfind(self.cells[column], self.origin.start, self.origin.end)
        return self.origin.source.at(start, len(self.cells[column])) if start >= 0 else self.origin


def read_traits(source: Source, column: str) -> Traits:
    delimiter, header, body = _split(source, column)
    headings = header.cells
    if body and all(len(record.cells) == len(headings) + 1 and record.cells[-1] for record in body):
        headings = ["", *headings]  # R's write.table leaves out the heading of its row names
    if headings.count(column) > 1:
        raise Error(f"two columns are named {column}", header.origin)
    index = headings.index(column)
    for record in body:
        if any(record.cells[len(headings) :]) or (len(record.cells) < len(headings) and delimiter == " "):
            message = f"this row has {len(record.cells)} cells, but the header has {len(headings)}"
            raise Error(message, record.origin, "quote cells that hold the delimiter")
        record.cells += [""] * (len(headings) - len(record.cells))
    body = [record for record in body if record.cells != headings]
    if not body:
        raise Error(f"{source.name} has no rows below its header", header.origin)
    names = _name_column(headings, body, index)
    for record in body:
        if not record.cells[names]:
            raise Error("this row has no taxon name", record.origin)
    labels = tuple(record.cells[names] for record in body)
    taxa.require_unique(labels, source.name, lambda row: body[row].origin)
    return Traits(labels, _numbers(body, index, delimiter), source.name)


def _records(source: Source, delimiter: str) -> Iterator[Record]:
    text = source.text.replace("“", '"').replace("”", '"')
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            origin = Origin(source, source.line_starts[line], source.line_starts[line + 1] - 1)
            line = reader.line_num
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Record([cell for cell in cells if cell] if delimiter == " " else cells, origin)
    except csv.Error as fault:
        raise Error(f"cannot read this row: {fault}", source.at(source.line_starts[line])) from None


def _split(source: Source, column: str) -> tuple[str, Record, list[Record]]:
    """The header is the first row that holds the column; spaces delimit only if nothing else does."""
    if not source.text.strip():
        raise Error(f"{source.name} is empty")
    starts = {d: list(islice(_records(source, d), LINES_BEFORE_HEADER)) for d in DELIMITERS}
    for delimiter, records in starts.items():
        for skipped, header in enumerate(records):
            if column in header.cells and len(header.cells) + (delimiter == " ") > 1:
                body = islice(_records(source, delimiter), skipped + 1, None)
                return delimiter, header, [record for record in body if not record.cells[0].startswith("# ")]
    tables = [[record for record in records if len(record.cells) > 1] for records in starts.values()]
    table = max(tables[:-1], key=len) or tables[-1]
    if not table:
        raise Error(f"{source.name} is no table: it needs a column of names and one of values", source.at(0))
    header = max(table[:10], key=lambda record: sum(map(bool, record.cells)) >= len(table[-1].cells) - 1)
    headings = [cell for cell in header.cells if cell]
    message = f"{source.name} has no column {column}; it has {listing(headings, 20)}"
    raise Error(message, header.origin, suggestion(column, headings))


def _name_column(headings: list[str], body: list[Record], trait: int) -> int:
    """The first column that could name taxa; row numbers only if there is nothing better."""
    others = [i for i in range(len(headings)) if i != trait and any(record.cells[i] for record in body)]
    if not others:
        raise Error("the table has no column of taxon names", body[0].origin)
    texts = [i for i in others if not all(_is_number(record.cells[i]) for record in body)]
    headed = [i for i in others if NAME_HEADINGS.fullmatch(headings[i])]
    unique = [i for i in texts[:1] if len({record.cells[i] for record in body}) == len(body)]
    return (headed or unique or texts or others)[0] if not (unique and not headings[unique[0]]) else unique[0]


def _is_number(cell: str) -> bool:
    return cell.lower() in MISSING or bool(NUMBER.fullmatch(cell.replace(",", ".")))


def _numbers(body: list[Record], column: int, delimiter: str) -> np.ndarray:
    cells = [record.cells[column].replace("−", "-") for record in body]
    with_comma = [cell for cell in cells if "," in cell]
    # 1,234 may be a thousand or a fraction; the delimiter or another cell has to settle it.
    decimal_comma = not any("." in cell for cell in cells) and (
        delimiter == ";" or not all(re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in with_comma)
    )
    values = []
    for record, cell in zip(body, cells):
        text = cell.replace(",", ".") if decimal_comma else cell
        if cell.lower() in MISSING:
            values.append(math.nan)
        elif NUMBER.fullmatch(text) and math.isfinite(float(text)):
            values.append(float(text))
        else:
            hint = (
                "write it with a decimal point and no thousands separator"
                if "," in cell
                else "write NA if it is missing"
            )
            raise Error(f"{shorten(cell)} is not a plain number", record.place(column), hint)
    return np.array(values)
