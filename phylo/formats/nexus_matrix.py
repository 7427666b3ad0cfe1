"""The character matrix of a NEXUS file."""

import re
from collections.abc import Iterator
from dataclasses import replace

from spforth.phylo.alignment import CELL, Alignment, Row
from spforth.phylo.formats.blocks import joined
from spforth.phylo.formats.nexus_charsets import ASSIGNMENT, add_charset
from spforth.phylo.formats.nexus_commands import Command, commands, settings
from spforth.phylo.formats.nexus_outline import Layout, Outline
from spforth.phylo.formats.scanning import QUOTED, squeeze, unquote
from spforth.text.errors import Error, count, shorten, warn
from spforth.text.source import Source

LABEL = re.compile(rf"{QUOTED}|\S+")
DATATYPES = {"dna": "nucleotide", "rna": "nucleotide", "nucleotide": "nucleotide", "protein": "protein"}
# Commands that would change the data in other programs, and the forms in which they would.
UNAPPLIED = {"wtset": r".*=\s*\S", "exset": r"\s*\*.*=\s*\S"}
UNAPPLIED |= dict.fromkeys(("eliminate", "exclude", "delete", "weights"), r"\s*\S")
ORDERING = {"typeset": r"\s*\*.*\bord\s*:", "ctype": r"\s*ord", "options": r".*deftype\s*=\s*ord"}


def read(source: Source, choice: str | int | None = None) -> Alignment:
    outline = Outline()
    remarks: list[tuple[Command, str, Layout | None]] = []  # each with the title that it links to, and the last matrix
    for command in commands(source):
        outline.follow(command)
        if command.name in ("charset", *UNAPPLIED, *ORDERING):
            qualifiers = settings((found[2] or "")[1:-1]) if (found := ASSIGNMENT.match(command.text)) else {}
            title = (outline.block.links | qualifiers).get("characters", "")
            remarks.append((command, title, outline.layouts[-1] if outline.layouts else None))
    layout, is_alone = outline.choose(source, choice, continuous=False), len(outline.layouts) == 1
    alignment = alignment_of(layout)
    charsets: dict[str, list[range] | Error] = {}
    for command, title, last in remarks:
        is_linked = is_alone or not title or layout.block.is_titled(title)
        if is_linked and command.name != "charset":
            _warn_if_unapplied(command)
        elif is_linked and last and (title or last is layout):
            add_charset(command, alignment.width, charsets)
    # An export may point another program at a NEXUS file only if that leaves no choice.
    return replace(alignment, charsets=charsets, format="NEXUS" if is_alone else "part of NEXUS")


def _warn_if_unapplied(command: Command) -> None:
    if command.name in UNAPPLIED and re.match(UNAPPLIED[command.name], command.text, re.DOTALL):
        warn(f"{command.name.upper()} is not applied: every taxon and site counts once", command.origin)
    elif command.name in ORDERING and re.match(ORDERING[command.name], command.text, re.DOTALL | re.IGNORECASE):
        hint = "Mk is unordered; RateMatrix can order the states"
        warn(f"{command.name.upper()} is not applied: only the model says how states change", command.origin, hint)


def alignment_of(layout: Layout) -> Alignment:
    return layout.matrix.read_with(lambda matrix: _matrix(matrix, layout))


def require_height(rows: list[Row], height: int | None, matrix: Command) -> None:
    if not rows:
        raise Error("this matrix is empty", matrix.origin)
    if height and len(rows) > height:
        raise Error(f"{shorten(rows[height].name)} would be taxon {height + 1}, but NTAX={height}", rows[height].origin)
    if height and len(rows) < height:
        raise Error(f"this matrix has {count(len(rows), 'taxon', 'taxa')}, but NTAX={height}", matrix.origin)


