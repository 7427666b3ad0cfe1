"""Trees, and what evolves along them. These depend on the data, so each is spelt out for the variable that draws it."""

from collections.abc import Callable
from typing import Any

from spforth.export.phylospec.data import DELIMITER, Data
from spforth.export.phylospec.dates import tip_ages
from spforth.export.phylospec.expressions import BRANCH_ORDER, items, known
from spforth.export.phylospec.library import SIMPLEX
from spforth.export.phylospec.syntax import Array, Expression, Index, Literal, Name, binary, call
from spforth.export.reading import (
    SITE_RATE_MODELS,
    ClockedTree,
    Inexpressible,
    call_of,
    keywords,
    underlying,
    without_clocks,
    written_items,
)
from spforth.export.tips import given, known_tree
from spforth.model import types
from spforth.model.nodes import Call, Node, fixed_value, is_fixed
from spforth.model.values import equal
from spforth.phylo import alphabets
from spforth.phylo.taxa import key
from spforth.text.errors import count


class Processes:
    """Each method of RULES takes a component's arguments under their Python names, as in `expressions`."""

    def __init__(self, data: Data) -> None:
        self.data, self.script, self.term = data, data.script, data.term
        self.tips = data.tips

    def optional(self, argument: Any) -> Expression | None:
        return None if argument is None else self.term(argument)

    def _taxa(self, named: Any, dated: bool = False) -> Expression:
        """Those of an alignment wherever that says the same, since every engine takes them."""
        variable = self.script.owner
        chosen = () if named is None else types.TAXON_SET.check(known(named, "taxa")).names
        if self.data.ages:
            self.script.warn(f"has the ages of its tips in their names, as name{DELIMITER}age: engines take no others")
        elif dated and any((ages := tip_ages(variable, self.tips)).values()):
            return Array([self.data.taxon(name, age) for name, age in ages.items()])
        names = chosen or self.tips.names(variable) or (tuple(tip_ages(variable, self.tips)) if dated else ())
        witness = self.tips.witness(variable)
        if witness and witness.type is types.ALIGNMENT:
            rows = types.ALIGNMENT.check(fixed_value(given(witness))).names
            if self.data.ages or set(map(key, rows)) == set(map(key, names)):
                return call("taxa", alignment=self.data.alignment(given(witness), user=witness))
        if not chosen and known_tree(variable):
            return call("taxa", tree=self.term(given(variable)))
        if names:
            return self.data.taxa_named(names)
        raise Inexpressible("a tree prior needs its taxa", 'give them with `"taxa" with`, init, or observed data')

    def yule(self, birth_rate: Any, taxa: Any = None) -> Expression:
        return call("Yule", birthRate=self.term(birth_rate), taxa=self._taxa(taxa))

    def birth_death(
        self, birth_rate: Any, death_rate: Any, sampling_probability: Any = None, taxa: Any = None
    ) -> Expression:
        if _is_number(death_rate, 0) and (sampling_probability is None or _is_number(sampling_probability, 1)):
            return self.yule(birth_rate, taxa)
        rates = {"birthRate": self.term(birth_rate), "deathRate": self.term(death_rate)}
        if is_fixed(birth_rate) and is_fixed(death_rate):
            birth, death = fixed_value(birth_rate), fixed_value(death_rate)
            if birth > death > 0:  # engines take only this form, but a difference of variables is no Rate
                rates = {"diversificationRate": Literal(birth - death), "turnover": Literal(death / birth)}
        return call(
            "BirthDeath", **rates, samplingProbability=self.optional(sampling_probability), taxa=self._taxa(taxa)
        )

    def coalescent(self, population_size: Any, growth_rate: Any = 0, taxa: Any = None, dates: Any = None) -> Expression:
        size = self.term(population_size)
        if not _is_number(growth_rate, 0):
            size = call("exponentialPopulationFunction", populationSize=size, growthRate=self.term(growth_rate))
        return call("Coalescent", populationSize=size, taxa=self._taxa(taxa, dated=True))

    def fossil_birth_death(
        self,
        birth_rate: Any,
        death_rate: Any,
        sampling_rate: Any,
        sampling_probability: Any = None,
        taxa: Any = None,
        dates: Any = None,
    ) -> Expression:
        return call(
            "FossilizedBirthDeath",
            speciationRate=self.term(birth_rate),
            extinctionRate=self.term(death_rate),
            serialSamplingRate=self.term(sampling_rate),
            samplingProbability=self.optional(sampling_probability),
            taxa=self._taxa(taxa, dated=True),
        )

    def relaxed_clock(self, tree: Any, mean: Any, sdlog: Any = None) -> Expression:
        if self.script.owner.observed:
            self.script.warn(BRANCH_ORDER)
        one = Literal(1.0)
        base = call("Exponential", rate=one) if sdlog is None else call("LogNormal", mean=one, logSd=self.term(sdlog))
        return call("RelaxedClock", base=base, clockRate=self.term(mean), tree=self.term(without_clocks(tree).tree))

    def _branch_rates(self, clocked: ClockedTree, *factors: Expression) -> Expression | None:
        """The product of all clocks and factors, for each branch."""
        script, tree = self.script, self.term(clocked.tree)
        if not all(isinstance(types.type_of(rates), types.BranchRatesType) for rates in clocked.branch_rates):
            script.warn(BRANCH_ORDER)
        rates, vectors = [*map(self.term, clocked.rates), *factors], list(map(self.term, clocked.branch_rates))
        if not rates and len(vectors) < 2:
            return vectors[0] if vectors else None
        if not vectors:
            rate, name = script.joined("*", rates), script.fresh("branchRates")
            if not factors and any(source.type == SIMPLEX for source in script.ingredients(rate)):
                # A share of a Simplex is never a Rate, which StrictClock needs; PhyloCTMC takes any numbers.
                return script.declare(name, call("repeat", value=rate, num=call("numBranches", tree=tree)))
            return script.declare(name, call("StrictClock", clockRate=rate, tree=tree), drawn=True)
        product: Expression = Index(script.named(vectors[0], "rates"), [script.index])
        for vector in vectors[1:]:
            product = binary(product, "*", Index(script.named(vector, "rates"), [script.index]))
        product = binary(product, "*", script.joined("*", rates)) if rates else product
        loop = script.index, call("numBranches", tree=tree)
        return script.declare(script.fresh("branchRates"), product, "Vector<Real>", loop=loop)

    def phylo_ctmc(
        self, tree: Any, Q: Any, site_rates: Any = None, branch_rates: Any = None, dimension: Any = None
    ) -> Expression:
        return self._sequences(tree, [Q], None, site_rates, branch_rates, dimension)

    def mixture(self, distributions: Any, weights: Any, dimension: Any = None) -> Expression:
        """PhyloSpec's Mixture would choose once for the whole alignment. Its siteQMatrices choose for each site."""
        parts = [keywords(underlying(part), self.phylo_ctmc) for part in written_items(distributions) or ()]
        matrices, shared = [part.pop("Q") for part in parts], parts[0]
        if any(part.keys() != shared.keys() or not all(_same(part[k], shared[k]) for k in part) for part in parts):
            raise Inexpressible("the PhyloCTMCs of a Mixture may differ only in their rate matrices")
        dimension = shared.get("dimension") if dimension is None else dimension
        rates = shared.get("site_rates"), shared.get("branch_rates")
        return self._sequences(shared["tree"], matrices, weights, *rates, dimension)

    def _sequences(
        self, tree: Any, matrices: list[Any], weights: Any, site_rates: Any, branch_rates: Any, dimension: Any
    ) -> Expression:
        clocked, source = without_clocks(tree), given(self.script.owner)
        clocked.branch_rates += [] if branch_rates is None else [branch_rates]
        self._compare_with_data(source, clocked.tree, matrices[0], dimension)
        model = call_of(site_rates, *SITE_RATE_MODELS)
        if source is not None:
            sites: Expression | None = call("numSites", alignment=self.data.alignment(source))
        else:
            sites = self.optional(model.arguments.get("sites") if model and dimension is None else dimension)
        if sites is None and (model or weights is not None):
            raise Inexpressible("the number of sites must be known", 'observe data, or add `N "dimension" with`')
        arguments = {"tree": self.term(clocked.tree)}
        if sites and weights is not None:
            choices = Array(list(map(self.term, matrices)))
            arguments["siteQMatrices"] = self._per_site(self.script.fresh("Q"), choices, weights, sites)
        else:
            arguments["qMatrix"] = self.term(matrices[0])
        if sites and model:
            arguments["siteRates"] = self._site_rates(site_rates, model, sites)
        elif site_rates is not None:
            arguments["siteRates"] = self.term(site_rates)
        elif sites and source is None:
            arguments["siteRates"] = call("repeat", value=Literal(1.0), num=sites)
        return call("PhyloCTMC", **arguments, branchRates=self._branch_rates(clocked))

    def _compare_with_data(self, source: Any, tree: Any, matrix: Any, dimension: Any) -> None:
        """Warn of what an engine will take from the data, where that differs from the model."""
        alignment = None if source is None else types.ALIGNMENT.check(fixed_value(source))
        if mk := call_of(matrix, "Mk"):
            states, seen = fixed_value(mk.arguments["states"]), 0
            if alignment:
                spelt = "".join(alignment.spell(cell) for cell in alphabets.characters(alignment))
                seen = len(set(spelt) - set(alphabets.MISSING + "{}"))
            if seen != states:
                self.script.warn(
                    f"has {count(int(states), 'state')}, but PhyloSpec's mk counts those in the data: {seen}"
                )
        if alignment:
            self.script.caveats.review_data(self.script.owner, alignment)
        if alignment and dimension is not None:
            self.script.warn("loses its dimension: in PhyloSpec the data give the number of sites")
        if alignment and (value := known_tree(tree)):
            rows = {key(name): self.data.label(name) for name in alignment.names}
            if odd := next((tip for tip in value.topology.taxa if rows.get(key(tip)) != self.data.label(tip)), None):
                self.script.warn(f"spells the tree's taxon {odd} differently, which an engine may not accept")

    def _site_rates(self, argument: Any, model: Call, sites: Expression) -> Expression:
        """Each alignment draws its own rates. The first has the name that the model was given."""
        script = self.script
        name = script.names.of.get(argument, "")
        name = name if name and name not in script.statements else script.fresh("siteRates")
        if model.component.name == "FreeRates":
            return self._free_rates(name, sites, **keywords(model, lambda rates, weights: None))
        if model.component.name == "InvariantSites":
            gamma = {
                "shape": 1.0,
                "categories": 1,
                "invariant_proportion": keywords(model, lambda proportion: None)["proportion"],
            }
        else:
            gamma = keywords(model, lambda shape, categories, invariant_proportion, sites, medians: None)
        if not known(gamma.get("medians", False), "medians") and not _is_number(gamma["categories"], 1):
            hint = 'add `true "medians" with` to DiscreteGamma, and the two agree'
            script.caveats.note(script.owner, "takes the median of each gamma category, not its mean", hint)
        distribution = call(
            "DiscreteGammaInv",
            shape=self.term(gamma["shape"]),
            numCategories=self.term(gamma["categories"]),
            invariantProportion=self.optional(gamma.get("invariant_proportion")),
            numSites=sites,
        )
        return script.declare(name, distribution, drawn=True)

    def _free_rates(self, name: str, sites: Expression, rates: Any, weights: Any) -> Expression:
        script = self.script
        shares = types.SIMPLEX.check(fixed_value(weights)) if is_fixed(weights) else weights
        terms = [binary(share, "*", rate) for share, rate in zip(items(self.data, shares), items(self.data, rates))]
        mean = script.declare(script.names.fresh(f"{name}_mean"), script.joined("+", terms))
        return self._per_site(name, self.term(rates), weights, sites, mean)

    def _per_site(
        self, name: str, choices: Expression, weights: Any, sites: Expression, divisor: Name | None = None
    ) -> Expression:
        script = self.script
        if not isinstance(choices, Name):
            choices = script.declare(script.names.fresh(f"{name}_values"), choices)
        draws = call("IID", base=call("Categorical", probabilities=self.term(weights)), num=sites)
        category = script.declare(script.names.fresh(f"{name}_category"), draws, drawn=True)
        chosen = Index(choices, [Index(category, [script.index])])
        value = binary(chosen, "/", divisor) if divisor else chosen
        return script.declare(name, value, script.statements[choices.name].type, loop=(script.index, sites))

    def phylo_bm(self, tree: Any, sigma: Any, root_value: Any = None) -> Expression:
        clocked = without_clocks(tree)
        if root_value is None:
            self.script.warn("has no rootValue: spforth takes the most likely one, but an engine chooses its own")
        return call(
            "PhyloBM",
            tree=self.term(clocked.tree),
            branchRates=self._branch_rates(clocked, self.term(sigma), self.term(sigma)),
            siteRates=Array([Literal(1.0)]),
            rootValues=None if root_value is None else Array([self.term(root_value)]),
        )

    def phylo_ou(self, tree: Any, sigma: Any, alpha: Any, root_value: Any = None, optimum: Any = None) -> Expression:
        clocked = without_clocks(tree)
        if optimum is None:
            raise Inexpressible("its PhyloOU needs an optimum", 'add `VALUE "optimum" with`')
        if clocked.branch_rates:
            raise Inexpressible("its PhyloOU takes no relaxed clock")
        rates = list(map(self.term, clocked.rates))  # longer branches are a faster drift and a stronger pull
        return call(
            "PhyloOU",
            tree=self.term(clocked.tree),
            siteVariances=Array([self.script.joined("*", [self.term(sigma), self.term(sigma), *rates])]),
            selectionStrength=self.script.joined("*", [self.term(alpha), *rates]),
            siteOptima=Array([self.term(optimum)]),
            rootValues=Array([self.term(optimum if root_value is None else root_value)]),
        )


