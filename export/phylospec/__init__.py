"""PhyloSpec: the model as one syntax tree, which is printed as source or as JSON."""

from pathlib import Path
from typing import Any

from spforth.export.phylospec import clocks, expressions, printing, processes, typecheck
from spforth.export.phylospec.data import Data, is_alignment
from spforth.export.phylospec.script import Script
from spforth.export.phylospec.syntax import Array, Expression, Literal, Statement, binary, call
from spforth.export.reading import (
    CLOCKS,
    ELEMENTS,
    SITE_RATE_MODELS,
    Inexpressible,
    call_of,
    is_known_data,
    keywords,
    repetitions,
    translate_nodes,
    underlying,
    without_clocks,
)
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, VectorNode, fixed_value, is_fixed
from spforth.model.values import items_of

COMPARISONS = {"LessThan": "<", "GreaterThan": ">", "Equals": "=="}
SPELT_OUT_WHERE_USED = {*processes.RULES, *CLOCKS, *SITE_RATE_MODELS, *COMPARISONS, "Bounded"}
REMEDIES = {
    "BranchLengths": "it has only time trees: use Yule, BirthDeath or Coalescent, or fix the tree with =; "
    "MrBayes (--mrbayes) has unrooted trees",
    "RateMatrix": "a reversible matrix of nucleotides can be written with GTR; BEAST 2 (--beast) takes others",
    "Skyline": "its SkylineCoalescent changes size at given ages, not after given numbers of coalescences",
}


def translate(graph: ModelGraph, output: Path | None) -> tuple[list[Statement], dict[Path, str]]:
    """The statements, and the files of sequences that they need."""
    translation = _Translation(graph, output)
    translate_nodes(graph, "PhyloSpec", translation.add)
    script = translation.script
    clocks.merge(script.statements)
    statements = typecheck.settle(script.statements, script.names)
    script.caveats.review(statements)
    script.caveats.report()
    script.names.warn_of_changes("PhyloSpec")
    return statements, translation.data.companions


class _Translation:
    def __init__(self, graph: ModelGraph, output: Path | None) -> None:
        self.script = Script(graph)
        self.data = Data(self.script, output)
        self.processes = processes.Processes(self.data)

    def add(self, node: Node, owner: Variable) -> None:
        self.script.owner = owner
        if isinstance(node, Variable):
            rule = {"stochastic": self._draw, "constraint": self._constrain, "deterministic": self._assign}[node.kind]
            rule(node, self.script.names.of[node])
        elif not is_known_data(node) and (term := self._expression(node)):
            self.script.terms[node] = self.script.small(term)

    def _has_term(self, value: Any) -> bool:
        return is_known_data(value) or value in self.script.terms

    def _expression(self, node: Node) -> Expression | None:
        if isinstance(node, VectorNode):
            return Array(list(map(self.data.term, node.items))) if all(map(self._has_term, node.items)) else None
        assert isinstance(node, Call)
        name = node.component.name
        if "ascertainment" in node.arguments:
            raise Inexpressible("it has no ascertainment", "BEAST 2 (--beast) and MrBayes (--mrbayes) have it")
        if name in ELEMENTS and (item := underlying(node)) is not node:
            return self.data.term(item) if self._has_term(item) else None
        if name in expressions.RENAMED and getattr(node.type, "support", None) is not types.ALIGNMENT:
            return expressions.renamed(self.data, name, node.arguments)
        if rule := expressions.RULES.get(name):
            return rule(self.data, **keywords(node, rule))
        if name not in SPELT_OUT_WHERE_USED:
            of_what = " of a random variable" if node.component.folds or node.component.group == "data" else ""
            raise Inexpressible(f"it has no {name}{of_what}", REMEDIES.get(name, ""))
        return None

    def _assign(self, variable: Variable, name: str) -> None:
        script, definition = self.script, variable.definition
        if is_known_data(definition) and is_alignment(fixed_value(definition)):
            script.terms[variable] = self.data.alignment(definition, name)
        elif term := self._value(definition):
            script.terms[variable] = term if variable.type.family == "distribution" else script.declare(name, term)
        if name not in script.statements and not script.graph.network.out_degree(variable):
            script.warn("is left out: nothing uses it, and PhyloSpec has no such value on its own")

    def _value(self, definition: Any) -> Expression | None:
        """What a name stands for, unless PhyloSpec has no type for it and its users must spell it out."""
        if isinstance(definition, Variable):
            return self.script.terms.get(definition)
        if not self._has_term(definition) or call_of(definition, *CLOCKS):
            return None
        try:
            term = self.data.term(definition)
            typecheck.type_of(term, self.script.statements)
        except Inexpressible:
            if not is_fixed(definition):
                raise
            return None
        return term

    def _draw(self, variable: Variable, name: str) -> None:
        definition = underlying(variable.definition)
        if definition in self.script.terms:
            distribution = self.script.terms[definition]
        else:
            rule = processes.RULES[definition.component.name]
            distribution = rule(self.processes, **keywords(definition, rule))
        if draws := repetitions(variable):
            distribution = call("IID", base=distribution, num=Literal(draws))
        observed = self._attached(variable, variable.observed.value) if variable.observed else None
        start = self._attached(variable, variable.initial.value) if variable.initial else None
        comments = [f"{name} starts at {printing.as_text(start)}"] if start else []
        self.script.terms[variable] = self.script.declare(
            name, distribution, drawn=True, observed=observed, comments=comments
        )

    def _attached(self, variable: Variable, value: Any) -> Expression:
        if variable.type is types.TRAITS:
            tree = without_clocks(underlying(variable.definition).arguments["tree"]).tree
            return self.data.traits(value, self.data.term(tree), self.processes.tips.names(tree))
        if isinstance(variable.type, types.SimplexType):
            return self.data.literal(types.SIMPLEX.check(fixed_value(value)))
        if items_of(fixed_value(value)) in ((), []):
            raise Inexpressible("it has no type for an empty vector")
        return self.data.term(value)

    def _constrain(self, variable: Variable, name: str) -> None:
        script, constraint = self.script, underlying(variable.definition)
        if constraint.component.name in COMPARISONS:
            left, right = (self.data.term(side) for side in keywords(constraint, lambda left, right: None).values())
            self._require(name, binary(left, COMPARISONS[constraint.component.name], right))
            return
        given = keywords(constraint, lambda value, lower, upper: None)
        value, lower, upper = (self.data.term(given[part]) for part in ("value", "lower", "upper"))
        bounds = given["lower"], given["upper"]
        if all(map(is_fixed, bounds)) and fixed_value(bounds[0]) < fixed_value(bounds[1]):
            script.declare(name, value, between=[lower, upper])
        else:  # `between` is a uniform density, whose height would vary with the bounds
            self._require(script.fresh("lower"), binary(value, ">=", lower))
            self._require(script.fresh("upper"), binary(value, "<=", upper))

    def _require(self, name: str, condition: Expression) -> None:
        self.script.declare(name, condition, observed=Literal(True))
