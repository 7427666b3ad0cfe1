"""Carry on after an error, so that one run finds several. What follows only from an earlier one is left out."""

from collections.abc import Sequence
from typing import NoReturn

from spforth.forth.code import Word
from spforth.forth.compiler import Compiler
from spforth.forth.interpreter import Forth, is_name
from spforth.model.graph import UnknownVariable
from spforth.text.errors import Error
from spforth.text.source import Token
from spforth.text.spelling import is_string, unquote

MOST_ERRORS = 100
STATEMENT_ENDS = frozenset({"~", "=", "observe", "init", "constant", "print"})


class _KnockOn(Error):
    pass


def _broken(forth: Forth) -> NoReturn:
    raise _KnockOn("")


class Recovery:
    def __init__(self, forth: Forth) -> None:
        self.forth = forth
        self.errors: list[Error] = []
        self.lost_names: set[str] = set()  # of variables that a skipped statement may have defined
        self.lost_unknown_names = False

    def run(self, tokens: Sequence[Token]) -> list[Error]:
        while len(self.errors) < MOST_ERRORS:
            try:
                self.forth.feed(tokens)
                self.forth.finish()
                break
            except Error as error:
                if not self._follows_from_earlier(error):
                    self.errors.append(error)
                if self.forth.position == len(self.forth.tokens):
                    break
                tokens = []
                self._skip()
        return self.errors

    def _follows_from_earlier(self, error: Error) -> bool:
        if isinstance(error, UnknownVariable):
            return error.name in self.lost_names or (self.lost_unknown_names and not error.hint)
        return isinstance(error, _KnockOn)

    def _skip(self) -> None:
        """Go to the end of the definition or statement."""
        forth = self.forth
        if definition := forth.compiler.definition:
            forth.dictionary.add(Word(definition.name, _broken))
        self.lost_names.update(item for item in forth.stack if isinstance(item, str))
        in_block = bool(forth.compiler.openings)
        forth.compiler, forth.stack = Compiler(), []
        self.lost_unknown_names |= in_block or forth.token.text in ("loop", "then", "each", "call", "times")
        while not self._ends(forth.token.text, bool(definition)) and (token := forth.upcoming()) and token.text != ":":
            forth.position += 1
            if is_string(token.text):
                self.lost_names.add(unquote(token.text))
            elif not (in_block or self._is_known(token.text)):
                try:
                    forth.find(token.text)
                except Error as error:
                    self.errors.append(error.at(token))
            in_block |= token.text == "{"  # it may have locals
        if forth.token.text == "constant" and (name := forth.upcoming()):
            forth.dictionary.add(Word(name.text, _broken))
            forth.position += 1
        if in_block and not definition:  # the rest of it would only give errors that are none
            forth.position = len(forth.tokens)

    def _is_known(self, text: str) -> bool:
        return not is_name(text) or self.forth.tokens[self.forth.position - 2].text == "variable"

    def _ends(self, text: str, in_definition: bool) -> bool:
        if in_definition:
            return text == ";"
        word = self.forth.dictionary.find(text) if is_name(text) else None
        if word and (word.source or word.run is _broken):
            self.lost_unknown_names = True
            return bool(word.effect and not word.effect.gives)
        return text in STATEMENT_ENDS
