"""Numbers as C reads and prints them."""

import math
import re

from spforth.macros.operators import Numbers

INTEGER = re.compile(r"\s*([+-]?)0*([0-9]+)")
FRACTION = re.compile(r"(-?[0-9]+)/([0-9]+)")
DECIMAL = re.compile(r"\s*[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|nan)", re.IGNORECASE | re.ASCII)
HEXADECIMAL = re.compile(r"\s*[+-]?0x[0-9a-f]{1,99}(?:\.[0-9a-f]*)?(?:p[+-]?[0-9]{1,2})?", re.IGNORECASE | re.ASCII)


def atof(text: str) -> float:
    if found := HEXADECIMAL.match(text):
        return float.fromhex(found[0])
    return float(found[0]) if (found := DECIMAL.match(text)) else 0.0


class CNumbers(Numbers):
    def real(self, text: str) -> float:
        return self.divide(float(found[1]), float(found[2])) if (found := FRACTION.fullmatch(text)) else atof(text)

    def integer(self, text: str) -> int:
        """atoi: the leading digits as a long, cut to an int."""
        value = int(found[1] + found[2][:20]) if (found := INTEGER.match(text)) else 0
        return (min(max(value, -(2**63)), 2**63 - 1) + 2**31) % 2**32 - 2**31

    def divide(self, dividend: float, divisor: float) -> float:
        return dividend / divisor if divisor else dividend * math.copysign(math.inf, divisor)

    def multiply(self, left: float, right: float) -> float:
        return left * right

    def show(self, value: float) -> str:
        return "-nan" if math.isnan(value) and math.copysign(1, value) < 0 else f"{value:g}"

    def code(self, text: str) -> int:
        return int.from_bytes(text.encode(errors="replace")[:1], signed=True)

    def character(self, code: int) -> str:
        return chr(code % 256)
