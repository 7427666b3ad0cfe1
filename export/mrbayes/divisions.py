"""The model of one partition, which MrBayes calls a division."""

from typing import Any

import numpy as np

from spforth.export.analysis import Analysis
from spforth.export.mrbayes.priors import FREQUENCIES, INVARIANT, KAPPA, OMEGA, RATES, SHAPE, Role, listed, setting
from spforth.export.partitions import Partition
from spforth.export.reading import Inexpressible, call_of
from spforth.model.nodes import Variable, is_fixed
from spforth.phylo.alphabets import AMINO_ACIDS, NUCLEOTIDES, Codons

NST = {"JC69": 1, "F81": 1, "K80": 2, "HKY": 2, "GY94": 2}
PROTEIN_MODELS = {"WAG": "wag", "JTT": "jones", "LG": "lg"}
CODES = {1: "universal", 2: "vertmt", 3: "yeast", 4: "mycoplasma", 5: "invermt", 6: "ciliate", 9: "echinoderm"}
CODES |= {10: "euplotid", 11: "universal"}
RATE_MODELS = {(False, False): "equal", (True, False): "gamma", (False, True): "propinv", (True, True): "invgamma"}
MOST_CATEGORIES = 19
MOST_STATES = 10
EXCHANGEABILITIES = (1e-4, 1000)  # the range of those of amino acids


