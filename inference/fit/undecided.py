"""What a fit leaves open about the dates of tips."""

import math

import numpy as np

from spforth.inference.fit.objective import Objective
from spforth.inference.fit.tip_dates import DatedAges
from spforth.model.evaluation import Given
from spforth.model.nodes import Call, depended_on
from spforth.text.errors import warn

STEP = 0.01  # of the shorter of a tip's range and its branch
ROUNDING = 1e-12  # of the cost


def _trees(objective: Objective) -> list[DatedAges]:
    return [part for part in objective.trees if isinstance(part, DatedAges)]


def adrift(objective: Objective, x: np.ndarray) -> Given:
    """The trees whose places in time nothing decides, each in the middle of those that its ranges allow."""
    constraints = (variable for variable in objective.graph.variables.values() if variable.kind == "constraint")
    read = depended_on([*objective.counted, *objective.terms, *constraints])
    placed = depended_on(node for node in read if isinstance(node, Call) and node.family == "node date")
    found = {}
    for variable in (part.variable for part in _trees(objective) if part.variable not in placed):
        tree, dates = objective.values(x)[variable], objective.outline(x).value_of(variable.definition).tip_dates
        if dates.is_floating(tree.topology.taxa):
            found[variable] = tree.at(sum(dates.leeway(tree)) / 2)
    return found


def confounded_with_roots(objective: Objective, x: np.ndarray) -> int:
    """A reversible model sees only the sum of the branches at a root, so a tip there can trade its date for the root's.

    It warns of each such tip, and gives their number.
    """
    found = 0
    for part in _trees(objective):
        topology = part.tree.topology
        for tip in np.intersect1d(part.ranged, topology.children[-1]).tolist():
            if any(_is_level(objective, x, part, tip, sign) for sign in (-1, 1)):
                subject = f'the date of {topology.labels[tip]} and that of the root of "{part.variable.name}"'
                warn(f"{subject} trade off, so other dates fit as well", part.variable.origin, "use --map or sample")
                found += 1
    return found


def _is_level(objective: Objective, x: np.ndarray, part: DatedAges, tip: int, sign: int) -> bool:
    """Whether nothing changes if the root goes some way back or forth in time, and the tip twice as far."""
    values, cost = objective.values(x), objective.cost(x)
    tree = values[part.variable]
    step = sign * STEP * min(part.widths[tip], tree.lengths[tree.topology.children[-1]].sum())
    ages = tree.ages.copy()
    ages[[-1, tip]] += step, 2 * step
    state = objective.evaluator.attempt({**values, part.variable: tree.rebased(ages)}, objective.engine)
    return not state.broken and math.isclose(objective.cost_of(state), cost, rel_tol=ROUNDING)
