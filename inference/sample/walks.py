"""The plain update of a random walk with its sd. `kernels/trees/moves/walk_block.py` has the reasoning."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.sample.position import Move, Position, tuned
from spforth.model.nodes import Formula, Node, Variable, depended_on, family_of, unaliased
from spforth.text.errors import Error

UPDATES = 4  # of each kind, in a sweep
MEMORY = 30  # sweeps, over which the warm-up averages the anchor
NUDGE = 0.05  # of an item's spread, for its differences
VAGUEST = 0.03  # the first item's least precision, over that of its spread; it keeps the Gaussian proper
MOST_SHRINKS = 12


def is_walk(variable: Variable) -> bool:
    return family_of(unaliased(variable.definition)) == "random walk"


def sd_input(walk: Variable) -> Any:
    return unaliased(unaliased(walk.definition).input(1))


def sd_parameters(walk: Variable, variables: Iterable[Variable]) -> list[Variable]:
    """The numbers among these from which its sd is computed."""
    if not isinstance(sd := sd_input(walk), Node):
        return []
    above = {sd} if sd.is_random else depended_on([sd])
    return [variable for variable in variables if variable in above and variable.type.family == "number"]


def block_name(variables: Iterable[Variable]) -> str:
    return f"block update of {', '.join(variable.name for variable in variables)}"


class Gaussian(NamedTuple):
    """Each item is offset + pull (the next item) + scale z."""

    offsets: np.ndarray
    pulls: np.ndarray
    scales: np.ndarray

    def standardised(self, items: np.ndarray) -> np.ndarray:
        return (items - self.offsets - self.pulls * np.append(items[1:], 0)) / self.scales

    def items(self, z: np.ndarray) -> np.ndarray:
        items = self.offsets + self.scales * z
        for index in reversed(range(len(items) - 1)):
            items[index] += self.pulls[index] * items[index + 1]
        return items


def conditioned(precisions: np.ndarray, tilts: np.ndarray, sd: float) -> Gaussian:
    """Kalman's filter, where all but the steps adds tilt x - precision x² / 2 for each item."""
    precisions, tilts, pulls = precisions.copy(), tilts.copy(), np.zeros(len(tilts))
    for index in range(len(tilts) - 1):
        pulls[index] = 1 / (1 + precisions[index] * sd * sd)
        precisions[index + 1] += pulls[index] * precisions[index]
        tilts[index + 1] += pulls[index] * tilts[index]
    variances = np.append(pulls[:-1] * sd * sd, 1 / precisions[-1])
    return Gaussian(variances * tilts, pulls, np.sqrt(variances))


class WalkBlock(Move):
    """An evaluation costs too much here to fit the parabolas afresh, so the warm-up fixes them, at the anchor."""

    def __init__(self, at: Position, walk: Variable, charts: Mapping[Variable, Any]) -> None:
        self.walk = walk
        self.charts = [charts[parameter] for parameter in sd_parameters(walk, charts)]
        parameters = [chart.variable for chart in self.charts]
        self._sd = Formula(sd_input(walk), parameters) if parameters else None
        anchor, precisions = at[walk], np.eye(1, len(at[walk]))[0]
        fit = {
            "anchor": anchor,
            "spreads": np.ones(len(anchor)),
            "precisions": precisions,
            "tilts": precisions * anchor,
        }
        super().__init__(block_name([walk, *parameters]), step=0.5, age=0, **fit)

    def _gaussian(self, sd: float) -> Gaussian:
        return conditioned(self.tuning["precisions"], self.tuning["tilts"], sd)

    def _present_sd(self, at: Position) -> float:
        return float(at.evaluator.state.value_of(sd_input(self.walk)))

    def make(self, at: Position) -> None:
        fault = at.fault
        for _ in range(UPDATES):
            self.slice_ellipse(at)
            self.move_sd(at)
        at.fault = fault  # a proposal may lie so far out that a number underflows
        if at.is_tuning:
            self._learn_anchor(at[self.walk])

    def _learn_anchor(self, items: np.ndarray) -> None:
        anchor, spreads = self.tuning["anchor"], self.tuning["spreads"]
        offsets = items - anchor
        self.tuning.update(anchor=anchor + offsets / MEMORY, spreads=spreads + (abs(offsets) - spreads) / MEMORY)

    def slice_ellipse(self, at: Position) -> None:
        gaussian, rng = self._gaussian(self._present_sd(at)), at.rng
        start = gaussian.standardised(at[self.walk])
        direction = rng.standard_normal(len(start))
        level = start @ start / 2 - rng.standard_exponential()
        angle = rng.uniform(0, 2 * math.pi)
        low, high = angle - 2 * math.pi, angle
        at.tries += 1
        for _ in range(MOST_SHRINKS):
            z = math.cos(angle) * start + math.sin(angle) * direction
            if at.gain({self.walk: gaussian.items(z)}) + z @ z / 2 > level:
                at.accepted += 1
                at.keep()
                return
            at.withdraw()
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * rng.random()

    def move_sd(self, at: Position) -> None:
        tuning = self.tuning
        for chart in self.charts:
            x = chart.located(at[chart.variable], at.rng)
            moved = x + tuning["step"] * at.rng.standard_normal()
            log_jacobian = chart.log_jacobian(moved) - chart.log_jacobian(x)
            is_accepted = math.isfinite(log_jacobian) and self._carry(
                at, chart.variable, chart.value(moved), log_jacobian
            )
            if at.is_tuning:
                tuning.update(step=tuned(tuning["step"], is_accepted, 0.4, tuning["age"]), age=tuning["age"] + 1)

    def _carry(self, at: Position, parameter: Variable, value: float, log_jacobian: float) -> bool:
        """Offer the value, with the items that keep their residuals under it."""
        assert self._sd
        try:
            new = self._gaussian(self._sd({parameter: value}, at.evaluator.state.value_of))
        except (Error, OverflowError):
            return False
        old = self._gaussian(self._present_sd(at))
        items = new.items(old.standardised(at[self.walk]))
        log_jacobian += np.log(new.scales / old.scales).sum()
        return math.isfinite(log_jacobian) and at.offer({parameter: value, self.walk: items}, log_jacobian)

    def refit(self, at: Position) -> None:
        anchor, spreads = self.tuning["anchor"], self.tuning["spreads"]
        nudges, middle = NUDGE * spreads, self._log_rest(at, anchor)
        ups = np.array([self._log_rest(at, items) for items in anchor + np.diag(nudges)]) - middle
        downs = np.array([self._log_rest(at, items) for items in anchor - np.diag(nudges)]) - middle
        ups, downs = np.where(np.isfinite(ups + downs), (ups, downs), 0)  # at the edge of a support
        precisions = np.maximum(-(ups + downs) / nudges**2, 0)
        precisions[0] = max(precisions[0], VAGUEST / spreads[0] ** 2)
        self.tuning.update(precisions=precisions, tilts=(ups - downs) / (2 * nudges) + precisions * anchor, age=0)

    def _log_rest(self, at: Position, items: np.ndarray) -> float:
        """All that bears on the items but their steps, less a constant."""
        fault = at.fault
        gain = at.gain({self.walk: items})
        at.withdraw()
        at.fault = fault
        return gain + ((np.diff(items) / self._present_sd(at)) ** 2).sum() / 2