class Division:
    def __init__(self, analysis: Analysis, partition: Partition) -> None:
        self._analysis, self.part = analysis, partition
        self.datatype = "dna"
        self.lset: dict[str, Any] = {}
        self.prset: dict[str, str] = {}
        self.settings: dict[Role, Any] = {}
        self.speed = 1.0  # the constant that multiplies the tree's lengths, to give changes for each character
        self.share: tuple[Variable, int] | None = None  # the item of a simplex that multiplies them too
        if partition.branch_rates:
            raise Inexpressible("it has no branch rates on an unrooted tree")
        if partition.rate_of_each_site is not None:
            raise Inexpressible("it has no rate for each site")
        self._substitution()
        self._site_rates()
        self._clock()
        if partition.is_ascertained and (self.datatype != "standard" or partition.absent.any()):
            raise Inexpressible("it has ascertainment only for Mk, on data for every taxon")
        self.rows: list[list[str]] = self._characters().tolist()
        self.width = partition.characters[0].shape[1] * (3 if "nucmodel" in self.lset else 1)

    def _characters(self) -> np.ndarray:
        written = self.part.characters[0]
        for code in "BZJ" if self.datatype == "protein" else "":  # MrBayes reads none of these
            written = np.where(written == code, "{" + AMINO_ACIDS.ambiguities[code] + "}", written)
        return written

    def _set(self, role: Role, value: Any) -> None:
        self.settings[role] = setting(self._analysis, role, value)
        self.prset[f"{role.link}pr"] = self.settings[role].prior

    def _substitution(self) -> None:
        part, word = self.part, self.part.q.component.name
        if word == "Mk":
            return self._morphology()
        if word in PROTEIN_MODELS and not part.q.arguments:
            self.datatype, self.prset["aamodelpr"] = "protein", f"fixed({PROTEIN_MODELS[word]})"
            return None
        if word == "RateMatrix" and not (part.q.fixed and part.is_reversible and part.matrix.is_scaled):
            raise Inexpressible("it takes only a RateMatrix that is constant, reversible and normalized", word=word)
        pairs = part.exchangeabilities[np.triu_indices(len(part.alphabet.states), 1)]
        if word == "GY94" and isinstance(part.alphabet, Codons):
            if part.alphabet.genetic_code not in CODES:
                raise Inexpressible(f"it has no genetic code {part.alphabet.genetic_code}")
            self.lset |= {"nucmodel": "codon", "code": CODES[part.alphabet.genetic_code]}
            self.speed /= 3
            self._omega()
        elif part.alphabet is AMINO_ACIDS:
            self.datatype = "protein"
            self.prset |= {"aamodelpr": "fixed(gtr)", "aarevmatpr": "fixed" + listed(self._within_limits(pairs))}
        elif part.alphabet is not NUCLEOTIDES:
            raise Inexpressible("it takes a RateMatrix only for nucleotides or amino acids", word=word)
        elif word not in NST:
            self._set(RATES, part.q.arguments.get("rates", pairs))
        if self.datatype == "dna":
            self.lset["nst"] = NST.get(word, 6)
        if part.kappa is not None:
            self._set(KAPPA, part.kappa)
        if not part.matrix.frequencies.all():
            raise Inexpressible("its frequencies must be above 0", "add a little to each, and normalize")
        return self._set(FREQUENCIES, part.frequencies)

    def _within_limits(self, pairs: np.ndarray) -> np.ndarray:
        """Only their ratios count, so they can fill the range from its top."""
        low, high = EXCHANGEABILITIES
        if (scaled := pairs / pairs.max() * high).min() < low:
            loss = f"has another likelihood in MrBayes, which has no rate below {low / high:g} of the highest"
            self._analysis.lose(self.part.variable, loss)
        return np.maximum(scaled, low)

    def _omega(self) -> None:
        """Whatever the prior, MrBayes 3.2.7 moves omega as if it were flat, and stops if that shows in its sums."""
        self._set(OMEGA, self.part.q.arguments["omega"])
        if variable := self.settings[OMEGA].variable:
            with self._analysis.blaming(variable):
                if self.settings[OMEGA].prior != "dirichlet(1,1)":
                    raise Inexpressible("it can sample omega only under 1 1 Beta")
            self._analysis.lose(variable, "has another prior in MrBayes, which samples omega as if its prior were flat")

    def _morphology(self) -> None:
        """MrBayes gives a character as many states as it shows, and at least two."""
        (written, meanings), states = self.part.characters, len(self.part.alphabet.states)
        if states > MOST_STATES:
            raise Inexpressible(f"its characters have at most {MOST_STATES} states")
        for site, column in enumerate(written.T.tolist(), 1):
            shown = {code for code in column if len(meanings[code]) == 1}
            if max(len(shown), 2) != states:
                why = f"it counts each character's states itself, and character {site} shows {len(shown)} of {states}"
                raise Inexpressible(why, "byStateCount gives a part for each number of states")
        if self.part.is_ascertained and states > 2:
            loss = "has another likelihood in MrBayes, whose ascertainment agrees only for two states"
            self._analysis.lose(self.part.variable, loss)
        self.datatype, self.lset["coding"] = "standard", "variable" if self.part.is_ascertained else "all"

    def _site_rates(self) -> None:
        part = self.part
        has_invariant = part.invariant is not None and not (
            is_fixed(part.invariant) and not self._value(part.invariant)
        )
        self.lset["rates"] = RATE_MODELS[part.shape is not None, has_invariant]
        if part.shape is not None:
            if part.categories > MOST_CATEGORIES:
                raise Inexpressible(f"it has at most {MOST_CATEGORIES} gamma categories")
            if "nucmodel" in self.lset:
                raise Inexpressible("it computes another likelihood for gamma rates among codons")
            self.lset["ngammacat"] = part.categories
            self._set(SHAPE, part.shape)
            if part.has_medians:
                loss = "has another likelihood in MrBayes, whose gamma rates are the categories' means, not medians"
                self._analysis.lose(part.variable, loss)
        if has_invariant:
            if self.datatype == "standard" or "nucmodel" in self.lset:
                raise Inexpressible("it has invariant sites only for nucleotides and amino acids")
            self._set(INVARIANT, part.invariant)

    def _value(self, node: Any) -> Any:
        return self._analysis.value(node)

    def _clock(self) -> None:
        factors = list(self.part.rates)
        while factors:
            if is_fixed(factor := factors.pop()):
                self.speed *= self._value(factor)
            elif call := call_of(factor, "*"):
                factors += call.arguments.values()
            elif (call := call_of(factor, "/")) and is_fixed(call.arguments["b"]):
                factors += [call.arguments["a"], 1 / self._value(call.arguments["b"])]
            elif (
                (call := call_of(factor, "vectorElement"))
                and (shares := self._analysis.unknown(call.arguments["vector"]))
                and is_fixed(call.arguments["index"])
                and not self.share
            ):
                self.share = shares, int(self._value(call.arguments["index"]))
            else:
                raise Inexpressible(
                    "a partition's rate can only be its share of the changes", "proportional makes those"
                )
