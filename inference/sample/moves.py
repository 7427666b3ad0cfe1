"""The moves of one sweep, which follow from the graph and the declared types."""

from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from spforth.inference.coordinates import Numbers, Proportions
from spforth.inference.gradient import is_continuous
from spforth.inference.sample import redrawing, trees
from spforth.inference.sample.joint import LARGEST_BLOCK, groups_of
from spforth.inference.sample.numbers import Block, Chart, NonCentred, chart_of
from spforth.inference.sample.position import Move, Position
from spforth.inference.sample.ridges import Ridge, ridges_of
from spforth.inference.sample.walks import WalkBlock, is_walk, sd_parameters
from spforth.model import types
from spforth.model.branches import vectors_on_branches
from spforth.model.nodes import Variable, depended_on, family_of, unaliased
from spforth.model.random_dates import random_dates

MOST_DEPENDENTS = 12  # of a prior's parameter that has non-centred updates
LOGNORMAL = ("lognormal", "lognormal by mean")  # the engine has those for such rates: a stretch, and an up-down move


def moves_of(
    at: Position, free: Sequence[Variable], keeps_topology: bool, compiled: Collection[Variable]
) -> list[Move]:
    """Those that Python makes. The engine has more for the variables that are `compiled`."""
    graph, found = at.evaluator.graph, list[Move]()
    on_branches = vectors_on_branches(graph)
    at.random_dates = random_dates(graph, free)
    charts: dict[Variable, Chart] = {variable: chart_of(at, variable) for variable in free if is_continuous(variable)}
    for tree in (variable for variable in free if variable.type.family == "tree" and variable not in compiled):
        found += trees.plain_moves(at, tree, keeps_topology)
    others = [variable for variable in free if variable.type.family != "tree" and variable not in on_branches]
    for variable in others:
        found += _from_afar(at, variable)
    found += map(redrawing.Redraw, redrawing.linked_groups(graph, others))
    dates = list(filter(at.is_date, charts))  # they move a tree's tips, so no step may scale it too
    undated = [variable for variable in charts if variable not in dates]
    groups = groups_of(at, [v for v in undated if not (v in compiled and v in on_branches)])
    for group in (*groups, *groups_of(at, dates)):
        if not all(variable in compiled for variable in group):
            found += _blocks(at, [charts[variable] for variable in group])
    scalable = [variable for variable in undated if not isinstance(charts[variable], Proportions)]
    found += (Ridge(ridge) for ridge in ridges_of(graph, scalable) if not all(v in compiled for v in ridge))
    for walk in filter(is_walk, undated):
        if not all(variable in compiled for variable in (walk, *sd_parameters(walk, charts))):
            found.append(WalkBlock(at, walk, charts))
    stretched = [v for v in on_branches if v in compiled and family_of(unaliased(v.definition)) in LOGNORMAL]
    non_centred = (x for x in _non_centred(at, charts) if not (x.draws in stretched and x.chart.variable in compiled))
    return [*found, *non_centred]


def _from_afar(at: Position, variable: Variable) -> Iterator[Move]:
    prior, value = at.prior_of(variable), at[variable]
    if not is_continuous(variable):
        yield redrawing.Outcomes(variable, items := redrawing.items_in(prior, value))
        if items:
            yield redrawing.Redraw([variable])
    elif isinstance(variable.type, types.SimplexType):
        yield redrawing.Redraw([variable])
        yield redrawing.SmallShares(variable, len(value))
    elif isinstance(value, np.ndarray) and prior.item_prior:
        yield redrawing.RedrawItem(variable, len(value))
    else:
        yield redrawing.Redraw([variable])


def _blocks(at: Position, group: Sequence[Chart]) -> Iterator[Block]:
    sizes = [len(chart.located(at[chart.variable], at.rng)) for chart in group]
    ends = list(accumulate(sizes, initial=0))
    for part in np.array_split(np.arange(ends[-1]), -(-ends[-1] // LARGEST_BLOCK)):
        own = [i for i in range(len(group)) if ends[i] <= part[-1] and ends[i + 1] > part[0]]
        chosen = slice(int(part[0]) - ends[own[0]], int(part[-1]) + 1 - ends[own[0]])
        yield Block([group[i] for i in own], [sizes[i] for i in own], chosen)


def _non_centred(at: Position, charts: dict[Variable, Chart]) -> Iterator[NonCentred]:
    """For each variable whose prior has parameters that move."""
    numbers: dict[Any, Numbers] = {v: chart for v, chart in charts.items() if isinstance(chart, Numbers)}
    above = {v: depended_on([v]) for v in numbers if at.prior_of(v).item_prior}
    for draws, nodes in above.items():
        for parameter in (v for v, chart in numbers.items() if v in nodes and chart.is_scalar):
            if sum(parameter in others for others in above.values()) <= MOST_DEPENDENTS:
                yield NonCentred(numbers[parameter], draws)
