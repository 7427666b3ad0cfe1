"""Newick trees."""

import math
import re
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.formats.scanning import QUOTED, comment_end, statement, unquote
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error, count, shorten, warn
from spforth.text.files import tidy
from spforth.text.source import Origin, Source
from spforth.text.spelling import NUMBER

# PAML puts counts before its trees, and BEAST 2 and PHYLIP a comment.
START = re.compile(r"[\s\d]*+(?:\[[^\]]*\]\s*)*+\(")
NEXT = re.compile(r"[\s\d]*+(?:(?P<tree>\()|(?P<comment>\[)|(?P<last>//\s*end of file)|(?P<note>.+))")
TREE_ENDING = re.compile(r"(?![/#]).*\)[^\s(),;]*+;\s*")
UNMARKED_END = re.compile(r"\)[^(),\n]*+(?=\n\s*+\()")  # one tree a line, with no semicolons
MARK = r"(?:[#$]\s*[\d.]+\s*)?"  # PAML's branch and clade marks
MARKED = re.compile(r"([#$])\s*([\d.]+)")
ANNOTATION = re.compile(r"\[&([^\]]*)\]")
SETTING = re.compile(r"""([^=,]++)(?:=((?:\{[^}]*+\}|"[^"]*+"|[^,])*+))?""")
WORD = r"[^\s()\[\]:;,]++"
NODE = re.compile(
    rf"\s*+(?P<open>[(\s]*+){MARK}(?P<label>{QUOTED}(?!{WORD})|{WORD}(?:[ \t]+(?![#$]){WORD})*+)?\s*+{MARK}"
    rf"(?::\s*+(?P<length>(?>{NUMBER.pattern}))(?![\w.])\s*+{MARK})?(?P<end>[,)]|\Z|(?=.))",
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
        waiting: list[int] = []  # the nodes whose parent is yet to come
        families: list[int] = []  # for each open parenthesis, where its children start among those
        notes: dict[int, dict[str, str]] = {}
        raw = self.source.text[self.start : self.start + len(self.text)]
        has_notes = "[&" in raw or "#" in self.text or "$" in self.text
        closed = False  # whether a parenthesis has just closed, which makes the next node an inner one
        for node, found in enumerate(NODE.finditer(self.text)):
            opening, label, length, end = found.groups()
            label = unquote(label) if label else ""
            offsets.append(self.start + found.end("open"))
            if closed:
                if opening:
                    raise self._fault("a comma is missing before this (", found.start("open"))
                eldest = families.pop()
                while len(waiting) > eldest:
                    parents[waiting.pop()] = node
            elif label.strip():
                label = self.translation.get(label, label)
                if opening:
                    families += [len(waiting)] * opening.count("(")
            elif found.end() < len(self.text) or end:
                raise self._unexpected(found.end("open"), "a tip has no name here")
            else:
                raise self._unclosed(len(families) + opening.count("("))
            parents.append(-1)
            labels.append(label)
            lengths.append(float(length) if length else math.nan)
            if has_notes and (own := _notes(found, raw)):
                notes[node] = own
            if not end:
                break
            if not families:
                raise self._fault(f"this {end} is outside the tree's parentheses", found.start("end"))
            waiting.append(node)
            closed = end == ")"
        if found.end() < len(self.text):
            raise self._unexpected(found.end(), "expected a comma or a parenthesis here")
        if families:
            raise self._unclosed(len(families))
        topology = Topology(tuple(parents[:-1]), tuple(labels))
        origin = self.source.at(self.start + len(self.text) - len(self.text.lstrip()))
        tree = Tree(topology, np.array(lengths[:-1]), origin, offsets, notes=notes)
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
        if rest.startswith(":") and not re.match(rf":\s*{NUMBER.pattern}\s*(?:[,):]|$)", rest):
            length = re.split(r"[,)\n]", rest[1:])[0].strip()
            return self._fault(f"a branch length must be a number, not {shorten(length) or 'nothing'}", offset)
        return self._fault(otherwise, offset)


def _notes(node: re.Match[str], raw: str) -> dict[str, str]:
    """A node's marks, and the annotations that its comments hold."""
    start = max(node.start(), node.string.rfind("(", *node.span("open")))
    before, after = node.span("label") if node["label"] else (start, start)
    notes = dict(MARKED.findall(node.string[start:before] + " " + node.string[after : node.end()]))
    for comment in ANNOTATION.findall(raw, start, node.end()):
        if comment.startswith("&NHX"):
            notes.update(entry.partition("=")[::2] for entry in comment.split(":")[1:])
        elif len(words := comment.split()) == 3 and words[0] == "B":  # MrBayes' value of a branch
            notes[words[1]] = words[2]
        else:
            notes.update((key.strip(), value.strip().strip('"')) for key, value in SETTING.findall(comment))
    return notes


def tree_texts(source: Source) -> Iterator[TreeText]:
    """The trees of a Newick file. Lines around them that open no parenthesis are notes."""
    text, position, begun = source.text, 0, False
    if re.fullmatch(rf"\s*+(?:{QUOTED}|{WORD})(?::[^\s(),;]++)?;\s*", text):
        yield TreeText(source, 0, statement(text, 0)[0])  # a lone tip
        return
    while (found := NEXT.match(text, position)) and not found["last"]:
        position = found.end()
        if found["tree"]:
            start, begun = position - 1, True
            blanked, end = statement(text, start)
            cuts = (cut.end() for cut in UNMARKED_END.finditer(blanked))
            for first, last in pairwise((0, *cuts, len(blanked))):
                yield TreeText(source, start + first, blanked[first:last])
            position = end + 1
        elif found["comment"]:
            if (position := comment_end(text, position - 1)) < 0:
                raise Error("this comment is never closed", source.at(found.start("comment")))
        elif TREE_ENDING.fullmatch(found["note"]):
            place = Origin(source, *found.span("note"))
            if not begun:
                raise Error("a Newick tree must start with (", place)
            warn("this ends like a tree but does not start with (, and is skipped", place)


def parse(text: str, name: str = "<newick>") -> Tree:
    """The one tree in a string."""
    text = tidy(text)
    source = Source(name, text)
    blanked, end = statement(text, 0)
    if text[end + 1 :].strip():
        raise Error("there is more text after the tree", source.at(end + 1))
    return TreeText(source, 0, blanked).parse()
