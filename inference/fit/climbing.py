"""Climb to the nearest maximum with SciPy's optimisers, in coordinates scaled by the curvature that is found there."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from spforth.inference.fit.conditions import Conditions
from spforth.inference.fit.objective import Objective
from spforth.text.stopping import in_time, is_due

Progress = Callable[[float], None]  # told the best sum so far, after each step
NEGLIGIBLE = 1e-4  # a gain in the sum
MOST_ROUNDS = 60
MOST_STEPS = 300  # in one round
STEPS_ON_LEASH = 4  # a round ends once a coordinate has been at the end of its reach for so long
LEAST_CURVATURE = 1e-6
FLAT = 0.05  # with less slope and curvature than this, a coordinate says nothing of what lies further off


@dataclass(frozen=True)
class Summit:
    x: np.ndarray
    cost: float
    converged: bool
    flat: np.ndarray  # which coordinates are


class _Due(Exception):
    pass


class Climber:
    def __init__(self, objective: Objective, conditions: Conditions, progress: Progress | None) -> None:
        self.objective, self.conditions, self.progress = objective, conditions, progress
        self.best, self.rng = math.inf, np.random.default_rng(0)

    def climb(self, x: np.ndarray, constrained: bool) -> Summit:
        """Each round measures the curvature, and then runs an optimiser within each coordinate's reach."""
        objective, cost, gain = self.objective, self.objective.cost(x), math.inf
        curvatures, flat = self._curvatures(x, np.full(len(x), 100.0), 2), np.zeros(len(x), dtype=bool)
        for done in in_time(range(MOST_ROUNDS)):
            if (freed := objective.freed(x)).tobytes() != x.tobytes() and self._allows(freed, constrained):
                x, cost = freed, objective.cost(freed)
            slopes, curvatures = objective.slopes(x), self._curvatures(x, curvatures, 2)
            flat = np.maximum(curvatures, abs(slopes)) < FLAT
            scales = np.maximum(curvatures, abs(slopes) / objective.reach) ** -0.5
            promise = self._promise(x, slopes, scales)
            if done and (promise < NEGLIGIBLE / 1e3 or gain < NEGLIGIBLE / 10):
                return Summit(x, cost, constrained or promise < 100 * NEGLIGIBLE, flat)
            reached, is_done = (self._by_slsqp if constrained else self._by_lbfgs)(x, cost, scales, done)
            if not self._allows(reached, constrained) or not (gain := cost - objective.cost(reached)) > -NEGLIGIBLE:
                return Summit(x, cost, False, flat)
            x, cost = reached, cost - gain
            if gain < NEGLIGIBLE and not is_done:
                return Summit(x, cost, False, flat)
        return Summit(x, cost, False, flat)

    def _allows(self, x: np.ndarray, constrained: bool) -> bool:
        return (not constrained or self.conditions.hold(x)) and self.objective.cost(x) < math.inf

    def _promise(self, x: np.ndarray, slopes: np.ndarray, scales: np.ndarray) -> float:
        """What Newton's method would gain, if each coordinate were on its own."""
        steps = np.clip(-slopes * scales**2, self.objective.lower - x, self.objective.upper - x)
        return float(-slopes @ steps / 2)

    def _curvatures(self, x: np.ndarray, guess: np.ndarray, probes: int) -> np.ndarray:
        """The size of each row of the Hessian, from the change in the slopes along a few random directions."""
        objective, slopes = self.objective, self.objective.slopes(x)
        changes, moves = np.zeros((2, len(x)))
        for _ in in_time(range(probes)):
            step = np.minimum(1e-3 / np.sqrt(guess), 0.01) * self.rng.uniform(0.5, 1.5, len(x))
            step *= self.rng.choice([-1, 1], len(x))
            step[(x + step < objective.lower) | (x + step > objective.upper)] *= -1
            if objective.cost(moved := np.clip(x + step, objective.lower, objective.upper)) < math.inf:
                changes, moves = changes + (objective.slopes(moved) - slopes) ** 2, moves + step**2
        return np.maximum(np.sqrt(changes / moves), LEAST_CURVATURE) if moves.any() else guess

    def _scaled(self, origin: np.ndarray, cost: float, scales: np.ndarray, constrained: bool) -> Any:
        """The cost and the slopes as functions of scaled steps, the box of those, and the point that steps lead to."""
        objective = self.objective

        def point(z: np.ndarray) -> np.ndarray:
            x = np.where(z <= least, objective.lower, np.where(z >= most, objective.upper, origin + z * scales))
            return np.clip(x, objective.lower, objective.upper)

        def cost_and_slopes(z: np.ndarray) -> tuple[float, np.ndarray]:
            found = objective.cost(inside := (x := point(z)))
            if found == math.inf and constrained:  # SLSQP oversteps the edge of a support, so the cost goes on past it
                found = objective.cost(inside := self.conditions.projected(x))
            if found == math.inf:  # a line search can step back only from a finite value
                return 10 + 0.01 * abs(cost), np.zeros(len(z))
            self.best = min(self.best, found)
            if self.progress:
                self.progress(-self.best)
            slopes = objective.slopes(inside)
            return found + slopes @ (x - inside) - cost, slopes * scales

        least, most, leash = (
            (objective.lower - origin) / scales,
            (objective.upper - origin) / scales,
            objective.reach / scales,
        )
        return cost_and_slopes, Bounds(np.maximum(least, -leash), np.minimum(most, leash)), point

    def _by_lbfgs(self, x: np.ndarray, cost: float, scales: np.ndarray, done: int) -> tuple[np.ndarray, bool]:
        function, box, point = self._scaled(x, cost, scales, False)
        costs, leashed, leash = [0.0], 0, 0.999 * self.objective.reach / scales

        def stop_when_level(intermediate_result: Any) -> None:
            nonlocal leashed
            costs.append(intermediate_result.fun)
            leashed += (abs(intermediate_result.x) > leash).any()
            is_level = len(costs) > 5 and costs[-6] - costs[-1] < 1e-7 + 1e-12 * abs(cost)
            if is_level or leashed > STEPS_ON_LEASH or is_due():
                raise StopIteration

        steps = min(MOST_STEPS, 15 << done)  # far from the top, a curvature soon goes out of date
        options = {"maxcor": 30, "maxiter": steps, "maxls": 30, "gtol": 1e-5, "ftol": 0}
        found = minimize(
            function, 0 * x, jac=True, method="L-BFGS-B", bounds=box, options=options, callback=stop_when_level
        )
        return point(found.x), True

    def _by_slsqp(self, x: np.ndarray, cost: float, scales: np.ndarray, done: int) -> tuple[np.ndarray, bool]:
        scales = np.minimum(scales, 1)  # where the cost is flat, a constraint still bends
        function, box, point = self._scaled(x, cost, scales, True)
        sides, options = self.conditions.for_scipy(x, scales), {"maxiter": MOST_STEPS // 3, "ftol": 1e-9}

        def stop_when_due(_: np.ndarray) -> None:
            if is_due():
                raise _Due  # before SciPy 1.17, SLSQP takes no StopIteration

        settings = {"bounds": box, "constraints": sides, "options": options, "callback": stop_when_due}
        try:
            found = minimize(function, 0 * x, jac=True, method="SLSQP", **settings)
        except _Due:
            return x, False
        return self.conditions.projected(point(found.x)), found.status in (0, 8)  # 8: no step downhill is left
