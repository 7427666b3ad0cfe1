"""A time tree's nodes in the order of their ages, with the sums that a coalescent needs.

Let L(t) be the integral of exp(growth t). The exposure, the integral of k (k - 1) / 2 dL over spans with k lineages, is
minus the sum over the nodes of L times the change in the number of pairs there. A node that changes k by `step` changes
the pairs by step k, and by one more if it is a coalescence.

The order is a treap, each of whose subtrees holds its sums, so moving one node costs about log n.
"""

import math

import numpy as np

from spforth.kernels.compiled.jit import inlined
from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints, IntTable
from spforth.kernels.trees.scope import Dependent, State
from spforth.kernels.trees.tree import Tree

YOUNGER, OLDER = range(2)
SHELL_GAPS = (1750, 701, 301, 132, 57, 23, 10, 4, 1)  # Ciura's


class Events(Dependent):
    """The tree's top is no event. It stands for an empty subtree, and the treap is its younger side."""

    tree: Tree
    is_outdated: bool
    ages: Floats  # at which each was entered
    levels: Floats  # L there
    order: Ints  # as it was when last rebuilt
    priorities: Ints
    above: Ints
    below: IntTable
    lineages: Ints  # this and the next are sums over a subtree: of the steps
    coalescences: Ints
    coalescence_ages: Floats
    stepped_levels: Floats  # of step L
    exposures: Floats  # as if no lineage entered it, and none were left


def events(state: State, growth: int, tree: Tree) -> Events:
    nodes = len(tree.parents)
    sums = "ages", "levels", "coalescence_ages", "stepped_levels", "exposures"
    fields: dict[str, np.ndarray] = {name: np.zeros(nodes) for name in sums}
    fields |= {name: np.zeros(nodes, dtype=np.int64) for name in ("above", "lineages", "coalescences")}
    fields["below"] = np.zeros((nodes, 2), dtype=np.int64)
    fields["order"] = np.arange(nodes - 1)
    fields["priorities"] = np.random.default_rng(0).permutation(nodes)
    return Events(state, [growth], follow=_follow, tree=tree, **fields)


@compiled
def _follow(events: Events) -> None:
    tree = events.tree
    events.is_outdated = events.is_outdated or events.is_stale or tree.touched_count > len(tree.parents) // 4
    for index in range(0 if events.is_outdated else tree.touched_count):
        node = tree.touched[index]
        if node != tree.top and tree.ages[node] != events.ages[node]:
            _sum_upwards(events, _remove(events, node))
            _insert(events, node)
            _sum_upwards(events, node)
            events.state.work += 200


@inlined
def _sum(events: Events, node: int) -> None:
    younger, older = events.below[node, YOUNGER], events.below[node, OLDER]
    step, coalescences, age = 1, 0, 0.0
    if node >= events.tree.tips:
        step, coalescences, age = -1, 1, events.ages[node]
    level, before = events.levels[node], events.lineages[younger]
    own = level * (step * before + coalescences) + (before + step) * events.stepped_levels[older]
    events.exposures[node] = events.exposures[younger] - own + events.exposures[older]
    events.lineages[node] = before + step + events.lineages[older]
    events.stepped_levels[node] = events.stepped_levels[younger] + step * level + events.stepped_levels[older]
    events.coalescences[node] = events.coalescences[younger] + coalescences + events.coalescences[older]
    events.coalescence_ages[node] = events.coalescence_ages[younger] + age + events.coalescence_ages[older]


@compiled
def _sum_upwards(events: Events, node: int) -> None:
    while node != events.tree.top:
        _sum(events, node)
        node = events.above[node]


@inlined
def _precedes(events: Events, node: int, other: int) -> bool:
    return (events.ages[node] < events.ages[other]) | ((events.ages[node] == events.ages[other]) & (node < other))


