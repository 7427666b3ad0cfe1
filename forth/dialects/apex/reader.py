"""APEX source as tokens, nested in their brackets."""

import re
from dataclasses import dataclass, field

from spforth.macros.reader import unclosed_string
from spforth.text.errors import Error
from spforth.text.limits import NESTING
from spforth.text.source import Source, Token
from spforth.text.spelling import QUOTES, STRING

PIECE = re.compile(
    rf"(?P<skip>\s+|#[^\n]*|\(\*(?s:.*?)\*\))|(?P<open>\(\*)|{STRING}|\](?::(?!array\b)\w+)?|[\[{{}}|]|[^\s\[\]{{}}|#{QUOTES}]+"
)


@dataclass
class Bracket:
    opening: Token
    items: list["Token | Bracket"] = field(default_factory=list)
    closing: Token | None = None  # it may carry a type, as in ]:i32
    text = "["  # as if it were a token


def read(source: Source) -> Bracket:
    text, start = source.text, 0
    nest = [Bracket(Token(source, 0, 0))]
    while start < len(text):
        if not (found := PIECE.match(text, start)):
            raise unclosed_string(source, start)
        token, start = Token(source, *found.span(), None, found[0]), found.end()
        if found["open"]:
            raise Error("this (* comment is never closed", token, "it needs a *)")
        if token.text == "[":
            NESTING.check(len(nest), "this [", token)
            nest[-1].items.append(bracket := Bracket(token))
            nest.append(bracket)
        elif token.text[0] == "]":
            if len(nest) == 1:
                raise Error("this ] has no [ before it", token)
            nest.pop().closing = token
        elif not found["skip"]:
            nest[-1].items.append(token)
    if len(nest) > 1:
        raise Error("this [ is never closed", nest[-1].opening, "it needs a ]")
    return nest[0]
