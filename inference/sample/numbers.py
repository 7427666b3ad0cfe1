"""Moves of numbers, and of the scale of a tree."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from spforth.inference.coordinates import Numbers, Proportions
from spforth.inference.sample.position import Move, Position, tuned
from spforth.inference.sample.scaling import Scale
from spforth.model.nodes import Formula, Variable
from spforth.text.errors import Error

Chart = Numbers | Proportions | Scale
TAILS = 10  # the degrees of freedom of the t distribution that stands for the posterior
TRUST = 5  # a guess from the single steps counts as so many draws
SUREST = 1e-10  # a quantile nearer than this to 0 or 1 cannot be inverted


class Block(Move):
    """Some coordinates of some variables. They move singly, and together by a t distribution fitted to the warm-up.

    A joint step keeps a share of where it starts, tuned from nearly all, a random walk, to none, an independent draw.
    """

    def __init__(self, charts: Sequence[Chart], sizes: Sequence[int], chosen: slice, chance: float) -> None:
        self.charts = charts
        self.chosen = chosen
        self.chance = chance  # of being tried in a sweep, after the warm-up
        self.spans = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.size = size = chosen.stop - chosen.start
        self.repeats = 1 + size // 4
        steps = np.repeat([0.03 if isinstance(chart, Proportions) else 0.3 for chart in charts], sizes)[chosen]
        sums = {"inverse": np.eye(size), "seen": 0, "sum": np.zeros(size), "squares": np.zeros((size, size))}
        name = f"steps of {', '.join(chart.variable.name for chart in charts)}"
        super().__init__(name, steps=steps, age=0, windows=0, reach=0.5, mean=np.zeros(size), root=np.eye(size), **sums)

    def _locate(self, at: Position) -> None:
        self.x = np.concatenate([chart.located(at[chart.variable], at.rng) for chart in self.charts])
        self.jacobians = [chart.log_jacobian(self.x[span]) for chart, span in zip(self.charts, self.spans)]

    def _offer(self, at: Position, own: np.ndarray, log_ratio: float, only: int | None = None) -> bool:
        x, jacobians = self.x.copy(), self.jacobians.copy()
        x[self.chosen] = own
        moved = [i for i, span in enumerate(self.spans) if only is None or span.start <= only < span.stop]
        for index in moved:
            jacobians[index] = self.charts[index].log_jacobian(x[self.spans[index]])
        jacobian = sum(jacobians[index] - self.jacobians[index] for index in moved)
        if not math.isfinite(jacobian):  # to or from the very end of a range
            return False
        changes = {self.charts[i].variable: self.charts[i].value(x[self.spans[i]]) for i in moved}
        if is_accepted := at.offer(changes, log_ratio + jacobian):
            self.x, self.jacobians = x, jacobians
        return is_accepted

    def scatter(self, at: Position) -> None:
        self._locate(at)
        self._offer(at, self.x[self.chosen] + self.tuning["steps"] * at.rng.standard_normal(self.size), 1e300)

    def make(self, at: Position) -> None:
        if not (at.is_tuning or at.rng.random() < self.chance):
            return
        self._locate(at)
        windows = self.tuning["windows"]
        if windows < 2:
            for index in range(self.size):
                self.step_alone(at, index)
        elif at.rng.random() < (1 if at.is_tuning else 1.2 - self.tuning["reach"]):
            self.step_alone(at, int(at.rng.integers(self.size)))
        for _ in range(self.repeats if windows else 0):
            self.step_together(at)
        if at.is_tuning:
            self._note()

    def _note(self) -> None:
        tuning = self.tuning
        offset = self.x[self.chosen] - tuning["mean"]
        tuning["seen"] += 1
        tuning["age"] += 1
        tuning["sum"] = tuning["sum"] + offset
        tuning["squares"] = tuning["squares"] + offset[:, None] * offset

    def step_alone(self, at: Position, index: int) -> None:
        own, steps = self.x[self.chosen].copy(), self.tuning["steps"]
        own[index] += steps[index] * at.rng.standard_t(3)
        is_accepted = self._offer(at, own, 0.0, self.chosen.start + index)
        if at.is_tuning:
            steps[index] = tuned(steps[index], is_accepted, 0.4, min(self.tuning["age"], 60))

    def step_together(self, at: Position) -> None:
        tuning, rng = self.tuning, at.rng
        z, reach = tuning["inverse"] @ (self.x[self.chosen] - tuning["mean"]), tuning["reach"]
        spread = math.sqrt((before := TAILS + z @ z) / rng.chisquare(TAILS + self.size))
        z = math.sqrt(1 - reach * reach) * z + reach * spread * rng.standard_normal(self.size)
        log_ratio = (TAILS + self.size) / 2 * math.log((TAILS + z @ z) / before)
        is_accepted = self._offer(at, tuning["mean"] + tuning["root"] @ z, log_ratio)
        if at.is_tuning:
            tuning["reach"] = min(tuned(reach, is_accepted, 0.25, 10 * tuning["seen"]), 1.0)

    def refit(self, at: Position) -> None:
        tuning, seen = self.tuning, self.tuning["seen"]
        shift = tuning["sum"] / seen
        scatter = tuning["squares"] - seen * shift[:, None] * shift
        trust = TRUST
        guess = np.diag((tuning["steps"] / 2.4) ** 2 + 1e-12 * (scatter.diagonal() + shift**2 + 1e-12))
        if tuning["windows"] > 3:  # the last fit still knows the shape, if not the size
            size = np.trace(tuning["inverse"] @ scatter @ tuning["inverse"].T) / seen / self.size
            guess, trust = tuning["root"] @ tuning["root"].T * max(size, 0.1), TRUST + min(seen, 20 * self.size)
        tuning["root"] = np.linalg.cholesky((scatter + trust * guess) / (seen + trust))
        tuning["inverse"] = np.linalg.inv(tuning["root"])
        tuning.update(
            mean=tuning["mean"] + shift, seen=0, sum=0 * shift, squares=0 * scatter, windows=tuning["windows"] + 1
        )


class NonCentred(Move):
    """A prior's parameter moves, and the draws from that prior keep their quantiles. Alone, they would hold it back."""

    def __init__(self, chart: Numbers, draws: Variable) -> None:
        self.chart, self.draws = chart, draws
        super().__init__(f"non-centred update of {chart.variable.name} and {draws.name}", step=0.3, age=0)
        self._prior = Formula(draws.definition, [chart.variable])

    def make(self, at: Position) -> None:
        tuning, x = self.tuning, self.chart.located(at[self.chart.variable], at.rng)
        moved = x + tuning["step"] * at.rng.standard_normal()
        is_accepted = math.isfinite(jacobian := self.chart.log_jacobian(moved) - self.chart.log_jacobian(x))
        is_accepted = is_accepted and self._offer(at, {self.chart.variable: self.chart.value(moved)}, jacobian)
        if at.is_tuning:
            tuning.update(step=tuned(tuning["step"], is_accepted, 0.4, tuning["age"]), age=tuning["age"] + 1)

    def _offer(self, at: Position, changes: dict[Variable, Any], jacobian: float) -> bool:
        old, before = at[self.draws], at.prior_of(self.draws).item_prior
        try:
            after = self._prior(changes, at.evaluator.state.value_of).item_prior
        except Error:
            return False
        shares = [before.cdf(item) for item in np.ravel(old).tolist()]
        if not SUREST < min(shares) <= max(shares) < 1 - SUREST:
            return False
        new = np.array([after.quantile(share) for share in shares])
        jacobian += float((before.log_pdfs(old) - after.log_pdfs(new)).sum())
        return math.isfinite(jacobian) and at.offer(
            changes | {self.draws: new if np.ndim(old) else new.item()}, jacobian
        )
