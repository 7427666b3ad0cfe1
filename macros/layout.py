"""Print an expansion of forth source as source."""

import os
import re
from pathlib import Path

from spforth.macros.expander import Output
from spforth.text.source import Inclusion, Origin, Source, Token, Turn
from spforth.text.spelling import is_string, quote, unquote

WIDTH = 100
SHORT_BODY = 24  # a loop body with fewer characters shares a line with the next turn
PATH_READERS = {"readalignment": 1, "readtree": 1, "readtraits": 2}  # how far back each finds its path


def lay_out(output: Output, main: Source) -> str:
    """Text outside macro forms stays as it is; what a form made follows the lines of its template."""
    rebased = _rebased_paths([item for item in output if isinstance(item, Token)], main.folder)
    page = _Page()
    previous: Token | None = None
    for item in output:
        if isinstance(item, str):
            page.write_layout(item)
            previous = None
        else:
            page.write_token(rebased.get(item, item.text), item, previous)
            previous = item
    return "".join(page.parts)


class _Page:
    def __init__(self) -> None:
        self.parts: list[str] = []
        self.line = ""  # the start of the last line, enough to know its indentation
        self.column = 0
        self.margin = 0  # added to a template's indentation
        self.in_comment = False

    def write(self, text: str) -> None:
        self.parts.append(text)
        _, newline, last = text.rpartition("\n")
        self.line = last[:WIDTH] if newline else (self.line + last)[:WIDTH]
        self.column = len(last) + (0 if newline else self.column)

    def write_layout(self, text: str) -> None:
        if self.in_comment and not text.startswith("\n"):
            self.write("\n")
        self.write(text)
        last = text.rpartition("\n")[2]
        self.in_comment = not text.startswith("(") and ("#" in last or "//" in last)

    def write_token(self, text: str, token: Token, previous: Token | None) -> None:
        if self.in_comment:  # an included file ended in one
            self.write("\n")
            self.in_comment = False
        if previous is None:
            self.margin = _indentation(self.line) - (_indentation(token.line_text) if token.step else 0)
            if self.line[-1:] == "/" or (
                self.parts and not re.match(r"[\s)]", self.parts[-1][-1:]) and self.line.strip()
            ):
                self.write(" ")
        elif _as_typed(previous, token):
            pass
        elif _starts_line(previous, token) or self.column + len(text) > WIDTH:
            self.write("\n" + " " * max(0, self.margin + (_indentation(token.line_text) if token.step else 0)))
        else:
            self.write(" ")
        self.write(text)


def _indentation(line: str) -> int:
    return len(line) - len(line.lstrip())


def _as_typed(previous: Token, token: Token) -> bool:
    """Whether the two touched in the source, and may again."""
    touching = previous.source is token.source and previous.end == token.start
    return touching and ((_verbatim(previous) and _verbatim(token)) or previous.text in "[{" or token.text in "]}")


def _verbatim(token: Token) -> bool:
    return token.source.text[token.start : token.end] == token.text


def _starts_line(previous: Token, token: Token) -> bool:
    if previous.source is not token.source:
        return isinstance(token.step, Inclusion) or isinstance(previous.step, Inclusion)
    if token.start > previous.start or token.step is previous.step:
        return token.source.text.find("\n", previous.end, token.start) >= 0
    return isinstance(token.step, Turn) and previous.end - token.start > SHORT_BODY


def _rebased_paths(tokens: list[Token], folder: Path) -> dict[Origin, str]:
    """A path in an included file is relative to that file, which the printed text no longer is."""
    rebased: dict[Origin, str] = {}
    for index, token in enumerate(tokens):
        if (back := PATH_READERS.get(token.text.lower())) and index >= back:
            path = tokens[index - back]
            if is_string(path.text) and path.source.folder != folder and not unquote(path.text).startswith(("/", "~/")):
                rebased[path] = quote(os.path.relpath(path.source.folder / unquote(path.text), folder))
    return rebased