RULES: dict[str, Callable[..., Expression]] = {
    "Yule": Processes.yule,
    "BirthDeath": Processes.birth_death,
    "Coalescent": Processes.coalescent,
    "FossilBirthDeath": Processes.fossil_birth_death,
    "UncorrelatedLognormal": Processes.relaxed_clock,
    "UncorrelatedExponential": Processes.relaxed_clock,
    "PhyloCTMC": Processes.phylo_ctmc,
    "Mixture": Processes.mixture,
    "PhyloBM": Processes.phylo_bm,
    "PhyloOU": Processes.phylo_ou,
}


def _is_number(argument: Any, number: float) -> bool:
    return is_fixed(argument) and fixed_value(argument) == number


def _same(this: Any, that: Any) -> bool:
    """Whether two arguments are one value, or were built alike."""
    seen, waiting = set(), [(this, that)]
    while waiting:
        this, that = map(underlying, waiting.pop())
        if this is that or (id(this), id(that)) in seen:
            continue
        seen.add((id(this), id(that)))
        if isinstance(this, Call) and isinstance(that, Call):
            if this.component is not that.component or this.arguments.keys() != that.arguments.keys():
                return False
            waiting += [(value, that.arguments[name]) for name, value in this.arguments.items()]
        elif isinstance(this, Node) or isinstance(that, Node) or not equal(this, that):
            return False
    return True
