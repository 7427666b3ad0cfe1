"""What expanding either syntax needs: the user's options, includes, and the limits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from spforth.macros.data import MacroData
from spforth.macros.includes import Includes
from spforth.macros.reader import Element, Form
from spforth.text.limits import NESTING, TOKENS
from spforth.text.source import Origin, Source, Token


@dataclass
class Options:
    defines: Mapping[str, str] = field(default_factory=dict)
    include: Sequence[Path] = ()
    data: MacroData = field(default_factory=MacroData)
    trace: Callable[[Origin, str], None] | None = None


class Expansion:
    def __init__(self, source: Source, options: Options) -> None:
        self.options = options
        self.data = options.data
        self.includes = Includes(source, options.include)
        self.budget = TOKENS.value
        self.room = NESTING.value

    def require(self, tokens: int, origin: Origin) -> None:
        if tokens > self.budget:
            raise TOKENS.exceeded("this expansion", origin)

    def spend(self, tokens: int, origin: Origin) -> None:
        self.require(tokens, origin)
        self.budget -= tokens

    @contextmanager
    def nested(self, origin: Origin) -> Iterator[None]:
        """The reader bounds the depth of one file; this bounds it across includes."""
        if not self.room:
            raise NESTING.exceeded("this form", origin)
        self.room -= 1
        try:
            yield
        finally:
            self.room += 1

    def trace(self, origin: Origin, event: str) -> None:
        if self.options.trace:
            self.options.trace(origin, event)


def least_tokens(body: Sequence[Element]) -> int:
    """A floor on what one turn of a loop costs, so that hopeless nested loops are refused before they start."""
    total = 0
    for element in body:
        match element:
            case Form([Token(text="&foreach-integer"), _, [Token(text=first), Token(text=last)], *inner]) if (
                (first + last).isascii() and first.isdigit() and last.isdigit() and len(first + last) < 100
            ):
                total += 1 + max(0, int(last) + 1 - int(first)) * least_tokens(inner)
            case _:
                total += 1
    return total
