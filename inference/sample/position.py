"""Where a chain is, and the one test that every proposal meets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from spforth.model.evaluation import Evaluator, Given
from spforth.model.nodes import Variable
from spforth.model.random_dates import RandomDates, with_tips_moved

RAREST_TRY = 0.02  # the chance of trying a move that is hardly ever accepted


class Position:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.rng = np.random.default_rng(0)
        self.power = 1.0  # of the likelihood: the inverse of the temperature
        self.is_tuning = False
        self.fault = ""  # of a value that its prior allows but the model cannot use
        self.tries = self.accepted = 0
        self.random_dates: Sequence[RandomDates] = ()
        self._sums = -math.inf, -math.inf  # the evaluator's log-likelihood and log-prior

    def __getitem__(self, variable: Variable) -> Any:
        return self.evaluator.state.values[variable]

    def prior_of(self, variable: Variable) -> Any:
        return self.evaluator.state.value_of(variable.definition)

    def is_date(self, variable: Variable) -> bool:
        return any(variable in dates.variables for dates in self.random_dates)

    def set_mode(self, power: float, is_tuning: bool) -> None:
        self.power = power
        self.is_tuning = is_tuning

    def go_to(self, values: Given) -> None:
        self._sums = self.evaluator.evaluate(values, self.evaluator.engine).totals()

    def totals(self) -> tuple[float, float]:
        """The log-likelihood and the log-prior."""
        return self._sums

    def tempered(self, likelihood: float, prior: float) -> float:
        return prior + self.power * likelihood if self.power else prior

    def gain(self, changes: Given) -> float:
        """How far the log of the target would rise. The changes must then be kept or withdrawn."""
        state = self.evaluator.update(changes)
        if state.faults:
            if not self.fault:
                faults = (fault for node, fault in state.faults.items() if not self.evaluator.excused(node))
                self.fault = next((fault.message for fault in faults if "too " not in fault.message), "")
            return -math.inf
        self._proposed = state.totals()
        return self.tempered(*self._proposed) - self.tempered(*self._sums)

    def keep(self) -> None:
        self._sums = self._proposed

    def withdraw(self) -> None:
        self.evaluator.undo()

    def passes(self, log_ratio: float) -> bool:
        """Metropolis and Hastings' test."""
        self.tries += 1
        if is_accepted := log_ratio > -self.rng.standard_exponential():
            self.accepted += 1
        return is_accepted

    def offer(self, changes: Given, log_hastings: float) -> bool:
        """The Hastings ratio is the way back over the way there, with any Jacobian. Tips follow their dates."""
        if not log_hastings > -math.inf:
            return False
        if (whole := with_tips_moved(self.random_dates, changes, self.evaluator.state.value_of)) is None:
            return self.passes(-math.inf)
        if is_accepted := self.passes(self.gain(whole) + log_hastings):
            self.keep()
        else:
            self.withdraw()
        return is_accepted


class Usage(NamedTuple):
    """Of a move, so far."""

    name: str
    tries: int
    accepted: int
    seconds: float


At = TypeVar("At", bound=Position)


class Move(ABC, Generic[At]):
    """All that a move learns is in `tuning`, as numbers and arrays, so that a checkpoint can hold it."""

    def __init__(self, name: str, **tuning: Any) -> None:
        self.name = name
        self.tuning = tuning

    @property
    def names(self) -> list[str]:
        """Of all that its tuning is for."""
        return [self.name]

    @abstractmethod
    def make(self, at: At) -> None: ...

    def refit(self, at: At) -> None:
        """Called as each window of the warm-up ends."""

    def refine(self) -> None:
        """Called after the warm-up, at intervals that double."""

    def parts(self, whole: Usage) -> Iterator[Usage]:
        """The moves that it is made of, since this was last asked."""
        yield whole


def tuned(step: float, is_accepted: bool, aim: float, age: float) -> float:
    """A step that is so many tries old, brought nearer to the size at which this share of them is accepted."""
    error = 1 - aim if is_accepted else -aim
    return min(step * math.exp(error * max(2 / math.sqrt(1 + age), 0.05)), 1e3)
