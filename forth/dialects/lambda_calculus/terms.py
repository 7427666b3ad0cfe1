"""Terms, and reading them. A variable is known by its level: how many binders lie outside its own."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from spforth.text.errors import Error, blame, shorten, suggestion
from spforth.text.limits import NESTING
from spforth.text.source import Source, Token
from spforth.text.spelling import parse_number

TOKEN = re.compile(r"#.*|([\w']+|\S|\Z)")  # the last one is empty
is_name = re.compile(r"(?!out\Z)[^\W\d][\w']*").fullmatch
is_natural = re.compile(r"[0-9]+").fullmatch


@dataclass(eq=False, slots=True)
class Natural:
    origin: Token
    value: int


@dataclass(eq=False, slots=True)
class Variable:
    origin: Token
    level: int


@dataclass(eq=False, slots=True)
class Function:
    origin: Token
    name: str
    parameter: str
    level: int
    free: set[int] = field(default_factory=set)
    body: Term = field(init=False)


@dataclass(eq=False, slots=True)
class Application:
    """`f a b c` is one term, so that its length costs no depth."""

    origin: Token
    function: Term
    arguments: list[Term]


@dataclass(eq=False, slots=True)
class Output:
    origin: Token
    operand: Term


Term = Natural | Variable | Function | Application | Output


def parse(source: Source) -> tuple[Output, list[Function]]:
    """A program, and its functions in the order of the source."""
    parser = _Parser(source)
    first = parser.next
    term = parser.term(0)
    if parser.next.text:
        raise Error("this ) closes nothing", parser.next)
    return term if isinstance(term, Output) else Output(first, term), parser.functions


class _Parser:
    def __init__(self, source: Source) -> None:
        matches = (found for found in TOKEN.finditer(source.text) if found[1] is not None)
        self.tokens = (Token(source, *found.span(), text=found[1]) for found in matches)
        self.next = next(self.tokens)
        self.functions: list[Function] = []
        self.binders: list[Function] = []

    def take(self) -> Token:
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def term(self, depth: int) -> Term:
        first = self.next
        function, arguments = self.operand(depth), []
        while self.next.text not in (")", ""):
            arguments.append(self.operand(depth))
        return Application(first, function, arguments) if arguments else function

    def operand(self, depth: int) -> Term:
        token = self.take()
        if is_name(token.text):
            return self.variable(token)
        if is_natural(token.text):
            with blame(token):
                return Natural(token, int(parse_number(token.text) or 0))
        if token.text not in ("\\", "out", "("):
            raise _expected("a term", token)
        NESTING.check(depth + 1, "this term", token)
        if token.text == "\\":
            return self.function(token, depth + 1)
        term = self.term(depth + 1)
        if token.text == "out":
            return Output(token, term)
        if not self.take().text:
            raise Error("this ( is never closed", token)
        return term

    def variable(self, token: Token) -> Variable:
        for binder in reversed(self.binders):
            if binder.parameter == token.text:
                for inner in self.binders[binder.level + 1 :]:
                    inner.free.add(binder.level)
                return Variable(token, binder.level)
        hint = suggestion(token.text, (binder.parameter for binder in self.binders))
        hint = "write \\ for λ" if token.text.startswith("λ") else hint
        raise Error(f"{shorten(token.text)} is a free variable: no function around it binds it", token, hint)

    def function(self, backslash: Token, depth: int) -> Function:
        if not is_name((parameter := self.take()).text):
            raise _expected("a name after \\", parameter)
        if (dot := self.take()).text != ".":
            hint = "a function has one parameter; for two, write \\x.\\y." if is_name(dot.text) else ""
            raise _expected(f"a . after \\{shorten(parameter.text)}", dot, hint)
        function = Function(backslash, f"f{len(self.functions)}", parameter.text, len(self.binders))
        self.functions.append(function)
        self.binders.append(function)
        function.body = self.term(depth)
        self.binders.pop()
        return function


def _expected(what: str, token: Token, hint: str = "") -> Error:
    return Error(f"expected {what}, but found {shorten(token.text) or 'the end of the program'}", token, hint)
