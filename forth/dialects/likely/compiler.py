"""Likely to the machine's code in one pass. Every expression leaves one item on the stack."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from spforth.forth.code import BIND, BRANCH, JUMP, LOCAL, PRIMITIVE, PUSH, RETURN, Code, Word
from spforth.forth.dialects.likely import tables, words
from spforth.forth.dialects.likely.messages import answer, teach
from spforth.forth.dialects.likely.operators import BINARY, ON_NUMBERS, UNARY
from spforth.forth.dialects.likely.tokens import KEYWORDS, Reader, Token, unescape
from spforth.forth.dialects.likely.values import Function, Scope, Symbol, Template, gather
from spforth.text.errors import Error, blame, shorten
from spforth.text.limits import NESTING
from spforth.text.source import Source
from spforth.text.spelling import parse_number

OPERATORS = (*ON_NUMBERS, "==", "!=", "and", "or")


class Compiler(Reader):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.code = Code("")
        self.may_return = True
        self.depth = -1
        self.symbols: dict[str, Symbol] = {}
        self.open_ifs: list[Token] = []  # whose first branch is being read

    def program(self, scope: Scope) -> Code:
        if (first := self.peek()).kind != "end":
            self.code.emit(PUSH, scope, first)
            self.code.emit(BIND, 1, first)
            self.statements(self.lines(-1), first)
        if self.peek().kind != "end":
            raise self.unexpected("an operator or the end of the statement")
        return self.code.finish(self.peek(-1))

    def primitive(self, token: Token, run: Callable[..., Any], *details: Any, scoped: bool = False) -> None:
        if scoped:
            self.code.emit(LOCAL, 0, token)
        self.code.emit(PRIMITIVE, Word(token.text, partial(run, *details)), token)

    def apply(self, token: Token, function: Callable[..., Any], size: int) -> None:
        self.primitive(token, words.apply, function, size)

    def require_boolean(self, token: Token) -> None:
        self.primitive(token, words.require_boolean, token.text)

    def symbol(self, token: Token) -> Symbol:
        return self.symbols.setdefault(token.text, Symbol(token.text))

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        NESTING.check(self.depth, "this expression", self.peek())
        yield
        self.depth -= 1

    @contextmanager
    def unit(self, code: Code, token: Token, may_return: bool) -> Iterator[None]:
        """Compile the body of a function, which gives its value; or of an object, which gives none."""
        outer, self.code, self.may_return = (self.code, self.may_return), code, may_return
        yield
        if not may_return:
            self.primitive(token, words.drop)
        code.finish(token)
        self.code, self.may_return = outer

    def statements(self, stops: Iterable[None], token: Token) -> None:
        is_empty = True
        for _ in stops:
            if not is_empty:
                self.primitive(token, words.drop)
            self.expression()
            is_empty = False
        if is_empty:
            self.code.emit(PUSH, False, token)

    def body(self, head: Token) -> None:
        """A colon, and then braces, indented lines or one expression."""
        colon = self.expect(":")
        if brace := self.skip("{"):
            self.statements(self.items(brace), brace)
        elif self.peek().starts_line:
            indent = min(head.indent, colon.indent)
            if self.peek().indent <= indent:
                raise Error("this : has no body", colon, "write it on the same line, or indent it below")
            self.statements(self.lines(indent), colon)
        else:
            self.expression()

    def expression(self) -> None:
        with self.nested():
            if self.at_assignment():
                name, _ = self.advance(), self.advance()
                self.expression()
                self.primitive(name, words.store, name.text, scoped=True)
                return
            self.chain(may_assign=True)
            while colon := self.accept(":"):
                self.chain()
                self.primitive(colon, words.operate, BINARY[":"])
            if arrow := self.accept("->"):
                self.expression()
                self.primitive(arrow, words.operate, BINARY["->"])

    def chain(self, may_assign: bool = False) -> None:
        self.operand(may_assign)
        while operator := self.accept(*OPERATORS):
            if operator.kind in BINARY:
                self.operand()
                self.primitive(operator, words.operate, BINARY[operator.kind])
                continue
            self.require_boolean(operator)
            if operator.kind == "or":
                self.apply(operator, UNARY["not"], 1)
            decided = self.code.emit(BRANCH, None, operator)
            self.operand()
            self.require_boolean(operator)
            done = self.code.emit(JUMP, None, operator)
            self.code.land(decided)
            self.code.emit(PUSH, operator.kind == "or", operator)
            self.code.land(done)

    def operand(self, may_assign: bool = False) -> None:
        """A primary, with the signs before it and the calls and messages after it."""
        signs = list(iter(partial(self.skip, *UNARY), None))
        head = self.peek()
        self.primary()
        while mark := self.accept("(", "."):
            if mark.kind == "(":
                self.primitive(head, words.call, self.expressions(mark))
            else:
                head = self.skip(*KEYWORDS) or self.expect("name", "the name of a message")
                if may_assign and not signs and self.accept("="):
                    self.expression()
                    self.apply(head, partial(teach, head.text), 2)
                    return
                if not (bracket := self.accept("(")):
                    self.apply(head, partial(answer, head.text), 1)
                    continue
                self.primitive(head, words.find_message, head.text)
                self.primitive(head, words.send, self.expressions(bracket))
            if self.at_constructor_block():
                with self.unit(block := Code("a constructor block"), head, may_return=False):
                    self.body(head)
                self.primitive(head, words.extend, block, scoped=True)
        for sign in reversed(signs):
            self.apply(sign, UNARY[sign.kind], 1)

    def expressions(self, opening: Token, read: Callable[[], None] | None = None) -> int:
        size = 0
        for _ in self.items(opening):
            (read or self.expression)()
            size += 1
        return size

    def primary(self) -> None:
        token = self.advance()
        match token.kind:
            case "name" if token.text in ("function", "object") and self.continues("("):
                self.function(token)
            case "name" if token.text == "Prob" and self.continues("("):
                self.table(token)
            case "name":
                self.primitive(token, words.load, self.symbol(token), scoped=True)
            case "number":
                with blame(token):
                    self.code.emit(PUSH, parse_number(token.text), token)
            case "true" | "false":
                self.code.emit(PUSH, token.kind == "true", token)
            case '"':
                self.string(token)
            case "(" | "[":
                self.brackets(token, self.expression)
            case "if":
                self.conditional(token)
            case "for":
                self.for_loop(token)
            case "while":
                self.while_loop(token)
            case "return":
                self.return_(token)
            case _:
                self.position -= 1
                raise self.unexpected("an expression")

    def brackets(self, opening: Token, read: Callable[[], None]) -> None:
        """A sequence, unless it is one item in parentheses with no comma."""
        size = self.expressions(opening, read)
        if opening.kind == "[" or size != 1 or self.peek(-2).kind == ",":
            self.apply(opening, lambda *items: gather(items), size)

    def string(self, quote: Token) -> None:
        start = self.skip("text")
        self.code.emit(PUSH, unescape(start.text) if start else "", quote)
        while part := self.skip("text", "#{"):
            if part.kind == "text":
                self.code.emit(PUSH, unescape(part.text), part)
            else:
                self.expression()
                self.expect("}")
            self.primitive(part, words.interpolate)
        self.expect("unquote")

    def condition(self, keyword: Token) -> int:
        """Gives the branch that is taken if it does not hold."""
        self.expect("(")
        self.expression()
        self.expect(")")
        self.require_boolean(keyword)
        return self.code.emit(BRANCH, None, keyword)

    def conditional(self, keyword: Token) -> None:
        exits = []
        while True:
            failed = self.condition(keyword)
            self.open_ifs.append(keyword)
            self.body(keyword)
            self.open_ifs.pop()
            exits.append(self.code.emit(JUMP, None, keyword))
            self.code.land(failed)
            if not self.at_else_of(keyword):
                self.code.emit(PUSH, False, keyword)
                break
            otherwise = self.advance()
            if self.continues("if", ahead=1):
                self.expect(":")
            if not (following := self.accept("if")):
                self.body(otherwise)
                break
            keyword = following
        for jump in exits:
            self.code.land(jump)

    def at_else_of(self, keyword: Token) -> bool:
        """An `else` that starts a line stands under its `if`, or is indented as the line that the `if` leads."""
        if (token := self.peek()).kind != "else" or not token.starts_line:
            return token.kind == "else"
        is_first = not self.open_ifs or self.open_ifs[-1].line != keyword.line
        return (is_first and token.indent == keyword.indent) or token.indent == keyword.offset

    def for_loop(self, keyword: Token) -> None:
        self.expect("(")
        name = self.expect("name", "a name")
        self.expect("<", "`<-`")  # two tokens, so that x<-1 compares elsewhere
        self.expect("-", "`<-`")
        self.expression()
        self.expect(")")
        self.primitive(keyword, words.begin_loop)
        start = len(self.code.body)
        self.primitive(name, words.next_turn, name.text, scoped=True)
        ended = self.code.emit(BRANCH, None, keyword)
        self.body(keyword)
        self.code.emit(JUMP, start, keyword)
        self.code.land(ended)

    def while_loop(self, keyword: Token) -> None:
        start = self.code.emit(PUSH, False, keyword) + 1
        ended = self.condition(keyword)
        self.primitive(keyword, words.drop)
        self.body(keyword)
        self.code.emit(JUMP, start, keyword)
        self.code.land(ended)

    def return_(self, keyword: Token) -> None:
        if not self.may_return:
            raise Error("return cannot leave a template or a constructor block, which gives its object", keyword)
        if self.peek().starts_line:
            raise Error("return needs a value on its line", keyword)
        self.primitive(keyword, words.unwind, scoped=True)
        self.expression()
        self.code.emit(RETURN, None, keyword)

    def function(self, keyword: Token) -> None:
        is_named = self.position > 2 and self.peek(-2).kind == "=" and self.peek(-3).kind == "name"
        code = Code(self.peek(-3).text if is_named else "(unnamed)")
        parameters: dict[str, None] = {}
        for _ in self.items(self.advance()):
            if (name := self.expect("name", "the name of a parameter")).text in parameters:
                raise Error(f"two parameters are named {shorten(name.text)}", name)
            parameters[name.text] = None
        kind = Function if keyword.text == "function" else Template
        with self.unit(code, keyword, may_return=kind is Function):
            self.body(keyword)
        self.primitive(keyword, words.apply, partial(kind, code, list(parameters)), 1, scoped=True)

    def table(self, keyword: Token) -> None:
        widths: list[int] = []
        for _ in self.items(self.advance()):
            start = self.peek()
            self.outcome()
            if bar := self.accept("|"):
                self.outcome()
            widths.append(3 if bar else 2)
            if widths[-1] != widths[0]:
                raise Error("in a Prob, either every entry has a | or none has", start)
            self.expect("=")
            self.expression()
            self.apply(start, tables.entry, widths[-1])
        if not widths:
            raise Error("Prob needs at least one outcome", keyword)
        self.apply(keyword, tables.Table, len(widths))

    def outcome(self) -> None:
        """A literal, in which a name is a symbol even if it is bound."""
        with self.nested():
            if name := self.skip("name"):
                self.code.emit(PUSH, self.symbol(name), name)
            elif opening := self.skip("(", "["):
                self.brackets(opening, self.outcome)
            elif self.peek().kind in ("number", "-", '"', "true", "false"):
                self.operand()
            else:
                raise self.unexpected("an outcome")
