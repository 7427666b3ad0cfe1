"""Which numbers move together, and the t distribution that is fitted to their draws."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from spforth.inference.sample.position import Position
from spforth.model.nodes import Variable, depended_on

LARGEST_BLOCK = 14  # coordinates
ACCEPTANCE = 0.25  # at which a joint step is aimed
TRUST = 5  # a guess counts as so many draws


def groups_of(at: Position, variables: Collection[Variable]) -> list[list[Variable]]:
    """Variables that bear on the same alignments move together. Those that bear on none join them if all are few."""
    costly = [variable for variable in at.evaluator.graph.stochastic() if at.prior_of(variable).has_sites]
    bears_on: dict[Any, list[Variable]] = defaultdict(list)
    for alignment in costly:
        for node in depended_on([alignment]):
            bears_on[node].append(alignment)
    groups: dict[Sequence[Variable], list[Variable]] = defaultdict(list)
    for variable in sorted(variables, key=lambda variable: (variable.type.family != "tree", variable.name)):
        groups[tuple(bears_on[variable])].append(variable)
    if len(groups) == 2 and () in groups and sum(np.size(at[variable]) for variable in variables) <= LARGEST_BLOCK - 4:
        idle = groups.pop(())
        next(iter(groups.values())).extend(idle)
    return list(groups.values())


def unfitted(size: int) -> dict[str, Any]:
    sums = {"seen": 0, "moved": 0, "sum": np.zeros(size), "squares": np.zeros((size, size))}
    return {"windows": 0, "mean": np.zeros(size), "root": np.eye(size), **sums}


def refitted(tuning: dict[str, Any], variances: Any) -> dict[str, Any]:
    """To the places that it has seen since the last fit, and a little to a guess of their variances."""
    seen, size = tuning["seen"], len(tuning["mean"])
    shift = tuning["sum"] / seen
    scatter = tuning["squares"] - seen * shift[:, None] * shift
    guess, trust = np.diag(variances + 1e-12 * (scatter.diagonal() + shift**2 + 1e-12)), TRUST
    if tuning["windows"] > 3:  # the last fit still knows the shape, if not the size
        covariance = tuning["root"] @ tuning["root"].T
        growth = np.trace(np.linalg.solve(covariance, scatter)) / seen / size
        guess, trust = covariance * max(growth, 0.1), TRUST + min(seen, 20 * size)
    root = np.linalg.cholesky((scatter + trust * guess) / (seen + trust))
    return unfitted(size) | {"windows": tuning["windows"] + 1, "mean": tuning["mean"] + shift, "root": root}


def reach_after(reach: float, acceptance: float) -> float:
    return min(reach * min(max(acceptance / ACCEPTANCE, 0.5), 2.0), 1.0)
