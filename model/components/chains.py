"""Markov chains, seen and hidden. The first state comes from `initial`, and there is no end state."""

from abc import abstractmethod
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from spforth.kernels.engine import Engine
from spforth.kernels.hmm import Trellis
from spforth.model import types
from spforth.model.catalogue import component
from spforth.model.components.mixtures import SiteChoice
from spforth.model.components.sequences import impossible_sites
from spforth.model.components.tables import CondProb, Pairs, Prob, key
from spforth.model.distribution import Distribution, Evidence, SiteDistribution, SiteSum, Template
from spforth.model.slopes import Moving, Slope, part_of
from spforth.model.types import Count
from spforth.model.values import brief, items_of, show
from spforth.text.errors import Error, count, listing
from spforth.text.limits import ITEMS

Initial = Annotated[Prob, types.Type("Prob", Prob, "distribution")]
Conditional = Annotated[CondProb, types.Type("CondProb", CondProb, "distribution")]


class Labels:
    """Outcomes, numbered in the order in which they were first listed."""

    def __init__(self, outcomes: Sequence[Any]) -> None:
        first = {key(outcome): outcome for outcome in reversed(outcomes)}
        self.index = {name: index for index, name in enumerate(dict.fromkeys(map(key, outcomes)))}
        self.outcomes = [first[name] for name in self.index]

    def numbers(self, sequence: Sequence[Any]) -> np.ndarray:
        """An outcome that is not listed is -1."""
        return np.array([self.index.get(x if type(x) is str else key(x), -1) for x in sequence], dtype=int)


class States(Labels):
    def __init__(self, initial: Prob, transitions: CondProb) -> None:
        super().__init__(initial.table.outcomes + [outcome for outcome, *_ in transitions.entries])
        ITEMS.check(len(self.outcomes) ** 2, "this table of transitions")
        self.first = np.array([initial.probability(state) for state in self.outcomes])
        entered = {key(state) for state, *_, chance in (*initial.entries, *transitions.entries) if chance}
        self.possible = [state for state in self.outcomes if key(state) in entered]
        self.moves = self.matrix(transitions, self, "transitions")

    def matrix(self, table: CondProb, columns: Labels, role: str) -> np.ndarray:
        rows = np.zeros((len(self.outcomes), len(columns.outcomes)))
        for state in self.possible:
            if key(state) not in table.tables:
                raise Error(f"the {role} have no probabilities given the state {brief(state)}")
            row = table.table_for(state)
            rows[self.index[key(state)], columns.numbers(row.outcomes)] = row.chances
        return rows

    def trellis(self, log_emissions: np.ndarray) -> Trellis:
        return Trellis(_log(self.first), _log(self.moves), log_emissions)

    def walk(self, rng: np.random.Generator, steps: int) -> np.ndarray:
        cumulative, path = _cumulative(np.vstack([self.moves, self.first])).tolist(), [-1]
        for chance in rng.random(steps).tolist():
            path.append(bisect(cumulative[path[-1]], chance))
        return np.array(path[1:], dtype=int)

    def named(self, posteriors: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(map(show, self.outcomes), posteriors.T))


