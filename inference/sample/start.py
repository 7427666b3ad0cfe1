"""What is sampled, and the possible values from which all chains set out."""

import math
from collections.abc import Collection

import numpy as np

from spforth.inference import starts
from spforth.inference.coordinates import coordinates_of
from spforth.inference.gradient import is_continuous
from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.nodes import Node, Variable, depended_on, unaliased
from spforth.model.values import Constraint
from spforth.text.errors import Error


@np.errstate(all="ignore")
def start_of(
    evaluator: Evaluator, given: Given, engine: Engine, fixed: Collection[Variable], keeps_topology: bool
) -> tuple[list[Variable], Given]:
    sources = evaluator.attempt(given, engine).sources
    free = [v for v in evaluator.graph.stochastic() if sources[v] != "observed" and v not in fixed]
    state = evaluator.evaluate(given := starts.mended(evaluator, given, engine, free), engine)
    _refuse_what_cannot_move(state, free)
    given = {**given, **{v: state.values[v] for v, source in sources.items() if source != "observed"}}
    given |= {v: _inside(v, state) for v in free if is_continuous(v) and v.type.family != "tree"}
    for variable in (v for v in free if v.type.family == "tree"):
        given[variable] = starts.movable(evaluator, given, engine, variable, keeps_topology)
    if not _is_possible(evaluator.evaluate(given, engine), evaluator):
        given = _projected(evaluator, given, engine, fixed)
    if not _is_possible(state := evaluator.evaluate(given, engine), evaluator):
        cause = state.reasons()[0]
        raise Error(
            f"sample cannot start, because {cause.message}", cause.origin, "start elsewhere, with init or --set"
        )
    return free, given


def _refuse_what_cannot_move(state: State, free: list[Variable]) -> None:
    if not free:
        raise Error("there is nothing to sample: every random variable is observed or fixed")
    for variable in free:
        if not (is_continuous(variable) or state.value_of(variable.definition).outcomes):
            message = f'"{variable.name}" cannot be sampled, as it is {variable.type} with no data'
            raise Error(message, variable.origin, "observe it, or draw it with simulate")
        if isinstance(dates := getattr(unaliased(variable.definition), "arguments", {}).get("dates"), Node):
            for other in {dates, *depended_on([dates])}.intersection(free):
                message = f'"{other.name}" cannot be sampled: no tree would agree with another date'  # type: ignore[attr-defined]
                raise Error(message, other.origin, "hold it with --fix")
    for named, value in state.values.items():
        is_equality = isinstance(named, Variable) and isinstance(value, Constraint) and value.gaps
        if is_equality and any(map(is_continuous, depended_on([named]).intersection(free))):  # type: ignore[arg-type]
            hint = "use Bounded or a Density, or compute one of its sides from the other"
            raise Error(f"the {named} cannot be sampled: an equality has no probability", named.origin, hint)


def _inside(variable: Variable, state: State) -> object:
    """A value on the edge of its range has no coordinates."""
    value = state.values[variable]
    part = coordinates_of(variable, value, state.value_of(variable.definition))
    low, high = (0, 1) if isinstance(variable.type, types.SimplexType) else (part.low, part.high)  # type: ignore[attr-defined]
    return value if np.all((low < value) & (value < high)) else part.value(part.start)


def _is_possible(state: State, evaluator: Evaluator) -> bool:
    likelihood, prior = state.totals()
    return prior > -math.inf and (likelihood > -math.inf or not evaluator.computes_densities)


def _projected(evaluator: Evaluator, given: Given, engine: Engine, fixed: Collection[Variable]) -> Given:
    """The nearest values that keep the constraints, or else the best."""
    from spforth.inference.fit.conditions import Conditions
    from spforth.inference.fit.objective import Objective
    from spforth.inference.fit.search import Search

    objective = Objective(evaluator, given, engine, True, fixed)
    if not objective.parts:
        return given
    values = objective.values(Conditions(objective).projected(objective.start))
    if _is_possible(evaluator.attempt(values, engine), evaluator):
        return values
    try:
        x = (search := Search(objective, None)).run().x
    except Error:
        return given
    return search.objective.values(x)
