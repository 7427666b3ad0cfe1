"""Maximise a likelihood or a posterior, on a fixed topology."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spforth.inference.coordinates import Ages, Coordinates, Numbers
from spforth.inference.fit.caveats import warn_of_idle_numbers, warn_of_jumps
from spforth.inference.fit.climbing import NEGLIGIBLE, Progress, Summit
from spforth.inference.fit.counting import free_parameters
from spforth.inference.fit.errors import standard_errors
from spforth.inference.fit.objective import Objective, free_variables
from spforth.inference.fit.search import Search
from spforth.inference.fit.tip_dates import DatedAges
from spforth.inference.fit.undecided import adrift
from spforth.kernels.engine import Engine
from spforth.kernels.threads import serial_blas
from spforth.model import types
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.nodes import Variable
from spforth.model.starts import Start
from spforth.text.errors import Error, count, listing, warn
from spforth.text.stopping import cause, in_time, is_due

MOST_CHOICES = 6  # of the coordinates for tips' dates
MOST_NAMED = 5  # variables at a bound that each get a warning of their own


@dataclass(frozen=True)
class Fitted:
    state: State
    parameters: int
    converged: bool
    errors: dict[Variable, Any] | None  # the standard errors, if they were asked for
    clades: dict[Variable, list[dict[str, Any]]] = field(default_factory=dict)  # of a bootstrap
    replicates: int | None = None  # that it finished


@serial_blas
@np.errstate(all="ignore")
def fit(
    evaluator: Evaluator,
    given: Given,
    engine: Engine,
    posterior: bool,
    fixed: Collection[Variable] = (),
    progress: Progress | None = None,
    errors: bool = False,
) -> Fitted:
    objective = Objective(evaluator, _mended(evaluator, given, engine, posterior, fixed), engine, posterior, fixed)
    sources = objective.sources
    if not posterior and not objective.counted:
        raise Error("there is no likelihood to fit, as nothing is observed", hint="observe data, or give --alignment")
    if not posterior and objective.branch_rates:
        hint = "use --map, or --fix the clock"
        warn("a likelihood ignores a relaxed clock's prior, so nothing holds its rates together", hint=hint)
    _warn_of_guessed_topologies(objective)
    x, converged, tight, is_pinned = objective.start, True, list[Variable](), False
    if objective.parts:
        search, summit = _past_kinks(*_best_search(objective, progress))
        objective, x, tight = search.objective, summit.x, search.conditions.tight(summit.x)
        converged = summit.converged
        is_pinned = any(search.conditions.is_equality) or any(v.kind == "constraint" for v in tight)
        warn_of_jumps(objective, x)
        warn_of_idle_numbers(objective, x)
        if len(search.peaks) > 2:
            message = f"the search met {len(search.peaks)} peaks and gives the highest, but there may be a higher one"
            warn(message, hint="try other starting values with --set")
    else:
        warn("there is nothing to fit: no unobserved continuous variable bears on the result")
    is_cut_short = is_due()
    converged = converged and not is_cut_short
    parameters = free_parameters(objective, x, warns=not is_pinned)
    state = evaluator.evaluate({**objective.values(x), **adrift(objective, x)}, engine).copy()
    state.sources = sources | {part.variable: "fitted" for part in objective.parts}
    if is_cut_short:
        hint = "to go on from here, give the --json result to --values"
        warn(f"the fit stopped because {cause()}, so this is the best so far and not a maximum", hint=hint)
    elif not converged:
        hint = "try other starting values with --set, or --fix a variable that has run to a bound"
        warn("the fit has not converged, so these values are not a maximum", hint=hint)
    _warn_of_bounds(objective, x, tight)
    return Fitted(state, parameters, converged, standard_errors(objective, x, converged) if errors else None)


def _mended(evaluator: Evaluator, given: Given, engine: Engine, posterior: bool, fixed: Collection[Variable]) -> Given:
    observed = [
        variable for variable, source in evaluator.attempt(given, engine).sources.items() if source == "observed"
    ]
    free = free_variables(evaluator.graph, observed, posterior, fixed)
    return Start(evaluator, engine, free, keeps_topology=True, uses_priors=posterior).values(given)


def _best_search(objective: Objective, progress: Progress | None) -> tuple[Search, Summit]:
    """A prior's density grows as a time tree shrinks, which makes a mode that ignores the calibrations.

    So a posterior is also searched from the ages that the likelihood prefers. And the branch to a date that starts far
    off may be saturated, so the search also sets out from the dates that their priors expect.
    """
    search = Search(objective, progress)
    summit = search.run()
    for restart in (_from_likelihood, _from_usual_dates):
        with suppress(Error):  # there may be no start there, or no values that satisfy the constraints
            if restarted := restart(objective):
                other = Search(restarted, progress)
                if (found := other.run()).cost < summit.cost - NEGLIGIBLE:
                    search, summit = other, found
    return search, summit


def _past_kinks(search: Search, summit: Summit) -> tuple[Search, Summit]:
    """The coordinates of tips' dates are smooth only near where they were chosen, so they are chosen again."""
    for _ in in_time(range(MOST_CHOICES)):
        objective = search.objective
        spans = {part: span for part, span in objective.spans.items() if isinstance(part, DatedAges)}
        objective.values(summit.x)
        if all(part.is_suited_to(summit.x[span]) for part, span in spans.items()):
            break
        other = Search(objective.centred(summit.x), search.progress)
        if not (found := other.resumed()) or found.cost > summit.cost + NEGLIGIBLE:
            break
        other.peaks = search.peaks
        search, summit = other, found
    return search, summit


