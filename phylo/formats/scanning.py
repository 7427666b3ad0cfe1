"""What the readers share: lines with their places, and NEXUS-style comments and quotes."""

import re
from collections.abc import Iterator

LINE = re.compile(r"\S[^\n]*")
QUOTED = r"""(?:'(?:[^'\n]|'')*+'|"[^"\n]*+"|‘[^’\n]*+’|“[^”\n]*+”)"""
QUOTES = "'\"‘“"

_quoted = re.compile(rf"(?<![^\s()\],;=*]){QUOTED}")  # a quote inside a word is part of it
_bracket = re.compile(r"[\[\]]")
_special = re.compile(rf"[\[;{QUOTES}]")


def lines(text: str, start: int = 0, end: int | None = None) -> Iterator[re.Match[str]]:
    """The lines that are not blank, without their indentation."""
    return LINE.finditer(text, start, len(text) if end is None else end)


def squeeze(text: str) -> str:
    return "".join(text.split())


def unquote(word: str) -> str:
    if word[0] not in QUOTES or not _quoted.fullmatch(word):
        return word
    return word[1:-1].replace("''", "'") if word[0] == "'" else word[1:-1]


def statement(text: str, start: int) -> tuple[str, int]:
    """The text from `start` to the next semicolon, with comments blanked so that offsets hold, and its end.

    The end is that of the text if no semicolon comes. A comment that never closes is left as it stands.
    """
    parts, kept, position = [], start, start
    while (found := _special.search(text, position)) and found[0] != ";":
        position = found.end()
        if found[0] == "[":
            if (position := comment_end(text, found.start())) < 0:
                found = None
                break
            parts += [text[kept : found.start()], " " * (position - found.start())]
            kept = position
        elif word := _quoted.match(text, found.start()):
            position = word.end()
    end = found.start() if found else len(text)
    return "".join([*parts, text[kept:end]]), end


def comment_end(text: str, start: int) -> int:
    """The offset past the comment that opens at `start`, or -1. Comments nest."""
    depth = 0
    for found in _bracket.finditer(text, start):
        depth += 1 if found[0] == "[" else -1
        if not depth:
            return found.end()
    return -1
