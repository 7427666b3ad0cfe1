"""CodePhy: random variables, deterministic functions and constraints, as one JSON object."""

import json
import math
from importlib.metadata import version
from typing import Any

from spforth.export.codephy_values import AGES, OPERATIONS, Expression, Reference, Values, as_json, constant
from spforth.export.reading import (
    CLOCKS,
    ELEMENTS,
    SITE_RATE_MODELS,
    Inexpressible,
    call_of,
    is_known_data,
    repetitions,
    translate_nodes,
    underlying,
    without_clocks,
    written_items,
)
from spforth.export.tips import Tips, known_tree
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, VectorNode, fixed_value, is_fixed
from spforth.model.values import is_number

Json = dict[str, Any]

# Each component that CodePhy can say, with the parameters that are accounted for. Any other is refused.
SCALARS = {
    "Normal": "mean sd dimension",
    "LogNormal": "meanlog sdlog dimension",
    "Exponential": "rate dimension",
    "Gamma": "shape rate dimension",
    "Beta": "alpha beta dimension",
    "Uniform": "lower upper dimension",
}
TREES = {"Yule": "birthRate taxa", "BirthDeath": "birthRate deathRate taxa", "Coalescent": "populationSize taxa"}
RELAXED_CLOCKS = {"UncorrelatedLognormal": "tree mean sdlog", "UncorrelatedExponential": "tree mean"}
MATRICES = {
    "JC69": "",
    "K80": "kappa",
    "HKY": "kappa baseFrequencies",
    "GTR": "rates baseFrequencies",
    **dict.fromkeys(("F81", "WAG", "JTT", "LG"), "baseFrequencies"),
    "GY94": "omega codonFrequencies kappa geneticCode",
    "Mk": "states",
    "RateMatrix": "matrix",
}
OTHERS = {
    "Dirichlet": "alpha",
    "Mixture": "distributions weights",
    "PhyloCTMC": "tree Q siteRates branchRates dimension",
    "DiscreteGamma": "shape categories invariantProportion",
    "DiscreteGammaVector": "shape categories sites",
    "InvariantSites": "proportion",
    "FreeRates": "rates weights",
    **dict.fromkeys(CLOCKS, "tree rate rates"),
    **dict.fromkeys(("LessThan", "GreaterThan", "Equals"), "left right"),
    "Bounded": "value lower upper",
}
KNOWN = SCALARS | TREES | RELAXED_CLOCKS | MATRICES | OTHERS
REMEDIES = {
    "BranchLengths": "MrBayes (--mrbayes) has unrooted trees",
    "ascertainment": "BEAST 2 (--beast) and MrBayes (--mrbayes) have it",
    **dict.fromkeys(("dates", "samplingProbability"), "BEAST 2 (--beast) and PhyloSpec (--phylospec) have it"),
    **dict.fromkeys(("FossilBirthDeath", "PhyloBM", "PhyloOU", "growthRate"), "PhyloSpec (--phylospec) has it"),
}
RANGES = {"PositiveReal": (0.0, math.inf), "NonNegativeReal": (0.0, math.inf), "Probability": (0.0, 1.0)}


def write(graph: ModelGraph, name: str) -> str:
    model = _Model(graph)
    translate_nodes(graph, "CodePhy", model.add)
    model.names.warn_of_changes("CodePhy")
    document = {
        "codephyVersion": "0.1",
        "model": name,
        "metadata": {"software": {"name": "spforth", "version": version("spforth")}},
        "randomVariables": model.random,
        "deterministicFunctions": model.functions,
        "constraints": model.constraints,
    }
    return json.dumps(document, indent=2) + "\n"


