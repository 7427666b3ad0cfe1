"""What expanding either syntax needs: the user's options, includes, and the limits."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

from spforth.macros.data import MacroData
from spforth.macros.includes import Includes
from spforth.macros.reader import Element, Form, SchemeReader
from spforth.text.errors import shorten, suggestion, warn
from spforth.text.limits import NESTING, TOKENS
from spforth.text.source import Origin, Source, Token
from spforth.text.spelling import WORD

if TYPE_CHECKING:
    from spforth.macros.scheme.guile import Guile

CHARACTERS_PER_TOKEN = 32  # what a long atom costs, so that doubling one meets the limit too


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
        self.guile: Guile | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        if self.guile:
            self.guile.close()
        self.guile = None

    def warn_of_unused_defines(self) -> None:
        texts = [source.text for source in (self.includes.open[0], *self.includes.sources.values())]
        atoms = (
            {atom for text in (*texts, *self.options.defines.values()) for atom in re.findall(WORD, text)}
            if self.options.defines
            else set()
        )
        for name in self.options.defines:
            if name not in atoms:
                warn(f"{name} is defined, but the program has no such name", hint=suggestion(name, atoms))

    def run_scheme(self, directive: str, text: str, origin: Origin) -> list[Element]:
        from spforth.macros.scheme.guile import Guile

        self.guile = self.guile or Guile(self.data, self.includes)
        try:
            written = self.guile.evaluate(text, origin.source)
        except BaseException:
            if self.guile.is_lost:
                self.__exit__()
            raise
        self.trace(origin, f"{directive} {shorten(' '.join(text.split()))} -> {shorten(written) or 'nothing'}")
        if directive == "&scheme-discard":
            return []
        self.spend(max(written.count(" "), len(written) // CHARACTERS_PER_TOKEN), origin)
        return SchemeReader(Source("<the value of &scheme>", written)).read()

    @contextmanager
    def including(self, source: Source, origin: Origin) -> Iterator[None]:
        self.trace(origin, f"&include {source.name}")
        self.spend(1 + len(source.text) // CHARACTERS_PER_TOKEN, origin)
        with self.includes.entering(source, origin):
            yield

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


def least_tokens(body: Sequence[Element], constants: Mapping[str, Sequence[str]]) -> int:
    """A floor on what one turn of a loop costs, so that hopeless nested loops are refused before they start."""
    return _least_tokens(body, {} if _has_definition(body) else constants)


def _has_definition(body: Sequence[Element]) -> bool:
    return any(_has_definition(e) if isinstance(e, Form) else e.text in ("&define", "&include") for e in body)


def _least_tokens(body: Sequence[Element], constants: Mapping[str, Sequence[str]]) -> int:
    total = 0
    for element in body:
        total += 1
        match element:
            case Form(
                [Token(text="&foreach" | "&foreach-integer" as loop), Token(text=name), Form() as values, *inner]
            ):
                atoms = [
                    text for v in values for text in (constants.get(v.text, [v.text]) if isinstance(v, Token) else "&")
                ]
                known = constants if name not in constants else {}
                total += _turns(loop, atoms) * _least_tokens(inner, known)
    return total


def _turns(loop: str, atoms: list[str]) -> int:
    if loop == "&foreach":
        return 0 if any(atom[:1] in "&(" for atom in atoms) else len(atoms)
    is_plain = len(atoms) == 2 and all(re.fullmatch("[0-9]{1,9}", atom) for atom in atoms)
    return max(0, int(atoms[1]) + 1 - int(atoms[0])) if is_plain else 0
