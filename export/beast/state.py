"""What a chain moves, and all that is computed from it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis, number
from spforth.export.beast import operators
from spforth.export.beast.document import Document, element, flat, references, uniform
from spforth.export.beast.functions import ARITHMETIC, Formula, Functions, Value, calculate, constant, numbers
from spforth.export.beast.trees import Trees, branch_order, taxon_labels
from spforth.export.partitions import Partition, base_tree, chosen_call, clade_members
from spforth.export.reading import Inexpressible, call_of, underlying
from spforth.model import types
from spforth.model.nodes import Call, Node, Variable, depended_on, is_fixed
from spforth.model.values import is_number

AGES = ("TreeHeight", "NodeAge")
PROBES = (0.83, 0.61, 0.29)  # factors by which to vary the variables, to see which of them a formula equals


def _is_numeric(value: Any) -> bool:
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    return bool(items) and all(map(is_number, items))


class State:
    def __init__(self, analysis: Analysis, partitions: list[Partition]) -> None:
        self.analysis, self.partitions = analysis, partitions
        users = {v: v for v in analysis.counted if v.type.family == "tree"}
        users = {part.tree: part.variable for part in partitions} | users
        clades = [*analysis.graph.calls("MRCA"), *analysis.graph.calls("Monophyly")]
        for call in (call for call in clades + analysis.graph.calls("TreeHeight") if not call.fixed):
            users.setdefault(call.arguments["tree"], analysis.owners.get(call) or analysis.counted[0])
        labels = taxon_labels(analysis, users)
        named = [labels[taxon] for call in clades if not call.fixed for taxon in clade_members(analysis, call)]
        self.document = Document(analysis, named)
        self.functions = Functions(analysis, self.document)
        self.trees = Trees(analysis, self.document, self.functions, labels)
        self.birth_deaths: dict[tuple[Any, Any], dict[str, str]] = {}  # BEAST's inputs, by the two rates
        self._orders: dict[Variable, list[int]] = {}
        self._guarded: set[tuple[Formula, float]] = set()
        for partition in partitions:
            with analysis.blaming(partition.variable):
                self._prepare(partition)
        for variable in analysis.counted:
            if prior := call_of(variable.definition, "BirthDeath"):
                with analysis.blaming(variable):
                    self._change_variables(variable, prior.arguments["birthRate"], prior.arguments["deathRate"])
        for node in analysis.graph.ordered():
            if not node.fixed:
                self._add(node)

    def _prepare(self, partition: Partition) -> None:
        analysis = self.analysis
        if (invariant := analysis.unknown(partition.invariant)) and analysis.value(invariant) == 0:
            median = analysis.value(invariant.definition).quantile(0.5)
            analysis.restart(invariant, median, "which loses the invariant sites if their proportion starts at 0")
        for rates in filter(None, map(analysis.unknown, partition.branch_rates)):
            order = branch_order(analysis.value(partition.tree))
            if analysis.value(rates.definition).item_prior is None or self._orders.setdefault(rates, order) != order:
                raise Inexpressible("its branch rates must be independent draws, for the branches of one tree")

    def _add(self, node: Node) -> None:
        """A node that BEAST cannot compute is a refusal if the posterior needs it, and otherwise only a loss."""
        analysis, owner = self.analysis, self.analysis.owners.get(node)
        try:
            if node not in self.functions.known and _is_numeric(analysis.value(node)):
                self.functions.known[node] = self._translate(node)
            if isinstance(node, Call) and owner:
                self._guard(node, self.document.ids.of[owner])
        except Inexpressible as fault:
            if owner:
                raise fault.refusal(owner, analysis.engine) from None
            self.functions.known[node] = fault
            if isinstance(node, Variable):
                analysis.lose(node, f"is left out of BEAST's trace: {fault}")
            return
        if isinstance(node, Variable) and node.kind == "deterministic" and not (owner or node in self.functions.known):
            analysis.lose(node, "is left out of BEAST's trace, which holds only numbers")

    def _translate(self, node: Node) -> Value:
        functions, ids = self.functions, self.document.ids
        if isinstance(node, Variable):
            return self._random(node) if node.is_random else self._logged(node, functions[node.definition])
        if not isinstance(node, Call):
            return functions[node]
        if (picked := underlying(node)) is not node:
            return functions[picked]
        if (word := node.component.name) in AGES:
            return self.trees.age(node, ids.of[self.analysis.owners[node]] if node in self.analysis.owners else "clade")
        if word not in ARITHMETIC:
            raise Inexpressible(f"{word} has no counterpart there", word=word)
        if not is_fixed(node.arguments.get("index")):
            raise Inexpressible("it cannot choose an item by a variable")
        operands = [functions[argument] for argument in node.arguments.values()]
        return ARITHMETIC[word](functions, *(x if isinstance(x, list) else functions.short(x) for x in operands))

    def _logged(self, variable: Variable, value: Value) -> Value:
        """Other inputs use the name too, unless it would hide a parameter or the items of a vector."""
        functions = self.functions
        named = functions.named(value, variable)
        self.document.columns += references("log", named.ids)
        return value if isinstance(value, list) or value in functions.parameters or value.is_constant else named

    def _random(self, variable: Variable) -> Formula:
        analysis, id = self.analysis, self.document.ids.of[variable]
        start, prior = analysis.value(variable), chosen_call(variable.definition)
        if analysis.is_observed(variable):
            return self.parameter(id, start, float(np.min(start)), float(np.max(start)), moves=False)
        low, high = analysis.value(prior).bounds
        if prior.component.name == "Uniform":
            low, high = self.functions[prior.arguments["lower"]].low, self.functions[prior.arguments["upper"]].high
        is_simplex = isinstance(variable.type, types.SimplexType)
        order = self._orders.get(variable)
        found = self.parameter(id, start[order] if order else start, low, 1 if is_simplex else high, is_simplex)
        if order:
            self.functions.places[found] = np.argsort(order).tolist()
        return found

    def parameter(
        self, id: str, start: Any, low: float, high: float, is_simplex: bool = False, moves: bool = True
    ) -> Formula:
        bounds = {side: number(x) for side, x in (("lower", low), ("upper", high)) if moves and math.isfinite(x)}
        self.document.state.append(element("stateNode", "RealParameter", id=id, **bounds, value=numbers(start)))
        if moves:
            self.document.columns += references("log", [id])
            operators.for_parameter(self.document, id, np.ravel(start), low, high, is_simplex)
        found = Formula(("@" + id,), low, high, len(start) if np.ndim(start) else None)
        self.functions.parameters.add(found)
        return found

    def _guard(self, call: Call, wish: str) -> None:
        """An input out of its range has no density in spforth, but BEAST would compute on, or stop."""
        for name, argument in call.arguments.items():
            kind = call.component.parameters[name].type
            if kind.family != "number" and not isinstance(self.functions.known.get(argument), Formula | list):
                continue
            item = types.NON_NEGATIVE if isinstance(kind, types.SummaryType) else getattr(kind, "item", kind)
            if is_fixed(argument) or not isinstance(item, types.NumberType):
                continue
            if item.convert is int:
                raise Inexpressible(f"the {name} of {call.component.name} cannot be a variable there")
            values = self.functions[argument]
            for value in values if isinstance(values, list) else [values]:
                if value.low < 0 and not item.allows(-1.0):
                    self._keep(value, f"{wish}.{name}", 0, flat(0))
                if value.high > 1 and not item.allows(2.0):
                    self._keep(value, f"{wish}.{name}", 1, uniform(-math.inf, 1))

    def _keep(self, value: Formula, wish: str, bound: float, distribution: Any) -> None:
        if (value, bound) not in self._guarded:
            self._guarded.add((value, bound))
            x = self.functions.input(value, wish)
            self.document.add(self.document.helpers, "distribution", "Prior", f"{wish}.range", distribution, x=x)

    def _change_variables(self, tree: Variable, birth: Any, death: Any) -> None:
        """BEAST's birth-death model takes birth - death and death / birth, and neither may be computed."""
        analysis, key = self.analysis, (underlying(birth), underlying(death))
        if key in self.birth_deaths:
            return
        if inputs := self._as_written(birth, death):
            self.birth_deaths[key] = inputs
            return
        births, deaths = analysis.unknown(birth), analysis.unknown(death)
        if not (births and deaths) or births is deaths or {births, deaths} & self.functions.known.keys():
            raise Inexpressible(
                "its BirthDeath needs two random rates, or a birthRate - deathRate above 0 and a deathRate / birthRate"
                " that are each a constant or a random variable"
            )
        analysis.lose(deaths, f'is kept below "{births.name}" by BEAST, whose birth-death model cannot shrink')
        if not 0 < analysis.value(deaths) < analysis.value(births):
            analysis.restart(deaths, analysis.value(births) / 2, "which needs it between 0 and the birth rate")
        (b, d), ids, id = map(analysis.value, (births, deaths)), self.document.ids, self.document.ids.of[tree]
        net = self.parameter(ids.unique(f"{id}.diversification"), b - d, 0, math.inf)
        turnover = self.parameter(ids.unique(f"{id}.turnover"), d / b, 0, 1)
        survival, known = calculate("-", constant(1), turnover), self.functions.known
        known[births] = rate = self._logged(births, replace(calculate("/", net, survival), low=0))
        known[deaths] = self._logged(deaths, calculate("*", self.functions.short(rate), turnover))
        inverse = self.functions.input(calculate("/", survival, self.functions.short(rate)), f"{id}.inverseJacobian")
        self.document.jacobians.append(element("distribution", "Prior", element("distr", "OneOnX"), x=inverse))
        self.birth_deaths[key] = {"birthDiffRate": net.words[0], "relativeDeathRate": turnover.words[0]}

    def _as_written(self, birth: Any, death: Any) -> dict[str, str] | None:
        """BEAST's inputs, if the program has them already, by whatever algebra."""
        analysis = self.analysis
        nodes = [rate for rate in (birth, death) if not is_fixed(rate)]
        above = sorted((v for v in {*nodes, *depended_on(nodes)} if v.is_random), key=lambda v: v.serial)
        free = [v for v in map(analysis.unknown, above) if v]
        if not all(is_number(analysis.value(v)) and v not in self.functions.known for v in free):
            return None
        rows = []
        for factor in PROBES:
            values = {v: (analysis.value(v) or 0.5) * factor ** (1 + 1 / (i + 2)) for i, v in enumerate(free)}
            b, d = map(analysis.probe(values), (birth, death))
            if not b or d is None:
                return None
            rows.append([b - d, d / b, *values.values()])
        columns, found = np.array(rows, dtype=float).T, {}
        for name, column, most in zip(("birthDiffRate", "relativeDeathRate"), columns, (math.inf, 1)):
            same = [v for v, other in zip(free, columns[2:]) if np.allclose(column, other, 1e-12, 0)]
            prior = analysis.value(same[0].definition) if same else None
            if prior and prior.bounds[0] >= 0 and prior.bounds[1] <= most:
                found[name] = "@" + self.document.ids.of[same[0]]
            elif np.allclose(column, column[0], 1e-12, 0) and 0 <= column[0] < most:
                found[name] = number(column[0])
        return found if len(found) == 2 else None

    def moves(self, tree: Any) -> bool:
        return self.analysis.unknown(base_tree(tree)) is not None
