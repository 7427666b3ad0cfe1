"""Plain moves of a tree, which go through the evaluator and so serve any model.

Each takes a tree and gives another, with the log of its Hastings ratio, or None if it has nothing to offer.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator

from spforth.inference.sample.position import Move, Position
from spforth.model import types
from spforth.model.nodes import Variable
from spforth.model.random_dates import variables_in_dates
from spforth.phylo.dates import Dates
from spforth.phylo.rearranging import NO_PARENT, exchanged, regrafted, rewired
from spforth.phylo.tree import Tree

Proposal = tuple[Tree, float] | None
Proposer = Callable[[Tree, Generator], Proposal]


def _among(items: Sequence[int] | np.ndarray, rng: Generator) -> int:
    return int(items[int(rng.integers(len(items)))])


def _any_size(rng: Generator) -> float:
    """Steps of many sizes need no tuning."""
    return rng.standard_normal() * 10 ** rng.uniform(-1.3, 0.3)


def length(tree: Tree, rng: Generator) -> Proposal:
    lengths, log = tree.lengths.copy(), _any_size(rng)
    lengths[rng.integers(len(lengths))] *= math.exp(log)
    return tree.with_lengths(lengths), log


def _neighbours(tree: Tree, rng: Generator) -> tuple[int, int, int] | None:
    """An inner node, one of its children, and one of its siblings."""
    topology = tree.topology
    if len(topology.inner) < 2:
        return None
    node = _among(topology.inner[:-1], rng)
    siblings = [other for other in topology.children[topology.parents[node]] if other != node]
    return node, _among(topology.children[node], rng), _among(siblings, rng)


def interchange(tree: Tree, rng: Generator) -> Proposal:
    return (found := _neighbours(tree, rng)) and (exchanged(tree, *found[1:]), 0.0)


def _pruned(tree: Tree, rng: Generator) -> tuple[int, int, int, np.ndarray] | None:
    """A node, its parent and its sibling, and the other branches outside its subtree."""
    topology = tree.topology
    node = first = int(rng.integers(topology.root))
    if (joint := topology.parents[node]) == topology.root:
        return None
    while topology.children[first]:
        first = topology.children[first][0]
    sibling, nodes = sum(topology.children[joint]) - node, np.arange(topology.root)
    return node, joint, sibling, nodes[((nodes < first) | (nodes > node)) & (nodes != joint) & (nodes != sibling)]


def regraft(tree: Tree, rng: Generator) -> Proposal:
    if not (found := _pruned(tree, rng)):
        return None
    node, joint, sibling, targets = found
    room = tree.lengths[target := _among(targets, rng)]
    return regrafted(tree, node, target, room * rng.random()), math.log(room / tree.lengths[[joint, sibling]].sum())


def _with_age(tree: Tree, node: int, age: float) -> Tree:
    ages = tree.ages.copy()
    ages[node] = age
    return tree.with_ages(ages)


def age(tree: Tree, rng: Generator) -> Proposal:
    """The root moves by the log of its gap, and any other node is reflected within its room."""
    topology, ages = tree.topology, tree.ages
    floor = ages[topology.children[node := _among(topology.inner, rng)]].max()
    if ages[node] <= floor:
        return None
    if node == topology.root:
        return _with_age(tree, node, floor + (ages[node] - floor) * math.exp(log := _any_size(rng))), log
    room = ages[topology.parents[node]] - floor
    share = 1 - abs(((ages[node] - floor) / room + _any_size(rng)) % 2 - 1)
    return _with_age(tree, node, floor + room * share), 0.0


def _moved(tree: Tree, parents: list[int]) -> Tree:
    """Every node keeps its age."""
    carried = rewired(tree, parents, tree.ages)
    return carried.with_ages(np.append(carried.lengths, tree.ages[-1]))


def exchange(tree: Tree, rng: Generator) -> Proposal:
    if not (found := _neighbours(tree, rng)):
        return None
    (node, child, sibling), parents = found, [*tree.topology.parents, NO_PARENT]
    if max(tree.ages[child], tree.ages[sibling]) >= tree.ages[node]:
        return None
    parents[child], parents[sibling] = parents[sibling], node
    return _moved(tree, parents), 0.0


def regraft_level(tree: Tree, rng: Generator) -> Proposal:
    """To another of the lineages of its parent's age."""
    if not (found := _pruned(tree, rng)):
        return None
    (_, joint, sibling, targets), ages, parents = found, tree.ages, [*tree.topology.parents, NO_PARENT]
    targets = targets[(ages[targets] < ages[joint]) & (ages[joint] < ages[tree.topology.parent_array[targets]])]
    if not (len(targets) and ages[sibling] < ages[joint] < ages[parents[joint]]):
        return None
    target = _among(targets, rng)
    parents[sibling], parents[joint], parents[target] = parents[joint], parents[target], joint
    return _moved(tree, parents), 0.0


