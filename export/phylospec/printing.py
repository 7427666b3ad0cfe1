"""One syntax tree, printed as source and as the JSON that PhyloSpec's converter makes of that source."""

import json
import math
from decimal import Decimal
from typing import Any

from spforth.export.formulas import ATOM, SIGN, Formula, applied, listed
from spforth.export.phylospec import library
from spforth.export.phylospec.syntax import OPERATORS, Array, Call, Expression, Index, Literal, Name, Statement, Unary

TYPE_PREFIX = "phylospec.types.phylospec.types."  # the converter writes the namespace twice
Json = dict[str, Any]


def as_source(statements: list[Statement]) -> str:
    return "".join(_line(statement) + "\n" for statement in statements)


def as_json(statements: list[Statement]) -> str:
    document = {"statements": list(map(_statement, statements)), "phyloSpecModel": as_source(statements)}
    return json.dumps(document, indent=2) + "\n"


def as_text(expression: Expression) -> str:
    return _formula(expression).text


def _declared(statement: Statement) -> str:
    return library.item_type(statement.type) if statement.loop else statement.type


def _line(statement: Statement) -> str:
    index = f"[{statement.loop[0].name}]" if statement.loop else ""
    sign = "~" if statement.drawn else "="
    line = f"{_declared(statement)} {statement.name}{index} {sign} {_formula(statement.expression).text}"
    if statement.loop:
        line += f" for {statement.loop[0].name} in 1:{_formula(statement.loop[1]).text}"
    if statement.observed:
        line += f" observed as {_formula(statement.observed).text}"
    if statement.between:
        line += f" observed between {_formula(Array(statement.between)).text}"
    return "".join(f"// {comment}\n" for comment in statement.comments) + line


def _formula(expression: Expression) -> Formula:
    match expression:
        case Literal(value):
            return Formula(_spelling(value), SIGN if _is_negative(value) else ATOM)
        case Name(name):
            return Formula(name)
        case Call(function, arguments):
            return applied(function, [Formula(f"{name}={_formula(value).text}") for name, value in arguments.items()])
        case Array(elements):
            return listed(list(map(_formula, elements)))
        case Index(vector, indices):
            return Formula(_formula(vector).within(ATOM) + _formula(Array(indices)).text)
        case Unary(operator, right):
            return Formula(operator + _formula(right).within(ATOM), SIGN)
    return applied(expression.operator, [_formula(expression.left), _formula(expression.right)])


def _spelling(value: Any) -> str:
    if isinstance(value, float):
        digits = format(Decimal(repr(float(value))), "f")  # there are no exponents
        return digits if "." in digits else digits + ".0"
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


def _is_negative(value: Any) -> bool:
    return not isinstance(value, str) and math.copysign(1, value) < 0


def _node(kind: str, /, **fields: Any) -> Json:
    return {"nodeType": kind, "range": None, **fields}


def _statement(statement: Statement) -> Json:
    def wrapped(kind: str, **fields: Any) -> Json:
        return _node(kind, block={}, **fields, name=statement.name)

    declared = {"type": _type(_declared(statement)), "name": statement.name}
    node = _node(
        "Draw" if statement.drawn else "Assignment", block={}, **declared, expression=_tree(statement.expression)
    )
    if statement.loop:
        index, last = map(_tree, statement.loop)
        span = _node("Range", **{"from": _tree(Literal(1)), "to": last})
        node = wrapped("Indexed", statement=node, indices=[index], ranges=[span])
    if statement.observed:
        node = wrapped("ObservedAs", stmt=node, observedAs=_tree(statement.observed))
    if statement.between:
        lower, upper = map(_tree, statement.between)
        node = wrapped("ObservedBetween", stmt=node, observedFrom=lower, observedTo=upper)
    return node


def _type(type: str) -> Json:
    outer, inner = library.split(type)
    name = TYPE_PREFIX + outer
    return _node("Generic", name=name, typeParameters=[_type(inner)]) if inner else _node("Atomic", name=name)


def _tree(expression: Expression, outermost: bool = True) -> Json:
    """The converter gives only outermost calls their namespace."""

    def below(operand: Expression) -> Json:
        return _tree(operand, outermost and not isinstance(expression, Call))

    match expression:
        case Literal(value):
            return _node("Literal", value=value, unit="IMPLICIT")
        case Name(name):
            return _node("Variable", variableName=name)
        case Call(function, arguments):
            name = f"{library.FUNCTIONS[function].namespace}.{function}" if outermost else function
            assigned = [_node("AssignedArgument", name=key, expression=below(x)) for key, x in arguments.items()]
            return _node("Call", functionName=name, arguments=assigned)
        case Array(elements):
            return _node("Array", elements=list(map(below, elements)))
        case Index(vector, indices):
            return _node("Index", object=below(vector), indices=list(map(below, indices)))
        case Unary(operator, right):
            return _node("Unary", operator="MINUS" if operator == "-" else "BANG", right=below(right))
    operator = OPERATORS[expression.operator][0]
    return _node("Binary", left=below(expression.left), operator=operator, right=below(expression.right))
