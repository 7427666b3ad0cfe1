"""What every distribution provides."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.prepared import patterns_of
from spforth.model.slopes import Moving, Slope, differenced
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.alphabets import Alphabet
from spforth.phylo.cells import cells_of
from spforth.phylo.dates import Dates
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, count
from spforth.text.limits import FILE_BYTES, ITEMS

Evidence = Callable[[], Sequence[Any]]  # the data observed below a variable, from which a tree is guessed


@dataclass(frozen=True)
class Template:
    """What gives a draw its size or its taxa, where the parameters do not."""

    value: Any = None  # what the program observes for the variable, or else its init, not yet accepted
    evidence: Evidence = tuple


class Ancestors(NamedTuple):
    tree: Tree
    posteriors: np.ndarray  # inner nodes x sites x states


class Distribution(ABC):
    """A dataclass whose fields are its component's inputs. Only the abstract methods have to be written."""

    support: ClassVar[types.Type]
    has_sites: ClassVar[bool] = False
    is_box: ClassVar[bool] = True  # whether `bounds` say all that `margins` do

    def accept(self, value: Any) -> Any:
        """The value in the form that the other methods take. One of the wrong kind raises an error."""
        return types.storage_type(self.support).check(value)

    @abstractmethod
    def log_density(self, value: Any) -> float: ...

    @abstractmethod
    def default(self, evidence: Evidence) -> Any: ...

    def start(self, evidence: Evidence) -> Any:
        """What a chain sets out from, in place of the default."""
        return self.default(evidence)

    @abstractmethod
    def draw(self, rng: np.random.Generator, template: Template) -> Any:
        """A random value that follows `log_density`, in the form that `accept` gives."""

    def value_slope(self, value: Any) -> Slope:
        """The slope of the log-density for the value."""
        return differenced(self.log_density, value)

    def parameter_slopes(self, value: Any, moving: Moving, engine: Engine) -> Slope:
        """The slope of the log-density for each field that moves."""
        return differenced(lambda nudged: nudged.log_density(value), self, moving)

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of each number in a value, or of each length in a tree."""
        return types.range_of(self.support)

    @property
    def spread(self) -> float:
        """About how far its numbers lie from each other."""
        return 1

    @property
    def item_prior(self) -> Any:
        """The distribution of one number, if the value's numbers or lengths are independent draws from it."""
        return None

    @property
    def is_exchangeable(self) -> bool:
        """Whether the order of a vector's items makes no difference."""
        return self.item_prior is not None

    @property
    def outcomes(self) -> Sequence[Any]:
        """What a discrete value, or each of its items, can be."""
        return ()

    def in_text_order(self, value: Any) -> Any:
        """The value as it is written out. What goes by a tree's branches then follows its Newick text."""
        return value

    def mended(self, value: Any) -> Any:
        """A start for a search, from a value that may be too rough to have a density."""
        return value

    @property
    def profiled(self) -> int:
        """How many parameters it sets to their maximum-likelihood values by itself."""
        return 0

    def margins(self, value: Any) -> Sequence[float]:
        """How far the value lies inside each limit that the parameters set on it."""
        return ()

    def explain(self, value: Any) -> str:
        """Why the density of this value is zero."""
        return f"its density under {self} is too small to represent"

    def __str__(self) -> str:
        return type(self).__name__


