"""The dates of tips, and time trees that honour them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.tree import ULTRAMETRIC_TOLERANCE, Tree
from spforth.text.errors import Error, count
from spforth.text.memo import Memo
from spforth.text.source import Origin

ROUNDING = 1e-12  # of a tree's height: tips that are no further apart have one date
NEAR_END = 0.01  # of a range's width


class Span(NamedTuple):
    """A range of dates, or with equal ends an exact one. They are NaN if it is missing."""

    first: float
    last: float
    is_calendar: bool = False  # it was written as a day or a month, and not as a number


def require_known(date: Span, taxon: str, place: Origin | None) -> None:
    if math.isnan(date.first):
        raise Error(f"the date of {taxon} is missing", place)


@dataclass(frozen=True, eq=False)
class Dates:
    """Called on a tree, they give each tip's age, and 0 for the inner nodes. With no names, the tree's own count."""

    names: tuple[str, ...] = ()
    values: Sequence[Span] = ()
    table: str = ""  # the file, if they came from one; it may have rows to spare
    places: Sequence[Origin | None] = ()
    aliases: Sequence[str] = ()  # other spellings of the names
    _known: Memo[dict[str, Span]] = field(default_factory=Memo, init=False)  # for any order of tips
    _ends: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict, init=False)  # for the last order

    @staticmethod
    def exactly(names: Sequence[str], dates: Sequence[float] | np.ndarray) -> "Dates":
        return Dates(tuple(names), [Span(date, date) for date in dates])

    def __bool__(self) -> bool:
        return bool(self.names)

    def __call__(self, tree: Tree) -> np.ndarray:
        ages = np.zeros(len(tree.topology.labels))
        if self:
            ages[tree.topology.tips] = self._read(tree)[1]
        else:
            ages[tree.fossils] = tree.ages[tree.fossils]
        return ages

    def of(self, tips: Sequence[str]) -> list[Span]:
        """The date of each."""
        rows = self.rows(tips)
        for row in rows:
            require_known(self.values[row], self.names[row], self.places[row] if self.places else None)
        return [self.values[row] for row in rows]

    def rows(self, tips: Sequence[str]) -> Sequence[int]:
        return taxa.match(tips, self.names, "the dates", self.aliases)

    def among(self, wanted: Sequence[str]) -> list[str]:
        """Those of these taxa that have a date."""
        return [name for name, row in zip(wanted, taxa.find(wanted, self.names, self.aliases)) if row is not None]

    def _by_tip(self, tips: Sequence[str]) -> dict[str, Span]:
        return self._known.get(frozenset(tips), lambda: dict(zip(tips, self.of(tips))))

    def ends(self, tips: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last date that each may have."""
        by_tip, order = self._by_tip(tips), tuple(tips)
        if order not in self._ends:
            self._ends.clear()
            self._ends[order] = np.array([by_tip[tip][:2] for tip in tips], dtype=float).T
        firsts, lasts = self._ends[order].copy()
        return firsts, lasts

    def is_calendar(self, tips: Sequence[str]) -> bool:
        return any(span.is_calendar for span in self._by_tip(tips).values())

    def widths(self, tips: Sequence[str]) -> np.ndarray:
        if not self:
            return np.zeros(len(tips))
        firsts, lasts = self.ends(tips)
        return lasts - firsts

    def ranged(self, tree: Tree) -> np.ndarray:
        """The tips whose dates are ranges."""
        return tree.topology.tips[self.widths(tree.topology.taxa) > 0]

    def is_floating(self, tips: Sequence[str]) -> bool:
        """With no exact date, a tree's lengths do not say where it lies in time."""
        return bool(self.widths(tips).all())

    def range_term(self, tips: Sequence[str]) -> float:
        """What they add to a log-density, as each date is uniform on its range."""
        widths = self.widths(tips)
        return -float(np.log(widths[widths > 0]).sum())

    def middles(self, tips: Sequence[str]) -> np.ndarray:
        firsts, lasts = self.ends(tips)
        return firsts + (lasts - firsts) / 2

    def ages(self, tips: Sequence[str]) -> np.ndarray:
        """The latest date among these tips, less each one's own. A range counts as its middle."""
        dates = self.middles(tips)
        return dates.max() - dates

    def drawn(self, rng: np.random.Generator, tips: Sequence[str]) -> "Dates":
        """An exact date for each."""
        dates, widths = self.ends(tips)[0], self.widths(tips)
        dates[widths > 0] += rng.uniform(0, widths[widths > 0])
        return Dates.exactly(tips, dates)

    def closest(self, tips: Sequence[str]) -> "Dates":
        """Exact dates, inside the ranges, that make every tip about as young as it can be."""
        firsts, lasts = self.ends(tips)
        margins = NEAR_END * (lasts - firsts)
        return Dates.exactly(tips, np.clip((firsts + margins).max(), firsts + margins, lasts - margins))

    def _implied(self, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
        """For each tip, the ends of the range in which it would put the date of the youngest."""
        firsts, lasts = self.ends(tree.topology.taxa)
        ages = tree.ages[tree.topology.tips]
        return firsts + ages, lasts + ages

    def leeway(self, tree: Tree) -> tuple[float, float]:
        """The earliest and the latest date of the youngest tip that suit all the tips."""
        lows, highs = self._implied(tree)
        return float(lows.max()), float(highs.min())

    def _place(self, tree: Tree) -> float:
        """The date at the age 0. Most exact dates agree on it, even if one tip is wrong."""
        lows, highs = self._implied(tree)
        if (is_exact := self.widths(tree.topology.taxa) == 0).any():
            return _lower_median(lows[is_exact])
        low, high, slack = float(lows.max()), float(highs.min()), ULTRAMETRIC_TOLERANCE * tree.height
        if low > high + slack:
            return _lower_median(np.append(lows, highs))
        own = _noted_latest(tree) if tree.latest is None else tree.latest
        return own if low - slack <= own <= high + slack else (low + high) / 2

    def _read(self, tree: Tree) -> tuple[float, np.ndarray]:
        """The latest date, and the ages of the tips without the rounding in the lengths."""
        firsts, lasts = self.ends(tree.topology.taxa)
        dates = np.clip(self._place(tree) - tree.ages[tree.topology.tips], firsts, lasts)
        ages = dates.max() - dates
        ages[(firsts < lasts) & (ages < ROUNDING * tree.height)] = 0
        return float(dates.max()), ages

    def placed(self, tree: Tree) -> Tree:
        """The same tree, which now knows its latest date."""
        return tree.at(self._read(tree)[0])

    def of_nodes(self, tree: Tree) -> np.ndarray:
        """The date of every node of a tree that has been placed. No rounding takes a tip out of its range."""
        dates, tips = tree.dates, tree.topology.tips
        dates[tips] = np.clip(dates[tips], *self.ends(tree.topology.taxa))
        return dates

    def contradiction(self, tree: Tree) -> str:
        """What is wrong with the tip that lies furthest from its date, if rounding does not explain it."""
        lows, highs = self._implied(tree)
        if lows.max() - highs.min() <= ULTRAMETRIC_TOLERANCE * tree.height:
            return ""
        place = self._place(tree)
        misses = np.clip(place, lows, highs) - place
        worst = int(abs(misses).argmax())
        return f"{tree.topology.taxa[worst]} is {abs(misses[worst]):.4g} too {'old' if misses[worst] > 0 else 'young'}"

    def imposed_on(self, tree: Tree, ceiling: float = math.inf) -> Tree:
        """The topology with its tips at their dates, and its nodes at even steps above them and below the ceiling."""
        topology = tree.topology
        ages, levels = np.zeros(len(topology.labels)), [0] * len(topology.labels)
        ages[topology.tips] = self.ages(topology.taxa)
        for node, parent in enumerate(topology.parents):
            levels[parent] = max(levels[parent], levels[node] + 1)
        room, reach = ceiling - ages.max(), ages.max() or 1.0
        step = (min(reach, room / 2) if room > 0 else reach) / max(levels[-1], 1)
        for node, parent in enumerate(topology.parents):
            ages[parent] = max(ages[parent], ages[node] + step)
        return tree.with_ages(ages).at(float(self.middles(topology.taxa).max()))

    def followed_by(self, tree: Tree) -> Tree | None:
        """A placed tree, with its tips moved to those of these dates that are exact."""
        firsts, lasts = self.ends(tree.topology.taxa)
        is_exact = firsts == lasts
        return tree.with_tips_at(tree.topology.tips[is_exact], firsts[is_exact])

    def text_of(self, tree: Tree) -> str:
        """A placed tree as Newick. If its lengths would not place it again, its root has its date."""
        text = tree.newick(marks=True)
        return with_root_date(text, float(tree.dates[-1])) if self.is_floating(tree.topology.taxa) else text

    def __str__(self) -> str:
        return f"dates of {count(len(self.names), 'taxon', 'taxa')}" if self else "the tree's own"


def _lower_median(values: np.ndarray) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


def with_root_date(newick: str, date: float) -> str:
    return f"{newick.rstrip().removesuffix(';')}[&date={date}];"


def _noted_latest(tree: Tree) -> float:
    """From the annotation `date` of its root, or NaN."""
    with suppress(KeyError, ValueError):
        return float(tree.notes[tree.topology.root]["date"]) + tree.height
    return math.nan
