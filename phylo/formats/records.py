"""The rows of a delimited text, as R and spreadsheets save them."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from spforth.phylo.table import Record
from spforth.text.errors import Error
from spforth.text.source import Origin, Source

DELIMITERS = "\t;,| "  # a comma may be a decimal mark, and a bar or a space a part of a name
LINES_BEFORE_HEADER = 100


def records(source: Source, delimiter: str) -> Iterator[Record]:
    """Those that are not empty."""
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


def first_records(source: Source, delimiter: str) -> list[Record]:
    """Enough to judge a delimiter and to find a header."""
    found: list[Record] = []
    with suppress(Error):  # under the wrong delimiter, a wide row is one cell too long for csv
        found.extend(islice(records(source, delimiter), LINES_BEFORE_HEADER))
    return found


def is_remark(record: Record) -> bool:
    return record.cells[0] == "#" or record.cells[0].startswith("# ")


def usual_width(found: Sequence[Record]) -> int:
    """Of two that are as common, the later: titles come first."""
    return Counter(len(record.cells) for record in reversed(found)).most_common(1)[0][0]
