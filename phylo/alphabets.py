"""What an alignment's characters mean under a model."""

from __future__ import annotations

import string
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import zip_longest

import numpy as np

from spforth.phylo import taxa
from spforth.phylo.alignment import Alignment
from spforth.phylo.cells import FIRST_NUMBERED, MOST_STATES, SYMBOLS, cell_of_state, symbol_of_state
from spforth.phylo.genetic_codes import CODONS, sense_codons
from spforth.text.errors import Error, count, listing, shorten, suggestion, warn

MISSING = "-?X~"
IUPAC = {"U": "T", "R": "AG", "Y": "CT", "M": "AC", "K": "GT", "S": "CG", "W": "AT"}
IUPAC |= {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT"}


@dataclass(frozen=True, eq=False)
class Encoding:
    codes: np.ndarray  # taxa x sites
    table: np.ndarray  # codes x states: 1 where the code allows the state
    columns: np.ndarray  # where each site starts in the file, from 0

    def frequencies(self) -> np.ndarray:
        """The share of each state among the unambiguous characters."""
        seen = sum(np.bincount(row, minlength=len(self.table)) for row in self.codes)
        counts = (seen * (self.table.sum(axis=1) == 1)) @ self.table
        if not counts.any():
            raise Error("the alignment has no unambiguous character to count")
        return counts / counts.sum()


@dataclass(frozen=True, eq=False)
class Alphabet:
    name: str
    states: tuple[str, ...]
    ambiguities: Mapping[str, str]

    def names(self) -> tuple[str, ...]:
        """What a table's cells may call the states."""
        return self.states

    def encode(self, alignment: Alignment) -> Encoding:
        self._require_fit(alignment)
        spelling = self._spelling(alignment)
        present = characters(alignment)
        table = np.zeros((len(present), len(self.states)))
        strangers = []
        for row, cell in zip(table, present):
            for member in alignment.members(cell):
                if not (allowed := self._meaning(member, spelling)):
                    strangers.append(cell)
                row[allowed] = 1
        if strangers:
            raise self._stranger(alignment, strangers)
        table, merged = np.unique(table, axis=0, return_inverse=True)
        lookup = np.zeros(max(present) + 1, dtype=np.min_scalar_type(len(table)))
        lookup[present] = merged.ravel()
        return Encoding(lookup[alignment.cells], table, alignment.columns)

    def _meaning(self, character: str, spelling: tuple[str, ...]) -> list[int]:
        if character in MISSING and character not in self.states:
            return list(range(len(self.states)))
        if character in spelling:
            return [spelling.index(character)]
        return [spelling.index(state) for state in self.ambiguities.get(character, "") if state in spelling]

    def _spelling(self, alignment: Alignment) -> tuple[str, ...]:
        """The character that stands for each state in these data."""
        if not alignment.categories:
            return self.states
        symbol_of = {state: symbol_of_state(index) for index, state in enumerate(self._category_states(alignment))}
        return tuple(symbol_of.get(state, "") for state in range(len(self.states)))

    def _category_states(self, alignment: Alignment) -> list[int]:
        """A matrix that is for nucleotides only because it has four rows also takes any four categories."""
        if len(alignment.categories) == len(self.states) and not set(alignment.categories) & set(self.states):
            return list(range(len(self.states)))
        return _by_name(alignment, self.states)

    def _require_fit(self, alignment: Alignment) -> None:
        if alignment.datatype in ("nucleotide", "protein") and alignment.datatype != self.name:
            raise Error(f"{alignment.title} declares {alignment.datatype} data, but the model reads {self}")

    def _stranger(self, alignment: Alignment, cells: list[int]) -> Error:
        is_stranger = np.isin(np.arange(int(alignment.cells.max()) + 1), cells)
        row, column = np.unravel_index(is_stranger[alignment.cells].argmax(), alignment.cells.shape)
        cell = int(alignment.cells[row, column])
        likely = guess(alignment)
        hint = f"this looks like {likely.name} data" if likely.name != self.name else ""
        if cell == ord("."):
            hint = "a dot may be a gap or the first row's character: write the one that is meant"
        elif alignment.datatype == "mixed":
            hint = "the file mixes types of data: choose a part with charset or sites"
        elif likely.name == self.name == "symbol":
            hint = f"these symbols need {len(likely.states)} states"
        return alignment.fault(int(row), int(column), alignment.spell(cell), f"but the model reads {self}", hint)

    def __str__(self) -> str:
        return f"the {self.name} states {shorten(''.join(self.states))}"


class Symbols(Alphabet):
    def _spelling(self, alignment: Alignment) -> tuple[str, ...]:
        return tuple(own_letters(alignment)[: len(self.states)]) or super()._spelling(alignment)

    def _category_states(self, alignment: Alignment) -> list[int]:
        if len(found := alignment.categories) > len(self.states):
            message = f"{alignment.title} has {count(len(found), 'category', 'categories')}, {listing(found, 12)}"
            raise Error(f"{message}, but the model has {len(self.states)} states")
        return list(range(len(found)))


@dataclass(frozen=True, eq=False)
class Named(Alphabet):
    """States that a program names. Those that are whole words are spelt 0, 1, ... in an alignment."""

    labels: tuple[str, ...]

    def names(self) -> tuple[str, ...]:
        return self.labels

    def _category_states(self, alignment: Alignment) -> list[int]:
        size = len(self.labels)
        are_numbers = self.labels in (symbols(size).states, tuple(map(str, range(size))))
        if are_numbers and not set(alignment.categories) <= set(self.labels):
            return symbols(size)._category_states(alignment)
        return _by_name(alignment, self.labels)

    def _require_fit(self, alignment: Alignment) -> None:
        if self.name != "symbol":
            super()._require_fit(alignment)

    def __str__(self) -> str:
        words = f", for {listing(self.labels, 12)}" * (self.states != tuple(map(str.upper, self.labels)))
        return super().__str__() + words


def _by_name(alignment: Alignment, names: tuple[str, ...]) -> list[int]:
    numbers = {taxa.key(name): state for state, name in enumerate(names)}
    states = [numbers.get(taxa.key(category), -1) for category in alignment.categories]
    for index, (state, category) in enumerate(zip(states, alignment.categories)):
        if state < 0 and (found := np.argwhere(alignment.cells == cell_of_state(index))).size:
            why = f"but the model's states are {listing(names, 12)}"
            row, site = found[0].tolist()
            raise alignment.fault(row, site, f"the category {category}", why, suggestion(category, names))
    return states


def own_letters(alignment: Alignment) -> str:
    """The symbols that a NEXUS file declares, if they take the place of digits."""
    return "" if set(alignment.symbols) & set(string.digits) else alignment.symbols


class AminoAcids(Alphabet):
    def encode(self, alignment: Alignment) -> Encoding:
        last = alignment.cells[:, -1].tobytes()
        if b"*" in last and not last.strip(b"*" + MISSING.encode()) and alignment.width > 1:
            _warn_of_final_stops(alignment)
            alignment = alignment.select(slice(-1))
        encoding = super().encode(alignment)
        if not alignment.datatype and guess(alignment) is NUCLEOTIDES:
            warn(f"{alignment.title} looks like DNA, but the model reads it as protein")
        elif rare := [chr(cell) for cell in characters(alignment) if chr(cell) in "UO"]:
            warn(f"{alignment.title} holds {' and '.join(rare)}, which the model lacks and reads as missing")
        if (stops := alignment.cells == ord("*")).any():
            row, column = map(int, np.unravel_index(stops.argmax(), stops.shape))
            hint = f"so is each of the {stops.sum():,} in the alignment" * bool(stops.sum() > 1)
            first = alignment.fault(row, column, "the stop *", "which is read as missing", hint)
            warn(first.message, first.origin, first.hint)
        return encoding


@dataclass(frozen=True, eq=False)
class Codons(Alphabet):
    genetic_code: int

    def encode(self, alignment: Alignment) -> Encoding:
        if alignment.categories:  # the matrix is for codons only because of its size
            return super().encode(alignment)
        bases = NUCLEOTIDES.encode(alignment)
        last = (alignment.width - 1) // 3 * 3
        if last and self._ends_in_stops(alignment, bases.table[bases.codes[:, last:]]):
            _warn_of_final_stops(alignment)
            alignment, bases = alignment.select(slice(last)), replace(bases, codes=bases.codes[:, :last])
        if alignment.width % 3:
            message = f"{alignment.title} has {alignment.width} sites, which is no whole number of codons"
            raise Error(message, alignment.rows[0].origin)
        shape = (len(bases.table),) * 3
        triplets = np.ravel_multi_index((bases.codes[:, ::3], bases.codes[:, 1::3], bases.codes[:, 2::3]), shape)
        present, codes = np.unique(triplets, return_inverse=True)
        codes = codes.reshape(triplets.shape).astype(np.uint16)
        allowed = bases.table[np.indices(shape).reshape(3, -1)[:, present]]
        table = np.einsum("ni,nj,nk->nijk", *allowed).reshape(-1, 64)
        table = table[:, [CODONS.index(codon) for codon in self.states]]
        stops = ~table.any(axis=1)[codes]
        if stops.any():
            row, site = np.argwhere(stops)[0]
            codon = "".join(map(alignment.spell, alignment.cells[row, 3 * site : 3 * site + 3]))
            why = f"which is codon {site + 1}, under genetic code {self.genetic_code}"
            hint = 'check the reading frame, or choose a code with "geneticCode" with'
            raise alignment.fault(row, 3 * site, f"the stop codon {codon}", why, hint)
        return Encoding(codes, table, alignment.columns[::3])

    def _ends_in_stops(self, alignment: Alignment, ending: np.ndarray) -> bool:
        """Whether every last codon may be a stop, and one shows it. Polyadenylation completes a final T or TA."""
        bases = np.ones((3, len(ending), 4))
        bases[: ending.shape[1]] = ending.swapaxes(0, 1)
        allowed = np.einsum("ni,nj,nk->nijk", *bases).reshape(-1, 64) > 0
        is_sense = np.isin(list(CODONS), self.states)
        if not allowed[:, ~is_sense].any(axis=1).all():
            return False
        if not allowed[:, is_sense].any(axis=1).all():
            return True
        is_cut = bool(((bases[0] == [0, 0, 0, 1]).all(axis=1) & bases[2].all(axis=1)).any())
        if is_cut and not alignment.width % 3:
            message = f"the last column of {alignment.title} may hold incomplete stops, but is read as sense codons"
            warn(message, hint="sites can leave it out")
            return False
        return is_cut

    def __str__(self) -> str:
        return "codons"


def _warn_of_final_stops(alignment: Alignment) -> None:
    warn(f"the last column of {alignment.title} holds only stop codons and gaps, and is dropped")


RESIDUES = "ARNDCQEGHILKMFPSTWYV"
NUCLEOTIDES = Alphabet("nucleotide", tuple("ACGT"), IUPAC)
AMINO_ACIDS = AminoAcids("protein", tuple(RESIDUES), {"B": "ND", "Z": "QE", "J": "IL"} | dict.fromkeys("UO*", RESIDUES))


@cache
def codons(genetic_code: int) -> Codons:
    return Codons("codon", tuple(sense_codons(genetic_code)), {}, genetic_code)


@cache
def symbols(states: int) -> Alphabet:
    """The states 0 to 9, A to W, and then [33] to [249]. Any beyond those have no spelling."""
    return Symbols("symbol", tuple(symbol_of_state(n) if n < MOST_STATES else "" for n in range(states)), {})


@cache
def named(names: tuple[str, ...]) -> Alphabet:
    """States that are the data's own symbols, or else the names of a table's categories."""
    letters = tuple(name.upper() for name in names)
    if len(set(letters)) < len(names) or not all(len(x) == 1 and "!" <= x <= "~" and x not in "{}()" for x in letters):
        return Named("symbol", symbols(len(names)).states, {}, names)
    if names in (NUCLEOTIDES.states, AMINO_ACIDS.states):
        return with_states(len(names))
    known = set(letters) - {"-"}  # a gap may be a state
    if known == set("ACGT"):
        return Named("nucleotide", letters, IUPAC, names)
    if known == set("ACGU"):
        return Named("nucleotide", letters, {x: y.replace("T", "U") for x, y in IUPAC.items()} | {"T": "U"}, names)
    if known == set(RESIDUES):
        return Named("protein", letters, {code: AMINO_ACIDS.ambiguities[code] for code in "BZJ"}, names)
    return Named("symbol", letters, {}, names)


def state_names(alphabet: Alphabet, alignment: Alignment) -> tuple[str, ...]:
    """What outputs call each state."""
    own = alphabet.names()
    if not alignment.categories:
        spelt = own if isinstance(alphabet, Named) else alphabet._spelling(alignment)
        return tuple(name or f"unseen{state}" for state, name in zip_longest(range(len(own)), spelt))
    found = dict(zip(alphabet._category_states(alignment), alignment.categories))
    if all(taxa.key(own[state]) == taxa.key(category) for state, category in found.items()) and all(own):
        return own
    return tuple(found.get(state, f"unseen{state}") for state in range(len(own)))


def with_states(states: int) -> Alphabet:
    return {4: NUCLEOTIDES, 20: AMINO_ACIDS, 61: codons(1)}.get(states) or symbols(states)


def _tally(alignment: Alignment) -> np.ndarray:
    rows = max(1, 2**20 // alignment.width)  # bincount widens its input eightfold
    blocks = (alignment.cells[start : start + rows].ravel() for start in range(0, len(alignment.cells), rows))
    size = max(FIRST_NUMBERED, int(alignment.cells.max()) + 1)
    return sum((np.bincount(block, minlength=size) for block in blocks), np.zeros(size, dtype=int))


def characters(alignment: Alignment) -> list[int]:
    return np.flatnonzero(_tally(alignment)).tolist()


def require_few_categories(alignment: Alignment) -> None:
    if len(alignment.categories) > MOST_STATES:
        message = f"this column has {len(alignment.categories):,} categories, but there may be only {MOST_STATES}"
        raise Error(message, alignment.rows[0].origin, "readTraits reads measurements")


def guess(alignment: Alignment) -> Alphabet:
    """The alphabet that the data suggest, for where no model says."""
    if declared := {"nucleotide": NUCLEOTIDES, "protein": AMINO_ACIDS}.get(alignment.datatype):
        return declared
    if alignment.categories:
        require_few_categories(alignment)
        return symbols(max(2, len(alignment.categories)))
    if (own := set(own_letters(alignment))) and not (
        set("ACG") <= own <= {*"ACG", "T", *IUPAC} or own >= set(RESIDUES)
    ):
        return symbols(max(2, len(own)))
    tally = _tally(alignment)

    def among(letters: str) -> int:
        return int(tally[list(letters.encode())].sum())

    if tally[FIRST_NUMBERED:].any():
        return symbols(len(tally) - FIRST_NUMBERED)
    if among(string.digits) > among(string.ascii_uppercase) - among("X"):
        used = "".join(alignment.spell(cell) for cell in np.flatnonzero(tally).tolist())
        return symbols(max(2, *(SYMBOLS.find(symbol) + 1 for symbol in used)))
    letters = among(string.ascii_uppercase) - among("X")
    return AMINO_ACIDS if among("EFIJLOPQZ") > 0.02 * letters or among("ACGTUN") < letters / 2 else NUCLEOTIDES