class TimeTreeDistribution(Distribution):
    """A distribution of the ages of a tree's inner nodes, and of any tips whose dates are unknown."""

    support = types.TIME_TREE
    is_box = False
    has_ancestors: ClassVar[bool] = False  # whether a tip may lie on a branch of length 0

    @property
    def ceiling(self) -> float:
        """The age that no node may pass."""
        return math.inf

    @property
    def changes(self) -> np.ndarray:
        """The ages at which its rates jump. Its component's `peaks_in` names the inputs that set them."""
        return np.zeros(0)

    @property
    def tip_dates(self) -> Dates:
        return Dates()

    def dates(self, tree: Tree) -> np.ndarray:
        """Each tip's age, without the rounding in the lengths, and 0 for the inner nodes."""
        ages = np.zeros(len(tree.ages))
        ages[tree.fossils] = tree.ages[tree.fossils]
        return ages

    def movable(self, tree: Tree) -> np.ndarray:
        """The inner nodes whose ages are free."""
        return tree.topology.inner

    def age_slopes(self, tree: Tree) -> np.ndarray:
        """For every node; only those of the movable ones and of dated tips are used. The youngest's cancels."""
        ages = np.where(tree.topology.degrees, tree.ages, self.dates(tree))
        moving = np.isin(np.arange(len(ages)), self.movable(tree))
        if self.tip_dates:
            moving[tree.fossils] = True
        return differenced(lambda nudged: self.log_density(tree.with_ages(nudged)), ages, moving.tolist())

    def value_slope(self, value: Tree) -> Slope:
        return {"lengths": value.length_slopes(self.age_slopes(value))}


class SiteSum(Distribution):
    """A distribution whose log-density has a term for each site."""

    has_sites = True

    @abstractmethod
    def site_log_densities(self, value: Any, engine: Engine) -> np.ndarray: ...

    @abstractmethod
    def columns(self, value: Any) -> np.ndarray:
        """Where each site starts in its file, from 0."""

    def posteriors(self, value: Any) -> dict[str, np.ndarray]:
        """For each hidden state, its probability at each site."""
        return {}

    def log_density(self, value: Any) -> float:
        return float(self.site_log_densities(value, Engine()).sum())


class SiteDistribution(SiteSum):
    """A distribution of alignments."""

    support = types.ALIGNMENT
    has_independent_sites: ClassVar[bool] = True

    @property
    @abstractmethod
    def alphabet(self) -> Alphabet: ...

    @property
    @abstractmethod
    def taxa(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def rated_sites(self) -> int | None:
        """The number of sites that the site rates were written for."""

    @property
    @abstractmethod
    def wanted_sites(self) -> int | None:
        """The number of sites that `dimension` asks for."""

    @abstractmethod
    def parameter_slopes(self, value: Any, moving: Moving, engine: Engine, weights: np.ndarray | None = None) -> Slope:
        """`weights` multiplies each site's log-density."""

    @property
    def has_alike_sites(self) -> bool:
        """Whether they are independent draws from one distribution."""
        return self.has_independent_sites

    @abstractmethod
    def ancestors(self, value: Any) -> Ancestors: ...

    @abstractmethod
    def draw_states(self, rng: np.random.Generator, sites: np.ndarray) -> np.ndarray:
        """The index of each taxon's state at the sites with these numbers, taxa x sites."""

    def draw(self, rng: np.random.Generator, template: Template) -> Alignment:
        states, taxa = self.alphabet.states, self.taxa
        if not all(states):
            raise Error(f"cannot be drawn: only {sum(map(bool, states))} of its {len(states)} states have a symbol")
        sites = self._site_count(template)
        ITEMS.check(sites, "the number of sites")
        FILE_BYTES.check(len(taxa) * sites * len(states[0]), "the alignment")
        spellings = np.array([cells_of(state) for state in states])
        cells = spellings[self.draw_states(rng, np.arange(sites))].reshape(len(taxa), -1)
        return Alignment(taxa, cells, np.arange(cells.shape[1]), [Row(name, "") for name in taxa])

    def _site_count(self, template: Template) -> int:
        wanted, rated = self.wanted_sites, self.rated_sites
        if wanted and rated not in (None, wanted):
            raise Error(f"has a dimension of {count(wanted, 'site')}, but its siteRates are for {rated}")
        if sites := wanted or rated:
            return sites
        if template.value is None or rated == 0:
            raise Error("needs a number of sites to be drawn", hint=f'write 1000 "dimension" with after {self}')
        data = types.ALIGNMENT.check(template.value)
        return data.width if data.table else len(self.alphabet.encode(data).columns)

    def columns(self, value: Any) -> np.ndarray:
        return patterns_of(value, self.alphabet).columns

    def default(self, evidence: Evidence) -> Any:
        raise Error("has no data", hint="observe an alignment, or give --alignment FILE")


AnyDistribution = Annotated[Distribution, types.DISTRIBUTION]
