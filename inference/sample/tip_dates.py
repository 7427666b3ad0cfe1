"""The engine's moves of dates that are ranges or variables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spforth.inference.sample.parameters import Maker
from spforth.inference.sample.split import SplitPosition
from spforth.kernels.trees.moves import tip_dates
from spforth.model.nodes import Variable
from spforth.model.random_dates import RandomDates

OVERTAKINGS = 1.0  # at most, by each move in a tour; a new youngest tip changes every age
WAYS = {"": tip_dates.alone, " and ancestors": tip_dates.with_ancestors, " and branches": tip_dates.with_branch}


def _rearranges(at: SplitPosition, variable: Variable) -> bool:
    """No move of dates takes the ancestors' sequences to another topology."""
    tree = at.engine.trees[variable]
    return tree.is_rearranged and not at.engine.differenced_on(tree)


def _ranges(at: SplitPosition, variable: Variable) -> dict[str, Any]:
    firsts, lasts = at.prior_of(variable).tip_dates.ends(at.engine.trees[variable].taxa)
    rivals = int(((firsts < lasts) & (lasts > firsts.max())).sum())  # those that may be the youngest
    return {"firsts": firsts, "lasts": lasts, "overtaking": OVERTAKINGS / max(rivals, 1)}


def range_moves(at: SplitPosition, variable: Variable, make: Maker) -> Iterator[tuple[str, Any]]:
    """For a tour of this tree."""
    tree = at.engine.trees[variable]
    if at.prior_of(variable).tip_dates.widths(tree.taxa).any():
        fields = _ranges(at, variable) | {"rearranges": _rearranges(at, variable)}
        for way, seat in WAYS.items():
            yield f"dates{way}", make(tip_dates.RangeMove, tip_dates.within_range, tree, seat=seat, **fields)


def whole_moves(at: SplitPosition, make: Maker) -> Iterator[tuple[str, Any]]:
    """Those of a tree's place in time, and of the variables that are dates."""
    engine = at.engine
    for variable, tree in engine.trees.items():
        if tree.is_timed and at.prior_of(variable).tip_dates.is_floating(tree.taxa):
            move = make(tip_dates.RangeMove, tip_dates.place_in_time, tree, **_ranges(at, variable))
            yield f"place in time of {variable.name}", move
    for dates in engine.random_dates:
        if variables := [variable for variable in dates.variables if variable in engine.dates]:
            yield from _variable_moves(at, dates, variables, make)


def _variable_moves(
    at: SplitPosition, dates: RandomDates, variables: list[Variable], make: Maker
) -> Iterator[tuple[str, Any]]:
    circuit, tree = at.engine.circuit, at.engine.trees[dates.tree]
    nodes = dates.by_taxon(at.evaluator.state)
    slots = {tip: circuit.slots_of[node][0] for tip, node in zip(tree.tips_of(list(nodes)), nodes.values())}
    for variable in variables:
        for slot in at.engine.dates[variable]:
            tips = [tip for tip, date in slots.items() if slot in circuit.sources_of(date)]
            fields = {
                "slot": slot,
                "tips": np.array(tips, dtype=np.int64),
                "dates": np.array([slots[tip] for tip in tips], dtype=np.int64),
                "rearranges": _rearranges(at, dates.tree),
            }
            for way, seat in WAYS.items():
                if seat is not tip_dates.with_branch or len(tips) == 1:  # two would have to go back in reverse order
                    move = make(
                        tip_dates.VariableMove, tip_dates.with_variable, tree, [tree, slot], seat=seat, **fields
                    )
                    yield f"dates{way} by {variable.name}", move
