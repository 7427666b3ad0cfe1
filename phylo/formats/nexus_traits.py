"""The continuous characters of a NEXUS file."""

import math
import re
from collections.abc import Iterator

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.alignment import Row
from spforth.phylo.formats.headers import columns_named
from spforth.phylo.formats.nexus_commands import Command, commands
from spforth.phylo.formats.nexus_matrix import LABEL, require_height
from spforth.phylo.formats.nexus_outline import Layout, Outline
from spforth.phylo.formats.scanning import QUOTED, unquote
from spforth.phylo.formats.table import MISSING, NUMBER
from spforth.phylo.traits import Traits
from spforth.text.errors import Error, count, listing, shorten, suggestion
from spforth.text.source import Source

ENTRY = re.compile(rf"\s*+([0-9]{{1,18}})\s*+({QUOTED}|[^\s,/]*+)(?:{QUOTED}|[^,])*+,?")  # 2 mass / states,

Line = tuple[Row, list[float]]  # a row of the matrix as it is written


def read(source: Source, column: str | int, choice: str | int | None = None) -> Traits:
    outline = Outline()
    for command in commands(source):
        outline.follow(command)
    layout = outline.choose(source, choice, continuous=True)
    if not layout.is_continuous:
        raise Error("this matrix is not DATATYPE=CONTINUOUS", layout.matrix.origin, "readAlignment reads its states")
    names, headings, values = measurements(layout)
    return Traits(tuple(names), values[:, _index(column, headings, layout)], source.name)


def measurements(layout: Layout) -> tuple[list[str], list[str], np.ndarray]:
    """The names of the taxa and of the characters, and a value for each pair."""
    if len(re.findall(r"\w+", layout.settings.get("items", ""))) > 1:
        raise Error("this matrix has several ITEMS in each cell, but a trait has one number", layout.matrix.origin)
    return layout.matrix.read_with(lambda matrix: _measurements(matrix, layout))


def _measurements(matrix: Command, layout: Layout) -> tuple[list[str], list[str], np.ndarray]:
    (height, width), transposed = layout.size(), layout.is_on("transpose")
    labels = layout.labels() if transposed or not layout.is_labelled else None
    if labels == []:
        raise Error("a matrix that is transposed or has no labels needs TAXLABELS", matrix.origin)
    if labels and transposed:
        unnamed = None if layout.is_labelled else [str(number + 1) for number in range(min(width, len(matrix.text)))]
        lines = _lines(matrix, layout, unnamed, len(labels))
        if len(lines) != width:
            raise Error(f"this matrix has {count(len(lines), 'character')}, but NCHAR={width}", matrix.origin)
        headings = _headings(layout, width) if unnamed else [row.name for row, _ in lines]
        return labels, headings, np.array([values for _, values in lines]).T
    lines = _lines(matrix, layout, labels, width)
    require_height([row for row, _ in lines], height, matrix)
    return [row.name for row, _ in lines], _headings(layout, width), np.array([values for _, values in lines])


def _lines(matrix: Command, layout: Layout, names: list[str] | None, width: int) -> list[Line]:
    whole: dict[str, Line] = {}
    for row, values in _pieces(matrix, layout, names, width):
        if taxa.key(row.name) in whole and not layout.is_on("interleave"):
            raise Error(f"the name {row.name} is in the matrix twice", row.origin)
        whole.setdefault(taxa.key(row.name), (row, []))[1].extend(values)
    for row, values in whole.values():
        if len(values) != width:
            raise Error(f"{shorten(row.name)} has {count(len(values), 'value')}, but needs {width}", row.origin)
    return list(whole.values())


def _pieces(matrix: Command, layout: Layout, names: list[str] | None, width: int) -> Iterator[Line]:
    """A piece ends with its line if the matrix is interleaved, and otherwise when it has all its values."""
    text, position, index = matrix.text, 0, 0
    missing = MISSING | {layout.settings.get(name, "").lower() for name in ("missing", "gap")}
    while label := LABEL.search(text, position):
        name, position = (names[index % len(names)], label.start()) if names else (unquote(label[0]), label.end())
        end = text.find("\n", position) % (len(text) + 1) if layout.is_on("interleave") else len(text)
        values: list[float] = []
        while len(values) < width and (cell := LABEL.search(text, position, end)):
            if cell[0].lower() in missing:
                values.append(math.nan)
            elif NUMBER.fullmatch(cell[0]) and math.isfinite(float(cell[0])):
                values.append(float(cell[0]))
            else:
                message = f"value {len(values) + 1} of {shorten(name)} is {shorten(cell[0])}, not a plain number"
                raise Error(message, matrix.at(cell.start(), len(cell[0])), "write ? for one that is missing")
            position = cell.end()
        yield Row(name, "", matrix.at(label.start(), len(label[0]))), values
        index += 1


def _headings(layout: Layout, width: int) -> list[str]:
    named: dict[int, str] = {}
    if (command := layout.block.character_names) and command.name == "charlabels":
        named = dict(enumerate(command.words(), 1))
    elif command:
        named = {int(number): unquote(name) for number, name in ENTRY.findall(command.text) if name}
    return [named.get(number, "") for number in range(1, width + 1)]


def _index(column: str | int, headings: list[str], layout: Layout) -> int:
    if isinstance(column, int):
        found = [column - 1] if 1 <= column <= len(headings) else []
    else:
        found = [0] if headings == [""] else columns_named(column, headings)
    if len(found) > 1:
        raise Error(f"two characters are named {column}", layout.matrix.origin, "give the number of one")
    if not found:
        known = listing([f"{number} {name}".strip() for number, name in enumerate(headings, 1)], 20)
        hint = suggestion(str(column), filter(None, headings)) or "a character's number is written without quotes"
        raise Error(f"this matrix has no character {column}; it has {known}", layout.matrix.origin, hint)
    return found[0]
