"""Maximise a likelihood or a posterior, on a fixed topology."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from spforth.inference.counting import free_parameters
from spforth.inference.objective import Objective
from spforth.inference.search import Progress, Search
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
    if not posterior and not objective.counted:
        raise Error("there is no likelihood to fit, as nothing is observed", hint="observe data, or give --alignment")
    if not posterior and objective.has_branch_rates():
        hint = "use --map, or --fix the clock"
        warn("a likelihood ignores a relaxed clock's prior, so nothing holds its rates together", hint=hint)
    x, converged, tight = objective.start, True, list[Variable]()
    with np.errstate(all="ignore"):
        if objective.parts:
            x, converged = (search := Search(objective, progress)).run()
            tight = search.conditions.tight(x)
        else:
            warn("there is nothing to fit: no unobserved continuous variable bears on the result")
        parameters = free_parameters(objective, x)
    state = evaluator.evaluate(objective.values(x), engine).copy()
    state.sources = objective.sources | {part.variable: "fitted" for part in objective.parts}
    if not converged:
        hint = "try other starting values with --set, or --fix a variable that has run to a bound"
        warn("the fit has not converged, so these values are not a maximum", hint=hint)
    for part, span in zip(objective.parts, objective.spans):
        for remark in part.at_bounds(x[span]):
            warn(f"{remark} of the search", part.variable.origin, part.about_bounds)
    for variable in tight:
        subject = f'"{variable.name}"' if variable.kind == "constraint" else f'the distribution of "{variable.name}"'
        warn(f"the fit sits on the bound that {subject} sets", variable.origin, objective.left_as_given(variable))
    return Fitted(state, parameters, converged)
