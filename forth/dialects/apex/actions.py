"""What the compiler's own instructions do: names, parameters, records and branches."""

from collections.abc import Callable, Mapping
from typing import Any

from spforth.forth.code import Quotation, Word
from spforth.forth.dialects.apex.machine import Apex
from spforth.forth.dialects.apex.values import UNSET, Array, CType, Memory, Pointer, Record, Written
from spforth.forth.dialects.apex.words import ANY, BLOCK, start
from spforth.forth.machine import known
from spforth.model.types import Type
from spforth.model.values import brief
from spforth.text.errors import Error, listing, shorten, suggestion

Action = Callable[[Apex], Any]
RECORD = Type("Record", Record)


def fresh(template: Written) -> Action:
    return lambda machine: machine.stack.append(template.afresh())


def binder(name: str, parameters: list[tuple[str, CType | None]]) -> Action:
    def bind(machine: Apex) -> None:
        values = machine.peek(len(parameters), name)
        for value, (parameter, kind) in zip(values, parameters):
            if kind and not kind.holds(value):
                raise Error(f"{name} needs {kind} for {parameter}, but got {brief(value)}")
        machine.drop(len(values))
        machine.stack += [Pointer(Memory([value], parameter)) for value, (parameter, _) in zip(values, parameters)]

    return bind


def result_check(name: str, kind: CType) -> Action:
    def check(machine: Apex) -> None:
        if not (machine.stack and kind.holds(machine.stack[-1])):
            raise Error(
                f"{name} must leave {kind}, but left {brief(machine.stack[-1]) if machine.stack else 'nothing'}"
            )

    return check


def store(machine: Apex) -> None:
    variable = machine.stack.pop()
    variable.store(*machine.take(1, f"{variable.memory.name} !"))


def loader(name: str, variables: Mapping[str, Pointer]) -> Action:
    def load(machine: Apex) -> None:
        value = machine.stack.pop().memory.cells[0]
        if value is UNSET and (value := machine.functions.get(name)) is None:
            others = [other for other in variables if other != name]
            raise Error(f"the variable {shorten(name)} has no value", hint=suggestion(name, others))
        machine.stack.append(value)

    return load


def definer(name: str) -> Action:
    def define(machine: Apex) -> None:
        (machine.functions[name],) = machine.take_known(f"{name} :", body=BLOCK)

    return define


def caller(name: str, built_in: Quotation | None, variables: Mapping[str, Pointer], words: list[str]) -> Action:
    def call(machine: Apex) -> Any:
        function = machine.functions.get(name, built_in)
        if function is None:
            hint = (
                f"for the variable, write {name} @"
                if name in variables
                else suggestion(name, [*machine.functions, *words])
            )
            raise Error(f"there is no function {shorten(name)}", hint=hint)
        return function.run(machine) if isinstance(function, Word) else start(machine, function)

    return call


def call_parameter(machine: Apex) -> Quotation | None:
    parameter = machine.stack.pop()
    if not isinstance(value := parameter.load(), Quotation | Array):
        name = parameter.memory.name
        raise Error(
            f"the parameter {name} is {brief(value)}, which cannot be called", hint=f"for its value, write {name} @"
        )
    return start(machine, value)


def struct(name: str, fields: list[str]) -> Action:
    def new(machine: Apex) -> None:
        machine.stack.append(Record(name, dict(zip(fields, machine.take(len(fields), f"{name}.new")))))

    return lambda machine: machine.functions.update({f"{name}.new": Word(name, new)})


def field_access(field: str, stores: bool) -> Action:
    def access(machine: Apex) -> None:
        record, *value = machine.take_known(
            f".{field}{'!' * stores}", record=RECORD, **({"value": ANY} if stores else {})
        )
        if field not in record.fields:
            raise Error(f"a {record} has no field {field}, only {listing(list(record.fields))}")
        if stores:
            record.fields[field] = value[0]
        else:
            machine.stack.append(record.fields[field])

    return access


def control_check(name: str) -> Action:
    def check(machine: Apex) -> None:
        for branch in machine.peek(3 if name == "ifelse" else 2, name)[1:]:
            known(branch, BLOCK, name, "what it runs")

    return check


def run_if_bracket(machine: Apex) -> Quotation | None:
    return start(machine, machine.stack.pop()) if isinstance(machine.stack[-1], Quotation | Array) else None
