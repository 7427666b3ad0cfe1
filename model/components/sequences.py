"""Characters that evolve along a tree."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from spforth.kernels.ancestors import ancestors
from spforth.kernels.engine import Engine
from spforth.kernels.gradient import Slopes, slopes
from spforth.kernels.likelihood import Likelihood, Process
from spforth.kernels.tolerances import RAREST_VARIATION
from spforth.model import types, values
from spforth.model.catalogue import component
from spforth.model.components.clocks import scaled_slopes, scaled_tree
from spforth.model.components.random_sites import evolved, varying
from spforth.model.components.site_rates import UNIFORM
from spforth.model.components.variation import RatesOfBranches, Substitution
from spforth.model.distribution import Ancestors, SiteDistribution
from spforth.model.prepared import Placement, patterns_of, place
from spforth.model.slopes import Moving, Slope, added, part_of
from spforth.model.types import Count, Simplex, String, Tree
from spforth.model.variation import BranchRates, Layout, PerBranch, SiteClasses, classes_in, matrices_in
from spforth.phylo.alignment import Alignment
from spforth.phylo.alphabets import Alphabet
from spforth.text.errors import Error, count, listing

RatesOfSites = Annotated[values.SiteRates | np.ndarray, types.SITE_RATES]


def impossible_sites(distribution: SiteDistribution, alignment: Alignment) -> np.ndarray:
    return distribution.site_log_densities(alignment, Engine()) == -np.inf


def cannot_arise(distribution: SiteDistribution, alignment: Alignment, chosen: np.ndarray) -> str:
    columns = (distribution.columns(alignment)[chosen] + 1).tolist()
    sites = f"site {columns[0]}" if len(columns) == 1 else f"sites {listing(columns, 5)}"
    return f"{sites} of {alignment.title} cannot arise"


def _sees_root(Q: Any, root_frequencies: Any = None, branch_rates: Any = None, **_: Any) -> bool:
    """Not if every chain is reversible from the root's frequencies, and no branch is chosen by what lies below it."""
    classes = classes_in(Q)[0]
    chosen = (each for part in (*classes, branch_rates) if isinstance(part, PerBranch) for each in part.selections)
    if any(selection.needs_root for selection in chosen):
        return True
    for matrices in map(matrices_in, classes):
        frequencies = matrices[-1].frequencies if root_frequencies is None else root_frequencies
        if not all(matrix.is_reversible_from(frequencies) for matrix in matrices):
            return True
    return False


