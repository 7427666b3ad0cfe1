"""A relaxed clock under a strict one is one RelaxedClock, which engines take where they refuse a product of rates."""

from collections import defaultdict

from spforth.export.phylospec.syntax import Binary, Call, Expression, Index, Literal, Name, Statement, parts
from spforth.export.reading import warn_about


def merge(statements: dict[str, Statement]) -> None:
    """Fold the strict rate into each relaxed clock of mean 1 that is used in no other way."""
    users: dict[str, list[Statement]] = defaultdict(list)
    for statement in statements.values():
        for expression in filter(None, [statement.expression, statement.observed, *statement.between]):
            for part in parts(expression):
                if isinstance(part, Name):
                    users[part.name].append(statement)
    for clock in list(statements.values()):
        match clock, users[clock.name]:
            case (
                Statement(expression=Call("RelaxedClock", {"clockRate": Literal(1)} as arguments), observed=None),
                [Statement(expression=Binary(Index(Name(), [Name()]), "*", rate), loop=(_, _)) as first, *others],
            ) if _is_rate(rate, statements) and all(other.expression == first.expression for other in others):
                del statements[clock.name]
                first.expression = Call("RelaxedClock", {**arguments, "clockRate": rate})
                first.drawn, first.loop, first.comments, first.owner = True, None, clock.comments, clock.owner
                for other in others:
                    other.expression, other.loop = Name(first.name), None
                warn_about(clock.owner, f"has its branch rates in {first.name}, multiplied by the strict clock's rate")


def _is_rate(expression: Expression, statements: dict[str, Statement]) -> bool:
    """Whether it is a PositiveReal however else it is used."""
    if isinstance(expression, Name):
        source = statements[expression.name].expression
        return isinstance(source, Call) and source.function in ("LogNormal", "Exponential", "Gamma")
    return isinstance(expression, Literal)
