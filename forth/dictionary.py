"""The words that a program can name, and how the built-in ones are declared."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from spforth.forth.code import Effect, Word
from spforth.forth.effects import Declaration
from spforth.forth.machine import Machine, known
from spforth.macros.includes import LIBRARY
from spforth.text.errors import Error, shorten, suggestion

Function = TypeVar("Function", bound=Callable[..., Any])
BUILT_IN: dict[str, Word] = {}
# Words of other Forths, and what to write here. A \ cannot start a comment, as a program may have defined it.
FORTH_HABITS = {
    "\\": "a comment starts with // or #",
    "s": 'a string is written "text", with no word before it',
    "type": "write . or print, which take strings too",
    "f. u. .r": "write . or print",
    "f+ f- f* f/ f** fdup fdrop fswap fsqrt fexp fln s>f": "all numbers share a stack: write + - * / pow sqrt exp log",
    "1+ 1- 2* 2/ 0< 0>": "put a space after the number",
    "0=": "write 0 ==",
    "<> 0<>": "inequality is !=",
    "invert": "write not",
    "-rot": "write rot rot",
    "+!": "write x cell @ + cell !",
    "?do": "write do, which skips a loop with nothing to count",
    "endif": "write then",
    "again": "write false until",
    "case": "write if, else and then",
    "value to": "write constant, or variable with @ and !",
    "create allot cells here": "there is no memory to address: write a vector, as [ 1 2 3 ]",
    ":noname": "code as a value is written { ... }",
    "include require included": "write (&include FILE)",
    "words help": "spforth words lists the dictionary; at the prompt, write :words or :help",
    "bye quit": "a program ends with its text; at the prompt, write :quit",
}


class Dictionary:
    def __init__(self, words: dict[str, Word]) -> None:
        self.words = dict(words)

    def add(self, word: Word) -> None:
        self.words[word.name] = word

    def find(self, name: str, unfinished: Word | None = None) -> Word | None:
        """An exact match wins over one apart from case, and an older word over the one being defined.

        Both give way to age: what a name meant before a built-in was added is what it still means.
        """
        if (exact := self.words.get(name)) and exact.release == 1:
            return exact
        candidates = [*self.words.values(), *filter(None, [unfinished])]
        matches = [word for word in candidates if word.name.lower() == name.lower()]
        for release in sorted({word.release for word in matches}):
            spellings = {word.name: word for word in reversed(matches) if word.release == release}
            if name in spellings or len(spellings) == 1:
                return spellings.get(name) or spellings.popitem()[1]
        return None

    def require(self, name: str, unfinished: Word | None = None) -> Word:
        if word := self.find(name, unfinished):
            return word
        if len(alike := [known for known in self.words if known.lower() == name.lower()]) > 1:
            raise Error(f"{name} could be {' or '.join(alike)}")
        raise Error(f"there is no word {shorten(name)}", hint=_elsewhere(name) or suggestion(name, self.words))


def _elsewhere(name: str) -> str:
    if name.startswith("&"):
        return f"a macro is written ({name} ...)"
    if re.search(r"\w\.[A-Za-z]\w*$", name):
        return f"""a file's name is a string, in double quotes; with -D, write NAME='"{shorten(name)}"'"""
    for names, remedy in FORTH_HABITS.items():
        if name.lower() in names.split():
            return remedy
    for path in sorted(LIBRARY.glob("*.sp")):
        if f"\n: {name} " in path.read_text():
            return f"it is in the library: write (&include {path.name}), and then `see {name}` shows it"
    return ""


def primitive(name: str, comment: str, **details: Any) -> Callable[[Function], Function]:
    """Declare a word whose function takes the machine and works the stack itself."""

    def declare(function: Function) -> Function:
        details.setdefault("effect", Effect(0, 0) if details.get("immediate") else Declaration.parse(comment).effect)
        details.setdefault("run", function)
        group = function.__module__.rpartition(".")[2]
        BUILT_IN[name] = Word(name, comment=comment, help=inspect.getdoc(function) or "", group=group, **details)
        return function

    return declare


def word(name: str, comment: str, **details: Any) -> Callable[[Function], Function]:
    """Declare a word whose function takes the machine and the comment's inputs, each checked if it names a type.

    The result is pushed if the comment has one output; a word that calls quotations returns or yields them.
    """
    declaration = Declaration.parse(comment)
    inputs = [entry for entry in declaration.typed_inputs if ".." not in entry[0]]

    def declare(function: Function) -> Function:
        pushes = len(declaration.outputs) == 1 and declaration.effect and not inspect.isgeneratorfunction(function)

        def run(machine: Machine) -> Any:
            given = machine.peek(len(inputs), name)
            checked = [
                known(x, expected, name, label) if expected else x for x, (label, expected) in zip(given, inputs)
            ]
            machine.drop(len(inputs))
            try:
                result = function(machine, *checked)
            except Error:
                machine.stack += given  # for the message to show
                raise
            return machine.stack.append(result) if pushes else result

        primitive(name, comment, run=run, **details)(function)
        return function

    return declare
