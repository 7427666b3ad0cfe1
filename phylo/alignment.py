"""Aligned characters as they were read. The model, not the file, decides what they mean."""

from __future__ import annotations

import re
import string
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, Protocol

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.cells import FIRST_NUMBERED, FIRST_SET, MOST_SETS, NUMBERED, cells_of, symbol_of_state
from spforth.text.errors import Error, count, listing, shorten, suggestion
from spforth.text.source import Origin

CELL = re.compile(rf"[{{(][^{{}}()]*+[}})]|{NUMBERED.pattern}|\S")
SPACES = bytes(byte for byte in range(128) if chr(byte).isspace())
UPPER_CASE = bytes.maketrans(string.ascii_lowercase.encode(), string.ascii_uppercase.encode())


class TaxonTable(Protocol):
    def among(self, wanted: Sequence[str]) -> list[str]:
        """Those of these taxa that it has."""


class StateTable(TaxonTable, Protocol):
    """The column that a discrete trait came from, which may have rows to spare."""

    def for_model(self, tips: Sequence[str], alphabet: Any, may_lack_taxa: bool) -> Alignment: ...

    def unchecked(self) -> Alignment: ...

    def outline(self, wanted: Sequence[str] | None) -> Alignment: ...

    def whole(self) -> Alignment: ...


@dataclass(slots=True)
class Row:
    """One taxon's characters, with the stretches of the file that hold them."""

    name: str
    text: str  # spaces in it do not count
    origin: Origin | None = None
    spans: list[tuple[int, int]] = field(default_factory=list)

    def __str__(self) -> str:
        return f"sequence {self.name}"

    def place(self, column: int) -> Origin | None:
        if not self.origin:
            return None
        source = self.origin.source
        cells = (cell for span in self.spans for cell in CELL.finditer(source.text, *span))
        found = next(islice(cells, column, None), None)
        return source.at(found.start(), len(found[0])) if found else self.origin


@dataclass(frozen=True, eq=False)
class Alignment:
    names: tuple[str, ...]
    cells: np.ndarray  # taxa x columns, as upper-case ASCII
    columns: np.ndarray  # each column's number in the file, from 0
    rows: Sequence[Row]  # for their names and places; their text has moved to `cells`
    format: str = ""
    sets: tuple[str, ...] = ()
    datatype: str = ""  # as a NEXUS file declares it
    symbols: str = ""
    charsets: Mapping[str, list[range] | Error] = field(default_factory=dict)
    categories: tuple[str, ...] = ()  # what the symbols 0, 1, ... stand for, if the data came from a table
    uncut_width: int = 0  # once sites have been selected
    parts: Sequence[tuple[Alignment, list[int]]] = ()  # if it was joined from others: each, and where its rows went
    title_of_parts: str = ""
    first_words: tuple[str, ...] = ()  # of FASTA headers, where a record answers to that too
    table: StateTable | None = None

    @classmethod
    def from_rows(cls, rows: Iterable[Row], format: str = "", most_cells: int = 0) -> Alignment:
        """Given `most_cells`, rows are taken one at a time, so that a large file's text is never held twice."""
        if not most_cells:
            rows = list(rows)
            most_cells = sum(len(row.text) for row in rows)
        sets: dict[str, str] = {}
        packed, end, places, widths = np.empty(most_cells, np.uint8), 0, [], []
        for row in rows:
            cells = cells_of(_one_character_a_set(row, sets))
            packed = packed.astype(np.promote_types(packed.dtype, cells.dtype), copy=False)
            packed[end : end + len(cells)] = cells
            end += len(cells)
            widths.append(len(cells))
            places.append(Row(row.name, "", row.origin, row.spans))
        if not places:
            raise Error("an alignment needs at least one sequence")
        headers = [row.name for row in places]
        taxa.require_unique(headers, "the alignment", lambda index: places[index].origin)
        _require_aligned(places, widths)
        matrix = packed[:end].reshape(len(places), -1)
        matrix.flags.writeable = False
        words = _first_words(headers) if format == "FASTA" else tuple(headers)
        return cls(_names(words, headers), matrix, np.arange(widths[0]), places, format, tuple(sets), first_words=words)

    @property
    def headers(self) -> list[str]:
        return [row.name for row in self.rows]

    @property
    def short_names(self) -> tuple[str, ...]:
        return self.first_words or self.names

    @cached_property
    def aliases(self) -> list[str]:
        """The other spelling that each row answers to."""
        spellings = zip(self.names, self.headers, self.short_names)
        return [short_name if name == header else header for name, header, short_name in spellings]

    def named_as_in(self, tables: Sequence[TaxonTable]) -> Alignment:
        """With the spelling of its names of which the tables have most."""
        spellings = dict.fromkeys([self.names, tuple(self.headers), self.short_names])
        names = max(spellings, key=lambda names: sum(len(table.among(names)) for table in tables))
        return self if names == self.names else replace(self, names=names)

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    @property
    def whole_width(self) -> int:
        """How many sites the numbers in `columns` and in a charset run over."""
        return self.uncut_width or self.width

    @property
    def title(self) -> str:
        origin = self.rows[0].origin
        return origin.source.name if origin else self.title_of_parts or "the alignment"

    def rows_for(self, tips: Sequence[str]) -> list[int]:
        return taxa.match(tips, self.names, self.title, self.aliases)

    def select(self, chosen: np.ndarray | slice) -> Alignment:
        return replace(self, cells=self.cells[:, chosen], columns=self.columns[chosen], uncut_width=self.whole_width)

    def respelt(self, sequences: Iterable[str]) -> Alignment:
        """The same taxa and sites, in symbols that owe nothing to the file's."""
        new = Alignment.from_rows([Row(header, text) for header, text in zip(self.headers, sequences)])
        return replace(self, cells=new.cells, sets=new.sets, format="recoded", datatype="", symbols="")

    def filled_from_first_row(self, match: str) -> Alignment:
        """Spell out the character that stands for "as in the first row"."""
        if not match.isascii() or not (matches := self.cells == ord(match)).any():
            return self
        if matches[0].any():
            raise self.fault(0, int(matches[0].argmax()), match, "but the first row has no row above to match")
        return replace(self, cells=np.where(matches, self.cells[0], self.cells))

    def charset(self, name: str) -> Alignment:
        ranges = {known.lower(): ranges for known, ranges in self.charsets.items()}.get(name.lower())
        if ranges is None:
            known = f"it has {listing(list(self.charsets), 20)}" if self.charsets else "it has none"
            raise Error(f"{self.title} has no charset {name}; {known}", hint=suggestion(name, self.charsets))
        if isinstance(ranges, Error):
            raise Error(ranges.message, ranges.origin)
        if not (chosen := np.isin(self.columns, sites_in(ranges))).any():
            raise Error(f"none of these sites is in the charset {name}")
        return self.select(chosen)

    def spell(self, cell: int) -> str:
        if cell >= FIRST_NUMBERED:
            return symbol_of_state(cell - FIRST_NUMBERED)
        return chr(cell) if cell < FIRST_SET else "{" + self.sets[cell - FIRST_SET] + "}"

    def members(self, cell: int) -> Sequence[str]:
        return self.sets[cell - FIRST_SET] if FIRST_SET <= cell < FIRST_NUMBERED else [self.spell(cell)]

    def sequences(self) -> list[str]:
        if self.cells.itemsize > 1:
            return ["".join(map(self.spell, row)) for row in self.cells.tolist()]
        spellings = {FIRST_SET + index: self.spell(FIRST_SET + index) for index in range(len(self.sets))}
        return [row.tobytes().decode("latin-1").translate(spellings) for row in self.cells]

    def fault(self, row: int, column: int, what: str, why: str, hint: str = "") -> Error:
        site = int(self.columns[column])
        message = f"{self.names[row]} has {what} at site {site + 1}, {why}"
        return Error(message, self._place(row, site), hint)

    def _place(self, row: int, site: int) -> Origin | None:
        """Where a character stands in the file that it came from."""
        holder = self
        while holder.parts:
            (holder, rows), second = holder.parts
            if site >= holder.width:
                site, (holder, rows) = site - holder.width, second
            if row not in rows:
                return None
            row, site = rows.index(row), int(holder.columns[site])
        return holder.rows[row].place(site)

    def fasta(self) -> str:
        return "".join(f">{name}\n{text}\n" for name, text in zip(self.headers, self.sequences()))

    def __str__(self) -> str:
        return f"{count(len(self.names), 'taxon', 'taxa')} x {count(self.width, 'site')}"


