"""Moves of numbers, and of the scale of a tree."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from spforth.inference.coordinates import Numbers, Proportions, coordinates_of
from spforth.inference.sample import joint
from spforth.inference.sample.position import Move, Position, tuned
from spforth.inference.sample.scaling import Scale
from spforth.model.nodes import Formula, Variable
from spforth.text.errors import Error

Chart = Numbers | Proportions | Scale
TAILS = 10  # the degrees of freedom of the t distribution that stands for the posterior
SUREST = 1e-10  # a quantile nearer than this to 0 or 1 cannot be inverted


def chart_of(at: Position, variable: Variable) -> Any:
    if variable.type.family == "tree":
        return Scale(variable)
    return coordinates_of(variable, at[variable], at.prior_of(variable), at.is_date(variable))


def first_step(chart: Chart) -> float:
    return 0.03 if isinstance(chart, Proportions) else 0.3


class Block(Move):
    """Some coordinates of some variables. They move singly, and together by a t distribution fitted to the warm-up.

    A joint step keeps a share of where it starts, tuned from nearly all, a random walk, to none, an independent draw.
    """

    def __init__(self, charts: Sequence[Chart], sizes: Sequence[int], chosen: slice) -> None:
        self.charts = charts
        self.chosen = chosen
        self.spans = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.size = size = chosen.stop - chosen.start
        self.repeats = 1 + size // 4
        steps = np.repeat([first_step(chart) for chart in charts], sizes)[chosen]
        name = f"steps of {', '.join(chart.variable.name for chart in charts)}"
        super().__init__(name, steps=steps, age=0, reach=0.5, inverse=np.eye(size), **joint.unfitted(size))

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

    def make(self, at: Position) -> None:
        self._locate(at)
        windows = self.tuning["windows"]
        if windows < 2:
            for index in range(self.size):
                self.step_alone(at, index)
        elif at.rng.random() < (1 if at.is_tuning else 1.2 - self.tuning["reach"]):
            self.step_alone(at, int(at.rng.integers(self.size)))
        for _ in range(self.repeats if windows else 0):
            self.step_together(at)
        self._note(at)

    def _note(self, at: Position) -> None:
        tuning = self.tuning
        offset = self.x[self.chosen] - tuning["mean"]
        tuning["seen"] += 1
        if at.is_tuning:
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
        if is_accepted:
            tuning["moved"] += 1
        if at.is_tuning:
            tuning["reach"] = min(tuned(reach, is_accepted, joint.ACCEPTANCE, 10 * tuning["seen"]), 1.0)

    def refine(self) -> None:
        tuning = self.tuning
        tuning["reach"] = joint.reach_after(tuning["reach"], tuning["moved"] / (self.repeats * tuning["seen"] + 1))
        self._fit()

    def refit(self, at: Position) -> None:
        self._fit()

    def _fit(self) -> None:
        tuning = self.tuning
        if tuning["seen"]:
            tuning.update(joint.refitted(tuning, (tuning["steps"] / 2.4) ** 2))
            tuning["inverse"] = np.linalg.inv(tuning["root"])


class NonCentred(Move):
    """A prior's parameter moves, and the draws from that prior keep their quantiles. Alone, they would hold it back."""

    def __init__(self, chart: Numbers, draws: Variable) -> None:
        self.chart, self.draws = chart, draws
        super().__init__(f"non-centred update of {chart.variable.name} and {draws.name}", step=0.3, age=0)
        self._prior = Formula(draws.definition, [chart.variable])

    def make(self, at: Position) -> None:
        tuning, x = self.tuning, self.chart.located(at[self.chart.variable], at.rng)
        moved = x + tuning["step"] * at.rng.standard_normal()
        changes, log_jacobian = {}, self.chart.log_jacobian(moved) - self.chart.log_jacobian(x)
        if math.isfinite(log_jacobian):
            changes = {self.chart.variable: self.chart.value(moved)}
            try:
                log_jacobian += self._carry(at, changes)
            except (Error, OverflowError):  # the prior cannot take such a parameter
                log_jacobian = -math.inf
        is_accepted = math.isfinite(log_jacobian) and at.offer(changes, log_jacobian)
        if at.is_tuning:
            tuning.update(step=tuned(tuning["step"], is_accepted, 0.4, tuning["age"]), age=tuning["age"] + 1)

    def _carry(self, at: Position, changes: dict[Variable, Any]) -> float:
        """Add the draws to the changes. Gives the log of their Jacobian."""
        old, before = at[self.draws], at.prior_of(self.draws).item_prior
        after = self._prior(changes, at.evaluator.state.value_of).item_prior
        shares = [before.cdf(item) for item in np.ravel(old).tolist()]
        if not SUREST < min(shares) <= max(shares) < 1 - SUREST:
            return -math.inf
        new = np.array([after.quantile(share) for share in shares])
        changes[self.draws] = new if np.ndim(old) else new.item()
        return float((before.log_pdfs(old) - after.log_pdfs(new)).sum())
