"""Stockholm and Clustal, which both give a name and a piece of its row on each line."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from spforth.phylo import taxa
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.formats.newick import TreeText
from spforth.phylo.formats.scanning import lines, statement
from spforth.text.errors import Error, warn
from spforth.text.source import Origin, Source

TREE_LINE = re.compile(r"#=GF\s+NH\s")
CONSERVATION = re.compile(r"[*:.\s]+")


def stockholm_lines(source: Source) -> list[re.Match[str]]:
    """The lines of the first alignment, markup included."""
    kept: list[re.Match[str]] = []
    remaining = lines(source.text)
    for line in remaining:
        if line[0].strip() == "//":
            if another := next(remaining, None):
                warn(f"{source.name} holds several alignments; the first is used", Origin(source, *another.span()))
            return kept
        kept.append(line)
    warn("the closing // is missing: is the file cut short?", source.at(len(source.text.rstrip()) - 1))
    return kept


def stockholm_rows(source: Source) -> list[Row]:
    return _rows(source, (line for line in stockholm_lines(source) if not line[0].startswith("#")), counts=False)


def read_stockholm(source: Source) -> Alignment:
    rows = stockholm_rows(source)
    for row in rows:
        row.text = row.text.replace(".", "-").replace("_", "-")
    return Alignment.from_rows(rows, "Stockholm")


def tree_texts(source: Source) -> Iterator[TreeText]:
    """The tree on a Stockholm file's `#=GF NH` lines."""
    parts = [
        (found.end(), line.end())
        for line in stockholm_lines(source)
        if (found := TREE_LINE.match(source.text, line.start()))
    ]
    if parts:
        text = "".join(source.text[start:end].strip() for start, end in parts)
        place = (source, parts[0][0]) if len(parts) == 1 else (Source(f"{source.name} (#=GF NH)", text), 0)
        yield TreeText(*place, statement(text, 0)[0])


def read_clustal(source: Source) -> Alignment:
    body = [line for line in lines(source.text) if not CONSERVATION.fullmatch(line[0])][1:]
    return Alignment.from_rows(_rows(source, body, counts=True), "Clustal")


def _rows(source: Source, body: Iterable[re.Match[str]], counts: bool) -> list[Row]:
    if not (rows := joined(_piece(source, line, counts) for line in body)):
        raise Error(f"{source.name} holds no sequences", source.at(0))
    return rows


def _piece(source: Source, line: re.Match[str], counts: bool) -> Row:
    name, *words = line[0].split()
    origin = source.at(line.start(), len(name))
    has_count = counts and len(words) > 1 and words[-1].isdigit()
    if len(words) != 1 + has_count:
        raise Error("expected a name and then its characters, with no other spaces", origin)
    start = source.text.index(words[0], origin.end)
    return Row(name, words[0], origin, [(start, start + len(words[0]))])


def joined(pieces: Iterable[Row]) -> list[Row]:
    """The whole rows of an alignment in blocks. Each row's first piece grows to hold the others."""
    rows: dict[str, Row] = {}
    texts: dict[str, list[str]] = {}
    repeats: dict[str, Origin | None] = {}
    for piece in pieces:
        if (key := taxa.key(piece.name)) in rows:
            rows[key].spans += piece.spans
            texts[key].append(piece.text)
            repeats.setdefault(key, piece.origin)
        else:
            rows[key], texts[key] = piece, [piece.text]
    for key, row in rows.items():
        row.text = "".join(texts[key])
    shapes = Counter((len(row.spans), len(row.text)) for row in rows.values())
    blocks, width = max(shapes, key=lambda shape: (shapes[shape], shape), default=(0, 0))
    for key, row in rows.items():
        if len(row.spans) >= 2 * blocks and len(row.text) > 1.5 * width:
            raise Error(f"the name {row.name} is in the alignment twice", repeats[key])
    return list(rows.values())
