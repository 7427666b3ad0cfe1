"""Compile APEX's brackets to the machine's code. A variable or a parameter is a pointer to one address."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import spforth.forth.dialects.apex.native  # noqa: F401  (declares its words)
from spforth.forth import code as op
from spforth.forth.code import Code, Quotation, Word
from spforth.forth.dialects.apex import actions
from spforth.forth.dialects.apex.machine import Apex
from spforth.forth.dialects.apex.reader import Bracket
from spforth.forth.dialects.apex.values import TYPES, UNSET, Array, CType, Memory, Pointer, Written
from spforth.forth.dialects.apex.words import WORDS
from spforth.forth.fusion import fuse
from spforth.text.errors import Error, blame, shorten, suggestion
from spforth.text.source import Literal, Origin, Token
from spforth.text.spelling import NUMBER, is_string, parse_number, unquote

Item = Token | Bracket
CONTROL = ("if", "ifelse", "while")
SIGILS = ("!", "@", ":")
FIELD = re.compile(r"\.([^\W\d][^!]*)(!?)")


def is_name(text: str) -> bool:
    return text not in (*SIGILS, "[", "{", "}", "|", "") and not is_string(text) and not NUMBER.fullmatch(text)


def literal(item: Item) -> Any:
    """The value of a literal, a type, or a bracket of only those; None for anything else."""
    if isinstance(item, Bracket):
        values = Written()
        for inner in item.items:
            if (value := literal(inner)) is None:
                return None
            values.append(value)
        return values if item.closing and item.closing.text == "]" else None
    if is_string(item.text):
        return Literal.within(item.source.folder, unquote(item.text))
    if item.text[0] == ":" and item.text != ":array":
        return TYPES.get(item.text[1:])
    with blame(item):
        return {"true": True, "false": False}.get(item.text, parse_number(item.text))


def _named_before(sigil: str, bracket: Bracket) -> Iterator[str]:
    texts = [item.text for item in bracket.items]
    yield from (
        name for name, after, last in zip(texts, texts[1:], [*texts[2:], ""]) if after == sigil and last != "poke"
    )
    for item in bracket.items:
        if isinstance(item, Bracket):
            yield from _named_before(sigil, item)


class Compiler:
    def __init__(self, program: Bracket) -> None:
        self.defined = set(_named_before(":", program))
        self.globals = {name: Pointer(Memory([UNSET], name)) for name in _named_before("!", program)}

    def block(self, bracket: Bracket, scope: list[str], name: str = "") -> Code:
        opening, items = bracket.opening, bracket.items
        code = Code(name or "a block")
        if bracket.closing and "|" in (texts := [item.text for item in items]):
            parameters = list(map(_parameter, items[: texts.index("|")]))
            if len(names := {name for name, _ in parameters}) < len(parameters):
                raise Error(f"two parameters of this block have the same name: {' '.join(sorted(names))}", opening)
            _act(code, actions.binder(code.name, parameters), opening)
            code.emit(op.BIND, len(parameters), opening)
            scope, items = scope + [name for name, _ in parameters], items[len(parameters) + 1 :]
        position = 0
        while position < len(items):
            position += self._phrase(code, items, position, scope)
        if bracket.closing and (result := bracket.closing.text[2:]):
            _act(code, actions.result_check(code.name, _type(result, bracket.closing)), bracket.closing)
        return fuse(code.finish(bracket.closing or opening))

    def _phrase(self, code: Code, items: list[Item], position: int, scope: list[str]) -> int:
        """Compile what starts at a position, and give the number of items that it took."""
        item = items[position]
        second, third = ([each.text for each in items[position + 1 : position + 3]] + ["", ""])[:2]
        origin = item.opening if isinstance(item, Bracket) else item
        if (value := literal(item)) is not None:
            is_array = isinstance(value, Array)
            code.emit(
                op.PRIMITIVE if is_array else op.PUSH, Word("", actions.fresh(value)) if is_array else value, origin
            )
        elif isinstance(item, Bracket):
            code.emit(op.CLOSURE, self.block(item, scope, second if third == ":" else ""), origin)
        elif item.text == "{":
            return self._struct(code, items[position:], item)
        elif (item.text, second) in (("!", "poke"), ("@", "peek")):
            pass
        elif not is_name(item.text):
            raise Error(
                f"this {item.text} needs a name before it"
                if item.text in SIGILS
                else f"this {item.text} is out of place",
                item,
            )
        elif second == ":" and item.text not in scope:
            _act(code, actions.definer(item.text), item)
            return 2
        elif second in SIGILS and self._takes_sigil(item.text, second, third, scope):
            self._address(code, item.text, item, scope)
            _act(code, actions.loader(item.text, self.globals) if second == "@" else actions.store, item)
            return 2
        else:
            self._name(code, item, scope)
        return 1

    def _takes_sigil(self, name: str, sigil: str, after: str, scope: list[str]) -> bool:
        """`! poke` stores no variable, and `@ peek` loads only a name that is one."""
        return (
            name in scope or name in self.globals
            if (sigil, after) == ("@", "peek")
            else (sigil, after) != ("!", "poke")
        )

    def _address(self, code: Code, name: str, origin: Origin, scope: list[str]) -> None:
        if name in scope:
            code.emit(op.LOCAL, len(scope) - 1 - scope[::-1].index(name), origin)
        else:
            code.emit(op.PUSH, self.globals.setdefault(name, Pointer(Memory([UNSET], name))), origin)

    def _name(self, code: Code, token: Token, scope: list[str]) -> None:
        name = token.text
        if name[0] == "&" and is_name(name[1:]):
            self._address(code, name[1:], token, scope)
        elif name not in self.defined and name not in scope and self._built_in(code, token, scope):
            pass
        elif name in scope:
            self._address(code, name, token, scope)
            _act(code, actions.call_parameter, token)
        else:
            older = Code(name)
            fallback = Quotation(older.finish(token)) if self._built_in(older, token, []) else None
            _act(code, actions.caller(name, fallback, self.globals, [*WORDS, *CONTROL]), token)

    def _built_in(self, code: Code, token: Token, scope: list[str]) -> bool:
        if token.text in CONTROL:
            _control(code, token, len(scope))
        elif word := WORDS.get(token.text):
            for operation, argument in word.instructions or [(op.PRIMITIVE, word)]:
                code.emit(operation, argument, token)
        elif found := FIELD.fullmatch(token.text):
            _act(code, actions.field_access(found[1], stores=bool(found[2])), token)
        else:
            return False
        return True

    def _struct(self, code: Code, items: list[Item], opening: Token) -> int:
        texts = [item.text for item in items]
        end = texts.index("}") if "}" in texts else len(texts)
        fields, name = texts[1:end], "".join(texts[end + 1 : end + 2])
        if (
            texts[end + 2 : end + 3] != ["struct"]
            or not all(map(is_name, [*fields, name]))
            or len(set(fields)) < len(fields)
        ):
            raise Error("a record type is written { field ... } Name struct, with fields that differ", opening)
        _act(code, actions.struct(name, fields), opening)
        return end + 3


def _act(code: Code, action: Callable[[Apex], Any], origin: Origin) -> int:
    return code.emit(op.PRIMITIVE, Word("", action), origin)


def _parameter(item: Item) -> tuple[str, CType | None]:
    name, _, kind = item.text.partition(":")
    if isinstance(item, Bracket) or not is_name(name):
        origin = item.opening if isinstance(item, Bracket) else item
        raise Error(f"only parameters may stand before a |, but here is {shorten(item.text)}", origin)
    return name, _type(kind, item) if kind else None


def _type(name: str, origin: Origin) -> CType:
    if name not in TYPES:
        raise Error(f"there is no type {name}", origin, suggestion(name, TYPES))
    return TYPES[name]


def _control(code: Code, token: Token, depth: int) -> None:
    """The two brackets wait in env, and are dropped before the branch runs, so that it can be a tail call."""
    _act(code, actions.control_check(token.text), token)
    if token.text == "if":
        code.emit(op.PUSH, Array(), token)
    code.emit(op.BIND, 2, token)
    start = code.emit(op.LOCAL, depth, token) if token.text == "while" else 0
    _act(code, actions.run_if_bracket, token)
    branch = code.emit(op.BRANCH, None, token)
    if token.text == "while":
        code.emit(op.LOCAL, depth + 1, token)
        _act(code, actions.run_if_bracket, token)
        code.emit(op.JUMP, start, token)
        code.land(branch)
        code.emit(op.UNLOOP, None, token)
        return
    code.emit(op.LOCAL, depth, token)
    jump = code.emit(op.JUMP, None, token)
    code.land(branch)
    code.emit(op.LOCAL, depth + 1, token)
    code.land(jump)
    code.emit(op.UNLOOP, None, token)
    _act(code, actions.run_if_bracket, token)
