"""Mixtures of distributions."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar

import numpy as np

from spforth.kernels.engine import Engine
from spforth.kernels.log_pruning import log_sum_exp
from spforth.model import types
from spforth.model.catalogue import Arguments, component
from spforth.model.components.distributions import Scalar, draws_type
from spforth.model.components.sequences import cannot_arise, impossible_sites
from spforth.model.distribution import Ancestors, AnyDistribution, Distribution, SiteDistribution
from spforth.model.nodes import VectorNode, unaliased
from spforth.model.slopes import Moving, Slope, differenced, part_of
from spforth.model.types import Count, Simplex
from spforth.phylo.taxa import match
from spforth.text.errors import Error, count, listing

Distributions = Annotated[list[Distribution], types.vector_of(types.DISTRIBUTION)]
KINDS = "Mixture needs distributions that are all of single numbers, or all PhyloCTMCs"


@dataclass(frozen=True)
class ScalarMixture(Scalar):
    support = types.REAL
    distributions: list[Scalar]
    weights: np.ndarray

    @property
    def bounds(self) -> tuple[float, float]:
        return min(part.bounds[0] for part in self.distributions), max(part.bounds[1] for part in self.distributions)

    def margins(self, value: Any) -> list[float]:
        if not any(part.margins(value) for part in self.distributions):
            return []
        lower, upper = self.bounds
        return [gap for gap in (np.min(value) - lower, upper - np.max(value)) if gap < np.inf]

    def log_pdf(self, x: Any) -> Any:
        return log_sum_exp(np.stack([part.log_pdfs(x) for part in self.distributions], axis=-1) + np.log(self.weights))

    def cdf(self, x: float) -> float:
        return float(self.weights @ [part.cdf(x) for part in self.distributions])

    def quantile(self, share: float) -> float:
        low, *_, high = sorted(2 * [part.quantile(share) for part in self.distributions])
        while low < (middle := low / 2 + high / 2) < high:
            low, high = (middle, high) if self.cdf(middle) < share else (low, middle)
        return max(high, low, key=self.log_density)  # it may lie at the edge of a gap

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        chosen, numbers = rng.choice(len(self.distributions), size, p=self.weights), np.empty(size)
        for index, part in enumerate(self.distributions):
            numbers[chosen == index] = part.draws(rng, int((chosen == index).sum()))
        return numbers

    def __str__(self) -> str:
        return "Mixture"


class SiteChoice(SiteDistribution):
    """Each site comes from one of several distributions. `logs` is their log-densities, parts x sites."""

    dimension: int | None
    holder: ClassVar[str]  # the field that holds the parts

    @property
    @abstractmethod
    def parts(self) -> list[SiteDistribution]: ...

    @abstractmethod
    def part_slopes(self, slopes_of: Callable[[int, Moving], Slope], moving: Moving) -> Slope:
        """The slope of that field, given a function of a part's index and of what moves in that part."""

    @abstractmethod
    def combine(self, logs: np.ndarray) -> np.ndarray:
        """A term for each site, which sum to the log-density."""

    @abstractmethod
    def shares(self, logs: np.ndarray) -> np.ndarray:
        """The posterior probability of each part at each site."""

    @abstractmethod
    def choose(self, rng: np.random.Generator, sites: int) -> np.ndarray:
        """Draw the index of a part for each of so many sites in a row."""

    def accept(self, value: Any) -> Any:
        for part in self.parts:
            value = part.accept(value)
        self._require_same_states()
        return value

    def _require_same_states(self) -> None:
        if len({part.alphabet for part in self.parts}) > 1:
            raise Error(f"the PhyloCTMCs of a {self} must all have the same states")

    @property
    def alphabet(self) -> Any:
        return self.parts[0].alphabet

    @property
    def taxa(self) -> tuple[str, ...]:
        return self.parts[0].taxa

    @property
    def rated_sites(self) -> int | None:
        return self._agreed(part.rated_sites for part in self.parts)

    @property
    def has_alike_sites(self) -> bool:
        return self.has_independent_sites and all(part.has_alike_sites for part in self.parts)

    @property
    def wanted_sites(self) -> int | None:
        return self.dimension or self._agreed(part.wanted_sites for part in self.parts)

    def _agreed(self, numbers: Iterable[int | None]) -> int | None:
        if len(known := sorted({number for number in numbers if number is not None})) > 1:
            raise Error(f"the PhyloCTMCs of a {self} differ in their numbers of sites: {listing(known)}")
        return known[0] if known else None

    def draw_states(self, rng: np.random.Generator, sites: np.ndarray) -> np.ndarray:
        self._require_same_states()
        chosen, states = self.choose(rng, len(sites)), np.empty((len(self.taxa), len(sites)), dtype=np.uint8)
        for index, part in enumerate(self.parts):
            rows = match(self.taxa, part.taxa, f"that of part {index + 1} of the {self}")
            states[:, chosen == index] = part.draw_states(rng, sites[chosen == index])[rows]
        return states

    def part_log_densities(self, value: Any, engine: Engine) -> np.ndarray:
        return np.array([part.site_log_densities(value, engine) for part in self.parts])

    def site_log_densities(self, value: Any, engine: Engine) -> np.ndarray:
        return self.combine(self.part_log_densities(value, engine))

    def parameter_slopes(self, value: Any, moving: Moving, engine: Engine, weights: np.ndarray | None = None) -> Slope:
        """A part counts at each site by its posterior. The other fields are nudged with no part computed again."""
        logs = self.part_log_densities(value, engine)
        weights = np.ones(logs.shape[1]) if weights is None else weights
        shares, before = np.nan_to_num(self.shares(logs)) * weights, self.combine(logs)

        def of_part(index: int, moves: Moving) -> Slope:
            return self.parts[index].parameter_slopes(value, moves, engine, shares[index]) if moves else None

        others = {f.name: f.name != self.holder and part_of(moving, f.name) for f in fields(self)}  # type: ignore[arg-type]
        found = differenced(
            lambda nudged: (nudged.combine(logs) - before)[weights > 0] @ weights[weights > 0], self, others
        )
        return found | {self.holder: self.part_slopes(of_part, part_of(moving, self.holder))}

    def ancestors(self, value: Any) -> Ancestors:
        parts, shares = (
            [part.ancestors(value) for part in self.parts],
            self.shares(self.part_log_densities(value, Engine())),
        )
        if any(part.tree.topology != parts[0].tree.topology for part in parts):
            raise Error(f"the parts of the {self} have different trees, so they share no ancestors")
        weighted = (np.nan_to_num(part.posteriors) * share[:, None] for part, share in zip(parts, shares))
        return parts[0]._replace(posteriors=sum(weighted))  # type: ignore[arg-type]

    def explain(self, value: Any) -> str:
        return f"{cannot_arise(self, value, impossible_sites(self, value))} under every part of the {self}"


