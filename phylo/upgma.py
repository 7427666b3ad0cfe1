"""Starting trees, for a model that was given none."""

from collections.abc import Sequence

import numpy as np

from spforth.phylo import alphabets
from spforth.phylo.alignment import Alignment
from spforth.phylo.cells import cells_of
from spforth.phylo.joining import Union, union
from spforth.phylo.tree import Tree
from spforth.text.errors import Error

SHORTEST_BRANCH = 1e-6  # identical sequences still get a tree that every prior allows
LONGEST_DISTANCE = 5.0
MOST_TAXA = 10_000  # the distances take memory in the square of this
CELLS_AT_ONCE = 1 << 22


def distances_of(alignments: Sequence[Alignment]) -> tuple[Sequence[str], np.ndarray]:
    """The taxa of all the alignments, and the square matrix of their Jukes-Cantor distances."""
    from scipy.cluster.hierarchy import cophenet, linkage
    from scipy.spatial.distance import squareform

    everyone = union(alignments)
    names = everyone.names
    if len(names) > MOST_TAXA:
        raise Error(f"has no value, and {len(names):,} taxa are too many for a default", hint="give it a tree")
    distances, is_compared = (matrix[np.triu_indices(len(names), 1)] for matrix in _distances(alignments, everyone))
    if len(names) > 1 and any(alignment.parts or len(alignment.names) < len(names) for alignment in alignments):
        # Taxa that share no gene are as far apart as the longest step of the best path through the others.
        distances = np.where(is_compared, distances, cophenet(linkage(distances, "single")))
    return names, squareform(distances)


def upgma(alignments: Sequence[Alignment]) -> Tree:
    from scipy.cluster.hierarchy import linkage

    names, square = distances_of(alignments)
    if len(names) == 1:
        return ladder(names)
    distances = square[np.triu_indices(len(names), 1)]
    children: list[tuple[int, ...]] = [()] * len(names)
    ages = [0.0] * len(names)
    for left, right, distance, _ in linkage(distances, "average").tolist():
        children.append((int(left), int(right)))
        ages.append(max(distance / 2, ages[int(left)] + SHORTEST_BRANCH, ages[int(right)] + SHORTEST_BRANCH))
    return Tree.from_children(children, [*names, *[""] * (len(names) - 1)], ages)


def _distances(alignments: Sequence[Alignment], everyone: Union) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of taxa, and whether they have any site in common."""
    names = everyone.names
    compared, differing, saturated = np.zeros((3, len(names), len(names)))
    for alignment, rows in zip(alignments, everyone.rows):
        states = cells_of("".join(alphabets.guess(alignment).states)).tolist()
        kind = alignment.cells.dtype
        step = max(1, CELLS_AT_ONCE // len(names))
        for start in range(0, alignment.width, step):
            cells = np.full((len(names), min(step, alignment.width - start)), ord("?"), dtype=kind)
            cells[rows] = alignment.cells[:, start : start + step]
            if states == list(b"ACGT"):
                cells = np.where(cells == ord("U"), ord("T"), cells)
            shared = _pair_counts(np.isin(cells, states))
            compared += shared
            saturated += shared * (1 - 1 / len(states))
            differing += shared - sum(_pair_counts(cells == state) for state in states)
    with np.errstate(all="ignore"):
        distances = -saturated / compared * np.log1p(-differing / saturated)
    return np.fmin(distances, LONGEST_DISTANCE), compared > 0


def _pair_counts(present: np.ndarray) -> np.ndarray:
    indicator = present.astype(np.float32)
    return indicator @ indicator.T


def ladder(names: Sequence[str]) -> Tree:
    """A tree of height 1 that joins the taxa in order, at even intervals."""
    tips = len(names)
    joins = [(0 if step == 1 else tips + step - 2, step) for step in range(1, tips)]
    ages = [0.0] * tips + [step / (tips - 1) for step in range(1, tips)]
    return Tree.from_children([*[()] * tips, *joins], [*names, *[""] * (tips - 1)], ages)
