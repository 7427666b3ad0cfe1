"""Compile tokens into code. Outside a definition they make a nameless unit, which runs as soon as it is whole."""

from dataclasses import dataclass, field
from typing import Any

from spforth.forth import code as op
from spforth.forth.code import Code, Effect, Word
from spforth.forth.effects import Declaration, infer, type_named
from spforth.forth.fusion import fuse
from spforth.forth.machine import Machine
from spforth.model import types
from spforth.model.building import check_early
from spforth.model.nodes import as_argument
from spforth.model.types import Mismatch
from spforth.text.errors import Error, count, suggestion, warn
from spforth.text.limits import NESTING
from spforth.text.source import Origin, Token

CLOSERS = {":": ";", "{": "}", "if": "then", "else": "then", "do": "loop", "begin": "until", "while": "repeat"}
COUNTER = " counter"  # in a scope, a name that no token can have


@dataclass
class Opening:
    """A control word that waits for its partner."""

    word: str
    origin: Origin
    index: int  # of its jump, or of the place to jump back to
    leaves: list[int] = field(default_factory=list)


@dataclass
class Unit:
    code: Code
    scope: list[str]  # the name of each item of env
    first_token: int = 0


class Compiler:
    def __init__(self) -> None:
        self.units = [Unit(Code(""), [])]
        self.openings: list[Opening] = []
        self.definition: Word | None = None

    @property
    def unit(self) -> Unit:
        return self.units[-1]

    def emit(self, operation: int, argument: Any, origin: Origin) -> int:
        return self.unit.code.emit(operation, argument, origin)

    def compile(self, word: Word, origin: Origin) -> None:
        for operation, argument in word.instructions or [(op.PRIMITIVE, word)]:
            self.emit(operation, argument, origin)

    def ready(self, origin: Origin) -> Code | None:
        """The nameless unit, if it has code and nothing in it is open."""
        if self.openings or not self.unit.code.body:
            return None
        code, self.unit.code = self.unit.code, Code("")
        repeats = any(operation in (op.BRANCH, op.LOOP) for operation, _ in code.finish(origin).body)
        return fuse(code) if repeats else code

    def local(self, name: str, outward: int = 0) -> int | None:
        scope = self.unit.scope
        places = [index for index, bound in enumerate(scope) if bound == name] if scope else []
        return places[-1 - outward] if len(places) > outward else None

    def open(self, word: str, origin: Origin, index: int = 0) -> None:
        NESTING.check(len(self.openings) + 1, f"this {word}", origin)
        self.openings.append(Opening(word, origin, index))

    def close(self, closer: str, *openers: str) -> Opening:
        if self.openings and self.openings[-1].word in openers:
            return self.openings.pop()
        if any(opening.word in openers for opening in self.openings):
            raise self.unclosed(f" before the {closer}")
        raise Error(f"this {closer} has no {openers[0]} before it")

    def unclosed(self, where: str = "") -> Error:
        opening = self.openings[-1]
        what = f"the definition of {self.definition.name}" if opening.word == ":" and self.definition else ""
        message = f"{what or f'this {opening.word}'} is never closed{where}"
        return Error(message, opening.origin, f"it needs a {CLOSERS[opening.word]}")

    def begin_definition(self, name: str, comment: Token | None, origin: Origin, first_token: int) -> None:
        code = Code(name)
        self.definition = Word(name, instructions=[(op.CALL, code)], comment=comment.text if comment else "")
        if comment and (check := _input_check(name, comment)):
            self.definition.instructions = [(op.PRIMITIVE, check), (op.CALL, code)]
        self.open(":", origin)
        self.units.append(Unit(code, [], first_token))

    def end_definition(self, origin: Origin) -> Word:
        start = self.close(";", ":").origin
        word, self.definition, code = self.definition, None, fuse(self.units.pop().code.finish(origin))
        assert word
        declared = Declaration.parse(word.comment).effect if word.comment else None
        effects = infer(code, declared)
        word.effect = code.effect = effects[0] if len(effects) == 1 else None
        if declared and (wrong := [found for found in effects if not _fits(found, declared)]):
            body = "its body" if len(effects) == 1 else "one way through its body"
            warn(f"{word.name} is declared to {_counts(declared)}, but {body} will {_counts(wrong[0])}", start)
        return word

    def begin_quotation(self, names: list[str], origin: Origin, first_token: int) -> None:
        self.open("{", origin)
        self.units.append(Unit(Code("a quotation"), [*self.unit.scope, *names], first_token))
        if names:
            self.emit(op.BIND, len(names), origin)

    def end_quotation(self, origin: Origin) -> Code:
        start = self.close("}", "{").origin
        code = finished(self.units.pop().code, origin)
        self.emit(op.CLOSURE, code, start)
        return code


def finished(code: Code, origin: Origin) -> Code:
    effects = infer(fuse(code.finish(origin)))
    code.effect = effects[0] if len(effects) == 1 else None
    return code


def _fits(found: Effect, declared: Effect) -> bool:
    """A comment may also name items that the body leaves alone."""
    return found.takes <= declared.takes and found.gives - found.takes == declared.gives - declared.takes


def _counts(effect: Effect) -> str:
    return f"take {count(effect.takes, 'item')} and leave {effect.gives}"


def _input_check(name: str, comment: Token) -> Word | None:
    """A word that checks the typed inputs. It is compiled before each call, so that its errors point there."""
    declaration = Declaration.parse(comment.text)
    for typed in declaration.inputs:
        if (type_name := typed.partition(":")[2]) and not type_named(type_name):
            warn(
                f"there is no type {type_name}, so {typed} is not checked", comment, suggestion(type_name, types.NAMED)
            )
    inputs = declaration.typed_inputs
    if varying := [index for index, (label, _) in enumerate(inputs) if ".." in label or label[:1] == "("]:
        inputs = inputs[varying[-1] + 1 :]
    if not any(expected for _, expected in inputs):
        return None

    def check(machine: Machine) -> None:
        for value, (label, expected) in zip(machine.peek(len(inputs), name), inputs):
            try:
                check_early(expected or types.ANY, as_argument(value, None))
            except Mismatch as fault:
                raise Error(f"{name} needs {expected} for {label}, but {fault.message}", hint=fault.hint) from None

    return Word(name, check, effect=Effect(0, 0))
