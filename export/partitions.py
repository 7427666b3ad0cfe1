"""An observed alignment and its process, taken apart into what the engines have inputs for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis
from spforth.export.reading import SITE_RATE_MODELS, Inexpressible, call_of, underlying, without_clocks
from spforth.model import types
from spforth.model.nodes import Call, Variable, is_fixed
from spforth.model.values import RateMatrix
from spforth.phylo import taxa
from spforth.phylo.alphabets import IUPAC, Alphabet, Codons
from spforth.phylo.tree import Tree

BASES = {bases: code for code, bases in IUPAC.items() if code != "U"}


def chosen_call(value: Any) -> Call:
    if not isinstance(call := underlying(value), Call) or call.component.folds:
        raise Inexpressible("it cannot choose a part of the model by a variable")
    return call


def base_tree(tree: Any) -> Any:
    """The random variable or the fixed tree that lies under any clocks."""
    base = underlying(without_clocks(tree).tree)
    if not (is_fixed(base) or isinstance(base, Variable)):
        raise Inexpressible("it cannot compute a tree from a variable")
    return base


def clade_members(analysis: Analysis, call: Call) -> list[str]:
    """The taxa of an MRCA or a Monophyly, as the tree spells them."""
    tips = analysis.value(call.arguments["tree"]).topology.taxa
    wanted = types.TAXON_SET.check(analysis.value(call.arguments["taxa"])).names
    return [tips[tip] for tip in sorted(tip for tip in taxa.find(wanted, tips) if tip is not None)]


def newick(tree: Tree, names: dict[str, str]) -> str:
    """With these names for the tips, exactly as they are, and none for the inner nodes."""
    topology = tree.topology
    blanks = tuple("" if degree else "{}" for degree in topology.degrees.tolist())
    text = Tree(replace(topology, labels=blanks), tree.lengths).newick()
    return text.format(*(names[taxon] for taxon in topology.taxa))


def spelling(alphabet: Alphabet, allowed: Sequence[int]) -> str:
    """The usual way to write a set of states. Those that are not letters or digits go by number."""
    states = [alphabet.states[state] for state in allowed]
    if isinstance(alphabet, Codons):
        return "".join(BASES.get(bases := "".join(sorted(set(column))), bases) for column in zip(*states))
    if len(allowed) == len(alphabet.states) and alphabet.name != "nucleotide":
        return "?"
    if not all(map(str.isalnum, alphabet.states)):
        return "|".join(map(str, allowed))
    if len(states) == 1:
        return states[0]
    codes = (code for code, meaning in alphabet.ambiguities.items() if set(meaning) == set(states))
    return next(codes, "{" + "".join(states) + "}")


class Partition:
    """An attribute that is an input holds a node or a constant, or None if the model has no such thing."""

    def __init__(self, analysis: Analysis, variable: Variable) -> None:
        if not analysis.is_observed(variable):
            raise Inexpressible("it cannot sample an alignment", "observe it")
        self.variable, self.alignment = variable, analysis.value(variable)
        self.process, given = analysis.value(variable.definition), chosen_call(variable.definition).arguments
        clocks = without_clocks(given["tree"])
        self.tree, self.rates = base_tree(given["tree"]), clocks.rates
        self.branch_rates = clocks.branch_rates + ([given["branchRates"]] if "branchRates" in given else [])
        self.root_frequencies = given.get("rootFrequencies")
        self.is_ascertained = "ascertainment" in given

        self.q = chosen_call(given["Q"])
        self.matrix: RateMatrix = self.process.Q
        self.alphabet = self.matrix.alphabet
        self.kappa = self.q.arguments.get("kappa", 2.0 if self.q.component.name == "GY94" else None)
        frequencies = self.q.arguments.get("baseFrequencies", self.q.arguments.get("codonFrequencies"))
        self.frequencies = self.matrix.frequencies if is_fixed(frequencies) else frequencies

        model = call_of(given.get("siteRates"), *SITE_RATE_MODELS)
        options = model.arguments if model else {}
        self.rate_of_each_site = None if model else given.get("siteRates")
        self.free_rates = call_of(model, "FreeRates")
        self.invariant = options.get("invariantProportion", options.get("proportion"))
        self.categories = int(analysis.value(options.get("categories", 1)))
        self.shape = options["shape"] if self.categories > 1 else None
        self.has_medians = bool(analysis.value(options.get("medians", False)))
        if not all(is_fixed(options.get(name)) for name in ("categories", "medians")):
            raise Inexpressible("its rate categories cannot depend on a variable")

    @property
    def exchangeabilities(self) -> np.ndarray:
        """Q[i, j] / frequencies[j], at the start."""
        rates, frequencies = self.matrix.rates * (1 - np.eye(len(self.matrix.rates))), self.matrix.frequencies
        if rates[:, frequencies == 0].any():
            raise Inexpressible("its rate matrices cannot lead to a state whose frequency is 0")
        return rates / np.where(frequencies > 0, frequencies, 1)

    @property
    def is_reversible(self) -> bool:
        flow = self.matrix.frequencies[:, None] * self.matrix.rates
        return np.allclose(flow, flow.T, rtol=1e-9, atol=0)

    @cached_property
    def absent(self) -> np.ndarray:
        """For each tip, whether it has no sequence."""
        return self.process.placement(self.alignment).absent

    @cached_property
    def characters(self) -> tuple[np.ndarray, dict[str, list[int]]]:
        """What each tip has at each site, and the states that each of those spellings allows."""
        placement, width = self.process.placement(self.alignment), 3 if isinstance(self.alphabet, Codons) else 1
        sets = [np.flatnonzero(row).tolist() for row in placement.table]
        spellings = [spelling(self.alphabet, allowed) for allowed in sets]
        codes = placement.codes[placement.rows][:, placement.sites]
        written = np.array(spellings, dtype=object)[codes]
        cells = self.alignment.cells[placement.rows, ::width][:, : codes.shape[1]]
        for blank in "-?":  # the engines treat them alike, but a reader knows a gap from a lack of data
            written[placement.table.all(axis=1)[codes] & (cells == ord(blank))] = blank * width
        written[self.absent] = "?" * width
        every = list(range(len(self.alphabet.states)))
        meanings = {spelling(self.alphabet, [state]): [state] for state in every} | dict(zip(spellings, sets))
        return written, meanings | {blank * width: every for blank in "-?"}


def partitions_of(analysis: Analysis) -> list[Partition]:
    found = []
    for variable in analysis.counted:
        if variable.type is types.ALIGNMENT:
            with analysis.blaming(variable):
                found.append(Partition(analysis, variable))
    return found