@inlined
def _enter(events: Events, node: int) -> None:
    age, growth = events.tree.ages[node], events.arguments[0]
    events.ages[node] = age
    events.levels[node] = math.expm1(growth * age) / growth if growth != 0 else age


@compiled
def _sort(events: Events) -> None:
    """Shell's sort, which is quick when the order has changed little."""
    order = events.order
    for gap in SHELL_GAPS:
        for end in range(gap, len(order)):
            node, place = order[end], end
            while place >= gap and _precedes(events, node, order[place - gap]):
                order[place] = order[place - gap]
                place -= gap
            order[place] = node


@compiled
def refresh(events: Events) -> None:
    """Whatever reads the sums calls this first, since a change of everything waits until then.

    From the youngest, each node joins the treap's oldest edge, and takes those of lower priority beneath it.
    """
    if not events.is_outdated:
        return
    events.is_outdated = False
    events.state.work += 50 * events.tree.top
    empty = last = events.tree.top
    for node in range(empty):
        _enter(events, node)
    _sort(events)
    for node in events.order:
        younger = empty
        while last != empty and events.priorities[last] < events.priorities[node]:
            _sum(events, last)
            younger, last = last, events.above[last]
        _hang(events, younger, node, YOUNGER)
        events.below[node, OLDER] = empty
        _hang(events, node, last, YOUNGER if last == empty else OLDER)
        last = node
    _sum_upwards(events, last)


@inlined
def _side_of(events: Events, node: int) -> int:
    return YOUNGER if events.below[events.above[node], YOUNGER] == node else OLDER


@inlined
def _hang(events: Events, node: int, parent: int, side: int) -> None:
    events.below[parent, side] = node
    events.above[node] = parent


@compiled
def _rotate_up(events: Events, node: int) -> None:
    parent, side = events.above[node], _side_of(events, node)
    other = OLDER if side == YOUNGER else YOUNGER
    _hang(events, node, events.above[parent], _side_of(events, parent))
    _hang(events, events.below[node, other], parent, side)
    _hang(events, parent, node, other)
    _sum(events, parent)


@compiled
def _insert(events: Events, node: int) -> None:
    """The sums from the node upwards are left out of date."""
    empty = events.tree.top
    _enter(events, node)
    events.below[node, YOUNGER] = events.below[node, OLDER] = empty
    parent, side = empty, YOUNGER
    while events.below[parent, side] != empty:
        parent = events.below[parent, side]
        side = YOUNGER if _precedes(events, node, parent) else OLDER
    _hang(events, node, parent, side)
    while events.above[node] != empty and events.priorities[node] > events.priorities[events.above[node]]:
        _rotate_up(events, node)


@compiled
def _remove(events: Events, node: int) -> int:
    """Gives the lowest node whose sums are out of date."""
    empty = events.tree.top
    while True:
        younger, older = events.below[node, YOUNGER], events.below[node, OLDER]
        if younger == empty or older == empty:
            _hang(events, older if younger == empty else younger, events.above[node], _side_of(events, node))
            return events.above[node]
        _rotate_up(events, younger if events.priorities[younger] > events.priorities[older] else older)


@compiled
def exposure_until(events: Events, coalescences: int) -> float:
    """From the youngest tip to the last of so many coalescences."""
    node, lineages, exposure = events.below[events.tree.top, YOUNGER], 0, 0.0
    while True:
        younger = events.below[node, YOUNGER]
        if coalescences <= events.coalescences[younger]:
            node = younger
            continue
        exposure += events.exposures[younger] - lineages * events.stepped_levels[younger]
        lineages += events.lineages[younger]
        coalescences -= events.coalescences[younger]
        if node < events.tree.tips:
            exposure -= events.levels[node] * lineages
            lineages += 1
        elif coalescences == 1:
            return exposure + events.levels[node] * lineages * (lineages - 1) / 2
        else:
            lineages -= 1
            coalescences -= 1
            exposure += events.levels[node] * lineages
        node = events.below[node, OLDER]