class _Model(Values):
    def __init__(self, graph: ModelGraph) -> None:
        super().__init__(graph)
        self.graph, self.tips = graph, Tips(graph)
        self.random: dict[str, Json] = {}
        self.constraints: list[Json] = []
        self.drawn: set[Call] = set()  # the site-rate models that an alignment has taken
        self.adopted: dict[Node, str] = {}  # the name that a variable gives to its definition
        for variable in reversed(graph.variables.values()):
            if variable.kind == "deterministic" and isinstance(variable.definition, Call):
                self.adopted[variable.definition] = self.names.of[variable]

    def add(self, node: Node, owner: Variable) -> None:
        self.owner = owner
        if isinstance(node, Variable):
            {"stochastic": self._draw, "constraint": self._constrain, "deterministic": self._assign}[node.kind](node)
        elif isinstance(node, Call) and not is_known_data(node):
            self._add_call(node)
        elif isinstance(node, VectorNode) and not is_known_data(node):
            self.add_vector(node)

    def _add_call(self, call: Call) -> None:
        name = call.component.name
        if name in ELEMENTS and (item := underlying(call)) is not call:
            if is_known_data(item) or item in self.terms:
                self.terms[call] = self.term(item)
            return
        if name in OPERATIONS or name in AGES:
            self.add_operation(call)
            return
        if name not in KNOWN:
            of_what = " of a random variable" if call.component.group == "data" else ""
            raise Inexpressible(f"it has no {name}{of_what}", REMEDIES.get(name, ""))
        for parameter in call.arguments:
            if parameter not in KNOWN[name].split():
                raise Inexpressible(f"it has no place for the {parameter} of {name}", REMEDIES.get(parameter, ""))
        if name in MATRICES:
            self.terms[call] = self._matrix(self.adopted.get(call) or self.fresh("Q"), call)
        elif name in SITE_RATE_MODELS:
            rates = self.adopted.get(call) or self.fresh("siteRates")
            self.random[rates] = {"distribution": _distribution("Mixture", "RealVector", self._site_rates(call))}
            self.terms[call] = Reference(rates)

    def _arguments(self, call: Call, *left_out: str) -> Json:
        """A constant Simplex is renormalised, as it is for evaluation."""

        def value(name: str, argument: Any) -> Any:
            rescaled = isinstance(call.component.parameters[name].type, types.SimplexType) and is_fixed(argument)
            return self.proportions(argument) if rescaled else self.term(argument)

        return {name: value(name, argument) for name, argument in call.arguments.items() if name not in left_out}

    def _matrix(self, name: str, call: Call) -> Reference:
        function, arguments = call.component.name, self._arguments(call, "rates")
        if function in ("K80", "F81"):
            function, arguments = "HKY", {"kappa": 1.0, "baseFrequencies": [0.25] * 4} | arguments
        elif function == "GTR":
            pairs = ("rateAC", "rateAG", "rateAT", "rateCG", "rateCT", "rateGT")
            if len(rates := self.items(call.arguments["rates"])) != len(pairs):
                raise Inexpressible(f"GTR needs 6 rates, but has {len(rates)}")
            arguments = dict(zip(pairs, rates)) | arguments
        elif function == "GY94":
            arguments.setdefault("kappa", call.component.parameters["kappa"].default)
        return self.define(name, function, arguments, standard=function in ("JC69", "HKY", "GTR"))

    def _site_rates(self, call: Call) -> Json:
        given = self._arguments(call)
        invariant = given.get("proportion", given.get("invariantProportion"))
        varying = 1.0 if invariant is None else self.computed("-", 1.0, invariant)
        if call.component.name == "FreeRates":
            rates, weights = self.items(call.arguments["rates"]), self.proportions(call.arguments["weights"])
            mean = self.joined("+", [self.computed("*", weight, rate) for weight, rate in zip(weights, rates)])
            components = [{"distribution": "Constant", "value": self.computed("/", rate, mean)} for rate in rates]
        elif call.component.name == "InvariantSites":
            components, weights = [{"distribution": "Constant", "value": self.computed("/", 1.0, varying)}], [varying]
        else:
            if not is_number(given["categories"]):
                raise Inexpressible("the number of categories must be a constant")
            shape, categories = given["shape"], {"type": "mean", "categories": int(given["categories"])}
            rate = shape if invariant is None else self.computed("*", shape, varying)
            components = [{"distribution": "Gamma", "shape": shape, "rate": rate, "discretization": categories}]
            weights = [varying]
        if invariant is not None:
            components, weights = [{"distribution": "Constant", "value": 0.0}, *components], [invariant, *weights]
        if components[0]["distribution"] == "Constant":
            self.warn("needs the distribution Constant, which is spforth's own: other CodePhy tools may not know it")
        return {"components": components, "weights": weights}

    def _assign(self, variable: Variable) -> None:
        """Constants, clocks and distributions have no names of their own, and are written where they are used."""
        name, definition = self.names.of[variable], variable.definition
        term = self.terms.get(definition) if isinstance(definition, Node) else None
        function = definition.component.name if isinstance(definition, Call) else ""
        if isinstance(term, Expression) and function in ("vectorElement", "normalize"):
            arguments = self._arguments(definition)
            arguments = {"values": arguments["vector"]} if function == "normalize" else arguments
            term = self.define(name, function, arguments, standard=True)
        elif term is not None and term != Reference(name):
            term = self.define(name, "identity", {"value": term})
        if term is not None:
            self.terms[variable] = term
        elif not self.graph.network.out_degree(variable):
            self.warn("is left out: nothing uses it, and CodePhy has no such value on its own")

    def _draw(self, variable: Variable) -> None:
        name = self.names.of[variable]
        self.random[name] = entry = {"distribution": self._distribution_of(variable, underlying(variable.definition))}
        if variable.observed:
            entry["observedValue"] = _observation(variable.type, fixed_value(variable.observed.value))
        if variable.initial:
            self.warn("loses its initial value, for which CodePhy has no place")
        self.terms[variable] = Reference(name)

    def _distribution_of(self, variable: Variable, call: Call) -> Json:
        name = call.component.name
        generates = "RealVector" if variable.type.family == "vector" else "Real"
        if name in SCALARS:
            draws = {} if (number := repetitions(variable)) is None else {"dimension": number}
            return _distribution(name, generates, self._arguments(call) | draws)
        if name in TREES:
            if "taxa" in call.arguments:
                self.warn("loses its taxa, for which CodePhy has no place")
            if not variable.observed and (tree := known_tree(variable)) and len(tree.fossils):
                self.warn("loses the dates of its tips, for which CodePhy has no place: they all get one age")
            return _distribution(name, "Tree", self._arguments(call, "taxa"))
        if name in RELAXED_CLOCKS:
            return self._branch_rates(call)
        if name == "Dirichlet":
            return _distribution(name, "Simplex", {"alpha": self.items(call.arguments["alpha"])})
        if name == "PhyloCTMC":
            return _distribution(name, "Alignment", self._sequences(variable, call))
        parts = [call_of(part, *SCALARS) for part in written_items(call.arguments["distributions"]) or ()]
        if not all(parts):
            raise Inexpressible("its Mixture holds only plain distributions of one number")
        components = [{"distribution": part.component.name, **self._arguments(part)} for part in parts if part]
        weights = self.proportions(call.arguments["weights"])
        return _distribution(name, generates, {"components": components, "weights": weights})

    def _branch_rates(self, call: Call) -> Json:
        tree, given = without_clocks(call.arguments["tree"]).tree, self._arguments(call, "tree")
        branches = len(value.lengths) if (value := known_tree(tree)) else 2 * len(self.tips.names(tree)) - 2
        if branches < 1:
            raise Inexpressible("the number of branches must be known", "give the tree taxa, init or data")
        if "sdlog" not in given:
            rate = self.computed("/", 1.0, given["mean"])
            return _distribution("Exponential", "RealVector", {"rate": rate, "dimension": branches})
        shift = self.computed("/", self.computed("*", given["sdlog"], given["sdlog"]), 2.0)
        meanlog = self.computed("-", self.computed("log", given["mean"]), shift)
        return _distribution(
            "LogNormal", "RealVector", {"meanlog": meanlog, "sdlog": given["sdlog"], "dimension": branches}
        )

    def _sequences(self, variable: Variable, call: Call) -> Json:
        clocked = without_clocks(call.arguments["tree"])
        parameters = {"tree": self.term(clocked.tree), **self._arguments(call, "tree", "dimension")}
        if len(clocked.branch_rates) + ("branchRates" in parameters) > 1:
            raise Inexpressible("its PhyloCTMC takes only one rate for each branch")
        if clocked.branch_rates:
            parameters["branchRates"] = self.term(clocked.branch_rates[0])
        if "branchRates" in parameters and not isinstance(parameters["branchRates"], Reference):
            self.warn("relies on the order of a tree's branches, which CodePhy leaves to the engine")
        if clocked.rates:
            parameters["rate"] = self.joined("*", list(map(self.term, clocked.rates)))
        if shared := call_of(call.arguments.get("siteRates"), *SITE_RATE_MODELS):
            parameters["siteRates"] = self._own_site_rates(shared)
        model = call_of(call.arguments.get("siteRates"), "DiscreteGammaVector")
        if "dimension" in call.arguments or (model and "sites" in model.arguments and not variable.observed):
            self.warn("loses its number of sites, for which CodePhy has no place")
        return parameters

    def _own_site_rates(self, model: Call) -> Any:
        """The categories are summed out in each alignment, so each after the first needs another draw."""
        if model not in self.drawn:
            self.drawn.add(model)
            return self.terms[model]
        self.random[name := self.fresh("siteRates")] = self.random[self.terms[model].text]
        return Reference(name)

    def _constrain(self, variable: Variable) -> None:
        call = underlying(variable.definition)
        kind, given = call.component.name, call.arguments
        if kind != "Bounded":
            self._compare(kind, given["left"], given["right"])
        elif is_fixed(given["lower"]) and is_fixed(given["upper"]):
            self._bound(given["value"], fixed_value(given["lower"]), fixed_value(given["upper"]))
        else:
            self._compare("GreaterThan", given["value"], given["lower"])
            self._compare("LessThan", given["value"], given["upper"])
        self.warn("loses its name: CodePhy's constraints have none")

    def _name(self, argument: Any, role: str) -> str:
        return self.named(self.term(argument), role).text

    def _bound(self, value: Any, lower: float, upper: float) -> None:
        name = self._name(value, "value")
        self.constraints.append({"type": "Bounded", "variable": name, "lower": lower, "upper": upper})

    def _compare(self, kind: str, left: Any, right: Any) -> None:
        """Both sides must be names, but a bound by a number can often be said as Bounded."""
        if is_fixed(left) and not is_fixed(right):
            kind, left, right = {"LessThan": "GreaterThan", "GreaterThan": "LessThan"}.get(kind, kind), right, left
        limit = fixed_value(right) if is_fixed(right) else None
        if limit is not None and is_number(limit) and kind != "Equals":
            lowest, highest = _range(left)
            lower, upper = (lowest, limit) if kind == "LessThan" else (limit, highest)
            if -math.inf < lower < upper < math.inf:
                self._bound(left, lower, upper)
                return
        other = limit if is_number(limit) and kind == "Equals" else self._name(right, "right")
        self.constraints.append({"type": kind, "left": self._name(left, "left"), "right": other})


def _distribution(type: str, generates: str, parameters: Json) -> Json:
    return {"type": type, "generates": generates, "parameters": as_json(parameters)}


def _observation(kind: types.Type, value: Any) -> Any:
    if kind is not types.ALIGNMENT:
        return constant(types.SIMPLEX.check(value) if isinstance(kind, types.SimplexType) else value)
    alignment = kind.check(value)
    return [{"taxon": name, "sequence": text} for name, text in zip(alignment.names, alignment.sequences())]


def _range(value: Any) -> tuple[float, float]:
    uniform = call_of(getattr(underlying(value), "definition", None), "Uniform")
    if uniform and uniform.fixed:
        return fixed_value(uniform.arguments["lower"]), fixed_value(uniform.arguments["upper"])
    return RANGES.get(types.type_of(value).name, (-math.inf, math.inf))
