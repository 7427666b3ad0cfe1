"""The slopes of a log-likelihood or a log-posterior, in the form that users get them."""

import math
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.backward import Backward
from spforth.model.evaluation import Evaluator, State
from spforth.model.nodes import Variable
from spforth.model.random_dates import random_dates
from spforth.model.slopes import Slope, age_slopes
from spforth.text.errors import Error


def is_continuous(variable: Variable) -> bool:
    kind = variable.type.item if isinstance(variable.type, types.VectorType) else variable.type
    return kind.family == "tree" or (isinstance(kind, types.NumberType) and kind.convert is not int)


def gradient(evaluator: Evaluator, posterior: bool) -> dict[str, Any]:
    """At the evaluator's present state."""
    state = evaluator.state
    if sum(state.totals()[: 1 + posterior]) == -math.inf:
        raise Error("there is no gradient where the density is zero")
    counted = [variable for variable, source in state.sources.items() if posterior or source == "observed"]
    counted += state.terms if posterior else ()
    free = [v for v in evaluator.graph.stochastic() if state.sources[v] != "observed" and is_continuous(v)]
    slopes = Backward(evaluator.order, free, counted).slopes(state, evaluator.engine)
    for dates in random_dates(evaluator.graph, free):
        dates.pass_on(slopes, _age_slopes(dates.tree, slopes.get(dates.tree), state), state)
    return {variable.name: _written(variable, slopes.get(variable), state) for variable in free}


def _written(variable: Variable, slope: Slope, state: State) -> Any:
    value, prior = state.values[variable], state.value_of(variable.definition)
    if variable.type.family != "tree":
        slope = 0 * value if slope is None else slope
        return float(slope) if np.ndim(value) == 0 else prior.in_text_order(np.array(slope))
    if variable.type is not types.TIME_TREE:
        return np.zeros(len(value.lengths)) if slope is None else slope["lengths"]
    return _age_slopes(variable, slope, state)[np.append(value.topology.inner, prior.tip_dates.ranged(value))]


def _age_slopes(variable: Variable, slope: Slope, state: State) -> np.ndarray:
    """A node that a sampled ancestor holds moves only with that tip."""
    tree, prior = state.values[variable], state.value_of(variable.definition)
    found = np.zeros(len(tree.ages)) if slope is None else age_slopes(tree, slope)
    for node in np.setdiff1d(tree.topology.inner, prior.movable(tree)).tolist():
        found[min(tree.topology.children[node], key=tree.lengths.__getitem__)] += found[node]
        found[node] = 0
    return found
