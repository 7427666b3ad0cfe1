"""The values that programs and models compute with, and how they are shown."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spforth.kernels.transitions import Chain
from spforth.phylo.alphabets import Alphabet
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, count, shorten
from spforth.text.limits import ITEMS, NESTING
from spforth.text.spelling import quote

SCALARS = frozenset({int, float, bool, str})


class Symbolic:
    """A part of the model graph, which stands for a value."""

    __slots__ = ()


class Vector(tuple[Any, ...]):
    """A vector on the stack. It knows its depth and its size through all levels, so that limits are cheap."""

    depth = 1
    nested = 0  # items below the first level
    symbolic = False

    def __new__(cls, items: Iterable[Any] = ()) -> Vector:
        vector = super().__new__(cls, items)
        if not SCALARS.issuperset(map(type, vector)):
            inner = [item for item in vector if type(item) is Vector]
            vector.depth = 1 + max((item.depth for item in inner), default=0)
            vector.nested = sum(len(item) + item.nested for item in inner)
            vector.symbolic = any(item.symbolic for item in inner) or any(isinstance(i, Symbolic) for i in vector)
            NESTING.check(vector.depth, "this vector")
        ITEMS.check(len(vector) + vector.nested, "this vector")
        return vector


@dataclass(frozen=True, eq=False)
class RateMatrix:
    rates: np.ndarray
    frequencies: np.ndarray
    alphabet: Alphabet
    speed: float  # what the rates of its formula were divided by
    is_scaled: bool = True

    @classmethod
    def normalised(cls, rates: np.ndarray, frequencies: np.ndarray, alphabet: Alphabet) -> RateMatrix:
        """Fill in the diagonal, and scale to one substitution per unit time at equilibrium."""
        diagonal = (rates := rates.astype(float, order="C")).reshape(-1)[:: len(rates) + 1]
        diagonal[:] = 0
        leaving = np.add.reduce(rates, axis=1)
        if not 0 < (mean := float(frequencies.dot(leaving))) < math.inf or not max(leaving.tolist()) / mean < math.inf:
            raise Error("these rates allow no change at equilibrium, so they cannot be scaled to a mean of 1")
        np.negative(leaving, diagonal)
        return cls(rates / mean, frequencies, alphabet, mean)

    def unscaled_slopes(self, slope: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """From this matrix's slope, those of the rates and the frequencies that `normalised` took."""
        of_rates = slope["rates"]
        whole = (np.vdot(of_rates, self.rates) - slope["speed"] * self.speed) * self.is_scaled
        of_unscaled = (of_rates - (of_rates.diagonal() + whole * self.frequencies)[:, None]) / self.speed
        np.fill_diagonal(of_unscaled, 0)
        return of_unscaled, slope["frequencies"] + whole * self.rates.diagonal()

    def is_reversible_from(self, frequencies: np.ndarray) -> bool:
        if len(frequencies) != len(self.rates):
            return False
        flows = frequencies[:, None] * self.rates
        return np.allclose(flows, flows.T, rtol=1e-9, atol=0)

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.rates)

    def tolist(self) -> list[list[float]]:
        return self.rates.tolist()

    def __str__(self) -> str:
        return f"{len(self.rates)} x {len(self.rates)} rate matrix"


@dataclass(frozen=True, eq=False)
class SiteRates:
    """Rate categories that are summed out at each site."""

    rates: np.ndarray
    weights: np.ndarray
    sites: int | None = None
    at_rest: int = 0  # so many of the first categories have a rate of 0, whatever the parameters

    def tolist(self) -> list[float]:
        return self.rates.tolist()


@dataclass(frozen=True)
class Constraint:
    holds: bool
    claim: str
    margins: tuple[float, ...] = ()  # for `fit`: each is positive where it holds
    gaps: tuple[float, ...] = ()  # each is 0 where it holds
    clade: tuple[str, ...] = ()  # the tips that it keeps together, if it is about a topology

    def __str__(self) -> str:
        return f"constraint that {self.claim}"


@dataclass(frozen=True)
class Term:
    """A part of the log-prior that is no variable's density. Its slope is that of its amount."""

    amount: float
    margins: tuple[float, ...] = ()  # for `fit`: each is positive where the amount is finite
    obstacle: str = ""  # why it is not

    def __str__(self) -> str:
        return f"term of {brief(self.amount)}"


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def items_of(value: Any) -> tuple[Any, ...] | list[Any] | None:
    """The items of anything that serves as a vector."""
    if isinstance(value, tuple | list):
        return value
    return value.tolist() if isinstance(value, np.ndarray | SiteRates | RateMatrix) else None


def to_stack(value: Any) -> Any:
    if isinstance(value, list | np.ndarray):
        return Vector(map(to_stack, items_of(value) or ()))
    return value


def equal(left: Any, right: Any) -> bool:
    these, those = items_of(left), items_of(right)
    if these is not None and those is not None:
        return len(these) == len(those) and all(equal(this, that) for this, that in zip(these, those))
    if isinstance(left, Tree) and isinstance(right, Tree):
        return left.newick() == right.newick()
    return these is those and isinstance(left, bool) == isinstance(right, bool) and bool(left == right)


def to_json(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, int | float):
        return value
    if (items := items_of(value)) is not None:
        return [to_json(item) for item in items]
    return value.newick(marks=True) if isinstance(value, Tree) else str(value)


def show(value: Any) -> str:
    """A value as `print` writes it."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if (items := items_of(value)) is not None:
        return f"[{' '.join([show(item) for item in items])}]"
    return value.newick() if isinstance(value, Tree) else str(value)


def brief(value: Any, width: int = 60, digits: int = 6) -> str:
    """A value in a few characters, for messages, tables and pictures."""
    if isinstance(value, float):
        text = f"{value:.{digits}g}"
        return text + ".0" * text.lstrip("-").isdigit()
    if isinstance(value, str):
        return shorten(quote(value[: width + 1]), width)
    if isinstance(value, bool):
        return show(value)
    if isinstance(value, RateMatrix) or (items := items_of(value)) is None:
        return shorten(str(value), width)
    shown: list[str] = []
    for item in items:
        if (room := width - 2 - sum(len(text) + 1 for text in shown)) < 6:
            return f"[{' '.join([*shown[:-2], '...'])}] ({count(len(items), 'item')})" if width > 20 else "[...]"
        shown.append(brief(item, max(room, 12) if items_of(item) is None else room, digits))
    return f"[{' '.join(shown)}]"
