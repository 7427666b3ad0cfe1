"""An alignment, and the TreeLikelihood that scores it."""

from typing import Any
from xml.etree.ElementTree import Comment, Element

import numpy as np

from spforth.export.beast.document import element, flat, references
from spforth.export.beast.functions import Formula, calculate, constant, is_constant, numbers, product
from spforth.export.beast.operators import RARE
from spforth.export.beast.state import State
from spforth.export.beast.trees import branch_order
from spforth.export.partitions import Partition, spelling
from spforth.export.ranges import share_outside
from spforth.export.reading import Inexpressible, call_of, written_items
from spforth.model import types
from spforth.model.components.substitution import PAIRS, gy94
from spforth.model.nodes import Node, depended_on, is_fixed
from spforth.phylo.alphabets import NUCLEOTIDES, Codons

GTR_RATES = ("rateAC", "rateAG", "rateAT", "rateCG", "rateCT", "rateGT")
SHAPES = (0.001, 1000)  # to which SiteModel confines the shape


class Likelihood:
    def __init__(self, state: State, partition: Partition) -> None:
        self.state, self.part, self.functions, self.document = state, partition, state.functions, state.document
        self.value, self.id = state.analysis.value, state.document.ids.of[partition.variable]
        self.size = len(partition.alphabet.states)
        self.speeds = [self.functions[rate] for rate in partition.rates]
        self.categories = [(1.0, 1.0)]  # rates and weights that have to be written into the matrix
        if free := partition.free_rates:
            if not (free.fixed and is_fixed(partition.frequencies) and partition.root_frequencies is None):
                raise Inexpressible("it has FreeRates only with constant rates, weights and frequencies")
            model = self.value(free)
            self.categories = [pair for pair in zip(model.rates.tolist(), model.weights.tolist()) if pair[1]]

    def write(self) -> str | None:
        """Gives the id of its clock, if that is relaxed."""
        part, document = self.part, self.document
        if any(call_of(node, "NodeAge") and not node.fixed for node in depended_on([part.variable])):
            raise Inexpressible("the age of a clade cannot be an input of a likelihood there")
        tree, data = self.state.trees.reference(part.tree), self._data()
        self.state.trees.nodes[part.tree].attrib.setdefault("taxa", data)
        sites, root = self._site_model(), self._root()
        inputs = {"tree": tree, "useAmbiguities": "true"}
        if part.rate_of_each_site is None:
            clock = self._clock(tree, self.speeds)
            whole = element("distribution", "TreeLikelihood", sites, clock, root, id=self.id, data=data, **inputs)
        else:
            if part.is_ascertained:
                raise Inexpressible("it has no ascertainment with a rate for each site")
            sites.set("id", model := document.ids.unique(f"{self.id}.siteModel"))
            document.functions.append(sites)
            whole = element("distribution", "CompoundDistribution", id=self.id)
            sites_at: dict[Formula, list[str]] = {}
            for site, rate in enumerate(self.functions.items(self.functions[part.rate_of_each_site]), 1):
                sites_at.setdefault(rate, []).append(str(site))
            for rate, alike in sites_at.items():
                columns = element("data", "FilteredAlignment", data=data, filter=",".join(alike))
                parts = columns, self._clock(tree, [*self.speeds, rate]), root
                whole.append(element("distribution", "TreeLikelihood", *parts, siteModel="@" + model, **inputs))
            clock = None
        document.likelihood.append(whole)
        document.columns += references("log", [self.id])
        return None if clock is None else clock.get("id")

    def _data(self) -> str:
        part, labels = self.part, self.state.trees.labels
        (written, meanings), inputs, kind = part.characters, {}, None
        if part.is_ascertained:  # BEAST conditions on not seeing the columns that it is told to exclude
            states = np.array([spelling(part.alphabet, [state]) for state in range(self.size)], dtype=object)
            sites = written.shape[1]
            inputs = {"ascertained": "true", "excludefrom": sites, "excludeto": sites + self.size}
            written = np.hstack([written, np.where(part.absent[:, None], list(meanings)[-1], states)])
        separator = "," * (len(widths := set(map(len, meanings))) > 1)
        if part.alphabet is NUCLEOTIDES and len(self.categories) == 1:
            inputs["dataType"] = "nucleotide"
        else:
            blocks = range(0, len(self.categories) * self.size, self.size)
            codes = ", ".join(f"{code}={numbers(np.add.outer(blocks, allowed))}" for code, allowed in meanings.items())
            width = -1 if separator else min(widths)
            kind = element("userDataType", "UserDataType", states=blocks.stop, codelength=width, codeMap=codes)
        rows = [
            element("sequence", None, taxon=labels[taxon], value=separator.join(row))
            for taxon, row in zip(part.process.taxa, written.tolist())
        ]
        return "@" + self.document.add(
            self.document.data, "data", "Alignment", f"{self.id}.data", kind, *rows, **inputs
        )

    def _frequencies(self, tag: str, vector: Any) -> Element:
        vector = types.SIMPLEX.check(self.value(vector)) if is_fixed(vector) else vector
        return element(tag, "Frequencies", frequencies=self.functions.parameter(vector, "frequencies"))

    def _root(self) -> Element | None:
        if self.part.root_frequencies is None:
            return None
        loss = "has rootFrequencies, which BEAST ignores if it uses BEAGLE"
        self.state.analysis.lose(self.part.variable, loss, "run it with -java")
        return self._frequencies("rootFrequencies", self.part.root_frequencies)

    def _site_model(self) -> Element:
        part, analysis = self.part, self.state.analysis
        inputs: dict[str, Any] = {}
        if part.shape is not None:
            inputs = {"gammaCategoryCount": part.categories, "shape": self.functions.parameter(part.shape, "the shape")}
            if not part.has_medians:
                loss = "has another likelihood in BEAST, whose gamma rates are the categories' medians, not their means"
                analysis.lose(part.variable, loss, 'the two agree if DiscreteGamma has true "medians" with')
            if not SHAPES[0] <= self.value(part.shape) <= SHAPES[1]:
                raise Inexpressible(f"its gamma shape must lie between {SHAPES[0]} and {SHAPES[1]}")
            if (shape := analysis.unknown(part.shape)) and share_outside(self.value(shape.definition), *SHAPES) > RARE:
                analysis.lose(shape, f"is kept between {SHAPES[0]} and {SHAPES[1]} by BEAST, which cuts its prior")
        if part.invariant is not None:
            inputs["proportionInvariant"] = self.functions.parameter(part.invariant, "the invariant proportion")
        return element("siteModel", "SiteModel", self._substitution(), **inputs)

    def _substitution(self) -> Element:
        part, functions, word = self.part, self.functions, self.part.q.component.name
        frequencies = self._frequencies("frequencies", part.frequencies)
        if len(self.categories) == 1 and part.matrix.frequencies.all():
            if word == "JC69":
                return element("substModel", "JukesCantor")
            if word in ("K80", "F81", "HKY"):
                kappa = functions.input(functions[part.kappa or 1], f"{self.id}.kappa")
                return element("substModel", "HKY", frequencies, kappa=kappa)
            if word == "GTR":
                rates = zip(GTR_RATES, functions.items(functions[part.q.arguments["rates"]]))
                return element("substModel", "GTR", frequencies, **{name: functions.input(x) for name, x in rates})
        exchange, zero = self._exchangeabilities(), constant(0)
        if len(self.categories) > 1:  # a state for each category and character, with no way between the categories
            shares = np.outer([weight for _, weight in self.categories], part.matrix.frequencies)
            frequencies = self._frequencies("frequencies", shares.ravel())
        factors = [constant(rate / weight) for rate, weight in self.categories]
        states = [(block, state) for block in range(len(factors)) for state in range(self.size)]
        scaled = [{x: x if x == zero else product([x, factor]) for x in set(exchange.flat)} for factor in factors]
        entries = [
            scaled[a][exchange[i, j]] if a == b else zero for a, i in states for b, j in states if (a, i) != (b, j)
        ]
        written = functions.input(entries, f"{self.id}.rates")
        return element("substModel", "GeneralSubstitutionModel", frequencies, rates=written)

    def _exchangeabilities(self) -> np.ndarray:
        """A matrix of Formulas. BEAST's own WAG and JTT have other digits, so those are written out too."""
        part, functions, word, one = self.part, self.functions, self.part.q.component.name, constant(1)
        given = part.q.arguments
        if word in ("K80", "HKY", "GTR"):
            kappa = functions[part.kappa or 1]
            rates = functions.items(functions[given["rates"]]) if word == "GTR" else [one, kappa, one, one, kappa, one]
            return np.array(rates)[PAIRS]
        if isinstance(part.alphabet, Codons) and word == "GY94":
            # With an omega of 2 and a kappa of 3, a rate's factors say which of them it has.
            probe = gy94(2, np.ones(self.size), 3, part.alphabet.genetic_code)
            omega, kappa = functions[given["omega"]], functions[part.kappa]
            meanings = np.array([constant(0), one, omega, kappa, None, None, product([omega, kappa])])
            return meanings[np.rint(probe.rates * probe.speed).clip(0).astype(int)]
        if word == "RateMatrix" and not part.q.fixed:
            return self._symmetric(given["matrix"])
        if not part.is_reversible:
            roots, vectors = np.linalg.eig(part.matrix.rates)
            if abs(roots.imag).max() > 1e-12 or np.linalg.cond(vectors) > 1e6:
                raise Inexpressible("it miscomputes a RateMatrix with complex eigenvalues, or too few eigenvectors")
        if not part.matrix.is_scaled:
            self.speeds.append(constant(-part.matrix.frequencies @ part.matrix.rates.diagonal()))
        return np.vectorize(constant, [object])(
            np.ones_like(part.matrix.rates) if word == "Mk" else part.exchangeabilities
        )

    def _symmetric(self, matrix: Node) -> np.ndarray:
        """The equilibrium of a RateMatrix with variables is constant if that is symmetric."""
        functions = self.functions
        rows = np.array([functions.items(functions[row]) for row in written_items(matrix) or []])
        if rows.ndim != 2 or (rows != rows.T).any():
            raise Inexpressible(
                "it cannot compute the equilibrium of a RateMatrix, so one with variables must be symmetric"
            )
        if not self.part.matrix.is_scaled:
            total = functions.total(rows[np.triu_indices(self.size, 1)].tolist())
            self.speeds.append(calculate("*", total, constant(2 / self.size)))
        return rows

    def _clock(self, tree: str, speeds: list[Formula]) -> Element | None:
        part, functions, analysis = self.part, self.functions, self.state.analysis
        inputs = {"clock.rate": functions.input(product(speeds), f"{self.id}.rate")} if speeds else {}
        if not part.branch_rates:
            return element("branchRateModel", "StrictClockModel", **inputs) if speeds else None
        start, (rates, *others) = self.value(part.tree), part.branch_rates
        if others or len(start.topology.forks):
            raise Inexpressible("it takes one vector of branch rates, on a rooted binary tree")
        if variable := analysis.unknown(rates):
            written = functions.input(functions[variable])
        elif not is_constant(functions[rates]):
            raise Inexpressible("it takes constants or a random vector for branch rates, but nothing computed from one")
        else:
            written = numbers(
                np.array(functions.input(functions[self.value(rates)]).split(), float)[branch_order(start)]
            )
            if self.state.moves(part.tree):
                analysis.lose(part.variable, "has constant branch rates, which BEAST moves with its own node numbers")
        id = self.document.ids.unique(f"{self.id}.clock")
        unused = Comment(" This distr is required, but only the Prior on the rates counts. "), flat(0)
        return element("branchRateModel", "UCRelaxedClockModel", *unused, id=id, tree=tree, rates=written, **inputs)
