"""A starting time tree for many sequences that differ little, by parsimony and the dates."""

from collections.abc import Sequence

import numpy as np

from spforth.model.prepared import Patterns, patterns_of
from spforth.phylo import alphabets
from spforth.phylo.alignment import Alignment
from spforth.phylo.dates import Dates
from spforth.phylo.joining import union
from spforth.phylo.parsimony import STATES, UNKNOWN, placed
from spforth.phylo.rough_dating import time_tree
from spforth.phylo.tree import Tree


def outbreak_tree(alignments: Sequence[Alignment], dates: Dates) -> Tree | None:
    """If there are nucleotides, all with few changes. With no dates its unit is a change per site."""
    everyone = union(alignments)
    sequences = [(each, rows) for each, rows in zip(alignments, everyone.rows) if _is_nucleotides(each)]
    patterns = [patterns_of(each, alphabets.NUCLEOTIDES) for each, _ in sequences]
    if not (patterns and all(each.has_few_changes for each in patterns)):
        return None
    states = np.hstack(
        [_variable_sites(each, rows, len(everyone.names)) for each, (_, rows) in zip(patterns, sequences)]
    )
    ages = dates.ages(everyone.names) if dates else np.zeros(len(everyone.names))
    genotypes = placed(states, np.argsort(-ages, kind="stable").tolist())
    changes_a_tip = max(sum(genotypes.changes) / len(ages), 1.0)
    usual_rate = changes_a_tip / ages.max() if ages.any() else sum(len(each.sites) for each in patterns)
    return time_tree(genotypes, everyone.names, ages, usual_rate)


def _is_nucleotides(alignment: Alignment) -> bool:
    return not alignment.table and alphabets.guess(alignment) is alphabets.NUCLEOTIDES


def _variable_sites(patterns: Patterns, rows: Sequence[int], taxa: int) -> np.ndarray:
    """Taxa x sites. An ambiguous cell counts as unknown."""
    state_of = np.where(patterns.table.sum(axis=1) == 1, patterns.table.argmax(axis=1), UNKNOWN).astype(np.uint8)
    is_seen = np.zeros((STATES, patterns.codes.shape[1]), dtype=bool)
    for codes in patterns.codes:
        is_seen |= state_of[codes] == np.arange(STATES, dtype=np.uint8)[:, None]
    chosen = patterns.sites[(is_seen.sum(axis=0) > 1)[patterns.sites]]
    states = np.full((taxa, len(chosen)), UNKNOWN, dtype=np.uint8)
    for row, codes in zip(rows, patterns.codes):
        states[row] = state_of[codes[chosen]]
    return states
