"""From the text of a program to its expansion, its run or its model."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Unpack

from spforth import _options
from spforth._options import DIALECTS, Options, PathLike
from spforth.macros import expansion, xrate
from spforth.macros.expander import Expander
from spforth.macros.layout import lay_out
from spforth.text.errors import Error, listing, warn
from spforth.text.files import read_source, tidy
from spforth.text.limits import collector_paused, limited
from spforth.text.source import Origin, Source

if TYPE_CHECKING:
    from spforth._model import Model
    from spforth.forth.session import Session
    from spforth.outside.recipe import Recipe

Trace = Callable[[Origin, str], None]
Write = Callable[[str], object]


@dataclass(frozen=True)
class Run:
    """What a program printed, and its stack from the bottom up, as JSON would hold it."""

    output: str
    stack: list[Any]


class Program:
    def __init__(self, source: Source, options: Options) -> None:
        _options.validate(options)
        self.source, self.options = source, options
        self.name = "model" if source.name.startswith("<") else Path(source.name).stem
        self.syntax = _options.syntax_of(source.name, options)
        self.limits = options.get("limits", {})
        self.supply = _options.supply(options)
        self.data = _options.macro_data(self.supply)

    def macro_options(self, trace: Trace | None = None) -> expansion.Options:
        return expansion.Options(_options.defines(self.options), _options.include_path(self.options), self.data, trace)

    def expander(self, trace: Trace | None = None) -> Expander:
        if self.syntax != "forth":
            use = "run" if self.syntax in DIALECTS else "expanded"
            raise Error(f"{self.source.name} is in {self.syntax} syntax, which builds no model: it can only be {use}")
        return Expander(self.source, self.macro_options(trace))

    @property
    def dialect(self) -> ModuleType | None:
        return import_module(f"spforth.forth.dialects.{DIALECTS[self.syntax]}") if self.syntax in DIALECTS else None

    def recipe(self) -> Recipe:
        with self.expander() as expander:
            recipe = self._recipe(expander)
            expander.warn_of_unused_defines()
        return recipe

    def _recipe(self, expander: Expander) -> Recipe:
        from spforth.outside.recipe import Recipe

        return Recipe(expander.tokens(self.source), self.supply, self.data.used, self.limits)

    def expand(self, trace: Trace | None = None) -> str:
        with limited(self.limits), collector_paused():
            if dialect := self.dialect:
                text = dialect.expand(self.source) if hasattr(dialect, "expand") else self.source.text
            elif self.syntax == "xrate":
                text = xrate.expand(self.source, self.macro_options(trace))
            else:
                with self.expander(trace) as expander:
                    text = lay_out(expander.expand(self.source), self.source)
                    expander.warn_of_unused_defines()
        self.data.warn_of_unused()
        return text

    def run(self, write: Write, trace: Trace | None = None) -> list[Any]:
        from spforth.model.nodes import resolved
        from spforth.model.values import to_json

        with limited(self.limits):
            if dialect := self.dialect:
                self._warn_of_forth_options(trace)
                return dialect.run(self.source, write, self.options.get("allow_native", False))
            forth = self.recipe().build(write, trace)
            return [to_json(resolved(item)) for item in forth.stack]

    def _warn_of_forth_options(self, trace: Trace | None) -> None:
        given = [name for name in ("defines", "include", "alignment", "tree") if self.options.get(name)]
        given += ["values"] * any([*self.supply.value_files, *self.supply.mappings]) + ["trace"] * bool(trace)
        if given:
            warn(f"these options are for forth, and do nothing in {self.syntax}: {listing(given)}")

    def brainfuck(self) -> str:
        if not (dialect := self.dialect) or self.syntax != "lambda":
            raise Error(f"only the lambda calculus compiles to Brainfuck, and {self.source.name} is {self.syntax}")
        with limited(self.limits):
            return dialect.brainfuck(self.source)

    def load(self) -> Model:
        from spforth._model import Model
        from spforth.outside.stale import warn_of_displaced_files

        with limited(self.limits), collector_paused():
            forth = (recipe := self.recipe()).record(sys.stderr.write)
            forth.warn_of_leftovers()
            warn_of_displaced_files(forth.graph, self.data)
        return Model(forth.graph, self.name, recipe, self.data.read)

    def session(self, write: Write) -> Session:
        from spforth.forth.session import Session

        expander = self.expander()
        return Session(self._recipe(expander).build(write), expander)

    def model_of(self, session: Session) -> Model:
        """To evaluate or draw what has been typed. No recipe could build it again."""
        from spforth._model import Model
        from spforth.outside.recipe import Recipe

        return Model(session.forth.graph, self.name, Recipe([], self.supply, (), self.limits), {})


def source_of(program: PathLike) -> Source:
    return Source("<string>", tidy(program)) if isinstance(program, str) else read_source(program)


def expand(program: PathLike, **options: Unpack[Options]) -> str:
    """A program, given as text or as a Path, after macro expansion."""
    return Program(source_of(program), options).expand()


def run(program: PathLike, **options: Unpack[Options]) -> Run:
    """Run a program, given as text or as a Path."""
    printed: list[str] = []
    stack = Program(source_of(program), options).run(printed.append)
    return Run("".join(printed), stack)
