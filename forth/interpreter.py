"""The outer interpreter: it looks each token up, and runs it or compiles it."""

from collections.abc import Callable, Sequence
from typing import Any

from spforth.forth import code as op
from spforth.forth.code import Code, Effect, Marker, Word
from spforth.forth.compiler import Compiler
from spforth.forth.dictionary import Dictionary
from spforth.forth.machine import Machine, summary
from spforth.model.graph import ModelGraph
from spforth.model.nodes import COUNTED, Call
from spforth.text.errors import Error, count, warn
from spforth.text.source import Literal, Origin, Token
from spforth.text.spelling import NUMBER, is_string, parse_number, unquote

TRACE = "trace"  # the group of the words that report each step


class Forth(Machine):
    def __init__(
        self, words: dict[str, Word], write: Callable[[str], object], trace: Callable[[Origin, str], None] | None = None
    ) -> None:
        super().__init__(write)
        self.trace = trace
        self.dictionary = Dictionary(words)
        self.compiler = Compiler()
        self.graph = ModelGraph()
        self.aside: list[Any] = []  # what >r has put away
        self.cells: list[Any] = []  # the values of Forth's variables
        self.counted: list[Call] = []  # all constraints and terms that were made, named or not
        self.latest: Word | None = None
        self.tokens: list[Token] = []
        self.position = 0
        self.resting_since: Token | None = None  # the last one that found the stack empty

    @property
    def token(self) -> Token:
        """The one that was read last."""
        return self.tokens[self.position - 1]

    def feed(self, tokens: Sequence[Token]) -> None:
        self.tokens += tokens
        while self.position < len(self.tokens):
            self.position += 1
            token = self.token
            if not self.stack:
                self.resting_since = token
            try:
                self._interpret(token)
            except Error as error:
                raise (error if error.origin else error.at(token)) from None

    def finish(self) -> None:
        """Check that the program has closed what it opened."""
        if self.compiler.openings:
            raise self.compiler.unclosed()
        for item in self.stack + self.aside:
            if type(item) is Marker:
                raise Error("this [ is never closed", item.origin, "it needs a ]; a stack word can also copy a [")

    def warn_of_leftovers(self) -> None:
        """In a model, what stays on the stack was probably meant to be part of it."""
        if items := self.stack + self.aside:
            origin = next((item.origin for item in items if isinstance(item, Call)), self.resting_since)
            hint = "only what is named with ~ or = is part of the model"
            warn(f"the program leaves {count(len(items), 'item')} on the stack: {summary(items)}", origin, hint)
        elif lost := next((call for call in self.counted if not self.graph.counted_as(call)), None):
            warn(f"this {COUNTED[lost.type]} is never named, so it does not count", lost.origin, "name it with =")

    def _interpret(self, token: Token) -> None:
        text, compiler = token.text, self.compiler
        if text[0] == "(":
            return
        value = Literal.within(token.source.folder, unquote(text)) if is_string(text) else parse_number(text)
        if value is not None and not compiler.openings and not self.trace:
            self.stack.append(value)
            return
        if value is not None:
            compiler.emit(op.PUSH, value, token)
        elif (index := compiler.local(text)) is not None:
            compiler.emit(op.LOCAL, index, token)
        elif (word := self.find(text)).immediate:
            self._run_now(word, token)
        else:
            compiler.compile(word, token)
        if self.trace and _just_acted(compiler.unit.code, token):
            compiler.emit(op.PRIMITIVE, Word(text, _report, group=TRACE, effect=Effect(0, 0)), token)
        if code := compiler.ready(token):
            self.run(code)

    def _run_now(self, word: Word, token: Token) -> None:
        if word.instructions:
            self.run(Code("", list(word.instructions), [token] * len(word.instructions)).finish(token))
        else:
            word.run(self)

    def find(self, name: str) -> Word:
        try:
            return self.dictionary.require(name, self.compiler.definition)
        except Error as error:
            if name in self.graph.variables:
                error.hint = f'for the model variable, write "{name}" var'
            elif NUMBER.fullmatch(name.replace(",", "").replace("\u2212", "-").replace("\u2013", "-")):
                error.hint = "a number has no comma, and a plain - as its sign"
            raise

    def upcoming(self, ahead: int = 0) -> Token | None:
        return self.tokens[self.position + ahead] if self.position + ahead < len(self.tokens) else None

    def read_name(self, reader: str) -> str:
        token = self.upcoming()
        if not token or not is_name(token.text):
            raise Error(f"{reader} needs a name after it" + (f", but got {token.text}" if token else ""))
        self.position += 1
        return token.text

    def text_from(self, first: int, most: int | None = None) -> str:
        last = self.position if most is None else min(self.position, first + most)
        return " ".join(token.text for token in self.tokens[first:last]) + " ... }" * (last < self.position)

    def define(self, word: Word) -> None:
        word.group = "program"
        self.dictionary.add(word)
        self.latest = word


def is_name(text: str) -> bool:
    return not (is_string(text) or text[0] == "(" or NUMBER.fullmatch(text))


def _just_acted(code: Code, token: Token) -> bool:
    """Whether the token compiled to something other than a jump."""
    acts = (op.PUSH, op.PRIMITIVE, op.CALL, op.LOCAL, op.CLOSURE)
    return bool(code.body) and code.body[-1][0] in acts and (code.origins[-1] is token or token.text == "}")


def _report(forth: Forth) -> None:
    assert forth.trace
    name = forth.code.body[forth.counter - 1][1].name
    indented = "  " * min(len(forth.frames), 20) + name
    forth.trace(forth.code.origins[forth.counter - 1], f"{indented:24} {summary(forth.stack, 8)}".rstrip())
