"""The position of a chain whose terms are split between the evaluator and the engine for trees."""

import math

from spforth.inference.engine import TreeEngine
from spforth.inference.sample.position import Position
from spforth.model.evaluation import Given
from spforth.text.errors import Error


class SplitPosition(Position):
    def __init__(self, engine: TreeEngine) -> None:
        super().__init__(engine.remainder)
        self.engine = engine
        self._loaded: Given = {}  # the changes that the engine has been given, and has neither kept nor withdrawn

    def set_mode(self, power: float, is_tuning: bool) -> None:
        super().set_mode(power, is_tuning)
        self.engine.state.power = power
        self.engine.state.is_tuning = is_tuning

    def go_to(self, values: Given) -> None:
        super().go_to(values)
        self.engine.reset(self.evaluator.state.value_of)

    def totals(self) -> tuple[float, float]:
        likelihood, prior = self.engine.totals()
        return likelihood + self._sums[0], prior + self._sums[1]

    def gain(self, changes: Given) -> float:
        self._loaded = {}
        if (gain := super().gain(changes)) == -math.inf:
            return gain
        self._loaded = changes
        try:
            return gain + self.engine.propose(changes, self.evaluator.state.value_of)
        except Error as error:  # an input that only the engine takes
            self.fault = self.fault or error.message
            return -math.inf

    def keep(self) -> None:
        super().keep()
        self.engine.keep(self._loaded)

    def withdraw(self) -> None:
        super().withdraw()
        if self._loaded:
            self.engine.withdraw(self._loaded, self.evaluator.state.value_of)

    def adopt(self, log_hastings: float) -> bool:
        """Delayed acceptance. The engine has moved, reversibly for its own terms, so only the others are tested."""
        value_of = self.evaluator.state.value_of
        if is_accepted := self.passes(super().gain(self.engine.take(value_of)) + log_hastings):
            super().keep()
        else:
            super().withdraw()
        self.engine.reset(value_of, only_own=True)
        self.fault = self.fault or self.engine.fault()
        return is_accepted
