"""Newick trees."""

import math
import re
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.formats.scanning import QUOTED, statement, unquote
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error, count, shorten
from spforth.text.source import Source
from spforth.text.spelling import NUMBER

# PAML puts counts before its trees, and BEAST 2 and PHYLIP a comment.
START = re.compile(r"[\s\d]*+(?:\[[^\]]*\]\s*)*+\(")
NEXT = re.compile(r"[ \t]*(?:\[[^\]\n]*\][ \t]*)*+\(")
MARK = r"(?:[#$]\s*[\d.]+\s*)?"  # PAML's branch and clade marks
WORD = r"[^\s()\[\]:;,]++"
NODE = re.compile(
    rf"\s*+(?P<open>[(\s]*+){MARK}(?P<label>{QUOTED}(?!{WORD})|{WORD}(?:[ \t]+(?![#$]){WORD})*+)?\s*+{MARK}"
    rf"(?::\s*+(?P<length>{NUMBER.pattern})\s*+{MARK})?(?P<end>[,)]|\Z|(?=.))",
    re.DOTALL,
)


@dataclass(frozen=True)
class TreeText:
    source: Source
    start: int
    text: str  # with comments blanked
    name: str = ""
    translation: Mapping[str, str] = field(default_factory=dict)

    def parse(self) -> Tree:
        parents: list[int] = []
        labels: list[str] = []
        lengths: list[float] = []
        offsets = array("q")
        families: list[list[int]] = []  # the children so far of each open parenthesis
        closed = False  # whether a parenthesis has just closed, which makes the next node an inner one
        for node, found in enumerate(NODE.finditer(self.text)):
            opening, label, length, end = found.groups()
            label = unquote(label) if label else ""
            offsets.append(self.start + found.end("open"))
            if closed:
                if opening:
                    raise self._fault("a comma is missing before this (", found.start("open"))
                for child in families.pop():
                    parents[child] = node
            elif label:
                label = self.translation.get(label, label)
                if opening:
                    families += [[] for _ in range(opening.count("("))]
            elif found.end() < len(self.text) or end:
                raise self._unexpected(found.end("open"), "a tip has no name here")
            else:
                raise self._unclosed(len(families) + opening.count("("))
            parents.append(-1)
            labels.append(label)
            lengths.append(float(length) if length else math.nan)
            if not end:
                break
            if not families:
                raise self._fault(f"this {end} is outside the tree's parentheses", found.start("end"))
            families[-1].append(node)
            closed = end == ")"
        if found.end() < len(self.text):
            raise self._unexpected(found.end(), "expected a comma or a parenthesis here")
        if families:
            raise self._unclosed(len(families))
        topology = Topology(tuple(parents[:-1]), tuple(labels))
        origin = self.source.at(self.start + len(self.text) - len(self.text.lstrip()))
        tree = Tree(topology, np.array(lengths[:-1]), origin, offsets)
        taxa.require_unique(topology.taxa, "the tree", lambda tip: tree.place(topology.tips[tip]))
        return tree

    def _fault(self, message: str, offset: int) -> Error:
        return Error(message, self.source.at(self.start + offset))

    def _unclosed(self, depth: int) -> Error:
        message = f"the tree ends with {count(depth, 'parenthesis', 'parentheses')} still open"
        return self._fault(message if depth else "there is no tree here", len(self.text.rstrip()))

    def _unexpected(self, offset: int, otherwise: str) -> Error:
        rest = self.text[offset : offset + 80]
        if rest.startswith("["):
            return self._fault("this comment is never closed", offset)
        if rest.startswith(":") and not re.match(r":\s*[-+.]?\d", rest):
            length = re.split(r"[,)\n]", rest[1:])[0].strip()
            return self._fault(f"a branch length must be a number, not {shorten(length) or 'nothing'}", offset)
        return self._fault(otherwise, offset)


def tree_texts(source: Source) -> Iterator[TreeText]:
    """The trees of a Newick file. Lines between them that open no parenthesis are notes."""
    text = source.text
    if not (found := START.match(text)):
        if re.fullmatch(rf"\s*(?:{QUOTED}|{WORD})(?::\S+)?;\s*", text):
            yield TreeText(source, 0, statement(text, 0)[0])
        return
    while found:
        start = found.end() - 1
        blanked, end = statement(text, start)
        if cut := re.search(r"\)[^(),\n]*(?=\n\s*\()", blanked):  # one tree a line, with no semicolons
            blanked, end = blanked[: cut.end()], start + cut.end()
        yield TreeText(source, start, blanked)
        while not (found := NEXT.match(text, end + 1)) and (end := text.find("\n", end + 1)) >= 0:
            pass


def parse(text: str, name: str = "<newick>") -> Tree:
    """The one tree in a string."""
    source = Source(name, text)
    blanked, end = statement(text, 0)
    if text[end + 1 :].strip():
        raise Error("there is more text after the tree", source.at(end + 1))
    return TreeText(source, 0, blanked).parse()
