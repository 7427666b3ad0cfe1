"""Count the parameters that the data can tell apart."""

import math

import numpy as np

from spforth.inference.coordinates import Lengths
from spforth.inference.fit import strides
from spforth.inference.fit.objective import Objective
from spforth.inference.fit.undecided import adrift, confounded_with_roots
from spforth.model.nodes import Call, depended_on
from spforth.text.errors import count, warn

MOST_PROBES = 300
ROUNDING = 1e-13  # a smaller change in the sites, relative to their size, is none
DEPENDENT = 1e-6  # a singular value, among scores of length 1


def free_parameters(objective: Objective, x: np.ndarray, warns: bool) -> int:
    """Besides those that were fitted, these include what a component estimates from the data by itself."""
    state, calls = objective.state(x), [node for node in depended_on(objective.observed) if isinstance(node, Call)]
    profiled = sum(state.value_of(variable.definition).profiled for variable in objective.observed)
    # The same estimates may be made in several places.
    estimated = {tuple(x): how(x) for call in calls if (how := call.component.estimates) for x in [state.values[call]]}
    redundant, expected = _redundancies(objective, x, calls)
    if warns and redundant > expected:
        combinations = count(redundant - expected, "combination")
        warn(f"the data say nothing of {combinations} of the parameters, so other values fit as well")
    if objective.posterior or not objective.branch_rates:  # or else every age has been probed
        redundant += len(adrift(objective, x)) + confounded_with_roots(objective, x)
    return len(x) - sum(part.spare for part in objective.parts) + profiled + sum(estimated.values()) - redundant


def _redundancies(objective: Objective, x: np.ndarray, calls: list[Call]) -> tuple[int, int]:
    """How many combinations of parameters change no site's likelihood, and how many of those are no news."""
    if objective.posterior or not len(x) or not objective.state(x).sites.keys() >= set(objective.observed):
        return 0, 0
    if sum(len(part.start) - part.spare for part in objective.others) > MOST_PROBES:
        return 0, 0
    # At a special point, as where two categories coincide, the rank would be that of a smaller model.
    rng = np.random.default_rng(0)
    ordinary = objective.changed(x, objective.parts, lambda part, y: part.scattered(part.inside(y), rng, 0.3))
    x = ordinary if objective.cost(ordinary) < math.inf else x
    directions, at_roots = [], []
    for part, span in objective.spans.items():
        for row in (
            np.eye(len(part.start)) if objective.branch_rates and part in objective.trees else part.probes(x[span])
        ):
            directions.append(np.zeros(len(x)))
            directions[-1][span] = row
        if isinstance(part, Lengths) and len(children := part.tree.topology.children[-1]) == 2:
            at_roots.append(np.zeros(len(x)))
            at_roots[-1][span][children] = [1, -1] / part.slopes(x[span], {"lengths": 1})[children]
    sites = objective.state(x).sites
    patterns = [np.unique(sites[variable], return_index=True)[1] for variable in objective.observed]
    if len(directions) > min(MOST_PROBES, sum(map(len, patterns)) // 2):
        return 0, 0
    scores = _Scores(objective, x, patterns)
    free_scales = (
        strides.scaled(objective, x, {call.arguments[name]: 1e-3})
        for call in calls
        if (name := call.component.ignores_scale_of)
    )
    known = at_roots + [moved - x for moved, is_found in free_scales if is_found]
    idle = [way / np.linalg.norm(way) for way in known if scores.is_idle(way)]
    return scores.nullity(directions), np.linalg.matrix_rank(idle, 1e-3) if idle else 0


class _Scores:
    """How the likelihood of each distinct site changes along directions from a point."""

    def __init__(self, objective: Objective, x: np.ndarray, patterns: list[np.ndarray]) -> None:
        self.objective, self.x, self.patterns = objective, x, patterns
        self.middle = self._sites(x)

    def _sites(self, x: np.ndarray) -> np.ndarray:
        sites, pairs = self.objective.state(x).sites, zip(self.objective.observed, self.patterns)
        return np.concatenate([sites[v][chosen] if v in sites else np.full(len(chosen), np.nan) for v, chosen in pairs])

    def _along(self, direction: np.ndarray) -> np.ndarray:
        step = direction * (-1e-5 if (self.x + 1e-4 * direction > self.objective.upper).any() else 1e-5)
        return 4 * self._sites(self.x + step) - self._sites(self.x + 2 * step) - 3 * self.middle

    def is_idle(self, direction: np.ndarray) -> bool:
        """Whether its coordinates' effects cancel."""
        direction = direction / abs(direction).max()
        alone = self._along(direction * (np.arange(len(direction)) == abs(direction).argmax()))
        return bool(np.linalg.norm(self._along(direction)) <= 0.01 * np.linalg.norm(alone))

    def nullity(self, directions: list[np.ndarray]) -> int:
        on_bound, rows = (self.x <= self.objective.lower) | (self.x >= self.objective.upper), []
        for direction in directions:
            if (size := np.linalg.norm(score := self._along(direction))) > ROUNDING * np.linalg.norm(self.middle):
                rows.append(score / size)
            elif size >= 0 and not on_bound[direction != 0].any():
                rows.append(np.zeros(len(score)))
        return int((np.linalg.eigvalsh((scores := np.array(rows)) @ scores.T) < DEPENDENT**2).sum()) if rows else 0
