"""CodePhy's values: numbers, lists, references and expressions, and the functions that give them names."""

import json
from typing import Any

from spforth.export.formulas import ATOM, BINDING, SIGN, Formula, applied, listed
from spforth.export.reading import (
    Identifiers,
    Inexpressible,
    is_known_data,
    warn_about,
    without_clocks,
    written_items,
)
from spforth.model import types
from spforth.model.catalogue import CATALOGUE
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, VectorNode, fixed_value, is_fixed
from spforth.model.values import brief, is_number, items_of
from spforth.phylo.taxa import Taxon, TaxonSet
from spforth.phylo.tree import Tree, TreeNode

LONGEST_EXPRESSION = 400  # longer ones are named, so none that is shared multiplies
AGES = ("MRCA", "NodeAge", "TreeHeight")
OPERATIONS = {
    *BINDING,
    *("mod", "negate", "abs", "min", "max", "floor", "pow", "log", "exp", "sqrt", "and", "or", "not"),
    *("sum", "product", "scale", "normalize", "vectorElement", "matrixElement"),
    *("Real", "Integer", "PositiveReal", "Probability"),
}


class Expression(Formula):
    """A value that must be computed, which JSON holds as {"expression": ...}."""


class Reference(Formula):
    """A name, which JSON holds as {"variable": ...}."""


class Values:
    def __init__(self, graph: ModelGraph) -> None:
        self.names = Identifiers(graph.variables.values())
        self.functions: dict[str, dict[str, Any]] = {}
        self.terms: dict[Node, Any] = {}
        self.owner: Variable  # the variable being translated

    def warn(self, loss: str) -> None:
        warn_about(self.owner, loss)

    def fresh(self, role: str) -> str:
        return self.names.fresh(f"{self.names.of[self.owner]}_{role}")

    def define(self, name: str, function: str, arguments: dict[str, Any], standard: bool = False) -> Reference:
        if not standard:
            self.warn(f"needs the function {function}, which is spforth's own: other CodePhy tools may not know it")
        self.functions[name] = {"function": function, "arguments": as_json(arguments)}
        return Reference(name)

    def named(self, term: Any, role: str) -> Reference:
        return term if isinstance(term, Reference) else self.define(self.fresh(role), "identity", {"value": term})

    def term(self, argument: Any) -> Any:
        """A number, a string, an Expression, a Reference, or a list of these."""
        if isinstance(argument, Node) and argument in self.terms:
            return self.terms[argument]
        if not is_fixed(argument) or types.type_of(argument).family == "distribution":
            raise Inexpressible(f"it has no value that stands for {argument}")
        return constant(fixed_value(argument))

    def items(self, vector: Any) -> list[Any]:
        if (written := written_items(vector)) is not None:
            return list(map(self.term, written))
        if (length := getattr(vector.type, "size", None)) is None:
            raise Inexpressible(f"it needs a list of items, but the length of {vector} is not known")
        whole = self.named(self.term(vector), "vector")
        return [self.computed("vectorElement", whole, index) for index in range(length)]

    def proportions(self, vector: Any) -> list[Any]:
        return self.items(types.SIMPLEX.check(fixed_value(vector)) if is_fixed(vector) else vector)

    def computed(self, word: str, *operands: Any) -> Any:
        if all(map(is_number, operands)):
            component = CATALOGUE[word]
            return component.compute(dict(zip(component.parameters, operands)))
        return self._small(Expression(*applied(word, list(map(_formula, operands)))))

    def joined(self, word: str, operands: list[Any]) -> Any:
        result = operands[0]
        for operand in operands[1:]:
            result = self.computed(word, result, operand)
        return result

    def _small(self, term: Any) -> Any:
        return term if len(_formula(term).text) <= LONGEST_EXPRESSION else self.named(term, "part")

    def add_vector(self, vector: VectorNode) -> None:
        """A vector of distributions is no value, and is spelt out by the Mixture that uses it."""
        if all(is_known_data(item) or item in self.terms for item in vector.items):
            items = map(self.term, vector.items)
            self.terms[vector] = [self._small(item) if isinstance(item, list) else item for item in items]

    def add_operation(self, call: Call) -> None:
        name, arguments = call.component.name, call.arguments
        if name == "NodeAge":  # an MRCA stands for its age
            self.terms[call] = self.term(arguments["node"])
        elif name in AGES:
            self.terms[call] = self._age(arguments["tree"], arguments.get("taxa"))
        else:
            self.terms[call] = self.computed(name, *map(self.term, arguments.values()))

    def _age(self, tree: Any, taxa: Any) -> Any:
        clocked = without_clocks(tree)
        if clocked.branch_rates:
            raise Inexpressible("it has no ages on a tree that a relaxed clock has scaled")
        time_tree = self.term(clocked.tree)
        if taxa is None:
            age = self.computed("TreeHeight", time_tree)
        else:
            age = Expression(*applied("NodeAge", [applied("MRCA", [_formula(time_tree), _formula(self.term(taxa))])]))
        return self.joined("*", [*map(self.term, clocked.rates), age])


def constant(value: Any) -> Any:
    if isinstance(value, bool):
        return Expression(json.dumps(value))
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, Tree):
        return value.newick()
    if isinstance(value, TreeNode):
        return float(value.tree.ages[value.index])
    if isinstance(value, Taxon | TaxonSet):
        return value.name if isinstance(value, Taxon) else list(value.names)
    if (items := items_of(value)) is None:
        raise Inexpressible(f"it has no value that stands for {brief(value)}")
    return list(map(constant, items))


def _formula(term: Any) -> Formula:
    if isinstance(term, Formula):
        return term
    if isinstance(term, list):
        return listed(list(map(_formula, term)))
    text = json.dumps(term, ensure_ascii=False)
    return Formula(text, SIGN if text.startswith("-") else ATOM)


def as_json(term: Any) -> Any:
    if isinstance(term, Formula):
        return {"variable" if isinstance(term, Reference) else "expression": term.text}
    if isinstance(term, dict):
        return {key: as_json(value) for key, value in term.items()}
    return list(map(as_json, term)) if isinstance(term, list) else term
