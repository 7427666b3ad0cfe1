"""A file of many trees, read a piece at a time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from spforth.phylo.formats import NEXUS, newick, nexus, trace, tree_texts
from spforth.phylo.formats.newick import TreeText
from spforth.text.source import Source
from spforth.text.streams import read_lines

PIECE = 1 << 16  # characters, at the least


def stream_trees(path: Path) -> Iterator[TreeText]:
    """Each tree, holding only its own lines of the file."""
    pieces = _pieces(path)
    first = next(pieces)
    if NEXUS.match(first.text):
        found = nexus.tree_texts(chain([first], pieces))
    else:
        read = trace.tree_texts if trace.TABLE_OF_TREES.match(first.text) else newick.tree_texts
        found = chain(tree_texts(first), chain.from_iterable(map(read, pieces)))
    for tree in found:
        source = tree.source
        start = source.text.rfind("\n", 0, tree.start) + 1
        lines = source.text[start : tree.start + len(tree.text) + 1]
        own = Source(source.name, lines, source.folder, source.at(start).line - 1)
        yield replace(tree, source=own, start=tree.start - start)


def _pieces(path: Path) -> Iterator[Source]:
    """A piece ends with a semicolon that is in no comment."""
    lines: list[str] = []
    before = size = depth = 0
    for line in read_lines(path):
        lines.append(line)
        size, depth = size + len(line), depth + line.count("[") - line.count("]")
        if size > PIECE and not depth and line.rstrip().endswith(";"):
            yield Source(str(path), "".join(lines), path.parent, before)
            lines, before, size = [], before + len(lines), 0
    yield Source(str(path), "".join(lines), path.parent, before)
