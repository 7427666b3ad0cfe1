"""What a picture of a model shows: shapes with their words, and arrows between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from spforth.export.formulas import Formula, applied, listed
from spforth.export.reading import is_known_data
from spforth.model import types
from spforth.model.components.clocks import SCALED_TREE
from spforth.model.components.dating import DATES
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, VectorNode, fixed_value
from spforth.model.values import is_number, items_of
from spforth.phylo.alignment import Row
from spforth.phylo.taxa import Taxon, TaxonSet
from spforth.phylo.traits import Traits
from spforth.phylo.tree import Tree
from spforth.text.errors import count, shorten
from spforth.text.source import Origin

Role = Literal["constant", "random", "observed", "deterministic", "constraint", "term"]
WIDEST_FORMULA = 48
WIDEST_VECTOR = 28
RELATIONS = {"LessThan": "{left} < {right}", "GreaterThan": "{left} > {right}", "Equals": "{left} = {right}"}
RELATIONS["Bounded"] = "{lower} ≤ {value} ≤ {upper}"


@dataclass(eq=False)
class Shape:
    role: Role
    name: str  # empty for a part of the model that was given none
    origin: Origin | None
    lines: list[str] = field(default_factory=list)  # its definition
    data: str = ""  # a summary of what it holds
    initial: str = ""
    components: tuple[str, ...] = ()  # those that its words speak of
    arrows: list[Arrow] = field(default_factory=list)  # those that end here


@dataclass(frozen=True)
class Arrow:
    source: Shape
    label: str
    attaches: bool = False  # it brings data or an initial value, and no dependence


def shapes_of(graph: ModelGraph) -> list[Shape]:
    """Parents first."""
    return list(_Drawing(graph).shapes.values())


class _Drawing:
    def __init__(self, graph: ModelGraph) -> None:
        self.shapes: dict[Node, Shape] = {}
        self.formulas: dict[Node, Formula] = {}
        for node in graph.ordered():
            if isinstance(node, Variable):
                self.formulas[node] = Formula(node.name)
                self.shapes[node] = self._variable(node)
                continue
            formula = self._formula(node)
            long = len(formula.text) > WIDEST_FORMULA
            self.formulas[node] = Formula(shorten(formula.text, WIDEST_FORMULA), formula.binding)
            users = list(graph.network.successors(node))
            # A long formula that is shared gets a shape, so that no part of the graph is walked again and again.
            if _stands_alone(node, users) or (long and len(users) > 1 and not _is_distribution(node)):
                self.shapes[node] = self._defined(Shape("deterministic", "", node.origin), node)

    def _variable(self, variable: Variable) -> Shape:
        role: Role = variable.kind if variable.kind != "stochastic" else "observed" if variable.observed else "random"
        shape = Shape(role, variable.name, variable.origin)
        if isinstance(variable.definition, Node) and variable.definition in self.shapes:
            shape.lines = [self.formulas[variable.definition].text]
            self._connect(shape, variable.definition, "")
        else:
            self._defined(shape, variable.definition)
        if variable.observed:
            shape.data = _data_summary(variable.observed.value, variable.type)
            self._connect(shape, variable.observed.value, "observed", attaches=True)
        if variable.initial:
            shape.initial = _data_summary(variable.initial.value, variable.type)
            if isinstance(variable.initial.value, Variable):
                self._connect(shape, variable.initial.value, "init", attaches=True)
        return shape

    def _defined(self, shape: Shape, definition: Any) -> Shape:
        shape.components = tuple(n.component.name for n in self._walk(definition) if isinstance(n, Call))
        if isinstance(definition, Call) and not _is_formula(definition):
            self._describe_call(shape, definition)
        else:
            shape.lines = [self._formula(definition).text if _is_relation(definition) else self._text(definition).text]
            self._connect(shape, definition, "")
        if shape.role == "deterministic" and not shape.arrows:
            shape.role = "constant"
        if isinstance(definition, Call) and definition.fixed and _is_data(definition):
            shape.data = summary(definition.value)
        return shape

    def _describe_call(self, shape: Shape, call: Call) -> None:
        """Arguments that come from other shapes are arrows. The rest stay in the label."""
        name, literal = call.component.name, {}
        if path := _file_name(call):
            shape.lines = [path]
            self._connect(shape, call, "")
            return
        for parameter, argument in _arguments(call):
            self._connect(shape, argument, parameter)
            parts = argument.items if isinstance(argument, VectorNode) else [argument]
            if parameter == "entries":
                name = _table(call)
            elif (
                name != "newick"
                and parameter != "models"
                and not all(isinstance(part, Node) and part in self.shapes for part in parts)
            ):
                literal[parameter] = self._text(argument).text
        in_order = [parameter.name for parameter in call.component.signatures[0] if parameter.required]
        if name == "sites" and literal.keys() >= {"first", "last", "step"}:
            span = f"sites {literal['first']} to {literal['last']}" + f" by {literal['step']}" * (
                literal["step"] != "1"
            )
            shape.lines = [literal["alignment"], span] if "alignment" in literal else [span]
        elif in_order and call.component.group != "chains" and all(parameter in literal for parameter in in_order):
            arguments = ", ".join([literal.pop(parameter) for parameter in in_order])
            lone_vector = len(in_order) == 1 and arguments.startswith("[") and arguments.endswith("]")
            shape.lines = [f"{name}({arguments[1:-1] if lone_vector else arguments})"]
            shape.lines += [f"{parameter} = {text}" for parameter, text in literal.items()]
        else:
            shape.lines = [name, *(f"{parameter} = {text}" for parameter, text in literal.items())]

    def _connect(self, shape: Shape, value: Any, label: str, attaches: bool = False) -> bool:
        arrows = [Arrow(self.shapes[node], label, attaches) for node in self._walk(value) if node in self.shapes]
        shape.arrows += arrows
        return bool(arrows)

    def _walk(self, value: Any) -> Iterator[Node]:
        """A node and those above it, as far as the nearest shapes."""
        seen, waiting = set(), [value] if isinstance(value, Node) else []
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen.add(node)
                yield node
                if node not in self.shapes:
                    waiting += [parent for _, parent in node.parents()][::-1]

    def _text(self, value: Any) -> Formula:
        return self.formulas[value] if isinstance(value, Node) else Formula(summary(value))

    def _formula(self, node: Any) -> Formula:
        if isinstance(node, VectorNode):
            return listed([self._text(item) for item in node.items[:WIDEST_FORMULA]])
        name, operands = node.component.name, {label: self._text(value) for label, value in node.inputs()}
        if name in RELATIONS:
            return Formula(RELATIONS[name].format(**{label: operand.text for label, operand in operands.items()}))
        if node.component.group == "tables":
            return Formula(_table(node))
        if name == "vectorElement":
            return Formula(f"{operands['vector'].text}[{operands['index'].text}]")
        if node.fixed and (path := _file_name(node)):
            return Formula(path)
        return applied(name, list(operands.values())) if operands else Formula(name)


def _arguments(call: Call) -> Iterator[tuple[str, Any]]:
    """A tree that a relaxed clock has scaled is shown as the tree and the rates."""
    for parameter, argument in call.arguments.items():
        while isinstance(argument, Call) and argument.component is SCALED_TREE:
            yield "branchRates", argument.arguments["rates"]
            argument = argument.arguments["tree"]
        yield parameter, argument


def _table(call: Call) -> str:
    rows = getattr(types.type_of(call.arguments["entries"]), "size", None)
    return call.component.name + (f"({count(rows, 'row')})" if rows else "")


def _is_relation(value: Any) -> bool:
    return isinstance(value, Call) and value.component.name in RELATIONS


def _is_formula(call: Call) -> bool:
    return call.component.folds or _is_relation(call)


def _is_distribution(node: Node) -> bool:
    return node.type.family == "distribution"


def _is_data(call: Call) -> bool:
    return is_known_data(call) and call.type in (types.ALIGNMENT, types.TREE, types.TRAITS, DATES)


def _stands_alone(node: Node, users: list[Node]) -> bool:
    """Whether an unnamed node is a part of the model worth a shape, as a rate matrix or a clock is."""
    if not isinstance(node, Call) or _is_formula(node) or node.component is SCALED_TREE:
        return False
    if all(isinstance(user, Variable) for user in users):  # it is their definition or their data
        return False
    if _is_distribution(node):
        return getattr(node.type, "support", None) is types.ALIGNMENT
    return node.type not in (types.ALIGNMENT, types.TRAITS) and not (node.fixed and node.type is types.SIMPLEX)


def _file_name(call: Call) -> str:
    if "path" not in call.arguments or not call.fixed:
        return ""
    others = (fixed_value(argument) for name, argument in call.arguments.items() if name != "path")
    return ": ".join(
        [Path(fixed_value(call.arguments["path"])).name, *(str(x) for x in others if isinstance(x, str | int))]
    )


def _data_summary(value: Any, kind: types.Type) -> str:
    value = fixed_value(value)
    return summary(kind.check(value) if kind in (types.ALIGNMENT, types.TRAITS) else value)


def summary(value: Any) -> str:
    """A constant in a few characters."""
    if isinstance(value, bool):
        return str(value).lower()
    if is_number(value):
        return f"{value:.6g}" if isinstance(value, float) or abs(value) > 1e15 else str(value)
    if isinstance(value, str | Taxon):
        return shorten(value.name if isinstance(value, Taxon) else value, WIDEST_VECTOR)
    if isinstance(value, Tree):
        return f"tree of {count(len(value.topology.tips), 'tip')}"
    if isinstance(value, TaxonSet | Traits):
        names = "{" + ", ".join(value.names) + "}"
        short = isinstance(value, TaxonSet) and len(names) <= WIDEST_VECTOR
        return names if short else count(len(value.names), "taxon", "taxa")
    items = items_of(value)
    return str(value) if items is None else _vector_summary(items)


def _vector_summary(items: Any) -> str:
    if items and all(isinstance(item, Row) for item in items):
        return count(len(items), "sequence")
    if items and (row := items_of(items[0])) is not None:
        return f"{len(items)} x {len(row)} matrix"
    text = f"[{', '.join(summary(item) for item in items[:WIDEST_VECTOR])}]"
    if len(text) <= WIDEST_VECTOR:
        return text
    alike = all(map(is_number, items)) and len(set(items)) == 1
    return f"[{len(items):,} x {summary(items[0])}]" if alike else count(len(items), "value")
