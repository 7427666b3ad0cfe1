"""A script as it is being written: its statements, and the expression that stands for each node."""

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from typing import Any

from spforth.export.phylospec import library
from spforth.export.phylospec.caveats import Caveats
from spforth.export.phylospec.syntax import RESERVED, Expression, Name, Statement, binary, parts, size
from spforth.export.phylospec.typecheck import type_of
from spforth.export.reading import Identifiers, warn_about
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Node, Variable

LARGEST_EXPRESSION = 40  # larger ones are named, so none is deep and none that is shared multiplies


class Script:
    def __init__(self, graph: ModelGraph) -> None:
        self.graph = graph
        self.names = Identifiers(graph.variables.values(), RESERVED)
        self.statements: dict[str, Statement] = {}
        self.terms: dict[Node, Expression] = {}
        self.caveats = Caveats()
        self.owner: Variable  # the variable being translated

    @cached_property
    def index(self) -> Name:
        return Name(self.names.fresh("i"))

    def declare(self, name: str, expression: Expression, type: str = "", **clauses: Any) -> Name:
        """Its type starts wide, and is narrowed once all its uses are known."""
        found = type or type_of(expression, self.statements)
        found = library.split(found)[1] if clauses.get("drawn") else found
        found = found if found == library.SIMPLEX else library.loosened(found)
        self.statements[name] = Statement(found, name, expression, self.owner, **clauses)
        return Name(name)

    def fresh(self, role: str) -> str:
        """A name for something that serves the variable being translated."""
        return self.names.fresh(f"{self.names.of[self.owner]}_{role}")

    def small(self, expression: Expression) -> Expression:
        return expression if size(expression) <= LARGEST_EXPRESSION else self.named(expression, "part")

    def named(self, expression: Expression, role: str) -> Name:
        return expression if isinstance(expression, Name) else self.declare(self.fresh(role), expression)

    def joined(self, operator: str, operands: Iterable[Expression]) -> Expression:
        return reduce(lambda left, right: self.small(binary(left, operator, right)), operands)

    def ingredients(self, expression: Expression) -> Iterator[Statement]:
        """The statements from which an expression is computed, back to the draws."""
        seen, waiting = set(), [expression]
        while waiting:
            for part in parts(waiting.pop()):
                if isinstance(part, Name) and part.name in self.statements and part not in seen:
                    seen.add(part)
                    yield (statement := self.statements[part.name])
                    waiting += [] if statement.drawn else [statement.expression]

    def warn(self, loss: str, hint: str = "") -> None:
        warn_about(self.owner, loss, hint)
