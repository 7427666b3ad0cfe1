"""The engine's climb of one tree."""

import math
from collections.abc import Callable

import numpy as np

from spforth.inference.engine import TreeEngine
from spforth.inference.engine.trees import HeldTree
from spforth.kernels.trees.climbing import Climb, move_subtrees, optimise_branches
from spforth.kernels.trees.moves.chance import random_of
from spforth.kernels.trees.optimising import optimise_age, optimise_length
from spforth.kernels.trees.scope import NO_COLUMN
from spforth.text.stopping import is_due

MOST_ROUNDS = 100
NODES_AT_A_TIME = 32  # compiled code hears no signal and reads no clock
SHORTEST, LONGEST = 1e-3, 20  # in expected changes over all sites, and at each
FEW_CHANGES = 8  # on a branch with fewer expected, the data can hardly tell its length from 0


def changes_on(engine: TreeEngine, tree: HeldTree) -> float:
    """That a branch of length 1 expects, over all sites."""
    return sum(alignment.changes() for alignment in engine.alignments if alignment.tree is tree)


def climb_of(
    engine: TreeEngine, tree: HeldTree, rng: np.random.Generator, bounds: tuple[float, float], radius: int
) -> Climb:
    """`bounds` are those of a length. Every node is awake. The tree must have an alignment."""
    sites = sum(alignment.sites for alignment in engine.alignments if alignment.tree is tree)
    changes = changes_on(engine, tree)
    return Climb(
        scope=engine.scope_of([tree]),
        unsloped=engine.scope_of([tree], without=engine.alignments),
        tree=tree.kernel,
        random=random_of(rng),
        column=NO_COLUMN,
        branches=tree.branches,
        step=FEW_CHANGES / changes,
        optimise=optimise_age if tree.is_timed else optimise_length,
        shortest=max(bounds[0] * (1 + 1e-9), SHORTEST / changes),
        longest=min(bounds[1] * (1 - 1e-9), LONGEST * sites / changes),
        radius=radius,
        most_lost=20 + math.sqrt(sites),
        slack=8 + math.sqrt(sites) / 5,
        **{name: np.ones(tree.nodes, dtype=bool) for name in ("is_awake", "is_rising")},
        **{name: np.zeros(tree.nodes, dtype=np.int64) for name in ("waiting", "distances")},
    )


def ascend(climb: Climb) -> None:
    """Until every node is asleep, or a stop is due."""
    for _ in range(MOST_ROUNDS):
        _visit_all(climb, optimise_branches)
        _visit_all(climb, move_subtrees)
        climb.is_awake[: climb.tree.tips] = False
        if is_due() or not climb.is_awake.any():
            break
    climb.is_awake[:] = True
    _visit_all(climb, optimise_branches)
    climb.is_awake[:] = False


def _visit_all(climb: Climb, visit: Callable[[Climb, int, int], int]) -> None:
    tree = climb.tree
    node, left = int(tree.children[tree.top, 0]), len(tree.parents) - 1
    while left > 0 and not is_due():
        node = visit(climb, node, min(left, NODES_AT_A_TIME))
        left -= NODES_AT_A_TIME
