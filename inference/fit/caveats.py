"""Warn of fitted values that a converged search cannot vouch for."""

import numpy as np

from spforth.inference.coordinates import Coordinates
from spforth.inference.fit.objective import Objective
from spforth.model.distribution import TimeTreeDistribution
from spforth.model.nodes import Call, unaliased
from spforth.text.errors import listing, warn


def warn_of_jumps(objective: Objective, x: np.ndarray) -> None:
    """Between two jumps of a density there is often a peak, and no slope leads from one to the next."""
    state = objective.outline(x)
    for variable in objective.counted:
        call, prior = unaliased(variable.definition), state.value_of(variable.definition)
        if not (isinstance(call, Call) and isinstance(prior, TimeTreeDistribution) and len(prior.changes)):
            continue
        moved = objective.above([variable, *(call.arguments[name] for name in call.component.peaks_in)])
        if names := [f'"{part.variable.name}"' for part in moved]:
            reason = f'the density of "{variable.name}" jumps wherever a node passes a change'
            warn(f"{listing(names)} may be on a lower peak, since {reason}", variable.origin, "sample is not misled")


def warn_of_idle_numbers(objective: Objective, x: np.ndarray) -> None:
    """Such as a size for ages beyond a tree's root. Where all the data have sites, their scores show this."""
    if objective.posterior or objective.state(x).sites.keys() >= set(objective.observed):
        return
    is_level = (objective.slopes(x) == 0) & (objective.lower < x) & (x < objective.upper)
    for part in objective.others:
        level = np.flatnonzero(is_level[objective.spans[part]]).tolist()
        if len(idle := np.array([index for index in level if _is_idle(objective, x, part, index)])):
            warn(f"{part.subject(idle)} arbitrary, as other values fit the data as well", part.variable.origin)


def _is_idle(objective: Objective, x: np.ndarray, part: Coordinates, index: int) -> bool:
    step = np.eye(1, len(x), objective.spans[part].start + index)[0]
    return objective.cost(x - step) == objective.cost(x) == objective.cost(x + step)
