"""A discrete trait: one column of a table, as an alignment of one site."""

from dataclasses import replace

from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.alphabets import SYMBOLS
from spforth.phylo.formats import NEXUS, table
from spforth.text.errors import Error, listing, warn
from spforth.text.source import Source

MISSING = table.MISSING - {"none", "null"}  # which may well be categories


def read(source: Source, column: str | int) -> Alignment:
    if NEXUS.match(source.text):
        raise Error(f"{source.name} is NEXUS, not a table", source.at(0), "use readAlignment, and then sites")
    found = table.read_words(source, column)
    cells = [record.cells[found.index] for record in found.body]
    categories = _sorted({cell for cell in cells if cell.lower() not in MISSING})
    if not categories:
        raise Error(f"column {column} holds only missing values", found.body[0].origin)
    if len(categories) > len(SYMBOLS):
        message = f"column {column} has {len(categories):,} categories, but there may be only {len(SYMBOLS)}"
        raise Error(message, found.body[0].place(found.index), "readTraits reads measurements")
    folded = [category.casefold() for category in categories]
    if alike := [category for category in categories if folded.count(category.casefold()) > 1]:
        place = found.body[cells.index(alike[0])].place(found.index)
        warn(f"the categories {listing(alike)} differ only in case, and are different states", place)
    symbols = dict(zip(categories, SYMBOLS))
    rows = [
        Row(name, symbols.get(cell, "?"), record.origin) for name, cell, record in zip(found.names, cells, found.body)
    ]
    return replace(Alignment.from_rows(rows, "table"), categories=tuple(categories))


def _sorted(categories: set[str]) -> list[str]:
    """Numbers by their size, so that 10 follows 9."""
    by_text = sorted(categories)
    return sorted(by_text, key=float) if all(map(table.NUMBER.fullmatch, by_text)) else by_text
