"""Where a chain is, and the one test that every proposal meets."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from spforth.model.evaluation import Evaluator, Given
from spforth.model.nodes import Variable


class Position:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.rng = evaluator, np.random.default_rng(0)
        self.heat = 1.0  # the power of the likelihood
        self.is_tuning = False
        self.likelihood = self.prior = -math.inf
        self.fault = ""  # of a value that its prior allows but the model cannot use

    def __getitem__(self, variable: Variable) -> Any:
        return self.evaluator.state.values[variable]

    def prior_of(self, variable: Variable) -> Any:
        return self.evaluator.state.value_of(variable.definition)

    @property
    def target(self) -> float:
        return self.prior + (self.heat and self.heat * self.likelihood)

    def gain(self, changes: Given) -> float:
        """How far the log of the target would rise. The evaluator is left at the changes."""
        state = self.evaluator.update(changes)
        if state.faults:
            if not self.fault:
                faults = (fault for node, fault in state.faults.items() if not self.evaluator.excused(node))
                self.fault = next((fault.message for fault in faults if "too " not in fault.message), "")
            return -math.inf
        likelihood, prior = state.totals()
        return prior + (self.heat and self.heat * likelihood) - self.target

    def offer(self, changes: Given, log_ratio: float) -> bool:
        """Metropolis and Hastings' test. `log_ratio` is that of the way back over the way there, with any Jacobian."""
        if not log_ratio > -math.inf:
            return False
        if is_accepted := self.gain(changes) + log_ratio > -self.rng.standard_exponential():
            self.likelihood, self.prior = self.evaluator.state.totals()
        else:
            self.evaluator.undo()
        return is_accepted


class Move(ABC):
    """All that a move learns is in `tuning`, as numbers and arrays, so that a checkpoint can hold it."""

    def __init__(self, **tuning: Any) -> None:
        self.tuning = tuning

    @abstractmethod
    def make(self, at: Position) -> None: ...

    def refit(self, at: Position) -> None:  # noqa: B027
        """Called as each window of the warm-up ends."""

    def scatter(self, at: Position) -> None:  # noqa: B027
        """Set a chain apart from the others, at any possible values."""


def tuned(step: float, is_accepted: bool, aim: float, age: float) -> float:
    """A step that is so many tries old, brought nearer to the size at which this share of them is accepted."""
    return min(step * math.exp((is_accepted - aim) * max(2 / math.sqrt(1 + age), 0.05)), 1e3)