def _log(chances: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(chances)


def _cumulative(rows: np.ndarray) -> np.ndarray:
    sums = rows.cumsum(axis=1)
    return sums / np.maximum(sums[:, -1:], 0.5)  # ends at exactly 1


@dataclass(frozen=True)
class Chain(SiteSum):
    """A distribution of sequences: vectors of outcomes, or strings of one-character outcomes."""

    support = types.OUTCOME
    initial: Initial
    transitions: Conditional

    def __post_init__(self) -> None:
        self.emitted  # noqa: B018  (checks the tables against each other)

    @cached_property
    def states(self) -> States:
        return States(self.initial, self.transitions)

    @property
    @abstractmethod
    def symbols(self) -> Labels: ...

    @property
    @abstractmethod
    def emitted(self) -> np.ndarray:
        """States x symbols."""

    @property
    def outcomes(self) -> Sequence[Any]:
        return self.symbols.outcomes

    def trellis(self, sequence: Sequence[Any]) -> Trellis:
        of_symbols = _log(np.vstack([self.emitted.T, np.zeros(len(self.emitted))]))
        return self.states.trellis(of_symbols[self.symbols.numbers(sequence)])

    def accept(self, value: Any) -> Sequence[Any]:
        if (sequence := value if isinstance(value, str) else items_of(value)) is None:
            raise Error(f"needs a sequence, as a vector or a string, but got {brief(value)}")
        if (wanted := getattr(self, "dimension", None)) not in (None, len(sequence)):
            raise Error(f"needs a sequence of {count(wanted, 'item')}, but got {len(sequence):,}")
        return sequence

    def site_log_densities(self, value: Sequence[Any], engine: Engine) -> np.ndarray:
        return self.trellis(value).site_terms()

    def columns(self, value: Sequence[Any]) -> np.ndarray:
        return np.arange(len(value))

    def _length(self, like: Any = None) -> int:
        if not (length := getattr(self, "dimension", None)) and like is None:
            raise Error(
                "has no data, and no length", hint=f'observe a sequence, or write 100 "dimension" with after {self}'
            )
        ITEMS.check(length or 0, "this sequence")
        return length or len(self.accept(like))

    def default(self, evidence: Evidence) -> list[Any]:
        """The symbols of the likeliest pair of a path and a sequence."""
        path = self.states.trellis(np.tile(_log(self.emitted.max(axis=1)), (self._length(), 1))).viterbi()
        return [self.symbols.outcomes[symbol] for symbol in self.emitted.argmax(axis=1)[path or []]]

    def draw(self, rng: np.random.Generator, template: Template) -> Sequence[Any]:
        path = self.states.walk(rng, self._length(template.value))
        cumulative, chances = _cumulative(self.emitted).tolist(), rng.random(len(path)).tolist()
        return [
            self.symbols.outcomes[bisect(cumulative[state], chance)] for state, chance in zip(path.tolist(), chances)
        ]

    def explain(self, value: Sequence[Any]) -> str:
        site = int(self.site_log_densities(value, Engine()).argmin())
        why = "cannot arise there" if key(value[site]) in self.symbols.index else "is not in its tables"
        return f"{brief(value[site])}, at site {site + 1}, {why}"


@component()
@dataclass(frozen=True)
class MarkovChain(Chain):
    """A sequence whose first item comes from a Prob, and each next one from a CondProb given the one before.

    A string is the sequence of its characters. dimension is the length, where nothing is observed.
    """

    dimension: Count | None = None

    @property
    def symbols(self) -> Labels:
        return self.states

    @cached_property
    def emitted(self) -> np.ndarray:
        return np.eye(len(self.states.outcomes))

    def site_log_densities(self, value: Sequence[Any], engine: Engine) -> np.ndarray:
        path = self.states.numbers(value)
        chances = np.vstack([self.states.moves, self.states.first])[np.append(-1, path)[:-1], path]
        return _log(chances * (path >= 0))


@component(peaks_in=["transitions", "emissions"])
@dataclass(frozen=True)
class HMM(Chain):
    """A MarkovChain of hidden states, each of which emits a symbol from a CondProb; summed over all paths."""

    emissions: Conditional
    dimension: Count | None = None

    @cached_property
    def symbols(self) -> Labels:
        return Labels([symbol for symbol, *_ in self.emissions.entries])

    @cached_property
    def emitted(self) -> np.ndarray:
        return self.states.matrix(self.emissions, self.symbols, "emissions")

    def posteriors(self, value: Sequence[Any]) -> dict[str, np.ndarray]:
        return self.states.named(self.trellis(value).posteriors())

    def viterbi(self, sequence: Sequence[Any]) -> list[Any]:
        if (path := self.trellis(sequence).viterbi()) is None:
            raise Error(f"no path of states gives this sequence: {self.explain(sequence)}")
        return [self.states.outcomes[state] for state in path]


@dataclass(frozen=True)
class HiddenSites(SiteChoice):
    has_independent_sites = False
    holder = "models"
    initial: Prob
    transitions: CondProb
    models: list[Any]
    dimension: int | None

    @cached_property
    def states(self) -> States:
        return States(self.initial, self.transitions)

    @cached_property
    def numbers(self) -> list[int]:
        """The state of each row of `models`."""
        return self.states.numbers([state for state, _ in self.models]).tolist()

    @cached_property
    def parts(self) -> list[SiteDistribution]:
        return [self.models[self.numbers.index(state)][1] for state in range(len(self.models))]

    def part_slopes(self, slopes_of: Callable[[int, Moving], Slope], moving: Moving) -> Slope:
        return [[None, slopes_of(state, part_of(part_of(moving, row), 1))] for row, state in enumerate(self.numbers)]

    def combine(self, logs: np.ndarray) -> np.ndarray:
        return self.states.trellis(logs.T).site_terms()

    def shares(self, logs: np.ndarray) -> np.ndarray:
        return self.states.trellis(logs.T).posteriors().T

    def choose(self, rng: np.random.Generator, sites: int) -> np.ndarray:
        return self.states.walk(rng, sites)

    def posteriors(self, value: Any) -> dict[str, np.ndarray]:
        return self.states.named(self.shares(self.part_log_densities(value, Engine())).T)

    def explain(self, value: Any) -> str:
        column = self.columns(value)[impossible_sites(self, value).argmax()] + 1
        return f"site {column} of {value.title} cannot arise in any state that the chain can be in there"

    def __str__(self) -> str:
        return "PhyloHMM"


@component("PhyloHMM", peaks_in=["transitions", "models"])
def phylo_hmm(
    initial: Initial, transitions: Conditional, models: Pairs, dimension: Count | None = None
) -> Annotated[Distribution, types.distribution_of(types.ALIGNMENT)]:
    """An HMM along an alignment. `models` has a [ state PhyloCTMC ] row for each state, which emits whole columns.

    dimension is the number of sites to simulate.
    """
    states = (chain := HiddenSites(initial, transitions, models, dimension)).states
    for state, model in models:
        if not (isinstance(model, SiteDistribution) and model.has_independent_sites):
            raise Error(f"PhyloHMM needs a PhyloCTMC for the state {brief(state)}, but got {brief(model)}")
    if sorted(chain.numbers) != list(range(len(states.outcomes))):
        wanted, found = (
            listing(list(map(brief, names))) for names in (states.outcomes, [state for state, _ in models])
        )
        raise Error(f"PhyloHMM needs one model for each of the states {wanted}, but got them for {found or 'none'}")
    return chain
