"""Give each statement the type that its users need, since PhyloSpec has no casts.

An operation has a narrow type only if its operands do, so one pass from the last statement to the first settles all.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from spforth.export.phylospec import library
from spforth.export.phylospec.library import (
    ANY,
    BOOLEAN,
    COUNT,
    FUNCTIONS,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    REAL,
    SIMPLEX,
    is_subtype,
)
from spforth.export.phylospec.syntax import (
    Array,
    Binary,
    Call,
    Expression,
    Index,
    Literal,
    Name,
    Statement,
    Unary,
    binary,
    call,
    is_constant,
    unary,
)
from spforth.export.reading import Identifiers, Inexpressible
from spforth.model.values import brief, is_number

LARGEST_INTEGER = 2**31 - 1
ALLOWS: dict[str, Callable[[float], bool]] = {
    ANY: math.isfinite,
    REAL: math.isfinite,
    NON_NEGATIVE: lambda x: x >= 0,
    POSITIVE: lambda x: x > 0,
    PROBABILITY: lambda x: 0 <= x <= 1,
    "Integer": lambda x: x.is_integer() and abs(x) <= LARGEST_INTEGER,
    COUNT: lambda x: x.is_integer() and 0 < x <= LARGEST_INTEGER,
}
REMEDIES = {
    POSITIVE: "draw it from LogNormal, Gamma or Exponential, or compute it with exp, *, / and + from such draws",
    PROBABILITY: "draw it from Beta, or from a Uniform between 0 and 1, and use it for nothing that must be a rate",
    SIMPLEX: "draw it from Dirichlet",
}


def type_of(expression: Expression, statements: Mapping[str, Statement]) -> str:
    """The type of an expression before any use has narrowed it."""
    match expression:
        case Literal(value):
            return BOOLEAN if isinstance(value, bool) else "String" if isinstance(value, str) else REAL
        case Name(name):
            return statements[name].type
        case Array(elements):
            kinds = {library.loosened(type_of(element, statements)) for element in elements}
            if len(kinds) != 1:
                raise Inexpressible("it has no type for a vector that is empty or holds things of several kinds")
            return f"Vector<{kinds.pop()}>"
        case Index(vector, indices):
            found = type_of(vector, statements)
            for _ in indices:
                found = library.item_type(found)
            return found
        case Call("IID", {"base": base}):
            return f"Distribution<Vector<{library.split(type_of(base, statements))[1]}>>"
        case Call(function):
            return FUNCTIONS[function].result.replace("<T>", "<Real>")
    return REAL if expression.operator in "+-*/" else BOOLEAN


def settle(statements: dict[str, Statement], names: Identifiers) -> list[Statement]:
    checker = _Checker(statements, names)
    for statement in reversed(statements.values()):
        try:
            checker.settle(statement)
        except Inexpressible as fault:
            raise fault.refusal(statement.owner, "PhyloSpec") from None
    return checker.settled[::-1]


class _Checker:
    def __init__(self, statements: dict[str, Statement], names: Identifiers) -> None:
        self.statements, self.names = statements, names
        self.needs: dict[str, str] = {}  # for each name, the use that decided its type
        self.settled: list[Statement] = []
        self.current: Statement

    def settle(self, statement: Statement) -> None:
        self.current = statement
        self.settled.append(statement)
        need = self.needs.get(statement.name, "its value")
        if isinstance(statement.expression, Call) and not statement.loop and not statement.between:
            self._adopt_own_type(statement, need)
        elif statement.name not in self.needs and not statement.between and _is_integer(statement.expression):
            statement.type = "Integer"
        wanted = library.item_type(statement.type) if statement.loop else statement.type
        statement.expression = self.fit(
            statement.expression, f"Distribution<{wanted}>" if statement.drawn else wanted, need
        )
        if statement.observed:
            statement.observed = self.fit(statement.observed, statement.type, need)
        if statement.loop:
            statement.loop = statement.loop[0], self.fit(statement.loop[1], COUNT, "the number of sites")
        statement.between = [self.fit(bound, REAL, need) for bound in statement.between]

    def _adopt_own_type(self, statement: Statement, need: str) -> None:
        """A LogNormal draw is declared a PositiveReal even if nothing needs that, unless its data say otherwise."""
        own = type_of(statement.expression, self.statements)
        own = library.split(own)[1] if statement.drawn else own
        with suppress(Inexpressible):
            if is_subtype(own, statement.type):
                if statement.observed:
                    self.fit(statement.observed, own, need)
                statement.type = own

    def fit(self, expression: Expression, wanted: str, need: str) -> Expression:
        """The expression in a form that has the wanted type. `need` says what wants it."""
        wanted = library.ALIASES.get(wanted, wanted)
        match expression:
            case Literal(value):
                return _literal(value, wanted, need)
            case Name(name):
                return self._name(name, wanted, need) if name in self.statements else expression
            case Array(elements):
                return self._array(elements, wanted, need)
            case Index(Name(name), [_]) if self.statements[name].type == SIMPLEX and not is_subtype(
                PROBABILITY, wanted
            ):
                simplex = brief(self.statements[name].owner.name)
                raise _mistyped(need, wanted, f"an item of the Simplex {simplex} is only a Probability")
            case Index(vector, indices):
                whole = "Vector<" * len(indices) + wanted + ">" * len(indices)
                return Index(self.fit(vector, whole, need), [self.fit(index, COUNT, need) for index in indices])
            case Call():
                return self._call(expression, wanted, need)
        return self._operation(expression, wanted, need)

    def _name(self, name: str, wanted: str, need: str) -> Expression:
        statement = self.statements[name]
        narrowed = library.narrower(statement.type, wanted)
        if is_constant(statement.expression) and not statement.observed and not statement.between:
            value = self.fit(statement.expression, wanted, need)
            narrowed = narrowed or (None if name in self.needs else wanted)
            # A constant that two uses need in different types, or that one renormalises, is written out there.
            if not narrowed or value != statement.expression or (wanted == ANY and isinstance(value, Literal)):
                return value
        if not narrowed:
            other = f" for {self.needs[name]}" if name in self.needs else ""
            raise _mistyped(need, wanted, f"{brief(statement.owner.name)} is {_a(statement.type)}{other}")
        if narrowed != statement.type or name not in self.needs:
            statement.type, self.needs[name] = narrowed, need
        return Name(name)

    def _array(self, elements: list[Expression], wanted: str, need: str) -> Expression:
        if wanted != SIMPLEX:
            if not (item := ANY if wanted == ANY else library.item_type(wanted)):
                raise _mistyped(need, wanted, "this is a vector")
            return Array([self.fit(element, item, need) for element in elements])
        constants = [self._constant(element) for element in elements]
        numbers = [float(constant.value) for constant in constants if isinstance(constant, Literal)]
        if len(numbers) < len(elements):
            raise _mistyped(need, wanted, "a vector of computed numbers is never one")
        total = 1 if abs(math.fsum(numbers) - 1) < 1e-12 else math.fsum(numbers)
        return Array([Literal(number / total) for number in numbers])

    def _constant(self, expression: Expression) -> Expression:
        named = self.statements[expression.name].expression if isinstance(expression, Name) else expression
        return named if is_constant(named) else expression

    def _operation(self, operation: Unary | Binary, wanted: str, need: str) -> Expression:
        if operation.operator in "+-*/":
            if not is_subtype(REAL if operation.operator == "-" else POSITIVE, wanted):
                result = "a difference or a negation is only a Real" if operation.operator == "-" else ""
                raise _mistyped(need, wanted, result or "the result of arithmetic is never one")
            of_operands = REAL if wanted == ANY else wanted
        elif is_subtype(BOOLEAN, wanted):
            of_operands = {"!": BOOLEAN, "==": ANY, "!=": ANY}.get(operation.operator, REAL)
        else:
            raise _mistyped(need, wanted, "this is a Boolean")
        right = self.fit(operation.right, of_operands, need)
        if isinstance(operation, Unary):
            return unary(operation.operator, right)
        return binary(self.fit(operation.left, of_operands, need), operation.operator, right)

    def _call(self, applied: Call, wanted: str, need: str) -> Expression:
        function = FUNCTIONS[applied.function]
        generic = re.fullmatch(function.result.replace("<T>", "<(.+)>"), wanted) if "<T>" in function.result else None
        if not generic and not is_subtype(function.result, wanted):
            return self._retyped(applied, wanted, need)
        arguments = {}
        for name, argument in applied.arguments.items():
            declared = function.parameters.get(name, ANY)
            if isinstance(argument, Call) and FUNCTIONS[argument.function].result == "PopulationFunction":
                declared = ANY  # Coalescent takes one in place of a size
            if generic and "<T>" in declared:
                arguments[name] = self.fit(argument, declared.replace("<T>", f"<{generic[1]}>"), need)
            else:
                use = f"the {name} of {applied.function} in {brief(self.current.owner.name)}"
                arguments[name] = self.fit(argument, declared, use)
        return Call(applied.function, arguments)

    def _retyped(self, applied: Call, wanted: str, need: str) -> Expression:
        """Truncated has the type of its bound, and a bound beyond the support leaves the density alone."""
        if applied.function == "sqrt" and wanted == POSITIVE:
            logarithm = call("log", x=self.fit(applied.arguments["x"], POSITIVE, need))
            return call("exp", x=binary(Literal(0.5), "*", logarithm))
        outer, inner = library.split(wanted)
        drawn = inner if outer == "Distribution" else ""
        if applied.function == "Beta" and is_subtype(POSITIVE, drawn):
            return call("Truncated", base=self.fit(applied, ANY, need), upper=Literal(2.0))
        if applied.function != "Uniform" or not (drawn == PROBABILITY or is_subtype(POSITIVE, drawn)):
            result = FUNCTIONS[applied.function].result.replace("<T>", "<Real>")
            found = library.split(result)[1] if drawn else result
            raise _mistyped(need, drawn or wanted, f"{applied.function} gives {_a(found)}")
        bound_type = PROBABILITY if drawn == PROBABILITY else POSITIVE
        lower = self.fit(applied.arguments["lower"], NON_NEGATIVE, f"the lower bound of a Uniform for {need}")
        upper = self.fit(applied.arguments["upper"], bound_type, f"the upper bound of a Uniform for {need}")
        if drawn == PROBABILITY and (lower, upper) == (Literal(0.0), Literal(1.0)):
            return call("Beta", alpha=Literal(1.0), beta=Literal(1.0))  # engines take no Truncated as a Probability
        bound = upper
        if isinstance(upper, Literal) and bound_type == POSITIVE:
            bound = Literal(max(upper.value, 2.0))
        elif not isinstance(upper, Name):
            bound = Name(self.names.fresh(f"{self.current.name}_upper"))
            self.settled.append(Statement(bound_type, bound.name, upper, self.current.owner))
        return call("Truncated", base=call("Uniform", lower=lower, upper=upper), upper=bound)


def _is_integer(expression: Expression) -> bool:
    return (
        isinstance(expression, Literal) and type(expression.value) is int and abs(expression.value) <= LARGEST_INTEGER
    )


def _literal(value: Any, wanted: str, need: str) -> Literal:
    if not is_number(value) and is_subtype(type_of(Literal(value), {}), wanted):
        return Literal(value)
    if not (is_number(value) and wanted in ALLOWS and ALLOWS[wanted](float(value))):
        raise Inexpressible(f"{need} must be {_a(wanted)}, but is {brief(value)}")
    return Literal(int(value) if is_subtype(wanted, "Integer") else float(value))


def _mistyped(need: str, wanted: str, why: str) -> Inexpressible:
    remedy = REMEDIES.get(wanted) or REMEDIES.get(library.ALIASES.get(item := library.split(wanted)[1], item), "")
    return Inexpressible(f"{need} must be {_a(wanted)}, but {why}", remedy)


def _a(type: str) -> str:
    return f"{'an' if type[0] in 'AI' else 'a'} {type}"
