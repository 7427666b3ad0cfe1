"""What is sampled, and the possible values from which all chains set out."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from spforth.inference.coordinates import coordinates_of
from spforth.inference.gradient import is_continuous
from spforth.inference.sample.redrawing import items_in, with_item
from spforth.kernels.engine import NUMPY
from spforth.model import types
from spforth.model.branches import require_rates_that_follow, spread_draw
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Node, Variable, depended_on, unaliased
from spforth.model.starts import Start
from spforth.model.values import Constraint
from spforth.text.errors import Error, warn

MOST_DRAWS = 300  # from the prior, in search of a possible start
MOST_PROJECTED = 10  # of those


@np.errstate(all="ignore")
def start_of(
    evaluator: Evaluator, given: Given, fixed: Collection[Variable], keeps_topology: bool
) -> tuple[list[Variable], Given]:
    """A few evaluations do not repay a compiler, so all of this is in NumPy."""
    outline = Evaluator(evaluator.graph, densities=False, is_starting=True)
    sources = outline.attempt(given, NUMPY).sources
    free = [v for v in evaluator.graph.stochastic() if sources[v] != "observed" and v not in fixed]
    trees = Start(outline, NUMPY, free, keeps_topology, reshapes=True)
    state = outline.evaluate(given := trees.values(given), NUMPY)
    _refuse_what_cannot_move(state, free)
    given = {**given, **{v: state.values[v] for v, source in state.sources.items() if source != "observed"}}
    given |= {v: _inside(v, state) for v in free if is_continuous(v) and v.type.family != "tree"}
    if _obstacles(evaluator, given):
        given = _possible(evaluator, given, fixed, trees)
    if _obstacles(evaluator, given):
        cause = evaluator.evaluate(given, NUMPY).reasons()[0]
        hint = "start elsewhere, with init or --set"
        raise Error(f"sample cannot start, because {cause.message}", cause.origin, hint)
    return free, given


def check_rates(graph: ModelGraph, start: Given, free: Sequence[Variable], is_resumed: bool) -> None:
    """Refuse those that cannot follow a topology. A run that an earlier release began goes on, with a warning."""
    state = Evaluator(graph, densities=False).evaluate(start, NUMPY)
    for tree in (v for v in free if v.type.family == "tree"):
        try:
            require_rates_that_follow(graph, state, tree, free)
        except Error as error:
            if not is_resumed:
                raise
            warn(f"the saved trees will not give back their likelihoods: {error.message}", error.origin)


def _refuse_what_cannot_move(state: State, free: list[Variable]) -> None:
    if not free:
        raise Error("there is nothing to sample: every random variable is observed or fixed")
    for variable in free:
        if not (is_continuous(variable) or state.value_of(variable.definition).outcomes):
            message = f'"{variable.name}" cannot be sampled, as it is {variable.type} with no data'
            raise Error(message, variable.origin, "observe it, or draw it with simulate")
        if variable.type.family == "tree" and len(state.values[variable].topology.tips) < 2:
            raise Error(f'"{variable.name}" cannot be sampled, as it has a single tip', variable.origin)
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


def _obstacles(evaluator: Evaluator, given: Given) -> int:
    """How many things make the posterior 0."""
    state = evaluator.attempt(given, NUMPY)
    densities = (
        x for v, x in state.densities.items() if evaluator.computes_densities or state.sources[v] != "observed"
    )
    return len(state.faults) + len(state.broken) + [*densities, *state.terms.values()].count(-math.inf)


def _possible(evaluator: Evaluator, given: Given, fixed: Collection[Variable], trees: Start) -> Given:
    """Near the start if it can be, and otherwise near a draw from the prior. Failing that, the start."""
    rng, trial = np.random.default_rng(0), given
    for draws in range(MOST_DRAWS):
        with suppress(Error, OverflowError):
            trial = trees.values(_drawn(trees, given, rng)) if draws else given
            if draws < MOST_PROJECTED:
                trial = _with_best_outcomes(evaluator, trial, trees.free)
                trial = _projected(evaluator, trial, fixed, is_thorough=not draws)
            if not _obstacles(evaluator, trial):
                return trial
    return given


def _drawn(trees: Start, given: Given, rng: np.random.Generator) -> Given:
    """A time tree that may be rearranged is drawn too."""
    found: dict[Variable, Any] = dict(given)
    for variable in trees.free:
        if variable.type.family != "tree" or (variable.type is types.TIME_TREE and not trees.keeps_topology):
            with suppress(Error):
                found[variable] = spread_draw(variable, trees.evaluator.attempt(found, NUMPY), rng)
    return found


def _with_best_outcomes(evaluator: Evaluator, given: Given, free: Collection[Variable]) -> Given:
    """Each discrete value in turn, or each of its items, becomes the one that leaves the fewest obstacles."""
    for variable in (variable for variable in free if not is_continuous(variable)):
        if not (prior := evaluator.attempt(given, NUMPY).value_of(variable.definition)):
            continue
        items = items_in(prior, given[variable])
        for index in range(items or 1):
            values: Sequence[Any] = prior.outcomes
            values = [with_item(given[variable], index, each) for each in values] if items else values
            trials = [given, *({**given, variable: value} for value in values)]
            given = min(trials, key=lambda trial: _obstacles(evaluator, trial))
    return given


def _projected(evaluator: Evaluator, given: Given, fixed: Collection[Variable], is_thorough: bool) -> Given:
    """The nearest values that keep the constraints, or else the best."""
    from spforth.inference.fit.conditions import Conditions
    from spforth.inference.fit.objective import Objective
    from spforth.inference.fit.search import Search

    if not _obstacles(evaluator, given):
        return given
    objective = Objective(evaluator, given, NUMPY, True, fixed)
    if not objective.parts:
        return given
    values = objective.values(Conditions(objective).projected(objective.start))
    if not (is_thorough and _obstacles(evaluator, values)):
        return values
    x = (search := Search(objective, None)).run().x
    return search.objective.values(x)
