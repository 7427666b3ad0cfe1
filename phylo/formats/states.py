"""A discrete trait: one column of a table, as an alignment of one site."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.alphabets import Alphabet, require_few_categories
from spforth.phylo.cells import cell_of_state
from spforth.phylo.formats import NEXUS, table
from spforth.phylo.formats.table import Choice
from spforth.phylo.table import Cell, Column
from spforth.text.errors import Error, listing, warn
from spforth.text.memo import Memo
from spforth.text.source import Source

MISSING = table.MISSING - {"none", "null"}  # which may well be categories
NEIGHBOUR_OF_NA = re.compile("[A-Z]{2}|(?i:europe|asia|africa|oceania)")
NAMES_TOO = ("Na", "Nan")  # no program writes a missing value so


def read(source: Source, column: Choice, names: Choice | None = None) -> Alignment:
    """Every row as it stands. A model takes its own rows from the alignment's `table`."""
    if NEXUS.match(source.text):
        raise Error(f"{source.name} is NEXUS, not a table", source.at(0), "use readAlignment, and then sites")
    return StateColumn(table.read_column(source, column, names, None)).unchecked()


@dataclass(frozen=True, eq=False)
class StateColumn:
    column: Column
    _known: Memo[Alignment] = field(default_factory=Memo, init=False)

    def unchecked(self) -> Alignment:
        cells = self.column.all_cells()
        return self._alignment(cells, _categories(cells))

    def among(self, wanted: Sequence[str]) -> list[str]:
        return self.column.among(wanted)

    def outline(self, wanted: Sequence[str] | None) -> Alignment:
        """Enough for a starting tree: the rows of those of these taxa that it has, or else all."""
        cells = self._all_cells() if wanted is None else self.column.cells_for(self.among(wanted) or wanted)
        return self._alignment(cells, _categories(cells))

    def whole(self) -> Alignment:
        return self._checked(self._all_cells(), None)

    def for_model(self, tips: Sequence[str], alphabet: Alphabet, may_lack_taxa: bool) -> Alignment:
        key = frozenset(tips), alphabet, may_lack_taxa
        return self._known.get(key, lambda: self._checked(self._cells_for(tips, may_lack_taxa), alphabet))

    def _cells_for(self, tips: Sequence[str], may_lack_taxa: bool) -> list[Cell]:
        """With no rows to spare it is for the model to refuse tips that have none, and to say what would allow them."""
        present = self.among(tips)
        if len(present) >= len(self.column.names) or (may_lack_taxa and present):
            return self.column.cells_for(present)
        return self.column.cells_for(tips)

    def _all_cells(self) -> list[Cell]:
        if header := self.column.table.doubtful_header:
            hint = "if it is a taxon's, add a header such as species,trait"
            warn("this row is taken for the header", header.origin, hint)
        return self.column.cells_for(self.column.names)

    def _checked(self, cells: list[Cell], alphabet: Alphabet | None) -> Alignment:
        cells = sorted(cells, key=lambda cell: cell.origin.start if cell.origin else 0)
        labels = alphabet.names() if alphabet else ()
        if not (categories := _categories(cells, labels)):
            label = self.column.table.label(self.column.index)
            raise Error(f"column {label} holds only missing values", cells[0].origin)
        _warn_of_doubtful_gaps(cells, categories)
        _warn_of_look_alikes(cells, categories)
        if alphabet and not set(map(taxa.key, categories)) <= set(map(taxa.key, labels)):
            categories = self._with_unused(categories, len(labels))
        alignment = self._alignment(cells, categories)
        require_few_categories(alignment)
        return alignment

    def _with_unused(self, used: list[str], states: int) -> list[str]:
        """A model that has a state for each category of the whole table was written for its numbering."""
        keys = set(map(taxa.key, used))
        unused = [category for category in _categories(self.column.all_cells()) if taxa.key(category) not in keys]
        if not unused or len(used) + len(unused) != states:
            return used
        title = self.column.table.title
        warn(f"only rows of {title} that the tree lacks have {listing(unused)}, which the model's states still include")
        return _sorted([*used, *unused])

    def _alignment(self, cells: Sequence[Cell], categories: Sequence[str]) -> Alignment:
        codes = {taxa.key(category): cell_of_state(state) for state, category in enumerate(categories)}
        column = [codes.get(taxa.key(cell.text), ord("?")) for cell in cells]
        matrix = np.array(column, np.min_scalar_type(max(column)))[:, None]
        matrix.flags.writeable = False
        rows = [Row(cell.taxon, "", cell.origin) for cell in cells]
        names = tuple(cell.taxon for cell in cells)
        return Alignment(names, matrix, np.arange(1), rows, "table", categories=tuple(categories), table=self)


def _categories(cells: Sequence[Cell], labels: Collection[str] = ()) -> list[str]:
    """They match as names do, and go by their first spelling. What the model names is not missing."""
    spellings: dict[str, str] = {}
    for text in dict.fromkeys(cell.text for cell in cells):
        if (text and text in labels) or text.lower() not in MISSING:
            spellings.setdefault(taxa.key(text), unicodedata.normalize("NFC", text))
    return _sorted(spellings.values())


def _sorted(categories: Collection[str]) -> list[str]:
    """Numbers by their size, so that 10 follows 9."""
    by_text = sorted(categories)
    return sorted(by_text, key=float) if all(map(table.NUMBER.fullmatch, by_text)) else by_text


def _warn_of_doubtful_gaps(cells: Sequence[Cell], categories: Sequence[str]) -> None:
    """Among continents or the codes of countries, NA may be North America or Namibia."""
    doubtful = (*NAMES_TOO, "NA") if any(map(NEIGHBOUR_OF_NA.fullmatch, categories)) else NAMES_TOO
    for cell in cells:
        if cell.text in doubtful and cell.text not in categories:
            hint = "if it is one, spell it otherwise or name it among a RateMatrix's states; if not, write ?"
            warn(f"{cell.text} is read as missing, not as a category beside {listing(categories)}", cell.origin, hint)
            return


def _warn_of_look_alikes(cells: Sequence[Cell], categories: Sequence[str]) -> None:
    groups = defaultdict(list)
    for category in categories:
        groups[_look(category)].append(category)
    for look, alike in groups.items():
        if len(alike) > 1:
            place = next(cell.origin for cell in cells if _look(cell.text) == look)
            warn(f"the categories {listing(alike)} differ only in case or spelling, and are different states", place)


def _look(category: str) -> str | float:
    if table.NUMBER.fullmatch(table.plain(category)):
        return float(table.plain(category))
    letters = "".join(c for c in unicodedata.normalize("NFKD", category.casefold()) if not unicodedata.combining(c))
    return re.sub(r"[\s_'‘’ʼ`]|\b[-‐‑–—]\b", "", letters)
