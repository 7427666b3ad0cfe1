"""What every distribution provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.prepared import patterns_of
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.alphabets import Alphabet
from spforth.text.errors import Error, count
from spforth.text.limits import FILE_BYTES, ITEMS

Evidence = Callable[[], Sequence[Any]]  # the data observed below a variable, from which a tree is guessed


@dataclass(frozen=True)
class Template:
    """What gives a draw its size or its taxa, where the parameters do not."""

    value: Any = None  # what the program observes for the variable, or else its init, not yet accepted
    evidence: Evidence = tuple


class Distribution(ABC):
    support: ClassVar[types.Type]

    def accept(self, value: Any) -> Any:
        """The value in the form that the other methods take. One of the wrong kind raises an error."""
        return types.storage_type(self.support).check(value)

    @abstractmethod
    def log_density(self, value: Any) -> float: ...

    @abstractmethod
    def default(self, evidence: Evidence) -> Any: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, template: Template) -> Any:
        """A random value that follows `log_density`, in the form that `accept` gives."""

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


class SiteSum(Distribution):
    """A distribution whose log-density has a term for each site."""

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
    def draw_states(self, rng: np.random.Generator, sites: np.ndarray) -> np.ndarray:
        """The index of each taxon's state at the sites with these numbers, taxa x sites."""

    def draw(self, rng: np.random.Generator, template: Template) -> Alignment:
        states, taxa = self.alphabet.states, self.taxa
        if not all(states):
            raise Error(f"cannot be drawn: only {sum(map(bool, states))} of its {len(states)} states have a symbol")
        sites = self._site_count(template)
        ITEMS.check(sites, "the number of sites")
        FILE_BYTES.check(len(taxa) * sites * len(states[0]), "the alignment")
        spellings = np.array([list(state.encode()) for state in states], dtype=np.uint8)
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
        return len(self.alphabet.encode(types.ALIGNMENT.check(template.value)).columns)

    def columns(self, value: Any) -> np.ndarray:
        return patterns_of(value, self.alphabet).columns

    def default(self, evidence: Evidence) -> Any:
        raise Error("has no data", hint="observe an alignment, or give --alignment FILE")


AnyDistribution = Annotated[Distribution, types.DISTRIBUTION]
