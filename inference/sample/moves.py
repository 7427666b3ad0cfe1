"""The moves of one sweep, which follow from the graph and the declared types."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import networkx as nx
import numpy as np

from spforth.inference.coordinates import Numbers, coordinates_of
from spforth.inference.gradient import is_continuous
from spforth.inference.sample import trees
from spforth.inference.sample.numbers import Block, Carrying, Chart, Outcomes, Redrawing, Ridge
from spforth.inference.sample.position import Move, Position
from spforth.inference.sample.scaling import Scale
from spforth.inference.walking import Walker, walker_for
from spforth.model import types
from spforth.model.nodes import Call, Variable, depended_on
from spforth.model.values import equal, items_of

LARGEST_BLOCK = 14  # coordinates
MOST_NEIGHBOURS = 12  # on a ridge


def moves_of(at: Position, free: Sequence[Variable], keeps_topology: bool, compiles: bool) -> list[Move]:
    numbers = [v for v in free if is_continuous(v) and v.type.family != "tree"]
    charts: dict[Variable, Any] = {v: coordinates_of(v, at[v], at.prior_of(v)) for v in numbers}
    found, walked, model = list[Move](), set[Variable](), (at.evaluator.graph, at.evaluator.state)
    for variable in free:
        if variable.type.family == "tree":
            walker = walker_for(*model, variable, keeps_topology, at.evaluator.computes_densities) if compiles else None
            found += _of_tree(at, variable, walker, free, keeps_topology)
            walked.update(walker.clocks if walker else ())
            charts[variable] = Scale(variable)
        elif not is_continuous(variable):
            is_one = any(equal(at[variable], outcome) for outcome in at.prior_of(variable).outcomes)
            found.append(Outcomes(variable, None if is_one else len(items_of(at[variable]) or at[variable])))
    found += _blocks(at, [chart for variable, chart in charts.items() if variable not in walked])
    return [*found, *_ridges(at, charts), *_hierarchies(at, charts)]


def _of_tree(
    at: Position, variable: Variable, walker: Walker | None, free: Sequence[Variable], keeps_topology: bool
) -> Iterator[Move]:
    tree, is_timed = at[variable], variable.type is types.TIME_TREE
    tips = 0 if walker else len(tree.topology.tips)
    if walker:
        from spforth.inference.sample.walks import Stretches

        yield Stretches(walker, free)
    yield trees.Plain(variable, trees.age if is_timed else trees.length, 2 * tips)
    if keeps_topology:
        return
    yield trees.Plain(variable, trees.exchange if is_timed else trees.interchange, tips)
    yield trees.Plain(variable, trees.regraft_level if is_timed else trees.regraft, tips / 2 or is_timed / 5)
    if is_timed and at.prior_of(variable).has_ancestors:
        yield trees.Plain(variable, trees.ancestor, len(tree.fossils))


def _blocks(at: Position, charts: Sequence[Chart]) -> Iterator[Block]:
    """Variables that bear on the same alignments move together. Those that bear on none join them if all are few."""
    costly = [v for v in at.evaluator.graph.stochastic() if at.prior_of(v).has_sites]
    above, groups = {v: depended_on([v]) for v in costly}, defaultdict(list)
    for chart in sorted(charts, key=lambda chart: (not isinstance(chart, Scale), chart.variable.name)):
        groups[tuple(v for v in costly if chart.variable in above[v])].append(chart)
    if len(groups) == 2 and () in groups and sum(np.size(at[chart.variable]) for chart in charts) <= LARGEST_BLOCK - 4:
        idle = groups.pop(())
        next(iter(groups.values())).extend(idle)
    for group in groups.values():
        sizes = [len(chart.located(at[chart.variable], at.rng)) for chart in group]
        ends = list(accumulate(sizes, initial=0))
        for part in np.array_split(np.arange(ends[-1]), -(-ends[-1] // LARGEST_BLOCK)):
            own = [i for i in range(len(group)) if ends[i] <= part[-1] and ends[i + 1] > part[0]]
            chosen = slice(int(part[0]) - ends[own[0]], int(part[-1]) + 1 - ends[own[0]])
            yield Block([group[i] for i in own], [sizes[i] for i in own], chosen, 1 + len(part) // 4)


def _ridges(at: Position, charts: dict[Variable, Any]) -> Iterator[Ridge]:
    """The neighbours of a tree or a clock are its prior's parameters, and whatever multiplies its lengths."""
    for seed in (v for v in charts if v.type.family == "tree" or v.type is types.BRANCH_RATES):
        below = nx.descendants(at.evaluator.graph.network, seed)
        factors = [n.arguments.get(n.component.scales_by) for n in below if isinstance(n, Call)]
        ridges = [n.arguments.get(x) for n in below if isinstance(n, Call) for r in n.component.ridges for x in r]
        starts = [seed, *(node for node in factors + ridges if isinstance(node, Call | Variable))]
        near = {*starts, *depended_on(starts)} - {seed}
        if others := [v for v, chart in charts.items() if v in near and isinstance(chart, Numbers)]:
            yield Ridge([seed, *others[:MOST_NEIGHBOURS]])


def _hierarchies(at: Position, charts: dict[Variable, Any]) -> Iterator[Move]:
    """For each variable whose prior has parameters that move. A parameter of many variables carries none."""
    numbers: dict[Any, Numbers] = {v: chart for v, chart in charts.items() if isinstance(chart, Numbers)}
    above = {v: depended_on([v]) for v in numbers if at.prior_of(v).item_prior}
    for draws, nodes in above.items():
        parameters = sorted((v for v in numbers.keys() & nodes if numbers[v].is_scalar), key=lambda v: v.serial)
        if parameters and numbers[draws].is_scalar:
            yield Redrawing(draws)
        few = (v for v in parameters if sum(v in others for others in above.values()) <= MOST_NEIGHBOURS)
        yield from (Carrying(numbers[v], draws) for v in few)
