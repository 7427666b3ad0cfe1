"""Expand the macros of forth source, in reading order."""

import itertools
import sys
from collections.abc import Callable, Iterable, Sequence

from spforth.macros import scheme
from spforth.macros.data import CONSTANTS, NODE_LOOPS, DataFile
from spforth.macros.expansion import CHARACTERS_PER_TOKEN, Expansion, Options, least_tokens
from spforth.macros.operators import OPERATORS, SHORTHANDS, Numbers, flag
from spforth.macros.reader import Element, Form, ForthReader
from spforth.macros.scheme.forth import forth_tokens, scheme_text
from spforth.text.errors import Error, blame, listing, printable, shorten, suggestion
from spforth.text.source import Grouping, Inclusion, Literal, Origin, Source, Step, Token, Turn, locate
from spforth.text.spelling import is_string, is_word, parse_number, quote, unquote

Output = list[Token | str]  # strings are the layout and comments outside macro forms
NUMBERS = Numbers()


def spell(text: str) -> str:
    """Text as one token: bare if it would be read back as it is, and otherwise as a string."""
    return text if is_word(text) and text not in CONSTANTS else quote(text)


class Expander(Expansion):
    def __init__(self, source: Source, options: Options) -> None:
        super().__init__(source, options)
        self.bindings: dict[str, list[str]] = {}
        self.directives: dict[str, Callable[[Form, Origin, Output], None]] = {
            "&include": self._include,
            "&define": self._define,
            "&warn": self._warn,
            "&if": self._if,
            "&alignment": self._name_data,
            "&tree": self._name_data,
            "&foreach": self._foreach,
            "&foreach-integer": self._foreach_integer,
            "&foreach-token": self._foreach_datum,
            **dict.fromkeys(NODE_LOOPS, self._foreach_datum),
            **dict.fromkeys(scheme.DIRECTIVES, self._scheme),
            **dict.fromkeys(OPERATORS, self._operate),
        }
        for name, value in options.defines.items():
            self.bindings[name] = [token.text for token in self.tokens(Source(f"-D {name}", value))]

    def expand(self, source: Source, step: Step | None = None) -> Output:
        output: Output = []
        self._elements(ForthReader(source), step, output)
        return output

    def tokens(self, source: Source) -> list[Token]:
        return [item for item in self.expand(source) if isinstance(item, Token)]

    def _elements(self, elements: Iterable[Element | str], step: Step | None, output: Output) -> None:
        for element in elements:
            if isinstance(element, Token):
                texts = self.bindings.get(element.text)
                if texts is None:
                    texts = [self._constant(element, step) if element.text in CONSTANTS else element.text]
                self.budget -= len(texts) or 1
                if self.budget < 0:
                    self.require(0, Origin(element.source, element.start, element.end, step))
                for text in texts:
                    output.append(Token(element.source, element.start, element.end, step, text))
            elif isinstance(element, Form):
                with self.nested(origin := element.origin(step)):
                    self._form(element, origin, output)
            else:
                output.append(element)

    def _constant(self, atom: Token, step: Step | None) -> str:
        with blame(Origin(atom.source, atom.start, atom.end, step)):
            return str(self.data.constant(atom.text))

    def _form(self, form: Form, origin: Origin, output: Output) -> None:
        name = form.head
        self.spend(1, origin)
        if not name.startswith("&") or name in CONSTANTS:
            self._elements(form, Grouping(origin), output)
        elif directive := self.directives.get(SHORTHANDS.get(name, name)):
            directive(form, origin, output)
        else:
            raise Error(f"there is no directive {name}", origin, suggestion(name, self.directives))

    def _atoms(self, elements: Sequence[Element], origin: Origin) -> list[str]:
        output: Output = []
        self._elements(elements, origin.step, output)
        return [token.text for token in output if isinstance(token, Token) and token.text[0] != "("]

    def _name(self, form: Form, origin: Origin) -> str:
        """The name that a definition or loop binds. It is not itself substituted."""
        if len(form) < 2:
            raise Error(f"{form.head} needs a name", origin)
        names = [form[1].text] if isinstance(form[1], Token) else self._atoms(form[1:2], origin)
        if len(names) != 1 or not is_word(names[0]) or names[0] in "[]{}" or parse_number(names[0]) is not None:
            raise Error(f"{form.head} needs a plain name first, but got {shorten(' '.join(names)) or '()'}", origin)
        return names[0]

    def _emit(self, text: str, form: Form, origin: Origin, output: Output) -> None:
        self.spend(1 + len(text) // CHARACTERS_PER_TOKEN, origin)
        output.append(Token(form.source, form.start, form.end, origin.step, text))

    def _operate(self, form: Form, origin: Origin, output: Output) -> None:
        name = SHORTHANDS.get(form.head, form.head)
        if name in ("&eq", "&neq") and len(form) == 3:
            left, right = (list(map(unquote, self._atoms([side], origin))) for side in form[1:])
            atoms, result = left + right, flag((left == right) == (name == "&eq"))
        else:
            atoms = self._atoms(form[1:], origin)
            self.require(sum(map(len, atoms)) // CHARACTERS_PER_TOKEN, origin)
            with blame(origin):
                text = OPERATORS[name](form.head, NUMBERS, list(map(unquote, atoms)))
            result = quote(text) if name == "&cat" and any(map(is_string, atoms)) else spell(text)
        if self.options.trace:
            self.trace(origin, f"({' '.join([form.head, *atoms])}) -> {result}")
        self._emit(result, form, origin, output)

    def _define(self, form: Form, origin: Origin, output: Output) -> None:
        name = self._name(form, origin)
        if len(form) < 3:
            raise Error(f"&define needs a value for {name}", origin)
        if name in self.options.defines:
            self.trace(origin, f"{name} stays {' '.join(self.bindings[name])}, from -D")
        else:
            self.bindings[name] = self._atoms(form[2:], origin)
            self.trace(origin, f"&define {name} = {listing(self.bindings[name])}")

    def _warn(self, form: Form, origin: Origin, output: Output) -> None:
        print(printable(" ".join(map(unquote, self._atoms(form[1:], origin)))), file=sys.stderr)

    def _scheme(self, form: Form, origin: Origin, output: Output) -> None:
        text = scheme_text(form[1:], lambda element: self._atoms([element], origin))
        with blame(origin):
            for token in forth_tokens(self.run_scheme(form.head, text, origin)):
                self._emit(token, form, origin, output)

    def _if(self, form: Form, origin: Origin, output: Output) -> None:
        if len(form) != 4:
            message = f"{form.head} takes a test and two branches, but got {len(form) - 1} operands"
            raise Error(message, origin, "group a branch in ( ), and write () for none")
        (test,) = self._integers(form[1:2], 1, "a test", form, origin)
        self.trace(origin, f"{form.head} takes its {'first' if test else 'second'} branch")
        self._elements([form[2 if test else 3]], origin.step, output)

    def _integers(self, elements: Sequence[Element], size: int, what: str, form: Form, origin: Origin) -> list[int]:
        atoms = self._atoms(elements, origin)
        with blame(origin, f"{form.head} "):
            if len(atoms) != size:
                raise Error(f"needs {what}, but got ({shorten(' '.join(atoms))})")
            return [NUMBERS.integer(unquote(atom)) for atom in atoms]

    def _file_names(self, form: Form, origin: Origin) -> list[str]:
        """Braces split atoms in forth, so a bare name such as {a,b}.sp has to be joined again."""
        names: list[str] = []
        for previous, element in itertools.pairwise(form):
            if isinstance(element, Form):
                names += map(unquote, self._atoms([element], origin))
            elif element.start == previous.end and names:
                names[-1] += unquote(element.text)
            else:
                names.append(unquote(element.text))
        if not names:
            raise Error(f"{form.head} needs the name of a file", origin)
        return names

    def _include(self, form: Form, origin: Origin, output: Output) -> None:
        for pattern in self._file_names(form, origin):
            for source in self.includes.find(pattern, origin):
                with self.including(source, origin):
                    output += self.expand(source, Inclusion(origin))

    def _name_data(self, form: Form, origin: Origin, output: Output) -> None:
        names = self._atoms(form[1:], origin)
        if len(names) != 1:
            raise Error(f"{form.head} needs the name of one file", origin)
        kind, file = form.head[1:], DataFile(locate(Literal.within(form.source.folder, unquote(names[0]))))
        self.data.named[kind] = file
        if kind not in self.data.given:
            with blame(origin):
                self.trace(origin, f"{form.head} {file.source.name}")

    def _values(self, form: Form, origin: Origin) -> Sequence[Element]:
        if len(form) < 3 or not isinstance(form[2], Form):
            raise Error(f"{form.head} needs a name, a list in ( ) and a body", origin)
        return form[2:3] if form[2].head[:1] == "&" and form[2].head not in CONSTANTS else form[2]

    def _foreach(self, form: Form, origin: Origin, output: Output) -> None:
        values = self._atoms(self._values(form, origin), origin)
        self._loop(form, form[3:], values, len(values), origin, output)

    def _foreach_integer(self, form: Form, origin: Origin, output: Output) -> None:
        first, last = self._integers(self._values(form, origin), 2, "two bounds", form, origin)
        self._loop(form, form[3:], map(str, range(first, last + 1)), last + 1 - first, origin, output)

    def _foreach_datum(self, form: Form, origin: Origin, output: Output) -> None:
        with blame(origin):
            names = self.data.loop_values(form.head) if form.head in NODE_LOOPS else self.data.tokens()
        self._loop(form, form[2:], map(spell, names), len(names), origin, output)

    def _loop(
        self, form: Form, body: list[Element], values: Iterable[str], turns: int, origin: Origin, output: Output
    ) -> None:
        name = self._name(form, origin)
        if not body:
            raise Error(f"{form.head} needs a body", origin)
        outer = self.bindings.pop(name, None)
        try:
            self.require(turns * least_tokens(body, self.bindings), origin)
            for value in values:
                self.bindings[name] = [value]
                if self.options.trace:
                    self.trace(origin, f"{form.head} {name} = {value}")
                self._elements(body, Turn(origin, name, value), output)
        finally:
            self.bindings.pop(name, None)
            if outer is not None:
                self.bindings[name] = outer
