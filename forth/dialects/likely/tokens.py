"""Likely's tokens. Line ends are not among them: each token knows its line's indentation, and if it comes first."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from spforth.text.errors import Error, shorten
from spforth.text.source import Origin, Source
from spforth.text.spelling import ESCAPES

KEYWORDS = frozenset({"if", "else", "for", "while", "return", "and", "or", "not", "true", "false"})
IN_CODE = re.compile(
    r"""(?P<newline>\n) | (?P<blank>[^\S\n]+|\#.*)
    | (?P<number>(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?) | (?P<name>[^\W\d]\w*)
    | ->|[=!<>]=|[-+*/%<>=:;,.|()\[\]{}"]""",
    re.VERBOSE,
)
IN_STRING = re.compile(r'(?P<text>(?:[^"\\\n#]|\\.|#(?!\{))++)|#\{|(?P<unquote>")')


@dataclass(slots=True, eq=False)
class Token(Origin):
    kind: str = "end"  # name, number, text, unquote or end; for a keyword or a mark, the token itself
    text: str = ""
    indent: int = 0
    starts_line: bool = True

    @property
    def offset(self) -> int:
        """How far along its line it stands, as an indentation is measured."""
        return len(self.line_text[: self.column - 1].expandtabs())

    def __repr__(self) -> str:
        return "the end of the program" if self.kind == "end" else f"`{shorten(self.text)}`"


def scan(source: Source) -> Iterator[Token]:
    text, position, line_start, indent, starts_line = source.text, 0, 0, 0, True
    unclosed: list[Token] = []  # the strings around this place, and the braces inside them
    while position < len(text):
        found = (IN_STRING if unclosed and unclosed[-1].kind == '"' else IN_CODE).match(text, position)
        if unclosed and (text[position] == "\n" or (not found and unclosed[-1].kind == '"')):
            break
        if not found:
            raise Error(f"the character {text[position]!r} means nothing in Likely", source.at(position))
        kind = found[0] if found.lastgroup == "name" and found[0] in KEYWORDS else found.lastgroup or found[0]
        position = found.end()
        if kind == "newline":
            line_start, starts_line = position, True
        elif kind != "blank":
            if starts_line:
                indent = len(text[line_start : found.start()].expandtabs())
            yield (token := Token(source, found.start(), position, None, kind, found[0], indent, starts_line))
            starts_line = False
            if kind == '"' or (unclosed and kind in ("#{", "{")):
                unclosed.append(token)
            elif unclosed and kind in ("unquote", "}"):
                unclosed.pop()
    if unclosed:
        raise Error("this string is not closed on its line", unclosed[0], 'a string needs its ", and each #{ its }')
    end = len(text.rstrip())
    yield Token(source, end, end)


def unescape(text: str) -> str:
    return re.sub(r"\\(.)", lambda found: "#" if found[1] == "#" else ESCAPES.get(found[1], found[0]), text)


class Reader:
    """A place in a program's tokens, and the rules of layout."""

    def __init__(self, source: Source) -> None:
        self.tokens = list(scan(source))
        self.position = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def advance(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def continues(self, *kinds: str, ahead: int = 0) -> bool:
        """Whether one of these comes next on the same line."""
        token = self.peek(ahead)
        return token.kind in kinds and not token.starts_line

    def accept(self, *kinds: str) -> Token | None:
        return self.advance() if self.continues(*kinds) else None

    def skip(self, *kinds: str) -> Token | None:
        """Like `accept`, on any line."""
        return self.advance() if self.peek().kind in kinds else None

    def expect(self, kind: str, wanted: str = "") -> Token:
        if not (token := self.skip(kind)):
            raise self.unexpected(wanted or f"`{kind}`")
        return token

    def unexpected(self, wanted: str) -> Error:
        token = self.peek()
        if token.kind == "else":
            return Error("this else has no if", token, "an else that starts a line is indented as its if is")
        hint = "only a name or a message can be assigned to; == compares" if token.kind == "=" else ""
        return Error(f"expected {wanted}, but found {token!r}", token, hint)

    def at_assignment(self, ahead: int = 0) -> bool:
        return self.peek(ahead).kind == "name" and self.continues("=", ahead=ahead + 1)

    def at_constructor_block(self) -> bool:
        following = self.peek(1)
        return self.continues(":") and (following.starts_line or following.kind == "{" or self.at_assignment(1))

    def items(self, opening: Token) -> Iterator[None]:
        """Stop at each item up to the closing bracket. Commas and line ends part them; in braces, semicolons."""
        closing, separator = {"(": (")", ","), "[": ("]", ","), "{": ("}", ";")}[opening.kind]
        while not self.skip(closing):
            if self.peek().kind == "end":
                raise Error(f"this {opening.text} is never closed", opening)
            if separator == ";" and self.skip(";"):
                continue
            yield
            if not (self.skip(separator) or self.peek().kind == closing or self.peek().starts_line):
                raise self.unexpected(f"`{separator}` or `{closing}`")

    def lines(self, indent: int) -> Iterator[None]:
        """Stop at each statement of the lines that are indented deeper than this."""
        while (token := self.peek()).kind not in ("end", "else", ",", ")", "]", "}"):
            if token.starts_line and token.indent <= indent:
                return
            if self.skip(";"):
                continue
            yield
            if not (self.peek().starts_line or self.peek().kind == ";"):
                return
