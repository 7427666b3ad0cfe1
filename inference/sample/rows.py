"""A row in the table of the engine's moves, and the shape of a tree, which sets their steps and chances."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spforth.inference.engine.climbing import FEW_CHANGES, changes_on
from spforth.inference.engine.trees import HeldTree
from spforth.inference.sample.split import SplitPosition
from spforth.kernels.trees.moves.move import Move

SMALL_TREE = 25  # inner branches; a larger tree gains less from Gibbs' SPR and from tempering, and gets fewer
FEWEST_SCANS, MOST_SCANS = 0.1, 12  # of Gibbs' SPR in a tour; the most are for a small tree of short branches
DOUBTFUL = 5  # times the length that the data can hardly tell from 0
SCANS_PER_DOUBT = 0.04


class Shape(NamedTuple):
    """What the warm-up has shown of a tree."""

    short: float  # a branch up to this length is in doubt, so every move across it is tried
    typical: float  # the mean length
    ruggedness: float  # from 0 to 1, which is for a small tree whose inner branches are all short
    scans: float  # the chance of Gibbs' SPR at a node


class Row(NamedTuple):
    name: str
    move: Move
    step: Callable[[Shape], float] | None = None  # if it follows the tree's shape
    chance: Callable[[Shape], float] | None = None
    repeats: int = 1
    is_optional: bool = False  # it is tried less often if it is seldom accepted


def shape_of(at: SplitPosition, tree: HeldTree) -> Shape:
    changes = changes_on(at.engine, tree) * at.power
    least, lengths = FEW_CHANGES / max(changes, 1e-100), tree.value.lengths
    short, inner = DOUBTFUL * least, lengths[tree.value.topology.inner[:-1]]
    if not (tree.is_rearranged and len(inner)):
        return Shape(short, float(lengths.mean()), 0.0, 0.0)
    unsure = np.count_nonzero(inner < 1.5 * least)
    share, smallness = unsure / len(inner), min(1.0, SMALL_TREE / len(inner))
    wanted = unsure * share + SCANS_PER_DOUBT * np.count_nonzero(inner < short)
    scans = FEWEST_SCANS if tree.is_timed else FEWEST_SCANS + min(wanted, MOST_SCANS * smallness)
    ruggedness = (share * smallness) ** 2 if unsure > 4 and changes else 0.0
    return Shape(short, float(lengths.mean()), ruggedness, scans / tree.nodes)
