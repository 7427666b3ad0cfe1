"""Tables of probabilities. An outcome is a string, a number or a Boolean, or a vector of those for a joint one."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import component
from spforth.model.distribution import Distribution, Evidence, Template
from spforth.model.types import Count, Mismatch
from spforth.model.values import brief, items_of, show
from spforth.text.errors import Error, count, listing
from spforth.text.limits import ITEMS

Pairs = Annotated[list[Any], types.VectorType("Matrix", item=types.vector_of(types.ANY, 2))]
Triples = Annotated[list[Any], types.VectorType("Matrix", item=types.vector_of(types.ANY, 3))]
Outcome = Annotated[Any, types.OUTCOME]


def key(outcome: Any) -> Hashable:
    """Outcomes match by their text."""
    if isinstance(outcome, str):
        return outcome
    if isinstance(outcome, int | float):
        return show(int(outcome) if isinstance(outcome, float) and outcome.is_integer() else outcome)
    if (items := items_of(outcome)) is None:
        raise Error(
            f"{brief(outcome)} cannot be an outcome", hint="an outcome is a string, a number, or a vector of those"
        )
    return tuple(map(key, items))


class Table:
    def __init__(self, pairs: Sequence[Sequence[Any]], subject: str) -> None:
        self.outcomes = [outcome for outcome, _ in pairs]
        self.index: dict[Hashable, int] = {}
        for index, (outcome, chance) in enumerate(pairs):
            if self.index.setdefault(key(outcome), index) != index:
                raise Error(f"{subject} lists {brief(outcome)} twice")
            try:
                types.NON_NEGATIVE.check(chance)
            except Mismatch as fault:
                raise Error(f"{subject} needs a Probability for {brief(outcome)}, but {fault.message}") from None
        try:
            self.chances = types.SIMPLEX.check([chance for _, chance in pairs])
        except Mismatch:
            raise Error(f"the probabilities of {subject} sum to {sum(p for _, p in pairs):g}, not 1") from None

    def probability(self, outcome: Any) -> float:
        return float(self.chances[index]) if (index := self.index.get(key(outcome))) is not None else 0.0

    def is_one_outcome(self, value: Any) -> bool:
        """A vector is several draws, unless it has the form of the table's joint outcomes."""
        if not isinstance(found := key(value), tuple) or found in self.index:
            return True
        return all(isinstance(known, tuple) for known in self.index) and {type(part) for part in found} == {str}


class Tabulated(Distribution):
    """One draw from a table, or a vector of independent ones."""

    support = types.OUTCOME
    dimension: int | None

    @property
    @abstractmethod
    def table(self) -> Table: ...

    @property
    def outcomes(self) -> Sequence[Any]:
        return self.table.outcomes

    def _draws(self, value: Any) -> Sequence[Any]:
        is_one = not self.dimension and self.table.is_one_outcome(value)
        return [value] if is_one else items_of(value) or []

    def accept(self, value: Any) -> Any:
        if self.dimension and len(self._draws(value)) != self.dimension:
            raise Error(f"needs a vector of {count(self.dimension, 'outcome')}, but got {brief(value)}")
        key(value)
        return value

    def log_density(self, value: Any) -> float:
        return float(np.log([self.table.probability(outcome) for outcome in self._draws(value)]).sum())

    def default(self, evidence: Evidence) -> Any:
        ITEMS.check(self.dimension or 1, "this vector")
        likeliest = self.table.outcomes[int(self.table.chances.argmax())]
        return [likeliest] * self.dimension if self.dimension else likeliest

    def draw(self, rng: np.random.Generator, template: Template) -> Any:
        table, is_vector = self.table, template.value is not None and not self.table.is_one_outcome(template.value)
        size = self.dimension or (len(self._draws(template.value)) if is_vector else 1)
        ITEMS.check(size, "this vector")
        drawn = [table.outcomes[index] for index in rng.choice(len(table.outcomes), size, p=table.chances)]
        return drawn if self.dimension or is_vector else drawn[0]

    def explain(self, value: Any) -> str:
        outcome = next(outcome for outcome in self._draws(value) if not self.table.probability(outcome))
        return (
            f"{brief(outcome)} has a probability of 0; {self} lists {listing([brief(o) for o in self.table.outcomes])}"
        )


@component()
@dataclass(frozen=True)
class Prob(Tabulated):
    """A table of [ outcome probability ] rows that sum to 1. Observing a vector of outcomes means independent draws.

    An outcome that is left out has a probability of 0.
    """

    entries: Pairs
    dimension: Count | None = None

    def __post_init__(self) -> None:
        self.table  # noqa: B018  (checks the entries)

    @cached_property
    def table(self) -> Table:
        return Table(self.entries, "Prob")

    def probability(self, outcome: Any) -> float:
        return self.table.probability(outcome)


@component()
@dataclass(frozen=True)
class CondProb(Tabulated):
    """A table of [ outcome given probability ] rows that sum to 1 for each given. To bind it with ~, set `given`."""

    entries: Triples
    given: Outcome | None = None
    dimension: Count | None = None

    def __post_init__(self) -> None:
        if not self.tables:
            raise Error("CondProb needs at least one row")
        if self.given is not None:
            self.table_for(self.given)

    @cached_property
    def tables(self) -> dict[Hashable, tuple[Any, Table]]:
        rows: dict[Hashable, tuple[Any, list[Any]]] = {}
        for outcome, given, chance in self.entries:
            rows.setdefault(key(given), (given, []))[1].append((outcome, chance))
        return {name: (given, Table(pairs, f"CondProb given {brief(given)}")) for name, (given, pairs) in rows.items()}

    def table_for(self, given: Any) -> Table:
        if key(given) not in self.tables:
            known = listing([brief(listed) for listed, _ in self.tables.values()])
            raise Error(f"CondProb has no probabilities given {brief(given)}, only given {known}")
        return self.tables[key(given)][1]

    @property
    def table(self) -> Table:
        if self.given is None:
            raise Error("needs to know what its CondProb is given", hint='write: CondProb value "given" with')
        return self.table_for(self.given)

    def probability(self, outcome: Any, given: Any) -> float:
        return self.table_for(given).probability(outcome)
