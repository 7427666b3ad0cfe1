"""The one reader of tables, for dates, states and traits."""

import re
from itertools import dropwhile

from spforth.phylo.formats import headers
from spforth.phylo.formats.headers import TAXON_HEADING, IsValue, Start, columns_named
from spforth.phylo.formats.records import is_remark, records, usual_width
from spforth.phylo.table import Column, Record, Table
from spforth.text import spelling
from spforth.text.errors import Error, listing, suggestion
from spforth.text.source import Source

NUMBER = re.compile(f"(?>{spelling.NUMBER.pattern})")  # atomic, or a long run of digits takes quadratic time
MISSING = {"", "na", "n/a", "#n/a", "nan", "?", "-", "null", "none"}
THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
DECIMAL_COMMA = re.compile(r",\s*[-+]?[0-9]+,[0-9]+\s*(,|$)")

Choice = str | int  # a column's heading, or its number from 1


def read_column(source: Source, column: Choice, names: Choice | None, is_value: IsValue | None) -> Column:
    """`is_value` tells a row from a header where the column goes by its number."""
    table = read(source, column, is_value)
    index = _index(table, column)
    if names is None:
        return _with_likely_names(table, index)
    if (named := _index(table, names)) == index:
        raise Error(f"column {names} of {source.name} cannot hold both the names and the values")
    return Column(table, index, [named], is_sure=True)


def read(source: Source, column: Choice | None, is_value: IsValue | None) -> Table:
    if not source.text.strip():
        raise Error(f"{source.name} is empty")
    if isinstance(column, str):
        if not (start := headers.by_heading(source, column)):
            raise headers.no_column(source, column)
    elif not (start := headers.by_shape(source, column and column - 1, is_value)):
        raise headers.no_table(source)
    return _from(source, start)


def _from(source: Source, start: Start) -> Table:
    delimiter = start.delimiter
    first, *rest = dropwhile(lambda record: record.origin.start < start.first.origin.start, records(source, delimiter))
    body = [record for record in rest if not is_remark(record)]
    if not start.has_header:
        return Table([""] * usual_width([first, *body]), [first, *body], delimiter, first.origin)
    if not (body := [record for record in body if record.cells != first.cells]):
        raise Error(f"{source.name} has no rows below its header", first.origin)
    return Table(_headings(first, body, delimiter), body, delimiter, first.origin, first if start.is_doubtful else None)


def _headings(header: Record, body: list[Record], delimiter: str) -> list[str]:
    if not all(len(record.cells) == len(header.cells) + 1 for record in body):
        return header.cells
    headings = list(header.cells)
    while not headings[-1]:  # every line ends in a delimiter
        headings.pop()
    has_one_more = all(record.cells[len(headings)] for record in body)
    return ["", *headings] if has_one_more and _has_row_names(header, body, delimiter) else headings


def _has_row_names(header: Record, body: list[Record], delimiter: str) -> bool:
    """R's write.table leaves out the heading of its row names. Other reasons for a cell too many must not pass."""
    if TAXON_HEADING.fullmatch(header.cells[0]) and all(is_number(record.cells[1]) for record in body):
        return False
    quoted = header.origin.line_text.startswith('"')
    return delimiter != "," or quoted or not all(DECIMAL_COMMA.search(record.origin.line_text) for record in body)


def _index(table: Table, column: Choice) -> int:
    if isinstance(column, int):
        if not 1 <= column <= len(table.headings):
            table.require_width(table.body)
            raise Error(f"{table.title} has no column {column}; it has {len(table.headings)}", table.start)
        return column - 1
    found = columns_named(column, table.headings)
    if len(found) > 1:
        raise Error(f"two columns are named {column}", table.start)
    if not found:
        headings = [heading for heading in table.headings if heading]
        message = f"{table.title} has no column {column}; it has {listing(headings, 20) or 'no header'}"
        raise Error(message, table.start, suggestion(column, headings))
    return found[0]


def _with_likely_names(table: Table, index: int) -> Column:
    """R's row names, else a column headed as taxa, else the first of text. Row numbers only if there is no other."""
    others = [column for column in table.filled_columns() if column != index]
    if not others:
        raise Error("the table has no column of taxon names", table.body[0].origin)
    texts = [column for column in others if not all(is_number(record.cell(column)) for record in table.body)]
    unique = [column for column in texts[:1] if len(set(table.texts(column))) == len(table.body)]
    row_names = [column for column in unique if not table.headings[column]]
    headed = [column for column in others if TAXON_HEADING.fullmatch(table.headings[column])]
    likeliest = (row_names or headed or texts or others)[0]
    rest = [column for column in others if column != likeliest and not table.counts_rows(column)]
    return Column(table, index, [likeliest, *rest], is_sure=likeliest in headed)


def plain(number: str) -> str:
    return number.replace(",", ".").replace("−", "-")


def is_number(cell: str) -> bool:
    """Or a missing one."""
    return cell.lower() in MISSING or bool(NUMBER.fullmatch(plain(cell)))
