"""A starting time tree for many sequences that differ little, by parsimony and the dates."""

from collections.abc import Callable, Sequence

import numpy as np

from spforth.model.prepared import Patterns, patterns_of
from spforth.phylo import alphabets
from spforth.phylo.alignment import Alignment
from spforth.phylo.joining import union
from spforth.phylo.parsimony import STATES, UNKNOWN, placed
from spforth.phylo.rough_dating import time_tree
from spforth.phylo.tree import Tree


def outbreak_tree(alignments: Sequence[Alignment], ages_of: Callable[[Sequence[str]], np.ndarray]) -> Tree | None:
    """If all are nucleotides with few changes. With no dates its unit is a change per site."""
    if not alignments or any(alphabets.guess(each) is not alphabets.NUCLEOTIDES for each in alignments):
        return None
    patterns = [patterns_of(alignment, alphabets.NUCLEOTIDES) for alignment in alignments]
    if not all(each.has_few_changes for each in patterns):
        return None
    everyone = union(alignments)
    states = np.hstack(
        [_variable_sites(each, rows, len(everyone.names)) for each, rows in zip(patterns, everyone.rows)]
    )
    ages = ages_of(everyone.names)
    genotypes = placed(states, np.argsort(-ages, kind="stable").tolist())
    changes_a_tip = max(sum(genotypes.changes) / len(ages), 1.0)
    usual_rate = changes_a_tip / ages.max() if ages.any() else sum(len(each.sites) for each in patterns)
    return time_tree(genotypes, everyone.names, ages, usual_rate)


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