def _matrix(matrix: Command, layout: Layout) -> Alignment:
    datatype = layout.settings.get("datatype", "").lower()
    symbols = squeeze(layout.settings.get("symbols", ""))
    if layout.is_continuous or layout.is_on("tokens"):
        hint = "readTraits reads continuous characters" * layout.is_continuous
        raise Error("this matrix holds words or measurements, not one character a site", matrix.origin, hint)
    if layout.is_on("respectcase") and len(set(symbols.upper())) < len(set(symbols)):
        raise Error("symbols that differ only in case are not supported", matrix.origin)
    height, width = layout.size()
    rows = _transposed(matrix, layout) if layout.is_on("transpose") else _rows(matrix, layout, width)
    require_height(rows, height, matrix)
    _rewrite(rows, layout)
    for row in rows:
        if (found := _width(row.text)) != width:
            raise Error(f"{shorten(row.name)} has {count(found, 'site')}, but NCHAR={width}", row.origin)
    alignment = Alignment.from_rows(rows, "NEXUS")
    if match := layout.settings.get("matchchar", "")[:1].upper():
        alignment = alignment.filled_from_first_row(match)
    datatype = "mixed" if datatype.startswith("mixed") else DATATYPES.get(datatype, "")
    return replace(alignment, datatype=datatype, symbols=symbols.upper())


def _width(text: str) -> int:
    return len(CELL.findall(text)) if "{" in text or "(" in text else len(text)


def _rows(matrix: Command, layout: Layout, width: int) -> list[Row]:
    names = None if layout.is_labelled else layout.labels()
    if names == []:
        raise Error("a matrix without labels needs TAXLABELS", matrix.origin)
    return joined(_by_line(matrix, names)) if layout.is_on("interleave") else list(_by_count(matrix, names, width))


def _piece(matrix: Command, name: str, label: tuple[int, int], end: int) -> Row:
    shift = matrix.origin.end
    origin = matrix.at(label[0], label[1] - label[0])
    if not name.strip():
        raise Error("this sequence has no name", origin)
    return Row(name, squeeze(matrix.text[label[1] : end]), origin, [(shift + label[1], shift + end)])


def _by_line(matrix: Command, names: list[str] | None) -> Iterator[Row]:
    text, position, index = matrix.text, 0, 0
    while label := LABEL.search(text, position):
        name, span = (names[index % len(names)], (label.start(),) * 2) if names else (unquote(label[0]), label.span())
        position, index = text.find("\n", span[1]) % (len(text) + 1), index + 1  # -1 becomes the end
        yield _piece(matrix, name, span, position)


def _by_count(matrix: Command, names: list[str] | None, width: int) -> Iterator[Row]:
    """Rows that may wrap, or share a line: each ends with the word that completes its NCHAR characters."""
    text, position, index = matrix.text, 0, 0
    word = re.compile(r"(?:[^\s{(]++|[{(][^})]*+[})]?)++")
    while label := LABEL.search(text, position):
        name, span = unquote(label[0]), label.span()
        if names:
            name, span = names[index % len(names)], (label.start(), label.start())
        position, seen, line_end = span[1], 0, None
        while seen < width and (found := word.search(text, position)):
            if seen and line_end is None and "\n" in text[position : found.start()]:
                line_end = position
            seen, position = seen + _width(squeeze(found[0])), found.end()
        if seen != width:
            row = _piece(matrix, name, span, position if line_end is None else line_end)
            where = "" if line_end is None else " on its line"
            hint = "a matrix in blocks needs FORMAT INTERLEAVE" if 2 * _width(row.text) <= width else ""
            message = f"{shorten(name)} has {count(_width(row.text), 'site')}{where}, but NCHAR={width}"
            raise Error(message, row.origin, hint)
        yield _piece(matrix, name, span, position)
        index += 1


def _transposed(matrix: Command, layout: Layout) -> list[Row]:
    if not (labels := layout.labels()) or layout.is_on("interleave"):
        raise Error("a transposed matrix needs TAXLABELS, and no INTERLEAVE", matrix.origin)
    unnamed = ["a character"] if layout.is_on("nolabels") else None
    columns = [CELL.findall(piece.text) for piece in _by_count(matrix, unnamed, len(labels))]
    return [Row(name, "".join(cells), matrix.origin) for name, cells in zip(labels, zip(*columns))]


def _rewrite(rows: list[Row], layout: Layout) -> None:
    """Replace the file's own symbols for gaps, missing data and sets."""
    equated = re.findall(r"(\S)\s*=\s*([{(][^})]*[})]|\S)", layout.settings.get("equate", ""))
    meanings = {symbol: squeeze(meaning) for symbol, meaning in equated}
    for name, usual in (("gap", "-"), ("missing", "?")):
        if (symbol := layout.settings.get(name, "")[:1]) not in ("", usual):
            meanings[symbol] = usual
    table = {ord(case(symbol)[0]): meaning for symbol, meaning in meanings.items() for case in (str.lower, str.upper)}
    for row in rows if table else []:
        row.text = row.text.translate(table)
