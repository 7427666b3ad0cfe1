"""Stockholm and Clustal, which both give a name and a piece of its row on each line."""

import re
from collections.abc import Iterable, Iterator

from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.formats.newick import TreeText
from spforth.phylo.formats.scanning import lines, squeeze, statement
from spforth.text.errors import Error, warn
from spforth.text.source import Origin, Source

TREE_LINE = re.compile(r"#=GF\s+NH\s")


def stockholm_lines(source: Source) -> list[re.Match[str]]:
    """The lines of the first alignment, markup included."""
    kept = []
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
    body = [line for line in lines(source.text) if line[0].strip("*:. \t")][1:]
    return Alignment.from_rows(_rows(source, body, counts=True), "Clustal")


def _rows(source: Source, body: Iterable[re.Match[str]], counts: bool) -> list[Row]:
    rows: dict[str, Row] = {}
    parts: dict[str, list[str]] = {}
    for line in body:
        name, *pieces = line[0].split()
        origin = source.at(line.start(), len(name))
        if counts and len(pieces) > 1 and pieces[-1].isdigit():
            pieces.pop()
        if len(pieces) != 1:
            raise Error("expected a name and then its characters, with no other spaces", origin)
        if name not in rows:
            rows[name], parts[name] = Row(name, "", origin), []
        elif len(parts[name]) > len(parts[next(reversed(rows))]) or (
            line.start() - rows[name].spans[-1][1] == 1 and len(rows) > 1
        ):
            raise Error(f"the name {name} is in this block twice", origin)
        rows[name].spans.append((origin.end, line.end()))
        parts[name].append(pieces[0])
    if not rows:
        raise Error(f"{source.name} holds no sequences", source.at(0))
    for name, row in rows.items():
        row.text = squeeze("".join(parts[name]))
    return list(rows.values())
