"""What is worked out once for an alignment and a topology, and kept while the alignment lives."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from spforth.kernels.likelihood import Likelihood
from spforth.kernels.plan import compress
from spforth.phylo import taxa
from spforth.phylo.alignment import Alignment
from spforth.phylo.alphabets import Alphabet
from spforth.phylo.divergence import nearest_distance
from spforth.phylo.tree import Topology
from spforth.text.errors import Error

TOPOLOGIES_KEPT = 4  # a mixture may use a few; a file of trees would otherwise fill the memory
MANY_TAXA = 30
FEW_CHANGES = 0.008  # at a site, between a sequence and its nearest
ABSENT = -1  # the row of a tip that has no sequence


class Patterns:
    """An alignment under one alphabet."""

    def __init__(self, alignment: Alignment, alphabet: Alphabet) -> None:
        encoding = alphabet.encode(alignment)
        self.table, self.columns = encoding.table, encoding.columns
        self.codes, self.sites = compress(encoding.codes)
        self.placements: list[Placement] = []

    @cached_property
    def nearest_distance(self) -> float:
        return nearest_distance(self.codes, self.sites, self.table.sum(axis=1) == 1)

    @property
    def has_few_changes(self) -> bool:
        """Whether its sequences are many and alike, as in an outbreak."""
        return len(self.codes) >= MANY_TAXA and self.nearest_distance < FEW_CHANGES

    @cached_property
    def constant_sites(self) -> np.ndarray:
        """The sites at which every taxon certainly has one and the same state, or is missing."""
        certain, missing = self.table.sum(axis=1) == 1, self.table.min(axis=1) > 0
        state = np.where(certain, self.table.argmax(axis=1), -1)[self.codes]
        agree = (state == state.max(axis=0)) & (state >= 0)
        return np.flatnonzero(np.take((agree | missing[self.codes]).all(axis=0), self.sites))


class Placement:
    """Patterns on one topology. The kernels' plans are made when a likelihood is first asked for."""

    def __init__(self, patterns: Patterns, topology: Topology, rows: Sequence[int]) -> None:
        self.codes, self.sites, self.table = patterns.codes, patterns.sites, patterns.table
        self.topology, self.rows = topology, rows
        self.absent = np.equal(rows, ABSENT)
        self._constant: dict[int, Likelihood] = {}

    @cached_property
    def observed(self) -> Likelihood:
        return self._likelihood(self.codes[self.rows], self.sites, self.table)

    def _likelihood(self, codes: np.ndarray, sites: np.ndarray, table: np.ndarray) -> Likelihood:
        codes[self.absent] = len(table)  # the kernels' own code for missing data
        return Likelihood(self.topology.children, codes, sites, table)

    def constant(self, copies: int) -> Likelihood:
        """So many times over, one site for each state, at which every tip with a sequence has it."""
        if copies not in self._constant:
            states = np.arange(self.table.shape[1])
            codes, sites = np.tile(states, (len(self.rows), 1)), np.tile(states, copies)
            self._constant[copies] = self._likelihood(codes, sites, np.eye(len(states)))
        return self._constant[copies]


_patterns: WeakKeyDictionary[Alignment, dict[Alphabet, Patterns]] = WeakKeyDictionary()


def patterns_of(alignment: Alignment, alphabet: Alphabet) -> Patterns:
    known = _patterns.setdefault(alignment, {})
    if alphabet not in known:
        known[alphabet] = Patterns(alignment, alphabet)
    return known[alphabet]


def place(alignment: Alignment, alphabet: Alphabet, topology: Topology, may_lack_taxa: bool) -> Placement:
    patterns = patterns_of(alignment, alphabet)
    for placement in patterns.placements:
        if (placement.topology is topology or placement.topology == topology) and (
            may_lack_taxa or ABSENT not in placement.rows
        ):
            return placement
    placement = Placement(patterns, topology, _rows(alignment, topology.taxa, may_lack_taxa))
    patterns.placements = [placement, *patterns.placements][:TOPOLOGIES_KEPT]
    return placement


def _rows(alignment: Alignment, tips: Sequence[str], may_lack_taxa: bool) -> list[int]:
    found = taxa.find(tips, alignment.names, alignment.aliases)
    has_no_strangers = len(found) - found.count(None) == len(alignment.names)
    if has_no_strangers and (may_lack_taxa or None not in found):
        return [ABSENT if row is None else row for row in found]
    try:
        return alignment.rows_for(tips)
    except Error as error:
        error.hint = 'if they were not sequenced, give PhyloCTMC "missing" "absentTaxa" with' * has_no_strangers
        raise