@component(orders=["tree Q siteRates", "tree Q"], scales_by="branchRates", sees_root=_sees_root, lowering=["process"])
@dataclass(frozen=True)
class PhyloCTMC(SiteDistribution):
    """Sites evolve independently along a tree, from Q's equilibrium at the root (Felsenstein 1981).

    A plain vector of siteRates (one for each site) or of branchRates multiplies the lengths as it stands.
    With ascertainment "variable", each site's likelihood is divided by 1 - P(every tip has the same state).
    dimension is the number of sites to simulate. rootFrequencies takes the place of the equilibrium at the root.
    With absentTaxa "missing", a tip that has no sequence is missing data.
    """

    tree: Tree
    Q: Substitution
    site_rates: RatesOfSites | None = None
    branch_rates: RatesOfBranches | None = None
    ascertainment: String | None = None
    dimension: Count | None = None
    root_frequencies: Simplex | None = None
    absent_taxa: String | None = None

    def __post_init__(self) -> None:
        if self.ascertainment not in (None, "variable"):
            raise Error(f'the only ascertainment is "variable", but got "{self.ascertainment}"')
        if self.absent_taxa not in (None, "missing"):
            raise Error(f'the only choice for absentTaxa is "missing", but got "{self.absent_taxa}"')
        if self.root_frequencies is not None and len(self.root_frequencies) != (states := len(self.alphabet.states)):
            raise Error(f"PhyloCTMC needs {states} rootFrequencies, but got {len(self.root_frequencies)}")
        if self.branch_rates is not None or not isinstance(self.Q, values.RateMatrix):
            self.tree.with_lengths(self.process.lengths).require_lengths()

    @property
    def alphabet(self) -> Alphabet:
        return self.Q.alphabet

    @cached_property
    def process(self) -> Process:
        lengths = (self.tree if self.branch_rates is None else scaled_tree(self.tree, self.rate_of_each_branch)).lengths
        model = UNIFORM if self.site_rates is None else self.site_rates
        rates, weights = (model, None) if isinstance(model, np.ndarray) else (model.rates, model.weights)
        if isinstance(self.Q, values.RateMatrix):
            root = self.Q.frequencies if self.root_frequencies is None else self.root_frequencies
            return Process(self.Q.chain, root, lengths, rates, weights)
        root = self.layout.frequencies if self.root_frequencies is None else self.root_frequencies
        return Process(self.layout.classes, root, lengths, rates, weights)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.Q, self.tree)  # type: ignore[arg-type]

    @cached_property
    def rate_of_each_branch(self) -> Any:
        return self.branch_rates.on(self.tree) if isinstance(self.branch_rates, BranchRates) else self.branch_rates

    @property
    def rated_sites(self) -> int | None:
        return (
            len(self.site_rates) if isinstance(self.site_rates, np.ndarray) else getattr(self.site_rates, "sites", None)
        )

    @property
    def wanted_sites(self) -> int | None:
        return self.dimension

    @property
    def taxa(self) -> tuple[str, ...]:
        return self.tree.topology.taxa

    def draw_states(self, rng: np.random.Generator, sites: np.ndarray) -> np.ndarray:
        process = self.process
        if self.ascertainment and process.weights is None and not process.rates[sites].all():
            raise Error("cannot be drawn with only variable sites: a site has a rate of 0")

        def unconditioned(sites: np.ndarray) -> np.ndarray:
            if process.weights is not None:  # a site that is tried again gets a new category, as the divisor implies
                sites = rng.choice(len(process.rates), len(sites), p=process.weights)
            return evolved(rng, self.tree, process, process.rates[sites])

        return varying(unconditioned, sites) if self.ascertainment else unconditioned(sites)

    def placement(self, alignment: Alignment) -> Placement:
        return place(alignment, self.Q.alphabet, self.tree.topology, bool(self.absent_taxa))

    @property
    def has_alike_sites(self) -> bool:
        return not isinstance(self.site_rates, np.ndarray)

    def accept(self, value: Any) -> Alignment:
        alignment = types.ALIGNMENT.check(value)
        if alignment.table:
            alignment = alignment.table.for_model(self.taxa, self.alphabet, bool(self.absent_taxa))
        sites = len(self.placement(alignment).sites)
        if self.rated_sites not in (None, sites):
            hint = "a plain vector is one rate for each site; FreeRates makes categories"
            message = f"has {count(sites, 'site')}, but its siteRates are for {self.rated_sites}"
            raise Error(message, hint=hint if isinstance(self.site_rates, np.ndarray) else "")
        return alignment

    def site_log_densities(self, value: Alignment, engine: Engine) -> np.ndarray:
        """The last result is kept, since a mixture asks again whenever its weights or another part change."""
        if (last := vars(self).get("_last")) and last[0] is value and last[1] is engine:
            return last[2]
        placement = self.placement(value)
        logs = placement.observed.site_log_likelihoods(self.process, engine)
        if self.ascertainment:
            logs[self._unobservable(value)] = -np.inf
            varying = np.broadcast_to(1 - self._constant(placement)[2].sum(axis=1), logs.shape)
            if (varying[logs > -np.inf] < RAREST_VARIATION).any():
                raise Error("cannot be conditioned on variable sites: on this tree hardly any site would vary")
            logs = np.where(logs > -np.inf, logs - np.log(varying), logs)
        vars(self)["_last"] = value, engine, logs
        return logs

    def _constant(self, placement: Placement) -> tuple[Likelihood, Process, np.ndarray]:
        """The chances that every tip has each state: one row, or one for each site that has its own rate."""
        process, states, rows = self.process, len(self.alphabet.states), 1
        if process.weights is None:
            process, rows = replace(process, rates=process.rates.repeat(states)), len(process.rates)
        likelihood = placement.constant(rows)
        return likelihood, process, np.exp(likelihood.site_log_likelihoods(process)).reshape(rows, states)

    def parameter_slopes(self, value: Any, moving: Moving, engine: Engine, weights: np.ndarray | None = None) -> Slope:
        placement = self.placement(value)
        options = engine, bool(part_of(moving, "Q")), getattr(self.site_rates, "at_rest", 0)
        found = self._by_field(slopes(placement.observed, self.process, weights, *options))
        if not self.ascertainment:
            return found
        likelihood, process, chances = self._constant(placement)
        counts = (np.ones(len(placement.sites)) if weights is None else weights).reshape(len(chances), -1).sum(axis=1)
        of_chances = np.where(counts > 0, counts / (1 - chances.sum(axis=1)), 0)[:, None]
        of_divisor = slopes(likelihood, process, (of_chances * chances).ravel(), *options)
        of_divisor.rates = of_divisor.rates.reshape(len(self.process.rates), -1).sum(axis=1)
        return added(found, self._by_field(of_divisor))

    def _by_field(self, found: Slopes) -> Slope:
        of_rates = found.rates if found.weights is None else {"rates": found.rates, "weights": found.weights}
        at_equilibrium = found.frequencies * (self.root_frequencies is None)
        if isinstance(self.Q, values.RateMatrix):
            of_q = {"rates": found.matrix, "frequencies": at_equilibrium[0]}
        else:
            of_q = self.layout.slope(found.matrix, found.class_weights, at_equilibrium)
        of_tree: Slope = {"lengths": found.lengths}
        of_branches: Slope = None
        if self.branch_rates is not None:
            of_tree, of_branches = scaled_slopes(of_tree, None, self.tree, self.rate_of_each_branch).values()
        if isinstance(self.branch_rates, BranchRates):
            of_branches = self.branch_rates.slope(self.tree, of_branches)
        of_root = found.frequencies.sum(axis=0)
        return {
            "tree": of_tree,
            "Q": of_q,
            "site_rates": of_rates,
            "branch_rates": of_branches,
            "root_frequencies": of_root,
        }

    def posteriors(self, value: Alignment) -> dict[str, np.ndarray]:
        if not isinstance(self.Q, SiteClasses):
            return {}
        scores = self.placement(value).observed.class_scores(self.process)
        return {str(index): row for index, row in enumerate(scores * self.Q.weights[:, None])}

    def ancestors(self, value: Alignment) -> Ancestors:
        return Ancestors(
            self.tree, ancestors(self.tree.topology.children, self.placement(value).observed, self.process)
        )

    def _unobservable(self, alignment: Alignment) -> np.ndarray:
        """Constant sites, which the conditioning says were never recorded."""
        return patterns_of(alignment, self.alphabet).constant_sites

    def explain(self, value: Alignment) -> str:
        """Each impossible site, under the first cause that accounts for it."""
        patterns, process = patterns_of(value, self.alphabet), self.process
        left = impossible_sites(self, value)
        excluded = np.isin(np.arange(len(left)), self._unobservable(value) if self.ascertainment else [])
        frequencies = (self.Q if isinstance(self.Q, values.RateMatrix) else self.layout).frequencies
        frequencies = np.atleast_2d(frequencies).sum(axis=0)
        unreachable = (patterns.table @ frequencies == 0)[patterns.codes].any(axis=0)[patterns.sites]
        lacking = [self.alphabet.states[state] for state in np.flatnonzero(frequencies == 0)]
        unit = replace(process, lengths=np.ones_like(process.lengths), rates=UNIFORM.rates, weights=UNIFORM.weights)
        needs_time = self.placement(value).observed.site_log_likelihoods(unit) > -np.inf
        causes = [
            (excluded, 'ascertainment "variable" excludes constant sites'),
            (unreachable, f"the frequency of {listing(lacking, 4)} is 0"),
            (needs_time, "taxa differ there although a length or rate of 0 allows no change between them"),
            (left, "the rate matrix allows no way between the states there"),
        ]
        reasons = []
        for applies, cause in causes:
            if (chosen := left & applies).any():
                reasons.append(f"{cannot_arise(self, value, chosen)}: {cause}")
                left = left & ~chosen
        return "; ".join(reasons) or super().explain(value)
