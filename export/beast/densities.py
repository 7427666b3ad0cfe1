"""The terms of the posterior other than alignments: distributions, tree priors, calibrations and constraints."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

from spforth.export.beast import limits
from spforth.export.beast.document import element, flat, references, uniform
from spforth.export.beast.functions import Value, calculate, constant, is_constant, numbers, parts
from spforth.export.beast.state import State
from spforth.export.partitions import chosen_call
from spforth.export.reading import Inexpressible, call_of, underlying, without_clocks
from spforth.model.nodes import Call, Variable, is_fixed

# BEAST's class, its input for each argument, and its settings.
DISTRIBUTIONS: dict[str, tuple[str, dict[str, str], dict[str, str]]] = {
    "Normal": ("Normal", {"mean": "mean", "sd": "sigma"}, {}),
    "LogNormal": ("LogNormalDistributionModel", {"meanlog": "M", "sdlog": "S"}, {}),
    "Exponential": ("Exponential", {"rate": "mean"}, {}),
    "Gamma": ("Gamma", {"shape": "alpha", "rate": "beta"}, {"mode": "ShapeRate"}),
    "Beta": ("Beta", {"alpha": "alpha", "beta": "beta"}, {}),
    "Dirichlet": ("Dirichlet", {"alpha": "alpha"}, {}),
    "UncorrelatedLognormal": ("LogNormalDistributionModel", {"mean": "M", "sdlog": "S"}, {"meanInRealSpace": "true"}),
    "UncorrelatedExponential": ("Exponential", {"mean": "mean"}, {}),
}


class Terms:
    """Those of one variable."""

    def __init__(self, state: State, variable: Variable) -> None:
        self.state, self.functions, self.value = state, state.functions, state.analysis.value
        self.variable, self.document, self.id = variable, state.document, state.document.ids.of[variable]
        self.is_observed = state.analysis.is_observed(variable)

    def write(self) -> None:
        call = chosen_call(self.variable.definition)
        if self.variable.is_random:
            self.density(self.variable, call)
        elif call.component.name == "Density":
            self.density(call.arguments["value"], chosen_call(call.arguments["distribution"]))
        elif not call.fixed:
            CONSTRAINTS[call.component.name](self, **call.arguments)
        elif not self.value(call).holds:
            raise Inexpressible("it never holds")

    def add(self, spec: str, *children: Any, **inputs: Any) -> None:
        section, suffix = (self.document.likelihood, "density") if self.is_observed else (self.document.prior, "prior")
        self.document.add(section, "distribution", spec, f"{self.id}.{suffix}", *children, **inputs)

    def prior(self, x: Value, distribution: Element) -> None:
        if is_constant(x):  # a density that depends on nothing in the state is NaN
            x = self.state.fixed(self.document.ids.unique(f"{self.id}.value"), [item.low for item in parts(x)])
        write = self.functions.ordered if distribution.get("spec") == "Dirichlet" else self.functions.input
        self.add("Prior", distribution, x=write(x, f"{self.id}.value"))

    def on(self, value: Any, distribution: Element) -> None:
        """The age of a clade, less any constant, is an MRCAPrior, as BEAUti would write it."""
        difference, offset = call_of(value, "-"), None
        if difference and is_fixed(difference.arguments["b"]):
            offset = numbers(self.value(difference.arguments["b"]))
        age = call_of(difference.arguments["a"] if difference and offset else value, "NodeAge")
        node = chosen_call(age.arguments["node"]) if age and not age.fixed else None
        if node and without_clocks(tree := node.arguments["tree"]).tree is tree:
            if offset:
                distribution.set("offset", offset)
            trees = self.state.trees
            self.add("MRCAPrior", distribution, tree=trees.reference(tree), taxonset=trees.clade(node, self.id))
        else:
            self.prior(self.functions[value], distribution)

    def distribution(self, call: Call) -> Element:
        if (word := call.component.name) == "Uniform":
            return uniform(*self.value(call).bounds)
        spec, names, settings = DISTRIBUTIONS[word]
        given = {name: self.functions[call.arguments[argument]] for argument, name in names.items()}
        if word == "Exponential":
            given["mean"] = calculate("/", constant(1), given["mean"])
        inputs = {name: self.functions.ordered(value, f"{self.id}.{name}") for name, value in given.items()}
        return element("distr", spec, **settings, **inputs)

    def density(self, value: Any, call: Call) -> None:
        word = call.component.name
        if word in TREE_PRIORS:
            if without_clocks(value).tree is not value:
                raise Inexpressible("it has no density for a tree that a clock has scaled")
            TREE_PRIORS[word](self, self.state.trees.reference(value), **call.arguments)
            self._ranges(value, call)
        elif word == "BranchLengths":
            if self.state.moves(value) or without_clocks(value).tree is not value:
                raise Inexpressible("it samples only time trees, and has no BranchLengths", word=word)
            self.density(self.value(value).lengths, chosen_call(call.arguments["distribution"]))
        elif word == "RandomWalk":
            self._walk(value, chosen_call(call.arguments["first"]), call.arguments["sd"])
        elif word == "Uniform" and not call.fixed:
            self._between(self.functions[value], call)
        elif word == "PhyloCTMC":
            raise Inexpressible("it has no Density of an alignment", "observe the alignment")
        else:
            self._of_numbers(value, call)

    def _ranges(self, tree: Any, call: Call) -> None:
        """Those of the tips' dates. In a tree that stays as it is, each only adds its constant."""
        state, taxa = self.state, self.value(tree).topology.taxa
        widths = self.value(call).tip_dates.widths(taxa)
        if not state.moves(tree):
            for width in widths[widths > 0].tolist():
                self.prior(constant(width / 2), uniform(0, width))
        elif tree is not self.variable and widths.any():
            raise Inexpressible("it has no Density with ranges of dates")
        for tip in (tip for tip in state.moving_tips if tip.tree is self.variable and not tip.variable):
            inputs = {"tree": state.trees.reference(tree), "taxonset": state.trees.taxon_set([tip.taxon], self.id)}
            self.add("MRCAPrior", uniform(tip.youngest, tip.oldest), **inputs, tipsonly="true")
            self.document.columns += references("log", [self.document.prior[-1].attrib["id"]])

    def _walk(self, value: Any, first: Call, sd: Any) -> None:
        """A Prior on the first item, and one on the steps."""
        functions = self.functions
        items = functions.items(functions[value])
        if first.component.name == "Uniform" and not first.fixed:
            self._between(items[0], first)
        else:
            self._of_numbers(float(self.value(value)[0]), first, items[0])
        if steps := [functions.short(calculate("-", after, before)) for before, after in pairwise(items)]:
            sigma = functions.input(functions[sd], f"{self.id}.sigma")
            self.prior(steps, element("distr", "Normal", mean="0", sigma=sigma))

    def _of_numbers(self, value: Any, call: Call, item: Value | None = None) -> None:
        """Of an `item` of a vector, which is no node, the value is only its start."""
        analysis, word = self.state.analysis, call.component.name
        if limits.is_on_edge(self.value(call), self.value(value)):
            analysis.lose(self.variable, f"may leave BEAST unable to start, as its {word} has no density at 0 or 1")
        fault = limits.fault_of(analysis, self.state.reach, call, value)
        if item and not fault:
            self.prior(item, self.distribution(call))
        elif not fault:
            self.on(value, self.distribution(call))
        elif word == "Gamma":
            self._gamma(item or self.functions[value], **call.arguments)
            analysis.lose(self.variable, f"{fault}, so the same density is written as an InverseGamma of its inverse")
        else:
            self._beta(item or self.functions[value], **call.arguments)
            analysis.lose(self.variable, f"{fault}, so the same density is written as a Dirichlet of two items")

    def _gamma(self, x: Value, shape: Any, rate: Any, **_: Any) -> None:
        """The density of 1 / x, and the Jacobian 1 / x^2."""
        functions = self.functions
        alpha = functions.input(functions[shape], f"{self.id}.alpha")
        beta = functions.input(functions[rate], f"{self.id}.beta")
        inverse = functions.mapped(x, lambda item: calculate("/", constant(1), item))
        self.prior(inverse, element("distr", "InverseGamma", alpha=alpha, beta=beta))
        self.prior(x, element("distr", "OneOnX"))
        self.prior(x, element("distr", "OneOnX"))

    def _beta(self, x: Value, alpha: Any, beta: Any, **_: Any) -> None:
        functions = self.functions
        weights = functions.input([functions[alpha], functions[beta]], f"{self.id}.alpha")
        for item in functions.items(x) if isinstance(x, list) or x.size else [x]:
            self.prior([item, calculate("-", constant(1), item)], element("distr", "Dirichlet", alpha=weights))

    def _between(self, x: Value, call: Call) -> None:
        """BEAST's Uniform has constant bounds."""
        lower, upper = (self.functions[call.arguments[side]] for side in ("lower", "upper"))
        self.prior(self.functions.mapped(x, lambda item: calculate("-", item, lower)), flat(0))
        self.prior(self.functions.mapped(x, lambda item: calculate("-", upper, item)), flat(0))
        size = len(x) if isinstance(x, list) else x.size
        width = calculate("-", upper, lower)
        self.prior([width] * size if size else width, element("distr", "OneOnX"))

    def less_than(self, left: Any, right: Any) -> None:
        if is_fixed(left):
            self.on(right, flat(self.value(left)))
        elif is_fixed(right):
            self.on(left, uniform(-math.inf, self.value(right)))
        else:
            self.prior(calculate("-", self.functions[right], self.functions[left]), flat(0))

    def bounded(self, value: Any, lower: Any, upper: Any) -> None:
        """One Uniform with both bounds would add -log(upper - lower)."""
        if is_fixed(lower) and is_fixed(upper) and self.value(lower) == self.value(upper):
            raise Inexpressible("a chain cannot keep a continuous value at one point")
        self.less_than(lower, value)
        self.less_than(value, upper)

    def monophyly(self, tree: Any, **_: Any) -> None:
        trees, call = self.state.trees, chosen_call(self.variable.definition)
        if self.state.moves(tree):
            self.add("MRCAPrior", tree=trees.reference(tree), taxonset=trees.clade(call, self.id), monophyletic="true")
        elif not self.value(call).holds:
            raise Inexpressible("it never holds")

    def yule(self, tree: str, birthRate: Any, **_: Any) -> None:
        self.add("YuleModel", tree=tree, birthDiffRate=self.functions.parameter(birthRate, "the birthRate of Yule"))

    def birth_death(self, tree: str, birthRate: Any, deathRate: Any, samplingProbability: Any = 1, **_: Any) -> None:
        if not (rates := self.state.birth_deaths.get((underlying(birthRate), underlying(deathRate)))):
            raise Inexpressible("it has no Density under BirthDeath")
        sampled = self.functions.parameter(samplingProbability, "samplingProbability")
        self.add("BirthDeathGernhard08Model", tree=tree, **rates, sampleProbability=sampled)

    def coalescent(self, tree: str, populationSize: Any, growthRate: Any = None, **_: Any) -> None:
        inputs = {"popSize": self.functions.input(self.functions[populationSize], f"{self.id}.size")}
        if growthRate is not None:
            inputs["growthRate"] = self.functions.input(self.functions[growthRate], f"{self.id}.growth")
        model = element(
            "populationModel", "ConstantPopulation" if growthRate is None else "ExponentialGrowth", **inputs
        )
        self.add("Coalescent", model, _intervals(tree))

    def skyline(self, tree: str, sizes: Any, groups: Any, **_: Any) -> None:
        counts = element("groupSizes", "IntegerParameter", value=self.functions.input(self.functions[groups]))
        written = self.functions.ordered(self.functions[sizes], f"{self.id}.sizes")
        self.add("BayesianSkyline", counts, _intervals(tree), popSizes=written)


def _intervals(tree: str) -> Element:
    """The starting tree holds the dates."""
    return element("treeIntervals", "TreeIntervals", tree=tree)


TREE_PRIORS: dict[str, Callable[..., None]] = {
    "Yule": Terms.yule,
    "BirthDeath": Terms.birth_death,
    "Coalescent": Terms.coalescent,
    "Skyline": Terms.skyline,
}
CONSTRAINTS: dict[str, Callable[..., None]] = {
    "LessThan": Terms.less_than,
    "GreaterThan": lambda terms, left, right: terms.less_than(right, left),
    "Bounded": Terms.bounded,
    "Monophyly": Terms.monophyly,
}
