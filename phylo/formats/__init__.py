"""Data files, recognised by their content."""

import re
from collections.abc import Iterator
from itertools import islice

from spforth.phylo.alignment import Alignment
from spforth.phylo.formats import blocks, fasta, newick, nexus, nexus_matrix, nexus_traits, phylip, trace, traits
from spforth.phylo.formats.newick import TreeText
from spforth.phylo.formats.table import Choice
from spforth.phylo.traits import Traits
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, warn
from spforth.text.source import Origin, Source

NEXUS = re.compile(r"\s*+(?:\[[^\]]*+\]\s*+)*+(?:#NEXUS|begin\s+\w+\s*;)", re.IGNORECASE)
STOCKHOLM = re.compile(r"\s*# ?STOCKHOLM", re.IGNORECASE)
FASTA = re.compile(r"(?:\s|[;#][^\n]*\n)*+>")
ALIGNMENT_READERS = {
    STOCKHOLM: blocks.read_stockholm,
    FASTA: fasta.read,
    re.compile(r"\s*(?:CLUSTAL|(?:MUSCLE|PROBCONS|Kalign|MSAPROBS)\b.* alignment)"): blocks.read_clustal,
    phylip.HEADER: phylip.read,
}


def read_alignment(source: Source, matrix: str | int | None = None) -> Alignment:
    start = _first_line(source)
    if newick.START.match(source.text):
        raise Error(f"{source.name} holds a tree, not an alignment", start)
    if NEXUS.match(source.text):
        return nexus_matrix.read(source, matrix)
    _require_no_choice(source, matrix)
    for signature, read in ALIGNMENT_READERS.items():
        if signature.match(source.text):
            return read(source)
    raise Error(f"{source.name} is not FASTA, NEXUS, PHYLIP, Stockholm or Clustal", start)


def read_traits(source: Source, column: Choice, matrix: Choice | None = None, names: Choice | None = None) -> Traits:
    if NEXUS.match(source.text):
        if names is not None:
            raise Error(f"{source.name} is NEXUS, not a table, so it has no column of names to choose")
        return nexus_traits.read(source, column, matrix)
    _require_no_choice(source, matrix)
    return traits.read(source, column, names)


def _require_no_choice(source: Source, matrix: str | int | None) -> None:
    if matrix not in (None, 1):
        raise Error(f"{source.name} has no matrix {matrix}: only a NEXUS file offers a choice")


def tree_texts(source: Source) -> Iterator[TreeText]:
    """Every tree in a file, not yet parsed."""
    start = _first_line(source)
    if NEXUS.match(source.text):
        return nexus.tree_texts([source])
    if STOCKHOLM.match(source.text):
        return blocks.tree_texts(source)
    if trace.TABLE_OF_TREES.match(source.text):
        return trace.tree_texts(source)
    if FASTA.match(source.text):
        raise Error(f"{source.name} holds an alignment, not a tree", start)
    return newick.tree_texts(source)


def read_tree(source: Source) -> Tree:
    found = list(islice(tree_texts(source), 2))
    if not found:
        raise Error(f"{source.name} holds no tree", _first_line(source))
    tree = found[0].parse()
    if len(found) > 1:
        warn(f"{source.name} holds several trees; the first is used")
    return tree


def _first_line(source: Source) -> Origin:
    if not (found := re.search(r"\S[^\n]{0,80}", source.text)):
        raise Error(f"{source.name} is empty")
    return Origin(source, *found.span())
