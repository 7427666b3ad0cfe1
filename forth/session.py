"""A program that is typed a line at a time, where a line that fails leaves no trace."""

from collections.abc import Callable

from spforth.forth.compiler import Compiler
from spforth.forth.interpreter import Forth
from spforth.macros.expander import Expander
from spforth.macros.reader import Unclosed
from spforth.text.limits import TOKENS
from spforth.text.source import Source


class Session:
    def __init__(self, forth: Forth, expander: Expander) -> None:
        self.forth, self.expander = forth, expander
        self.entries = 0
        self.pending = ""  # lines of a macro form or comment that is still open
        self.undo: Callable[[], None] | None = None  # back to before the present entry

    @property
    def is_waiting(self) -> bool:
        """Whether the entry goes on in the next line."""
        return self.undo is not None

    def enter(self, line: str) -> None:
        self.undo = self.undo or self._checkpoint()
        source, bindings = Source(f"<line {self.entries + 1}>", self.pending + line), dict(self.expander.bindings)
        self.expander.budget = TOKENS.value
        try:
            tokens = self.expander.tokens(source)
            self.pending = ""
            self.forth.feed(tokens)
        except Unclosed:
            self.pending, self.expander.bindings = source.text + "\n", bindings
            return
        except BaseException:
            self.abandon()
            raise
        finally:
            self.entries += not self.pending
        if not self.forth.compiler.openings:
            self.undo = None

    def abandon(self) -> None:
        if self.undo:
            self.undo()
        self.undo, self.pending = None, ""

    def _checkpoint(self) -> Callable[[], None]:
        forth, restore_graph = self.forth, self.forth.graph.checkpoint()
        lists = list(forth.stack), list(forth.aside), list(forth.cells)
        words, latest, bindings = dict(forth.dictionary.words), forth.latest, dict(self.expander.bindings)

        def restore() -> None:
            restore_graph()
            forth.stack, forth.aside, forth.cells = lists
            forth.dictionary.words, forth.latest, self.expander.bindings = words, latest, bindings
            forth.compiler, forth.position = Compiler(), len(forth.tokens)

        return restore
