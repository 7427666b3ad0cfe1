"""Scheme inside forth source: macros act on its text, and its values come back as tokens."""

import re
from collections.abc import Callable, Iterator, Sequence

from spforth.macros.data import CONSTANTS
from spforth.macros.reader import Element, Form
from spforth.text.errors import Error, shorten
from spforth.text.source import Token
from spforth.text.spelling import STRING, is_word

BOOLEANS = {"#t": "true", "#f": "false"}
FRACTION = re.compile(r"(-?[0-9]{1,300})/([0-9]{1,300})")


def scheme_text(elements: Sequence[Element], expand: Callable[[Element], list[str]]) -> str:
    parts, end = [], None
    for element in elements:
        parts.append("" if element.start == end else " ")  # as in '(1 2) and #(1 2)
        end = element.end
        if isinstance(element, Form) and (element.head[:1] != "&" or element.head in CONSTANTS):
            parts.append(f"({scheme_text(element, expand)})")
        elif isinstance(element, Token) and element.text in BOOLEANS.values():
            parts.append(element.text)
        else:
            spellings = {word: boolean for boolean, word in BOOLEANS.items()}
            parts.append(" ".join(spellings.get(text, text) for text in expand(element)))
    return "".join(parts)


def forth_tokens(values: Sequence[Element]) -> Iterator[str]:
    """A list or a vector only groups, as any list in a macro form does."""
    for value in values:
        if isinstance(value, Form):
            yield from forth_tokens(value)
        elif fraction := FRACTION.fullmatch(text := BOOLEANS.get(value.text, value.text)):
            yield repr(int(fraction[1]) / int(fraction[2]))
        elif is_word(text) or re.fullmatch(STRING, text):
            yield text
        elif text != "#":
            raise Error(f"&scheme gave {shorten(text)}, which forth cannot read")
