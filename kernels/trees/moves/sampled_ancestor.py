"""A fossil becomes a sampled ancestor, or ceases to be one (Gavryushkina et al. 2014)."""

import math

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.chance import uniform
from spforth.kernels.trees.moves.move import Move, decide
from spforth.kernels.trees.tree import set_age, sibling_of


@compiled
def _log_gap_density(move: Move, tip: int, gap: float) -> float:
    """It is uniform on the room above the tip, or at the root exponential, with the tip's age as its mean."""
    tree = move.tree
    room = tree.ages[tree.parents[tree.parents[tip]]] - tree.ages[tip]
    return -math.log(room) if room < math.inf else -math.log(tree.ages[tip]) - gap / tree.ages[tip]


@compiled
def sampled_ancestor(move: Move, tip: int) -> None:
    tree = move.tree
    if tip >= tree.tips or tree.ages[sibling_of(tree, tip)] >= tree.ages[tip]:
        return
    parent, age, gap = tree.parents[tip], tree.ages[tip], tree.lengths[tip]
    tree.focus = parent
    if gap > 0:
        set_age(tree, parent, age)
        decide(move, _log_gap_density(move, tip, gap))
        return
    ceiling, draw = tree.ages[tree.parents[parent]], uniform(move.random)
    gap = (ceiling - age) * draw if ceiling < math.inf else -age * math.log(draw)
    if age < age + gap < ceiling:
        set_age(tree, parent, age + gap)
        decide(move, -_log_gap_density(move, tip, gap))