@dataclass(frozen=True)
class SiteMixture(SiteChoice):
    holder = "distributions"
    distributions: list[SiteDistribution]
    weights: np.ndarray
    dimension: int | None

    @property
    def parts(self) -> list[SiteDistribution]:
        return self.distributions

    def part_slopes(self, slopes_of: Callable[[int, Moving], Slope], moving: Moving) -> Slope:
        return [slopes_of(index, part_of(moving, index)) for index in range(len(self.parts))]

    def combine(self, logs: np.ndarray) -> np.ndarray:
        return log_sum_exp(logs + np.log(self.weights)[:, None], axis=0)

    def shares(self, logs: np.ndarray) -> np.ndarray:
        return np.exp(logs + np.log(self.weights)[:, None] - self.combine(logs))

    def posteriors(self, value: Any) -> dict[str, np.ndarray]:
        return {str(index): row for index, row in enumerate(self.shares(self.part_log_densities(value, Engine())))}

    def choose(self, rng: np.random.Generator, sites: int) -> np.ndarray:
        return rng.choice(len(self.parts), sites, p=self.weights)

    def __str__(self) -> str:
        return "Mixture"


def _mixture_type(arguments: Arguments) -> types.Type:
    parts = unaliased(arguments["distributions"])
    items = parts.items if isinstance(parts, VectorNode) else []
    supports = {getattr(types.type_of(item), "support", types.type_of(item)) for item in items}
    if supports == {types.ALIGNMENT}:
        return types.distribution_of(types.ALIGNMENT)
    if not supports or any(support.family != "number" for support in supports):
        raise Error(KINDS)
    return draws_type(supports.pop() if len(supports) == 1 else types.REAL, arguments)


@component("Mixture", infer=_mixture_type, peaks_in=["distributions"], lowering=("mixture", "distributions", "weights"))
def mixture(distributions: Distributions, weights: Simplex, dimension: Count | None = None) -> AnyDistribution:
    """Each number, or each site of an alignment, comes from one of several distributions.

    f = sum weights[i] f[i], for each number or site
    Each PhyloCTMC keeps its own mean rate of 1. That suits profile mixtures, but codeml's site models need SiteClasses.
    """
    if len(distributions) != len(weights):
        raise Error(f"Mixture has {count(len(distributions), 'distribution')}, but {count(len(weights), 'weight')}")
    if sites := [part for part in distributions if isinstance(part, SiteDistribution)]:
        if not all(part.has_independent_sites for part in sites):
            raise Error(KINDS)
        return SiteMixture(sites, weights, dimension)
    return ScalarMixture([part for part in distributions if isinstance(part, Scalar)], weights, dimension=dimension)
