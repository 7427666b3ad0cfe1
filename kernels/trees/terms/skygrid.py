"""A coalescent whose size changes at the points of a grid."""

import math
from collections.abc import Sequence

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints
from spforth.kernels.tolerances import AT_CHANGE
from spforth.kernels.trees.scope import Dependent, State, Term
from spforth.kernels.trees.terms.events import OLDER, YOUNGER, Events, refresh


class Grid(Dependent):
    """All that the sizes need of the tree. Its argument is the cutoff, and its events have no growth."""

    events: Events
    ages: Floats  # of the nodes, as it last saw them
    coalescences: Ints  # in each span
    exposures: Floats
    coalescences_so_far: int  # this and the next are up to the point that was last asked for
    exposure_so_far: float


class GridCoalescent(Term):
    """Its arguments are the sizes."""

    grid: Grid
    log_sizes: Floats


def grid(state: State, cutoff: int, spans: int, events: Events) -> Grid:
    sums = {"coalescences": np.zeros(spans, dtype=np.int64), "exposures": np.zeros(spans)}
    return Grid(state, [cutoff], follow=_follow, events=events, ages=np.zeros(len(events.ages)), **sums)


def skygrid(state: State, sizes: Sequence[int], of: Grid) -> GridCoalescent:
    logs = np.zeros(len(sizes))
    return GridCoalescent(state, sizes, follow=_take_logs, compute=_log_density, grid=of, log_sizes=logs)


@compiled
def _follow(grid: Grid) -> None:
    """A node that moves changes only the spans from its old age to its new one."""
    tree = grid.events.tree
    if grid.is_stale or tree.touched_count > len(tree.parents) // 4:
        for node in range(tree.top):
            grid.ages[node] = tree.ages[node]
        _tally(grid, 0, len(grid.exposures) - 1)
        return
    youngest, oldest = math.inf, -math.inf
    for index in range(tree.touched_count):
        node = tree.touched[index]
        if node != tree.top and tree.ages[node] != grid.ages[node]:
            youngest = min(youngest, tree.ages[node], grid.ages[node])
            oldest = max(oldest, tree.ages[node], grid.ages[node])
            grid.ages[node] = tree.ages[node]
    if youngest <= oldest:  # widened, so that rounding at a point leaves out neither side of it
        _tally(grid, _span_at(grid, youngest / AT_CHANGE / AT_CHANGE), _span_at(grid, oldest * AT_CHANGE))


@compiled
def _span_at(grid: Grid, age: float) -> int:
    last = len(grid.exposures) - 1
    return int(last * age / grid.arguments[0]) if 0 <= age < grid.arguments[0] else last


@compiled
def _tally(grid: Grid, first: int, last: int) -> None:
    """These spans, from nothing, so that no rounding builds up."""
    refresh(grid.events)
    _sum_younger_spans(grid, first)
    for span in range(first, last + 1):
        coalescences, exposure = grid.coalescences_so_far, grid.exposure_so_far
        _sum_younger_spans(grid, span + 1)
        grid.coalescences[span] = grid.coalescences_so_far - coalescences
        grid.exposures[span] = max(grid.exposure_so_far - exposure, 0.0)
    grid.state.work += 50 * (last + 2 - first)


@compiled
def _sum_younger_spans(grid: Grid, spans: int) -> None:
    """One walk down the treap, which takes in each subtree that it leaves on its younger side."""
    events, points = grid.events, len(grid.exposures) - 1
    lineages, coalescences, exposure = 0, 0, 0.0
    if spans > 0:
        age = grid.arguments[0] * spans / points if spans <= points else math.inf
        empty, reach = events.tree.top, age * AT_CHANGE
        node = events.below[empty, YOUNGER]
        while node != empty:
            younger = events.below[node, YOUNGER]
            if events.ages[node] > reach:
                node = younger
                continue
            exposure += events.exposures[younger] - lineages * events.stepped_levels[younger]
            lineages += events.lineages[younger]
            coalescences += events.coalescences[younger]
            if node < events.tree.tips:
                exposure -= events.levels[node] * lineages
                lineages += 1
            else:
                lineages -= 1
                coalescences += 1
                exposure += events.levels[node] * lineages
            node = events.below[node, OLDER]
        if lineages > 1:
            exposure += age * lineages * (lineages - 1) / 2
    grid.coalescences_so_far = coalescences
    grid.exposure_so_far = exposure


@compiled
def _take_logs(term: GridCoalescent) -> None:
    if term.is_stale:
        for span in range(len(term.arguments)):
            term.log_sizes[span] = math.log(term.arguments[span])
        term.state.work += 10 * len(term.arguments)


@compiled
def _log_density(term: GridCoalescent) -> float:
    coalescences, exposures, total = term.grid.coalescences, term.grid.exposures, 0.0
    for span in range(len(term.arguments)):
        total -= coalescences[span] * term.log_sizes[span] + exposures[span] / term.arguments[span]
    return total
