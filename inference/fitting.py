"""Maximise a likelihood or a posterior, on a fixed topology."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from spforth.inference.coordinates import Ages, Numbers
from spforth.inference.counting import free_parameters
from spforth.inference.objective import Objective
from spforth.inference.search import NEGLIGIBLE, Progress, Search
from spforth.kernels.engine import Engine
from spforth.kernels.threads import serial_blas
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.nodes import Variable
from spforth.text.errors import Error, warn


@dataclass(frozen=True)
class Fitted:
    state: State
    parameters: int
    converged: bool


@serial_blas
def fit(
    evaluator: Evaluator,
    given: Given,
    engine: Engine,
    posterior: bool,
    fixed: Collection[Variable] = (),
    progress: Progress | None = None,
) -> Fitted:
    objective = Objective(evaluator, given, engine, posterior, fixed)
    sources = objective.sources
    if not posterior and not objective.counted:
        raise Error("there is no likelihood to fit, as nothing is observed", hint="observe data, or give --alignment")
    if not posterior and objective.branch_rates:
        hint = "use --map, or --fix the clock"
        warn("a likelihood ignores a relaxed clock's prior, so nothing holds its rates together", hint=hint)
    x, converged, tight, is_pinned = objective.start, True, list[Variable](), False
    with np.errstate(all="ignore"):
        if objective.parts:
            search, x, converged = _best_search(objective, fixed, progress)
            objective, tight = search.objective, search.conditions.tight(x)
            is_pinned = any(search.conditions.is_equality) or any(v.kind == "constraint" for v in tight)
        else:
            warn("there is nothing to fit: no unobserved continuous variable bears on the result")
        parameters = free_parameters(objective, x, warns=not is_pinned)
    state = evaluator.evaluate(objective.values(x), engine).copy()
    state.sources = sources | {part.variable: "fitted" for part in objective.parts}
    if not converged:
        hint = "try other starting values with --set, or --fix a variable that has run to a bound"
        warn("the fit has not converged, so these values are not a maximum", hint=hint)
    _warn_of_bounds(objective, x, tight)
    return Fitted(state, parameters, converged)


def _best_search(
    objective: Objective, fixed: Collection[Variable], progress: Progress | None
) -> tuple[Search, np.ndarray, bool]:
    """A prior's density grows as a time tree shrinks, which makes a mode that ignores the calibrations.

    So a posterior is also searched from the ages that the likelihood prefers.
    """
    search = Search(objective, progress)
    x, converged = search.run()
    if objective.posterior and any(isinstance(part, Ages) for part in objective.parts):
        with suppress(Error):  # the likelihood alone may have no start, or no values that satisfy the constraints
            if restarted := _from_likelihood(objective, fixed):
                other = Search(restarted, progress)
                other_x, other_converged = other.run()
                if restarted.cost(other_x) < objective.cost(x) - NEGLIGIBLE:
                    return other, other_x, other_converged
    return search, x, converged


def _from_likelihood(objective: Objective, fixed: Collection[Variable]) -> Objective | None:
    """The same posterior, starting at the likelihood's maximum, with the priors' parameters fitted to that."""
    evaluator, engine, held = objective.evaluator, objective.engine, {*fixed, *objective.branch_rates}
    likelihood = Objective(evaluator, objective.given, engine, False, held)
    if not likelihood.parts:
        return None
    held |= {part.variable for part in likelihood.parts}
    priors = Objective(evaluator, _maximum(likelihood), engine, True, held)
    return Objective(evaluator, _maximum(priors), engine, True, fixed)


def _maximum(objective: Objective) -> Given:
    return objective.values(Search(objective, None).run()[0]) if objective.parts else objective.given


def _warn_of_bounds(objective: Objective, x: np.ndarray, tight: list[Variable]) -> None:
    said = set()
    for part, span in zip(objective.parts, objective.spans):
        for remark in part.at_bounds(x[span]):
            warn(f"{remark} of the search", part.variable.origin, part.about_bounds)
            if isinstance(part, Numbers):
                said.add(part.variable)
    for variable in (variable for variable in tight if variable not in said):
        subject = f'"{variable.name}"' if variable.kind == "constraint" else f'the distribution of "{variable.name}"'
        warn(f"the fit sits on the bound that {subject} sets", variable.origin, objective.left_as_given(variable))