def ancestor(tree: Tree, rng: Generator) -> Proposal:
    """A fossil becomes a sampled ancestor, or ceases to be one. Above a root, its parent's age is exponential."""
    topology, ages = tree.topology, tree.ages
    if not len(tree.fossils):
        return None
    parent = topology.parents[tip := _among(tree.fossils, rng)]
    if ages[sum(topology.children[parent]) - tip] >= ages[tip]:
        return None
    is_root, gap = parent == topology.root, ages[parent] - ages[tip]
    room = ages[tip] if is_root else ages[topology.parents[parent]] - ages[tip]
    new = 0.0 if gap else room * (rng.standard_exponential() if is_root else rng.random())
    log_density = -math.log(room) - is_root * (gap + new) / room
    return _with_age(tree, parent, ages[tip] + new), log_density if gap else -log_density


def _new_date(dates: Dates, tree: Tree, rng: Generator) -> tuple[int, float]:
    """A tip, and a step of any size that is reflected at the ends of its range."""
    firsts, lasts = dates.ends(tree.topology.taxa)
    index = _among(np.flatnonzero(firsts < lasts), rng)
    tip, width = int(tree.topology.tips[index]), lasts[index] - firsts[index]
    share = 1 - abs(((tree.dates[tip] - firsts[index]) / width + _any_size(rng)) % 2 - 1)
    return tip, firsts[index] + width * share


def tip_date(dates: Dates, tree: Tree, rng: Generator) -> Proposal:
    tip, date = _new_date(dates, tree, rng)
    moved = tree.with_tips_at(np.array([tip]), np.array([date]))
    return None if moved is None else (moved, 0.0)


def tip_date_with_parent(dates: Dates, tree: Tree, rng: Generator) -> Proposal:
    """The tip keeps its length."""
    (tip, date), ages = _new_date(dates, tree, rng), tree.ages.copy()
    ages[[tip, tree.topology.parents[tip]]] += tree.dates[tip] - date
    moved = tree.rebased(ages)
    return (moved, 0.0) if (np.sign(moved.lengths) == np.sign(tree.lengths)).all() else None


def place_in_time(dates: Dates, tree: Tree, rng: Generator) -> Proposal:
    """Where every date is a range, the whole tree goes to any of the places that they allow."""
    earliest, latest = dates.leeway(tree)
    return (tree.at(rng.uniform(earliest, latest)), 0.0) if earliest < latest else None


def _date_moves(dates: Dates, tree: Tree) -> Iterator[tuple[str, Proposer, float]]:
    if ranges := len(dates.ranged(tree)):
        yield "dates", partial(tip_date, dates), ranges
        yield "dates and parents", partial(tip_date_with_parent, dates), ranges
    if dates.is_floating(tree.topology.taxa):
        yield "place in time", partial(place_in_time, dates), 1


class Plain(Move):
    def __init__(self, name: str, variable: Variable, proposer: Proposer, repeats: float) -> None:
        self.variable = variable
        self.proposer = proposer
        self.repeats = repeats
        super().__init__(f"{name} of {variable.name}")

    def make(self, at: Position) -> None:
        for _ in range(int(self.repeats + at.rng.random())):
            if proposal := self.proposer(at[self.variable], at.rng):
                at.offer({self.variable: proposal[0]}, proposal[1])


def plain_moves(at: Position, variable: Variable, keeps_topology: bool) -> Iterator[Plain]:
    tree = at[variable]
    tips = len(tree.topology.tips)
    table: list[tuple[str, Proposer, float]]
    if variable.type is types.TIME_TREE:
        prior = at.prior_of(variable)
        has_moving_tips = variables_in_dates(variable) or len(prior.tip_dates.ranged(tree))
        fossils = (tips if has_moving_tips else len(tree.fossils)) if prior.has_ancestors else 0
        table = [("ages", age, 2 * tips), ("narrow exchange", exchange, tips), ("SPR", regraft_level, tips / 2)]
        table += [("sampled ancestors", ancestor, fossils)]
    else:
        table = [("lengths", length, 2 * tips), ("NNI", interchange, tips), ("SPR", regraft, tips / 2)]
    table = table[:1] if keeps_topology else table
    if variable.type is types.TIME_TREE:
        table += _date_moves(at.prior_of(variable).tip_dates, tree)
    for name, proposer, repeats in table:
        yield Plain(name, variable, proposer, repeats)
