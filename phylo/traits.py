"""One continuous measurement for each taxon."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spforth.phylo import taxa
from spforth.text.errors import count, listing, warn


@dataclass(frozen=True, eq=False)
class Traits:
    names: tuple[str, ...]
    values: np.ndarray  # NaN where missing
    table: str = ""  # the file, if they came from one

    def of(self, tips: tuple[str, ...]) -> Traits:
        """Those of these tips, in their order."""
        return self if tips == self.names else Traits(tips, self.values[self.rows_for(tips)], self.table)

    def rows_for(self, tips: Sequence[str]) -> list[int]:
        rows = taxa.match(tips, self.names, self.table or "the traits", spare=bool(self.table))
        if spare := [self.names[row] for row in sorted(set(range(len(self.names))) - set(rows))]:
            warn(f"{self.table} has {count(len(spare), 'row')} that the tree lacks: {listing(spare)}")
        return rows

    def __str__(self) -> str:
        return f"a trait of {count(len(self.names), 'taxon', 'taxa')}"
