"""What the readers share: lines with their places, and NEXUS-style comments and quotes."""

import re
from collections.abc import Iterator

LINE = re.compile(r"\S[^\n]*")
_ON_ONE_LINE = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+"|‘[^’\n]*+’|“[^”\n]*+”"""
# Lest a stray quote swallow what follows, a word over several lines must close before its block does, at a word's end.
_IN_BLOCK = r"(?!;\s*+(?i:end|endblock)\s*+;)"
_ON_SEVERAL = "|".join(
    f"{opening}(?:{_IN_BLOCK}[^{opening}{closing}]{doubled})*+{closing}"
    for opening, closing, doubled in (("'", "'", "|''"), ('"', '"', ""), ("‘", "’", ""), ("“", "”", ""))
)
QUOTED = rf"(?>{_ON_ONE_LINE}|(?:{_ON_SEVERAL})(?![^\s()\[,:;=]))"
QUOTES = "'\"‘“"

_quoted = re.compile(rf"(?<![^\s()\],;=*]){QUOTED}")  # a quote inside a word is part of it
IN_WORD = rf"[^\s()\[\]{{}},:;=#${QUOTES}’”]"
_word_part = re.compile(rf"{IN_WORD}++")
_line_break = re.compile(r"(?<!\s)[^\S\n]*+\n\s*+")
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
    text = _line_break.sub(" ", word[1:-1])
    return text.replace("''", "'") if word[0] == "'" else text


def statement(text: str, start: int, close_up: bool = True) -> tuple[str, int]:
    """The text from `start` to the next semicolon, with comments blanked so that offsets hold, and its end.

    With `close_up`, a comment inside a word does not split it: the blanks follow the word.
    The end is that of the text if no semicolon comes. A comment that never closes is left as it stands.
    """
    parts, kept, position = [], start, start
    while (found := _special.search(text, position)) and found[0] != ";":
        position = found.end()
        if found[0] == "[":
            if (position := comment_end(text, opening := found.start())) < 0:
                found = None
                break
            rest = ""
            if close_up and opening > start and _word_part.match(text[opening - 1]):
                rest, position = _rest_of_word(text, position)
            parts += [text[kept:opening], rest.ljust(position - opening)]
            kept = position
        elif word := _quoted.match(text, found.start()):
            position = word.end()
    end = found.start() if found else len(text)
    return "".join([*parts, text[kept:end]]), end


def _rest_of_word(text: str, position: int) -> tuple[str, int]:
    """The word that goes on here, without its comments, and its end."""
    parts = []
    while True:
        if found := _word_part.match(text, position):
            parts.append(found[0])
            position = found.end()
        elif text.startswith("[", position) and (end := comment_end(text, position)) > 0:
            position = end
        else:
            return "".join(parts), position


def comment_end(text: str, start: int) -> int:
    """The offset past the comment that opens at `start`, or -1. Comments nest."""
    depth = 0
    for found in _bracket.finditer(text, start):
        depth += 1 if found[0] == "[" else -1
        if not depth:
            return found.end()
    return -1
