"""Arithmetic as infix text, with only the parentheses that it needs."""

from collections.abc import Sequence
from typing import NamedTuple

COMPARISON, SUM, PRODUCT, SIGN, ATOM = range(5)
BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT} | dict.fromkeys(
    ("<", "<=", ">", ">=", "==", "!="), COMPARISON
)


class Formula(NamedTuple):
    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def applied(word: str, operands: Sequence[Formula]) -> Formula:
    if word in BINDING:
        binding, (left, right) = BINDING[word], operands
        return Formula(f"{left.within(max(binding, SUM))} {word} {right.within(binding + 1)}", binding)
    if word == "negate":
        return Formula(f"-{operands[0].within(ATOM)}", SIGN)
    return Formula(f"{word}({', '.join(operand.text for operand in operands)})")


def listed(items: Sequence[Formula]) -> Formula:
    return Formula(f"[{', '.join(item.text for item in items)}]")
