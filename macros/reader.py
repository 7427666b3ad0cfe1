"""Read source into atoms and lists that keep their spelling and their place."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property

import sexpdata

from spforth.text.errors import Error, warn
from spforth.text.limits import NESTING
from spforth.text.source import Origin, Source, Step, Token
from spforth.text.spelling import STRING, WORD


class Form(list["Token | Form"]):
    """A parenthesised list."""

    __slots__ = ("end", "source", "start")
    source: Source
    start: int
    end: int

    @property
    def head(self) -> str:
        return self[0].text if self and isinstance(self[0], Token) else ""

    def origin(self, step: Step | None = None) -> Origin:
        """The opening parenthesis and the head."""
        return Origin(self.source, self.start, self[0].end if self.head else self.start + 1, step)


Element = Token | Form
SCHEME_HEAD = re.compile(r"\s*+&scheme(?:-discard)?(?![^\s();])")
QUOTATION = re.compile(r"(?:#?(?:['`]|,@?))+")
VECTOR_MARK = re.compile(r"['`,@]*#(?:vu8|[usfc]?[0-9]*)")


class Unclosed(Error):
    """A list or comment that more text could complete."""


class SexpReader(sexpdata.Parser):
    """S-expressions as xrate writes them.

    sexpdata finds the lists in a masked copy of the text, in which nothing but parentheses, white space and
    comments is special. Atoms come from the original, so they stay as typed.
    """

    comment = ";"
    atom_pattern = re.compile(r'"(?:[^"\\]|\\.)*+"|[^\s();"][^\s();]*', re.DOTALL)
    in_scheme = False  # where #| |# and #; are comments too

    def __init__(self, source: Source) -> None:
        super().__init__(self.mask(source.text), line_comment=self.comment)
        self.source = source
        self.depth = 0

    def mask(self, text: str) -> str:
        return re.sub(r"""["'\[\]]""", "_", re.sub(r"[^\S\n ]", " ", text))

    def parse_atom(self, start: int) -> tuple[int, Token]:
        if self.in_scheme and (mark := self.source.text[start : start + 2]) in ("#|", "#;"):
            end = _block_comment_end(self.source, start) if mark == "#|" else start + 2
            return end, Token(self.source, start, end, None, mark)
        found = self.atom_pattern.match(self.source.text, start)
        if not found:
            raise unclosed_string(self.source, start)
        return found.end(), Token(self.source, start, found.end(), None, found[0])

    def parse_sexp(self, inside: int) -> tuple[int, Element]:
        """Read the list that opens just before `inside`, up to its closing parenthesis."""
        self.depth += 1
        NESTING.check(self.depth, "this list", self.source.at(inside - 1))
        outside = self.in_scheme
        self.in_scheme = outside or bool(SCHEME_HEAD.match(self.source.text, inside))
        end, members = super().parse_sexp(inside)
        form = Form(_uncommented(members) if self.in_scheme and end < len(self.string) else members)
        self.depth, self.in_scheme = self.depth - 1, outside
        form.source, form.start, form.end = self.source, inside - 1, end + 1
        if end >= len(self.string):
            raise Unclosed(f"this ({form.head} is never closed", form.origin(), "it needs a )")
        return end, form

    def read(self) -> list[Element]:
        end, elements = super().parse_sexp(0)
        if end < len(self.string):
            raise stray_parenthesis(self.source, end)
        return list(elements)


class SchemeReader(SexpReader):
    """Scheme's characters may be parentheses, and a quote may come straight before a string."""

    atom_pattern = re.compile(r'"(?:[^"\\]|\\.)*+"|#\\.[^\s();]*|[^\s();"]+', re.DOTALL)


class FormReader(SexpReader):
    """A macro form in forth source, where `;` is a word and `#` and `//` start comments."""

    comment = "#"
    atom_pattern = re.compile(f"{STRING}|{WORD}")

    def mask(self, text: str) -> str:
        return super().mask(text).replace("//", "#/")

    @cached_property
    def scheme(self) -> SchemeReader:
        return SchemeReader(self.source)

    def parse_sexp(self, inside: int) -> tuple[int, Element]:
        if self.source.text.startswith("&scheme", inside):
            self.scheme.depth = self.depth
            return self.scheme.parse_sexp(inside)
        end, form = super().parse_sexp(inside)
        assert isinstance(form, Form)
        if not form.head.startswith("&") and any(isinstance(m, Token) and m.text == "--" for m in form):
            return end, Token(self.source, form.start, form.end, None, self.source.text[form.start : form.end])
        return end, form


class ForthReader:
    """Forth source as tokens, macro forms, and the layout and comments between them as plain strings."""

    piece = re.compile(rf"(?P<layout>(?:\s+|(?:#|//)[^\n]*)++)|{STRING}|{WORD}")
    parenthesis = re.compile(r"[()]")

    def __init__(self, source: Source) -> None:
        self.source = source

    @cached_property
    def forms(self) -> FormReader:
        return FormReader(self.source)

    def __iter__(self) -> Iterator[Element | str]:
        source, text, start = self.source, self.source.text, 0
        while start < len(text):
            if found := self.piece.match(text, start):
                end = found.end()
                yield found[0] if found.lastgroup else Token(source, start, end, None, found[0])
            elif text.startswith("(&", start):
                _, form = self.forms.parse_sexp(start + 1)
                end = form.end
                yield form
            elif text[start] == "(":
                end = self.comment_end(start)
                comment = text[start:end]
                if re.match(r"\(\s+&[a-z]", comment):
                    warn("this is a comment, not a macro", source.at(start), "a macro has no space after its (")
                yield Token(source, start, end, None, comment) if is_effect(comment) else comment
            else:
                raise (stray_parenthesis if text[start] == ")" else unclosed_string)(source, start)
            start = end

    def comment_end(self, start: int) -> int:
        depth = 0
        for found in self.parenthesis.finditer(self.source.text, start):
            depth += 1 if found[0] == "(" else -1
            if not depth:
                return found.end()
        raise Unclosed("this ( comment is never closed", self.source.at(start), "it needs a )")


def _block_comment_end(source: Source, start: int) -> int:
    depth = 0
    for found in re.compile(r"#\||\|#").finditer(source.text, start):
        depth += 1 if found[0] == "#|" else -1
        if not depth:
            return found.end()
    raise Unclosed("this #| comment is never closed", source.at(start, 2), "it needs a |#")


def _uncommented(members: list[Element]) -> list[Element]:
    """Without Scheme's block comments, and without each #; and the datum after it."""
    kept: list[Element] = []
    waiting: list[Token] = []
    for member in members:
        text = member.text if isinstance(member, Token) else ""
        if isinstance(member, Token) and text == "#;":
            waiting.append(member)
        elif text == "#|":
            continue
        elif not waiting:
            kept.append(member)
        elif not (QUOTATION.fullmatch(text) or (VECTOR_MARK.fullmatch(text) and member.source.text[member.end] == "(")):
            waiting.pop()
    if waiting:
        raise Error("this #; has no datum after it to comment out", waiting[-1])
    return kept


def is_effect(comment: str) -> bool:
    return "--" in comment[1:-1].split()


def unclosed_string(source: Source, start: int) -> Error:
    return Error("this string is never closed", source.at(start), 'it needs a "')


def stray_parenthesis(source: Source, start: int) -> Error:
    return Error("this ) closes nothing", source.at(start))
