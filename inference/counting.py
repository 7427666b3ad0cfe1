"""Count the parameters that the data can tell apart."""

import math

import numpy as np

from spforth.inference.coordinates import Lengths
from spforth.inference.objective import Objective
from spforth.model.nodes import Call, depended_on
from spforth.text.errors import count, warn

MOST_PROBES = 300
ROUNDING = 1e-13  # a smaller change in the sites, relative to their size, is none


def free_parameters(objective: Objective, x: np.ndarray, warns: bool) -> int:
    """Besides those that were fitted, these include what a component estimates from the data by itself."""
    state, observed = objective.state(x), objective.observed
    profiled = sum(state.value_of(variable.definition).profiled for variable in observed)
    counted = (n for n in depended_on(observed) if isinstance(n, Call) and n.component.name == "empiricalFrequencies")
    frequencies = {tuple(state.values[node]) for node in counted}  # the same ones may be counted in several places
    estimated, redundant = sum(len(each) - 1 for each in frequencies), _redundancies(objective, x)
    roots = sum(isinstance(part, Lengths) and len(part.tree.topology.children[-1]) == 2 for part in objective.parts)
    if warns and redundant > roots:
        warn(
            f"the data say nothing of {count(redundant, 'combination')} of the parameters, so other values fit as well"
        )
    return len(x) + profiled + estimated - redundant


def _redundancies(objective: Objective, x: np.ndarray) -> int:
    """How many combinations of parameters change no site's likelihood, as a rate does with a tree's scale."""
    state, observed = objective.state(x), objective.observed
    if objective.posterior or not len(x) or not all(variable in state.sites for variable in observed):
        return 0
    # At a special point, as where two categories coincide, the rank would be that of a smaller model.
    ordinary = objective.shaken(objective.ordinary(x), 0.5)
    x = ordinary if objective.cost(ordinary) < math.inf else x
    state = objective.state(x)
    patterns = sum(len(np.unique(state.sites[variable])) for variable in observed)
    directions = [
        (span, row)
        for part, span in zip(objective.parts, objective.spans)
        for row in (np.eye(len(part.start)) if objective.branch_rates else part.probes(x[span]))
    ]
    if len(directions) > min(MOST_PROBES, patterns // 2):
        return 0

    def sites(span: slice, step: np.ndarray) -> np.ndarray:
        moved = x.copy()
        moved[span] += step
        return np.concatenate([objective.state(moved).sites.get(variable, [math.nan]) for variable in observed])

    middle, scores = sites(slice(0), np.zeros(0)), []
    on_bound = (x <= objective.lower) | (x >= objective.upper)
    for span, row in directions:
        inward = row * np.where((x[span] + 1e-4 * row > objective.upper[span]).any(), -1e-5, 1e-5)
        near, far = sites(span, inward), sites(span, 2 * inward)
        if near.shape == far.shape == middle.shape:
            size = np.linalg.norm(score := 4 * near - far - 3 * middle)
            if size > ROUNDING * np.linalg.norm(middle):
                scores.append(score / size)
            elif not on_bound[span].any():
                scores.append(np.zeros(len(score)))
    return int((np.linalg.svd(np.array(scores), compute_uv=False) < 1e-6).sum()) if scores else 0
