"""Set a new chain apart from the others, at any values that are possible."""

import math
from collections.abc import Sequence

import numpy as np

from spforth.inference.gradient import is_continuous
from spforth.inference.sample import trees
from spforth.inference.sample.numbers import chart_of, first_step
from spforth.inference.sample.position import Position
from spforth.model import types
from spforth.model.nodes import Variable

MOST_INTERCHANGES = 10
ANY_LOSS = 1e300  # as the log of a Hastings ratio, it lets every possible value pass


def scatter(at: Position, free: Sequence[Variable], keeps_topology: bool) -> None:
    for variable in filter(is_continuous, free):
        if variable.type.family == "tree" and not keeps_topology:
            _rearrange(at, variable)
        if variable.type is types.TIME_TREE:
            _redate(at, variable)
        chart = chart_of(at, variable)
        x = chart.located(at[variable], at.rng)
        x = x + first_step(chart) * at.rng.standard_normal(len(x))
        if math.isfinite(chart.log_jacobian(x)):
            at.offer({variable: chart.value(x)}, ANY_LOSS)


def _redate(at: Position, variable: Variable) -> None:
    """Each tip goes anywhere in its range below its parent, so that those of one month no longer tie."""
    tree, dates = at[variable], at.prior_of(variable).tip_dates
    if len(tips := dates.ranged(tree)):
        firsts, lasts = (ends[np.isin(tree.topology.tips, tips)] for ends in dates.ends(tree.topology.taxa))
        parents, is_free = tree.dates[tree.topology.parent_array[tips]], tree.lengths[tips] > 0
        drawn = lasts - at.rng.random(len(tips)) * (lasts - np.maximum(firsts, parents))
        if moved := tree.with_tips_at(tips[is_free], drawn[is_free]):
            at.offer({variable: moved}, ANY_LOSS)


def _rearrange(at: Position, variable: Variable) -> None:
    proposer = trees.exchange if variable.type is types.TIME_TREE else trees.interchange
    for _ in range(min(len(at[variable].topology.tips) // 2, MOST_INTERCHANGES)):
        if proposal := proposer(at[variable], at.rng):
            at.offer({variable: proposal[0]}, ANY_LOSS)
