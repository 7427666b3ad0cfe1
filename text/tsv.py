"""Tab-separated rows that a spreadsheet opens safely."""

from collections.abc import Iterable

from spforth.text.errors import printable

FORMULA_STARTS = ("=", "+", "-", "@", '"')


def tsv_row(cells: Iterable[object]) -> str:
    return (
        "\t".join([_text(cell) if isinstance(cell, str) else "" if cell is None else str(cell) for cell in cells])
        + "\n"
    )


def _text(text: str) -> str:
    text = printable(text)
    return "'" + text if text.lstrip().startswith(FORMULA_STARTS) else text
