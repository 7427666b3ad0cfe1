"""What the distributions of time trees share, and the distribution of any other tree."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import component
from spforth.model.components import random_trees
from spforth.model.components.dating import UNDATED, Dates
from spforth.model.components.distributions import Scalar
from spforth.model.distribution import Distribution, Evidence, Template, TimeTreeDistribution
from spforth.model.evidence import alignments_in
from spforth.model.outbreak_trees import outbreak_tree
from spforth.model.slopes import Slope
from spforth.model.types import TaxonSet
from spforth.phylo import taxa
from spforth.phylo.joining import union
from spforth.phylo.tree import Tree
from spforth.phylo.upgma import ladder, upgma
from spforth.text.errors import Error, count

ROUNDS = 1000  # of drawing again negative lengths, or dates before an origin
ROUGH_LENGTH = 0.1  # where a start has none


def _default_tree(evidence: Evidence, named: taxa.TaxonSet | None = None, dates: Dates = UNDATED) -> Tree:
    names = named.names if named else dates.names
    if alignments := alignments_in(evidence(), names, dates):
        return upgma(alignments)
    if dates:
        dates.ages(names)  # a table's faults should be shown in it, not in a tree made from it
    if names:
        return ladder(names)
    raise Error("has no value, and no sequences to estimate one from", hint="give it one with init or --tree")


def _taxa_below(template: Template, dates: Dates = UNDATED) -> tuple[str, ...]:
    """Those of all the alignments if there are any, since a table of traits may have spare rows."""
    found = template.evidence()
    return union(alignments_in(found, dates.names, dates)).names or (found[0].names if found else ())


def _required_taxa(template: Template, hint: str) -> tuple[str, ...]:
    if not (names := _taxa_below(template)):
        raise Error("needs taxa to be drawn, and no data are observed on it", hint=hint)
    return names


def _at_least_two(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) < 2:
        raise Error("needs at least two taxa to be drawn")
    return names


@dataclass(frozen=True)
class TimeTreePrior(TimeTreeDistribution):
    taxa: TaxonSet | None = field(default=None, kw_only=True)

    def accept(self, value: Any) -> Tree:
        tree = super().accept(value)
        if self.taxa:
            taxa.match(tree.topology.taxa, self.taxa.names, f"{self}'s taxa")
        return tree

    def default(self, evidence: Evidence) -> Tree:
        return _default_tree(evidence, self.taxa)

    def start(self, evidence: Evidence) -> Tree:
        tree = outbreak_tree(alignments_in(evidence(), (), self.tip_dates), self.tip_dates)
        if tree is None:
            return self.default(evidence)
        return tree if tree.height < self.ceiling else self.mended(tree.with_lengths(tree.lengths * math.nan))

    def mended(self, tree: Tree) -> Tree:
        """With no lengths the tips are of one age. A node that is younger than its child goes above it."""
        if np.isnan(tree.lengths).all():
            ages, gap = np.zeros(len(tree.lengths) + 1), ROUGH_LENGTH
        elif np.isfinite(tree.lengths).all() and not tree.has_lengths:
            ages, gap = tree.ages - tree.ages[tree.topology.tips].min(), abs(tree.lengths).mean() / 100
            ages = np.where(tree.topology.degrees, ages, self.dates(tree.with_ages(ages)))
        else:
            return tree
        for node, parent in enumerate(tree.topology.parents):
            if tree.lengths[node] != 0 or ages[node] > ages[parent]:  # a sampled ancestor stays one
                ages[parent] = max(ages[parent], ages[node] + gap)
        return tree.with_lengths(ages[tree.topology.parent_array] - ages[:-1])

    def tips(self, template: Template) -> tuple[tuple[str, ...], np.ndarray]:
        """The taxa of a draw and their ages, which are 0 unless the program has a tree that dates them."""
        if template.value is not None:
            tree = TimeTreePrior.accept(self, template.value)
            return tree.topology.taxa, self.dates(tree)[tree.topology.tips]
        hint = 'name them, as in [ "A" "B" "C" ] "taxa" with, or give a tree with init'
        names = self.taxa.names if self.taxa else _required_taxa(template, hint)
        return _at_least_two(names), np.zeros(len(names))


@dataclass(frozen=True)
class DatedPrior(TimeTreePrior):
    """Its tips may differ in age. The option `dates` is also what answers `dates(tree)`.

    A subclass has the density and the draw of a tree whose tips' ages are known. Ranges of dates are added here.
    """

    dates: Dates = field(default=UNDATED, kw_only=True)

    def accept(self, value: Any) -> Tree:
        tree = super().accept(value)
        if not self.dates:
            return tree
        if fault := self.dates.contradiction(tree):
            hint = "fit takes only the topology of a tree that is not observed, and finds its ages"
            raise Error(f"has a tree that contradicts the dates: {fault}", hint=hint)
        return self.dates.placed(tree)

    @abstractmethod
    def log_density_given_dates(self, tree: Tree) -> float: ...

    @abstractmethod
    def draw_given_dates(self, rng: np.random.Generator, template: Template) -> Tree:
        """Its dates, if it has any, are exact."""

    def log_density(self, tree: Tree) -> float:
        return self.log_density_given_dates(tree) + self.dates.range_term(tree.topology.taxa)

    def draw(self, rng: np.random.Generator, template: Template) -> Tree:
        if not self.dates:
            return self.draw_given_dates(rng, template)
        names = self.tips(template)[0]
        for _ in range(ROUNDS):
            exact = self.dates.drawn(rng, names)
            if exact.ages(names).max() < self.ceiling:
                break
        return exact.placed(replace(self, dates=exact).draw_given_dates(rng, template))

    def default(self, evidence: Evidence) -> Tree:
        if not self.dates:
            return super().default(evidence)
        tree = _default_tree(evidence, self.taxa, self.dates)
        return self.dates.imposed_on(tree, self.ceiling)

    @property
    def tip_dates(self) -> Dates:
        return self.dates

    def mended(self, tree: Tree) -> Tree:
        if not self.dates:
            return super().mended(tree)
        agrees = tree.has_lengths and not self.dates.contradiction(tree)
        return tree if agrees else self.dates.imposed_on(tree, self.ceiling)

    def tips(self, template: Template) -> tuple[tuple[str, ...], np.ndarray]:
        if not self.dates:
            return super().tips(template)
        if self.taxa:
            names = self.taxa.names
        elif template.value is not None:
            names = template.value.topology.taxa
        elif self.dates.table:
            names = _taxa_below(template, self.dates) or self.dates.names
        else:
            names = self.dates.names
        return _at_least_two(names), self.dates.ages(names)


@component(lowering=("lengths", "distribution"))
@dataclass(frozen=True)
class BranchLengths(Distribution):
    """Any tree whose branch lengths are independent draws; the topology adds no term.

    log f = the sum of the distribution's log-density at each length as written
    """

    support = types.TREE
    distribution: Annotated[Scalar, types.DISTRIBUTION]

    def __post_init__(self) -> None:
        if not isinstance(self.distribution, Scalar) or self.distribution.dimension:
            raise Error(f"BranchLengths needs a distribution of one number, but got {self.distribution}")

    def log_density(self, tree: Tree) -> float:
        return self.distribution.log_density(tree.lengths)

    @property
    def item_prior(self) -> Scalar:
        return self.distribution

    def value_slope(self, tree: Tree) -> Slope:
        return {"lengths": self.distribution.value_slope(tree.lengths)}

    @property
    def bounds(self) -> tuple[float, float]:
        return self.distribution.bounds

    def margins(self, tree: Tree) -> Sequence[float]:
        return self.distribution.margins(tree.lengths)

    def mended(self, tree: Tree) -> Tree:
        """A branch with no length gets a typical one, and a negative length becomes a short one."""
        if tree.has_lengths:
            return tree
        typical = np.median(known) if len(known := tree.lengths[tree.lengths > 0]) else ROUGH_LENGTH
        return tree.with_lengths(
            np.select([tree.lengths >= 0, tree.lengths < 0], [tree.lengths, typical / 10], typical)
        )

    def default(self, evidence: Evidence) -> Tree:
        return _default_tree(evidence)

    def draw(self, rng: np.random.Generator, template: Template) -> Tree:
        if template.value is None:
            topology = random_trees.unrooted(rng, _required_taxa(template, "give it a topology with init"))
        else:
            topology = template.value.topology
        lengths = self.distribution.draws(rng, topology.root)
        for _ in range(ROUNDS):
            if not (negative := lengths < 0).any():
                return self.accept(Tree(topology, lengths))
            lengths[negative] = self.distribution.draws(rng, int(negative.sum()))
        raise Error(f"cannot be drawn: nearly every length from its {self.distribution} is negative")

    def explain(self, tree: Tree) -> str:
        nodes = np.flatnonzero(self.distribution.log_pdfs(tree.lengths) == -math.inf)
        others = f" (and {count(len(nodes) - 1, 'other')})" if len(nodes) > 1 else ""
        reason = self.distribution.explain(float(tree.lengths[nodes[0]]))
        return f"on the branch to {tree.topology.describe(nodes[0])}{others}, {reason}"
