"""How numbers, strings and words are spelt in forth source."""

import re
import sys

from spforth.text.errors import Error, shorten

LARGEST = sys.float_info.max
NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
QUOTES = '"“”„'
STRING = rf'"(?:[^"\\\n]|\\.)*+"|[{QUOTES}](?:[^{QUOTES}\\\n]|\\.)*+[{QUOTES}]'
WORD = rf"[\[\]{{}}]|(?:[^\s()\[\]{{}}#/{QUOTES}]|/(?!/))++"
ESCAPES = {"n": "\n", "r": "\r", "t": "\t", '"': '"', "\\": "\\"}

_ESCAPED = str.maketrans({character: "\\" + letter for letter, character in ESCAPES.items()})
is_word = re.compile(WORD).fullmatch


def parse_number(text: str) -> int | float | None:
    if not NUMBER.fullmatch(text):
        return None
    value = float(text)
    if abs(value) > LARGEST:
        raise Error(f"{shorten(text)} is too large for a number")
    digits = text.lstrip("+-")
    if not digits.isdigit():
        return value
    return int(digits.lstrip("0") or "0") * (-1 if text[0] == "-" else 1)


def is_string(text: str) -> bool:
    return text[0] in QUOTES


def unquote(text: str) -> str:
    """What a string token says. Any other token says itself."""
    if not is_string(text):
        return text
    body = text[1:-1]
    return re.sub(r"\\(.)", lambda found: ESCAPES.get(found[1], found[0]), body) if "\\" in body else body


def quote(text: str) -> str:
    return f'"{text.translate(_ESCAPED)}"'
