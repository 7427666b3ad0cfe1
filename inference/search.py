"""Drive SciPy's optimisers to a maximum at which the constraints hold.

A likelihood is flat wherever a length, rate or shape is far too large or too small, and a slope cannot cross such
ground. So the optimisers are kept from leaping onto it, and each place where they stop is tested by powers of ten.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from spforth.inference.conditions import Conditions
from spforth.inference.coordinates import Stride
from spforth.inference.objective import Objective
from spforth.text.errors import Error, listing

Progress = Callable[[float], None]  # told the best sum so far, after each step
CostAndSlopes = Callable[[np.ndarray], tuple[float, np.ndarray]]
NEGLIGIBLE = 1e-4  # a gain in the sum
MOST_ROUNDS = 40
MOST_STEPS = 2000
MOST_STRIDES = 400
MOST_DECADES = 30
LEASH = 2.5  # how far a coordinate may go in one run of an optimiser


class Search:
    def __init__(self, objective: Objective, progress: Progress | None) -> None:
        self.objective, self.progress, self.conditions = objective, progress, Conditions(objective)
        self.best = math.inf

    def run(self) -> tuple[np.ndarray, bool]:
        """Most constraints do not bind, so the quicker search, which knows none, goes first."""
        objective, conditions = self.objective, self.conditions
        start = self._start()
        x, converged = self._settled(self._walked(start, objective.scales(), False, across=True), False)
        if conditions.hold(x) and (converged or not conditions.sizes):
            return x, converged
        x = conditions.projected(x)
        if conditions.hold(x) and objective.cost(x) < math.inf:
            x, converged = self._settled(self._walked(x, objective.scales(), True, across=True), True)
        if not conditions.hold(x):
            unmet = sorted(objective.state(x).broken or conditions.sizes, key=lambda variable: variable.serial)
            names = listing([variable.name for variable in unmet])
            hint = objective.left_as_given(unmet[0]) or "start where they hold, with --set"
            raise Error(f"fit found no values that satisfy {names}", unmet[0].origin, hint)
        return x, converged

    def _start(self) -> np.ndarray:
        objective = self.objective
        for x in (objective.shaken(objective.start, 0.2), objective.start):  # equal parts of a mixture would stay equal
            if objective.cost(x) < math.inf or objective.cost(x := self.conditions.projected(x)) < math.inf:
                return x
        reasons = objective.evaluator.evaluate(objective.values(objective.start), objective.engine).reasons()
        cause = reasons[0] if reasons else Error("the density is zero")
        raise Error(f"fit cannot start, because {cause.message}", cause.origin, "start elsewhere, with init or --set")

    def _settled(self, x: np.ndarray, constrained: bool) -> tuple[np.ndarray, bool]:
        objective = self.objective
        x, converged = self._climbed(x, constrained)
        for _ in range(MOST_ROUNDS // 4):
            cost, strides = objective.cost(x), objective.strides()
            x = self._walked(x, strides if len(strides) <= MOST_STRIDES else objective.scales(), constrained)
            x = self._walked(x, objective.ridges(), constrained, across=True)
            escaped = objective.cost(x) < cost - NEGLIGIBLE
            other = x if escaped else self._feasible(objective.loosened(x), constrained)
            if (not escaped and (other == x).all()) or objective.cost(other) == math.inf:
                return x, converged
            other, other_converged = self._climbed(other, constrained)
            if objective.cost(other) > cost - NEGLIGIBLE:
                return x, converged or (other_converged and objective.cost(other) < cost + NEGLIGIBLE)
            x, converged = other, other_converged
        return x, False

    def _feasible(self, x: np.ndarray, constrained: bool) -> np.ndarray:
        return self.conditions.projected(x) if constrained else x

    def _walked(self, x: np.ndarray, strides: Iterable[Stride], constrained: bool, across: bool = False) -> np.ndarray:
        """Follow each stride while it loses nothing, or `across` dips. A bound as good as anything is taken."""
        objective, best = self.objective, self.objective.cost(x)
        for stride in strides:
            ends = []
            for sign in (-1, 1):
                trial = x
                for _ in range(MOST_DECADES):
                    before, trial = trial, np.clip(stride(trial, sign), objective.lower, objective.upper)
                    if (trial == before).all():
                        ends.append(trial)
                        break
                    cost = math.inf if constrained and not self.conditions.hold(trial) else objective.cost(trial)
                    if cost == math.inf or (cost > best + NEGLIGIBLE and not across):
                        break
                    if cost < best - NEGLIGIBLE:
                        x, best = trial, cost
            if len(ends) == 1 and (cost := objective.cost(ends[0])) <= best + 1e-9:
                x, best = ends[0], cost
        return x

    def _climbed(self, x: np.ndarray, constrained: bool) -> tuple[np.ndarray, bool]:
        objective, cost, stalls = self.objective, self.objective.cost(x), 0
        for _ in range(MOST_ROUNDS):
            box = Bounds(np.maximum(objective.lower, x - LEASH), np.minimum(objective.upper, x + LEASH))
            reached, is_done = (self._by_slsqp if constrained else self._by_lbfgs)(x, cost, box)
            if constrained and not self.conditions.hold(reached):
                return x, False
            if not (gain := cost - objective.cost(reached)) > -NEGLIGIBLE:
                return x, False
            is_leashed, x, cost = abs(reached - x).max() > 0.999 * LEASH, reached, cost - gain
            if gain < NEGLIGIBLE or (is_done and not is_leashed and not constrained):
                return x, is_done or (not constrained and self._steepness(x, cost) < 1e-2)
            if (stalls := stalls + (not is_leashed)) > MOST_ROUNDS // 8:
                break
        return x, False

    def _scaled(self, x: np.ndarray, cost: float, constrained: bool) -> tuple[CostAndSlopes, float]:
        """Both optimisers take the gradient itself as their first step, so it is made short."""
        objective, scale = self.objective, 0.3 / max(1e-3, abs(self.objective.slopes(x)).max())

        def cost_and_slopes(x: np.ndarray) -> tuple[float, np.ndarray]:
            inside, found = x, objective.cost(x)
            if found == math.inf and constrained:  # SLSQP oversteps the edge of a support, so the cost goes on past it
                found = objective.cost(inside := self.conditions.projected(x))
            if found == math.inf:  # a line search can step back only from a finite value
                return (10 + 0.01 * abs(cost)) * scale, np.zeros(len(x))
            self.best = min(self.best, found)
            if self.progress:
                self.progress(-self.best)
            slopes = objective.slopes(inside)
            return (found + slopes @ (x - inside) - cost) * scale, slopes * scale

        return cost_and_slopes, scale

    def _by_lbfgs(self, x: np.ndarray, cost: float, box: Bounds) -> tuple[np.ndarray, bool]:
        function, scale = self._scaled(x, cost, False)
        gains = [math.inf]

        def stop_when_level(intermediate_result: Any) -> None:
            gains.append(intermediate_result.fun / scale)
            if len(gains) > 3 and gains[-4] - gains[-1] < 1e-10 * max(1e2, min(abs(cost + gains[-1]), 1e4)):
                raise StopIteration

        options = {"maxcor": 40, "maxiter": MOST_STEPS, "maxls": 40, "gtol": 1e-9 * scale, "ftol": 0}
        found = minimize(
            function, x, jac=True, method="L-BFGS-B", bounds=box, options=options, callback=stop_when_level
        )
        return found.x, self._steepness(found.x, cost + found.fun / scale) < 1e-3

    def _steepness(self, x: np.ndarray, cost: float) -> float:
        slopes = self.objective.slopes(x)
        slopes[((x <= self.objective.lower) & (slopes > 0)) | ((x >= self.objective.upper) & (slopes < 0))] = 0
        return float(abs(slopes).max() / math.sqrt(max(abs(cost), 100)))

    def _by_slsqp(self, x: np.ndarray, cost: float, box: Bounds) -> tuple[np.ndarray, bool]:
        self.conditions.calibrate(x)
        function, scale = self._scaled(x, cost, True)
        options = {"maxiter": MOST_STEPS // 10, "ftol": 1e-9 * scale}
        sides = self.conditions.for_scipy()
        found = minimize(function, x, jac=True, method="SLSQP", bounds=box, constraints=sides, options=options)
        return self.conditions.projected(found.x), found.status in (0, 8)  # 8: no step downhill is left
