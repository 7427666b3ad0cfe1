"""The dates of tips, and time trees that honour them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.tree import ULTRAMETRIC_TOLERANCE, Tree
from spforth.text.errors import Error, count
from spforth.text.memo import Memo
from spforth.text.source import Origin


def require_known(date: float, taxon: str, place: Origin | None) -> None:
    if math.isnan(date):
        raise Error(f"the date of {taxon} is missing", place)


@dataclass(frozen=True, eq=False)
class Dates:
    """Called on a tree, they give each tip's age, and 0 for the inner nodes. With no names, the tree's own count."""

    names: tuple[str, ...] = ()
    values: Sequence[float] = ()  # NaN where missing
    table: str = ""  # the file, if they came from one; it may have rows to spare
    places: Sequence[Origin | None] = ()
    aliases: Sequence[str] = ()  # other spellings of the names
    _known: Memo[dict[str, float]] = field(default_factory=Memo, init=False)  # for any order of tips

    def __bool__(self) -> bool:
        return bool(self.names)

    def __call__(self, tree: Tree) -> np.ndarray:
        ages = np.zeros(len(tree.topology.labels))
        if self:
            ages[tree.topology.tips] = self.ages(tree.topology.taxa)
        else:
            ages[tree.fossils] = tree.ages[tree.fossils]
        return ages

    def ages(self, tips: Sequence[str]) -> np.ndarray:
        """The latest date among these tips, less each one's own."""
        dates = np.array(list(map(self._by_tip(tips).__getitem__, tips)))
        return dates.max() - dates

    def latest(self, tips: Sequence[str]) -> float:
        return max(self._by_tip(tips).values())

    def _by_tip(self, tips: Sequence[str]) -> dict[str, float]:
        return self._known.get(frozenset(tips), lambda: dict(zip(tips, self.of(tips))))

    def of(self, tips: Sequence[str]) -> list[float]:
        """The date of each."""
        rows = taxa.match(tips, self.names, "the dates", self.aliases)
        for row in rows:
            require_known(self.values[row], self.names[row], self.places[row] if self.places else None)
        return [float(self.values[row]) for row in rows]

    def among(self, wanted: Sequence[str]) -> list[str]:
        """Those of these taxa that have a date."""
        return [name for name, row in zip(wanted, taxa.find(wanted, self.names, self.aliases)) if row is not None]

    def contradiction(self, tree: Tree) -> str:
        """What is wrong with the tip that lies furthest from its date, if rounding does not explain it."""
        topology = tree.topology
        misses = tree.ages[topology.tips] - self.ages(topology.taxa)
        if misses.max() - misses.min() <= ULTRAMETRIC_TOLERANCE * tree.height:
            return ""
        misses -= np.sort(misses)[(len(misses) - 1) // 2]  # a tip that is too young would shift all the others
        worst = int(abs(misses).argmax())
        return f"{topology.taxa[worst]} is {abs(misses[worst]):.4g} too {'old' if misses[worst] > 0 else 'young'}"

    def imposed_on(self, tree: Tree, ceiling: float = math.inf) -> Tree:
        """The topology with its tips at their dates, and its nodes at even steps above them and below the ceiling."""
        ages, levels = self(tree), [0] * len(tree.topology.labels)
        for node, parent in enumerate(tree.topology.parents):
            levels[parent] = max(levels[parent], levels[node] + 1)
        room, reach = ceiling - ages.max(), ages.max() or 1.0
        step = (min(reach, room / 2) if room > 0 else reach) / max(levels[-1], 1)
        for node, parent in enumerate(tree.topology.parents):
            ages[parent] = max(ages[parent], ages[node] + step)
        return tree.with_ages(ages)

    def __str__(self) -> str:
        return f"dates of {count(len(self.names), 'taxon', 'taxa')}" if self else "the tree's own"
