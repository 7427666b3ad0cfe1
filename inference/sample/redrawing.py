"""Moves that reach what a random walk cannot: far outcomes, values that only change together, a range's very end."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np

from spforth.inference.gradient import is_continuous
from spforth.inference.sample.position import RAREST_TRY, Move, Position
from spforth.model.distribution import Template
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Formula, Variable, depended_on
from spforth.model.values import equal, items_of
from spforth.text.errors import Error

WORTHWHILE = 0.8  # the acceptance at which a redraw is tried in every sweep
MOST_ITEMS = 10  # of a vector, that are redrawn in a sweep
SKEWED = 1.0  # the log of a share's mean, less the mean of its log; an exponential distribution has 0.58
LONGEST_SHARE_STEP = 100.0


def items_in(prior: Any, value: Any) -> int | None:
    """Of a discrete value, unless it is one outcome."""
    return None if any(equal(value, outcome) for outcome in prior.outcomes) else len(items_of(value) or value)


def with_item(value: Any, index: int, item: Any) -> list[Any]:
    return [*value[:index], item, *value[index + 1 :]]


class Outcomes(Move):
    """A discrete value, or each of its items in turn, becomes another that is drawn evenly."""

    def __init__(self, variable: Variable, items: int | None) -> None:
        self.variable = variable
        self.items = items
        super().__init__(f"outcomes of {variable.name}")

    def make(self, at: Position) -> None:
        for index in range(self.items or 1):
            outcomes = at.prior_of(self.variable).outcomes
            drawn = outcomes[at.rng.integers(len(outcomes))]
            at.offer({self.variable: with_item(at[self.variable], index, drawn) if self.items else drawn}, 0.0)


class Occasional(Move):
    """It is tried less often if the warm-up seldom accepted it."""

    def __init__(self, name: str, repeats: int = 1) -> None:
        self.repeats = repeats
        super().__init__(name, chance=1.0, tries=0, accepted=0)

    def attempt(self, at: Position) -> bool:
        raise NotImplementedError

    def make(self, at: Position) -> None:
        tuning = self.tuning
        if at.rng.random() < tuning["chance"]:
            for _ in range(self.repeats):
                tuning["tries"] += 1
                if self.attempt(at):
                    tuning["accepted"] += 1

    def refit(self, at: Position) -> None:
        acceptance = (self.tuning["accepted"] + 0.5) / (self.tuning["tries"] + 1)
        self.tuning["chance"] = min(max((acceptance / WORTHWHILE) ** 2, RAREST_TRY), 1.0)


class Redraw(Occasional):
    """Each variable is drawn from its prior, given the new values of those before it.

    A number that is too near an end of its range to be told from it is drawn as the last one inside. No other move
    goes to that one or leaves it, so it stands rightly for all of the mass beyond.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.priors = {variable: Formula(variable.definition, variables) for variable in variables}
        super().__init__(f"redraw of {', '.join(variable.name for variable in variables)}")

    def attempt(self, at: Position) -> bool:
        changes: dict[Variable, Any] = {}
        log_hastings = 0.0
        try:
            for variable, formula in self.priors.items():
                prior = formula(changes, at.evaluator.state.value_of)
                changes[variable] = prior.draw(at.rng, Template(at[variable]))
                log_hastings += at.prior_of(variable).log_density(at[variable]) - prior.log_density(changes[variable])
        except (Error, OverflowError):
            return False
        return math.isfinite(log_hastings) and at.offer(changes, log_hastings)


class RedrawItem(Occasional):
    """As `Redraw`, for one of a vector's independent numbers."""

    def __init__(self, variable: Variable, size: int) -> None:
        self.variable = variable
        super().__init__(f"redraw of an item of {variable.name}", min(size, MOST_ITEMS))

    def attempt(self, at: Position) -> bool:
        prior, values = at.prior_of(self.variable).item_prior, at[self.variable].copy()
        index = at.rng.integers(len(values))
        old = float(values[index])
        try:
            values[index] = new = float(prior.draws(at.rng, 1)[0])
            log_hastings = prior.log_density(old) - prior.log_density(new)
        except (Error, OverflowError):
            return False
        return math.isfinite(log_hastings) and at.offer({self.variable: values}, log_hastings)


class SmallShares(Move):
    """Where a share of a simplex piles up near 0, joint steps fail. So each walks on its log-odds, by its own step."""

    def __init__(self, variable: Variable, size: int) -> None:
        self.variable = variable
        sums = {name: np.zeros(size) for name in ("sums", "logs", "squares")}
        super().__init__(f"small shares of {variable.name}", is_needed=False, steps=np.ones(size), seen=0, **sums)

    def make(self, at: Position) -> None:
        tuning = self.tuning
        if at.is_tuning:
            tuning["seen"] += 1
            tuning["sums"] += at[self.variable]
            tuning["logs"] += np.log(at[self.variable])
            tuning["squares"] += np.log(at[self.variable]) ** 2
        for index, step in enumerate(tuning["steps"].tolist() if tuning["is_needed"] else ()):
            shares = at[self.variable].copy()
            log_factor = step * at.rng.standard_normal() * at.rng.lognormal()
            shares[index] *= np.exp(log_factor)
            total = shares.sum()
            if min(shares.min() / total, at[self.variable].min()) > 1e-300 and total < math.inf:
                at.offer({self.variable: shares / total}, log_factor - len(shares) * math.log(total))

    def refit(self, at: Position) -> None:
        tuning, seen = self.tuning, self.tuning["seen"]
        if seen:
            means, logs = tuning["sums"] / seen, tuning["logs"] / seen
            spreads = np.sqrt(np.maximum(tuning["squares"] / seen - logs**2, 1e-6))
            tuning["is_needed"] = bool((np.log(means) - logs).max() > SKEWED)
            tuning["steps"] = np.minimum(2.4 * spreads / np.maximum(1 - means, 1e-3), LONGEST_SHARE_STEP)
            tuning.update(seen=0, **{name: np.zeros(len(means)) for name in ("sums", "logs", "squares")})


def linked_groups(graph: ModelGraph, variables: Sequence[Variable]) -> Iterator[list[Variable]]:
    """Variables that may only change together: those of one term that has a discrete one, and their unions."""
    links: nx.Graph[Variable] = nx.Graph()
    groups = []
    for term in (variable for variable in graph.variables.values() if variable.kind != "deterministic"):
        near = {term, *depended_on([term])}
        members = [variable for variable in variables if variable in near]
        discrete = [variable for variable in members if not is_continuous(variable)]
        if discrete:
            groups += [discrete, members]
            nx.add_path(links, members)
    for joined in nx.connected_components(links):
        members = [variable for variable in variables if variable in joined]
        groups += [[variable for variable in members if not is_continuous(variable)], members]
    return map(list, dict.fromkeys(tuple(group) for group in groups if len(group) > 1))