def _from_usual_dates(objective: Objective) -> Objective | None:
    """With each random date at the median of its prior, unless they all started there."""
    evaluator, engine, posterior, fixed = objective.evaluator, objective.engine, objective.posterior, objective.fixed
    state, medians = evaluator.evaluate(objective.given, engine), {}
    for variable in (variable for dates in objective.random_dates for variable in dates.variables):
        value, prior = state.values[variable], state.value_of(variable.definition).item_prior
        if prior and np.any(value != (median := prior.quantile(0.5))):
            medians[variable] = 0 * value + median
    if not medians:
        return None
    given = _mended(evaluator, {**objective.given, **medians}, engine, posterior, fixed)
    return Objective(evaluator, given, engine, posterior, fixed)


def _from_likelihood(objective: Objective) -> Objective | None:
    """The same posterior, starting at the likelihood's maximum, with the priors' parameters fitted to that."""
    if not (objective.posterior and any(isinstance(part, Ages) for part in objective.parts)):
        return None
    evaluator, engine, held = objective.evaluator, objective.engine, {*objective.fixed, *objective.branch_rates}
    likelihood = Objective(evaluator, objective.given, engine, False, held)
    if not likelihood.parts:
        return None
    priors = Objective(evaluator, _maximum(likelihood), engine, True, held | {p.variable for p in likelihood.parts})
    return Objective(evaluator, _maximum(priors), engine, True, objective.fixed)


def _maximum(objective: Objective) -> Given:
    if not objective.parts:
        return objective.given
    x = (search := Search(objective, None)).run().x
    return search.objective.values(x)


def _warn_of_guessed_topologies(objective: Objective) -> None:
    for variable in free_variables(objective.graph, objective.observed, False):
        is_guess = objective.sources[variable] == "default" and variable.type.family == "tree"
        if is_guess and len(objective.given[variable].topology.tips) > (2 if variable.type is types.TIME_TREE else 3):
            message = f'the topology of "{variable.name}" is a rough guess, which fit alone does not improve'
            warn(
                f"{message}; another may fit far better",
                variable.origin,
                "add --search, or give a tree with init or --tree",
            )


def _warn_of_bounds(objective: Objective, x: np.ndarray, tight: list[Variable]) -> None:
    found: dict[str, dict[Coordinates, np.ndarray]] = defaultdict(dict)
    for end, there in (("lower", x <= objective.lower), ("upper", x >= objective.upper)):
        for part in objective.owners(there):
            found[end][part] = np.flatnonzero(there[objective.spans[part]])
    for end, parts in found.items():
        if len(parts) > MOST_NAMED:
            variables = sorted((part.variable for part in parts), key=lambda variable: variable.serial)
            names = listing([variable.name for variable in variables], MOST_NAMED)
            warn(f"{count(len(parts), 'variable')} reach the {end} bound of the search: {names}", variables[0].origin)
            continue
        for part, indexes in parts.items():
            warn(f"{part.subject(indexes)} at the {end} bound of the search", part.variable.origin, part.about_bounds)
    said = {part.variable for parts in found.values() for part in parts if isinstance(part, Numbers)}
    for variable in (variable for variable in tight if variable not in said):
        subject = f'"{variable.name}"' if variable.kind == "constraint" else f'the distribution of "{variable.name}"'
        warn(f"the fit sits on the bound that {subject} sets", variable.origin, objective.left_as_given(variable))
