"""What every distribution provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np

from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.prepared import patterns_of
from spforth.phylo.alphabets import Alphabet
from spforth.text.errors import Error

Evidence = Callable[[], Sequence[Any]]  # the data observed below a variable, from which a tree is guessed


class Distribution(ABC):
    support: ClassVar[types.Type]

    def accept(self, value: Any) -> Any:
        """The value in the form that the other methods take. One of the wrong kind raises an error."""
        return types.storage_type(self.support).check(value)

    @abstractmethod
    def log_density(self, value: Any) -> float: ...

    @abstractmethod
    def default(self, evidence: Evidence) -> Any: ...

    def margins(self, value: Any) -> Sequence[float]:
        """How far the value lies inside each limit that the parameters set on it."""
        return ()

    def explain(self, value: Any) -> str:
        """Why the density of this value is zero."""
        return f"its density under {self} is too small to represent"

    def __str__(self) -> str:
        return type(self).__name__


class SiteDistribution(Distribution):
    """A distribution of alignments whose log-density is a sum over sites."""

    support = types.ALIGNMENT

    @abstractmethod
    def site_log_densities(self, value: Any, engine: Engine) -> np.ndarray: ...

    @property
    @abstractmethod
    def alphabet(self) -> Alphabet: ...

    def columns(self, value: Any) -> np.ndarray:
        """Where each site starts in its file, from 0."""
        return patterns_of(value, self.alphabet).columns

    def log_density(self, value: Any) -> float:
        return float(self.site_log_densities(value, Engine()).sum())

    def default(self, evidence: Evidence) -> Any:
        raise Error("has no data", hint="observe an alignment, or give --alignment FILE")


AnyDistribution = Annotated[Distribution, types.DISTRIBUTION]