def sites_in(ranges: Sequence[range]) -> np.ndarray:
    return np.unique(np.concatenate([np.arange(part.start, part.stop, part.step) for part in ranges]))


def _require_aligned(rows: list[Row], widths: list[int]) -> None:
    usual = Counter(widths).most_common(1)[0][0]
    for row, width in zip(rows, widths):
        if width != usual:
            other = rows[widths.index(usual)].name
            message = f"{shorten(row.name)} has {count(width, 'site')}, but {shorten(other)} has {usual:,}"
            raise Error(message, row.origin, "the sequences must be aligned")
    if not usual:
        raise Error("the sequences are empty", rows[0].origin)


def _names(first_words: tuple[str, ...], headers: list[str]) -> tuple[str, ...]:
    """Taxa go by their first words, unless one cannot: then all go by their whole headers."""
    return tuple(headers) if any(len(word.split()) > 1 for word in first_words) else first_words


def _first_words(headers: list[str]) -> tuple[str, ...]:
    """A FASTA record answers to its first word, unless another does too."""
    words = [header.split()[0] for header in headers]
    if words == headers:
        return tuple(words)
    users = Counter(taxa.key(name) for pair in zip(words, headers) for name in set(pair))
    return tuple(word if users[taxa.key(word)] == 1 else header for word, header in zip(words, headers))


def _one_character_a_set(row: Row, sets: dict[str, str]) -> str:
    def shrink(found: re.Match[str]) -> str:
        members = "".join(sorted(set(re.sub(r"(\w)~(\w)", _run_of_states, found[1])) - {","}))
        if members not in sets and len(sets) == MOST_SETS:
            raise Error(f"an alignment may hold only {MOST_SETS} different sets of states", row.origin)
        return sets.setdefault(members, chr(FIRST_SET + len(sets)))

    text = row.text if row.text.isascii() else "".join(row.text.split())
    if not text.isascii():
        column, cell = next((i, c[0]) for i, c in enumerate(CELL.finditer(text)) if not c[0].isascii())
        raise Error(f"{shorten(row.name)} has the character {shorten(cell)} at site {column + 1}", row.place(column))
    cells = text.encode().translate(UPPER_CASE, SPACES).decode()
    if "{" in text or "(" in text:
        return re.sub(r"[{(]([^{}(),][^{}()]*+)[})]", shrink, cells)
    return cells


def _run_of_states(ends: re.Match[str]) -> str:
    """In a set, NEXUS writes 0123 as 0~3."""
    first, last = sorted(ends.groups())
    return first + "".join(state for state in string.digits + string.ascii_uppercase if first < state < last) + last
