"""The best length of one branch, or age of one node. Each leaves its edit open, and gives its gain as `revise` does."""

import math
from collections.abc import Callable

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.moves.branch import BranchMove, probe
from spforth.kernels.trees.scope import notify, revise
from spforth.kernels.trees.tree import oldest_child, set_age, set_length

LEAST_GAIN = 0.01  # that is worth a step
MOST_STEPS = 12  # on one length
SECTIONS = 7  # of the room for one age
GOLDEN = (3 - math.sqrt(5)) / 2


class Optimiser(BranchMove):
    optimise: Callable[["Optimiser", int], float]
    shortest: float
    longest: float


@compiled
def optimise_length(climb: Optimiser, node: int) -> float:
    """Each step goes to the top of the curve a log x - b x that fits."""
    if climb.tree.lengths[node] == 0:  # above a root
        return revise(climb.scope)
    notify(climb.scope)
    x = best_x = min(max(climb.tree.lengths[node], climb.shortest), climb.longest)
    best = gain = -math.inf
    for _ in range(MOST_STEPS):
        gain = probe(climb, node, x)
        if not gain > best:
            x = math.sqrt(x * best_x)
            continue
        best, best_x = gain, x
        if climb.bend > 0 and climb.slope < 0.75 * climb.bend:
            x *= climb.bend / (climb.bend - climb.slope)
        elif climb.slope > 0:
            x *= max(4.0, 1 + climb.slope / climb.bend) if climb.bend > 0 else 4.0
        else:
            x /= 100
        x = min(max(x, climb.shortest), climb.longest)
        if climb.slope * (x / best_x - 1) < LEAST_GAIN / 2:
            break
    if gain != best:
        set_length(climb.tree, node, best_x)
        revise(climb.scope)
    return best


@compiled
def optimise_age(climb: Optimiser, node: int) -> float:
    """By golden sections about the best so far. The root may go up to three times as far above its older child."""
    tree = climb.tree
    if node < tree.tips or node == tree.top or oldest_child(tree, node) == tree.ages[node]:
        return revise(climb.scope)
    tree.focus = node
    low, best_age = oldest_child(tree, node), tree.ages[node]
    high = low + 3 * (best_age - low) if tree.parents[node] == tree.top else tree.ages[tree.parents[node]]
    best = revise(climb.scope)
    for _ in range(SECTIONS):
        far = high if high - best_age > best_age - low else low
        age = best_age + GOLDEN * (far - best_age)
        if not low + climb.shortest < age < high - climb.shortest:
            break
        set_age(tree, node, age)
        gain = revise(climb.scope)
        if gain > best:
            best, best_age, age = gain, age, best_age
        if age < best_age:
            low = age
        else:
            high = age
    set_age(tree, node, best_age)
    return revise(climb.scope)
