"""What a chain moves, and all that is computed from it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis, number
from spforth.export.beast import limits
from spforth.export.beast.document import Document, element, flat, references, uniform
from spforth.export.beast.functions import (
    ARITHMETIC,
    LONG_VECTOR,
    Formula,
    Functions,
    Value,
    calculate,
    constant,
    numbers,
)
from spforth.export.beast.operators import Parameter
from spforth.export.beast.trees import Trees, branch_order, taxon_labels
from spforth.export.partitions import Partition, base_tree, chosen_call, clade_members
from spforth.export.ranges import Reach
from spforth.export.reading import Inexpressible, call_of, underlying
from spforth.model import types
from spforth.model.nodes import Call, Node, Variable, depended_on, is_fixed
from spforth.model.values import is_number
from spforth.text.errors import listing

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
        self.sampled: dict[Variable, Parameter] = {}
        self.stand_ins: list[tuple[Parameter, list[Variable]]] = []  # each with those that it is sampled in place of
        self.reach = Reach(analysis)
        self._whole: set[Variable | None] = set()  # the vectors that BEAST takes only as one RealParameter
        self._columns = {v: self._item_ids(v) for v in analysis.graph.variables.values() if self._is_logged_vector(v)}
        self._orders: dict[Variable, list[int]] = {}
        self._guarded: set[tuple[Formula, float]] = set()
        for partition in partitions:
            with analysis.blaming(partition.variable):
                self._prepare(partition)
        for variable in filter(analysis.unknown, analysis.counted):
            limits.prepare(analysis, variable)
        for variable in analysis.counted:
            if prior := call_of(variable.definition, "BirthDeath"):
                with analysis.blaming(variable):
                    self._change_variables(variable, prior.arguments["birthRate"], prior.arguments["deathRate"])
        for node in analysis.graph.ordered():
            if not node.fixed:
                self._add(node)

    def _is_logged_vector(self, variable: Variable) -> bool:
        value = self.analysis.value(variable)
        return not (variable.fixed or self.analysis.is_observed(variable) or is_number(value)) and _is_numeric(value)

    def _item_ids(self, variable: Variable) -> list[str]:
        """They head the columns of the trace, so they are taken before any others."""
        ids = self.document.ids
        wishes = [f"{ids.of[variable]}.{place}" for place in range(1, len(self.analysis.value(variable)) + 1)]
        found = [ids.unique(wish) for wish in wishes]
        if taken := [wish for wish, id in zip(wishes, found) if id != wish]:
            self.analysis.lose(variable, f"shares a name with another variable in BEAST's trace: {listing(taken)}")
        return found

    def _prepare(self, partition: Partition) -> None:
        analysis = self.analysis
        vectors = partition.frequencies, partition.root_frequencies, *partition.branch_rates
        self._whole.update(map(analysis.unknown, vectors))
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
        functions, id = self.functions, self.document.ids.of[variable]
        if isinstance(value, Formula) and not value.size:
            named = self._log(value, id)
            return value if value in functions.parameters or value.is_constant else named
        if isinstance(value, Formula) and len(self._columns[variable]) > LONG_VECTOR:
            self.analysis.lose(variable, f"has the columns {id}_1, {id}_2, ... in BEAST's trace, as it is long")
            self._log(value, id)
        else:
            for item, column in zip(functions.in_place(value), self._columns[variable]):
                self._log(item, column)
        return value

    def _log(self, formula: Formula, id: str) -> Formula:
        self.document.columns += references("log", [id])
        return self.functions.named(formula, id)

    def _random(self, variable: Variable) -> Value:
        """BEAST has no cheap way to take an item from a vector, so each is a parameter of its own where it can be."""
        analysis, id = self.analysis, self.document.ids.of[variable]
        start, prior = analysis.value(variable), chosen_call(variable.definition)
        if analysis.is_observed(variable):
            return list(map(constant, start)) if np.ndim(start) else self.fixed(id, start)
        low, high = analysis.value(prior).bounds
        if prior.component.name == "Uniform":
            low, high = self.functions[prior.arguments["lower"]].low, self.functions[prior.arguments["upper"]].high
        if isinstance(variable.type, types.SimplexType):
            high = 1
        if np.ndim(start) and variable not in self._whole:
            self.sampled[variable] = self.add_parameter(self._columns[variable], start, low, high)
            return [Formula(("@" + item,), low, high) for item in self._columns[variable]]
        order = self._orders.get(variable)
        self.sampled[variable] = self.add_parameter([id], start[order] if order else start, low, high)
        found = self._formula(id, start, low, high)
        if order:
            self.functions.places[found] = np.argsort(order).tolist()
        return found

    def _formula(self, id: str, start: Any, low: float, high: float) -> Formula:
        found = Formula(("@" + id,), low, high, len(start) if np.ndim(start) else None)
        self.functions.parameters.add(found)
        return found

    def fixed(self, id: str, value: Any) -> Formula:
        """A parameter with no operator."""
        self.document.state.append(element("stateNode", "RealParameter", id=id, value=numbers(value)))
        return self._formula(id, value, float(np.min(value)), float(np.max(value)))

    def add_parameter(self, ids: list[str], start: Any, low: float, high: float) -> Parameter:
        """Under one id, or one for each item."""
        bounds = {side: number(x) for side, x in (("lower", low), ("upper", high)) if math.isfinite(x)}
        for id, part in zip(ids, np.reshape(start, (len(ids), -1))):
            self.document.state.append(element("stateNode", "RealParameter", id=id, **bounds, value=numbers(part)))
        self.document.columns += references("log", ids)
        return Parameter(ids, np.ravel(start), low, high)

    def _stand_in(self, wish: str, start: float, high: float, variables: list[Variable]) -> Formula:
        id = self.document.ids.unique(wish)
        self.stand_ins.append((self.add_parameter([id], start, 0, high), variables))
        return self._formula(id, start, 0, high)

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
        (b, d), id = map(analysis.value, (births, deaths)), self.document.ids.of[tree]
        net = self._stand_in(f"{id}.diversification", b - d, math.inf, [births, deaths])
        turnover = self._stand_in(f"{id}.turnover", d / b, 1, [births, deaths])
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
