"""Maximise a likelihood or a posterior, on a fixed topology."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from spforth.inference.objective import Objective
from spforth.inference.redundancy import redundancies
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
    x, converged = objective.start, True
    if not objective.parts:
        warn("there is nothing to fit: no unobserved continuous variable bears on the result")
    else:
        with np.errstate(all="ignore"):
            x, converged = Search(objective, progress).run()
    parameters = len(x) - redundancies(objective, x)
    state = evaluator.evaluate(objective.values(x), engine).copy()
    state.sources = objective.sources | {part.variable: "fitted" for part in objective.parts}
    if not converged:
        warn(
            "the fit has not converged, so these values are not a maximum", hint="try other starting values with --set"
        )
    for part, span in zip(objective.parts, objective.spans):
        for remark in part.at_bounds(x[span]):
            warn(f"{remark} of the search", part.variable.origin)
    return Fitted(state, parameters, converged)
