"""What is worked out once for an alignment and a topology, and kept while the alignment lives."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from spforth.kernels.likelihood import Likelihood
from spforth.kernels.plan import compress
from spforth.phylo.alignment import Alignment
from spforth.phylo.alphabets import Alphabet
from spforth.phylo.tree import Topology

TOPOLOGIES_KEPT = 4  # a mixture may use a few; a file of trees would otherwise fill the memory


class Patterns:
    """An alignment under one alphabet."""

    def __init__(self, alignment: Alignment, alphabet: Alphabet) -> None:
        encoding = alphabet.encode(alignment)
        self.table, self.columns = encoding.table, encoding.columns
        self.codes, self.sites = compress(encoding.codes)
        self.placements: list[Placement] = []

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
        self._constant: dict[int, Likelihood] = {}

    @cached_property
    def observed(self) -> Likelihood:
        return Likelihood(self.topology.children, self.codes[self.rows], self.sites, self.table)

    def constant(self, copies: int) -> Likelihood:
        """So many times over, one site for each state, at which every tip has it."""
        if copies not in self._constant:
            states = np.arange(self.table.shape[1])
            codes, sites = np.tile(states, (len(self.rows), 1)), np.tile(states, copies)
            self._constant[copies] = Likelihood(self.topology.children, codes, sites, np.eye(len(states)))
        return self._constant[copies]


_patterns: WeakKeyDictionary[Alignment, dict[Alphabet, Patterns]] = WeakKeyDictionary()


def patterns_of(alignment: Alignment, alphabet: Alphabet) -> Patterns:
    known = _patterns.setdefault(alignment, {})
    if alphabet not in known:
        known[alphabet] = Patterns(alignment, alphabet)
    return known[alphabet]


def place(alignment: Alignment, alphabet: Alphabet, topology: Topology) -> Placement:
    patterns = patterns_of(alignment, alphabet)
    for placement in patterns.placements:
        if placement.topology is topology or placement.topology == topology:
            return placement
    placement = Placement(patterns, topology, alignment.rows_for(topology.taxa))
    patterns.placements = [placement, *patterns.placements][:TOPOLOGIES_KEPT]
    return placement
