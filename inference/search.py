"""Drive SciPy's optimisers to a maximum at which the constraints hold."""

import math
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, minimize

from spforth.inference.coordinates import Ages, Lengths
from spforth.inference.objective import Objective
from spforth.text.errors import Error, listing, warn

Progress = Callable[[float], None]  # told the best sum so far, after each step
NEGLIGIBLE = 1e-4  # a gain in the sum
MOST_RESTARTS = 8
MOST_STEPS = 5000
MARGIN = 1e-9  # kept inside an inequality, so that a strict one holds


class Search:
    def __init__(self, objective: Objective, progress: Progress | None) -> None:
        self.objective, self.progress = objective, progress
        self.bounds = Bounds(objective.lower, objective.upper)
        self.best = math.inf
        network = objective.evaluator.graph.network
        movable = set().union(*({part.variable, *nx.descendants(network, part.variable)} for part in objective.parts))
        found = objective.conditions(objective.start)
        self.conditions = {v: tuple(map(len, sides)) for v, sides in found.items() if v in movable and any(sides)}
        self.is_equality = np.array([k >= m for m, g in self.conditions.values() for k in range(m + g)], dtype=bool)

    def run(self) -> tuple[np.ndarray, bool]:
        """Most constraints do not bind, so the quicker search, which knows none, goes first."""
        objective = self.objective
        x = objective.start if objective.cost(objective.start) < math.inf else self.projected(objective.start)
        if objective.cost(x) == math.inf:
            reasons = objective.evaluator.evaluate(objective.values(x), objective.engine).reasons()
            cause = reasons[0] if reasons else Error("the density is zero")
            raise Error(
                f"fit cannot start, because {cause.message}", cause.origin, "start elsewhere, with init or --set"
            )
        free, converged = self.unconstrained(self.unsaturated(x))
        if self.satisfies(free) and (converged or not self.conditions):
            return free, converged
        x, converged = self.constrained(self.projected(x if self.satisfies(x) else free))
        if not self.satisfies(x):
            names = [variable.name for variable in objective.state(x).broken] or [v.name for v in self.conditions]
            raise Error(
                f"fit found no values that satisfy {listing(sorted(names))}", next(iter(self.conditions)).origin
            )
        for variable, (margins, _) in objective.conditions(x).items():
            if variable in self.conditions and variable.kind == "constraint" and min(margins, default=1) < 1e3 * MARGIN:
                warn(f'the fit sits on the bound that "{variable.name}" sets', variable.origin)
        return x, converged

    def unsaturated(self, x: np.ndarray) -> np.ndarray:
        """Where lengths or rates are far too large the likelihood is flat, so powers of ten are tried first."""
        objective, best = self.objective, self.objective.cost(x)
        trees_first = sorted(
            zip(objective.parts, objective.spans), key=lambda pair: not isinstance(pair[0], Lengths | Ages)
        )
        for part, span in trees_first if objective.state(x).sites else []:
            trial = x
            for _ in range(8):
                trial, before = trial.copy(), trial
                trial[span] = np.clip(part.shrunk(trial[span]), part.lower, part.upper)
                if (trial == before).all() or (cost := objective.cost(trial)) > best + NEGLIGIBLE:
                    break
                if cost < best - NEGLIGIBLE:
                    x, best = trial, cost
        return x

    def cost_and_slopes(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if (cost := self.objective.cost(x)) == math.inf:  # a line search can step back only from a finite value
            return self.best + 10 + 0.01 * abs(self.best), np.zeros(len(x))
        self.best = min(self.best, cost)
        if self.progress:
            self.progress(-self.best)
        return cost, self.objective.slopes(x)

    def unconstrained(self, x: np.ndarray) -> tuple[np.ndarray, bool]:
        cost = self.objective.cost(x)
        for _ in range(MOST_RESTARTS):
            # SciPy's test on the gain is relative to the sum.
            options = {
                "maxcor": 40,
                "maxiter": MOST_STEPS,
                "maxls": 40,
                "gtol": 1e-9,
                "ftol": 1e-7 / max(abs(cost), 1e3),
            }
            found = minimize(self.cost_and_slopes, x, jac=True, method="L-BFGS-B", bounds=self.bounds, options=options)
            x = self.snapped(found.x)
            gain, cost = cost - (reached := self.objective.cost(x)), reached
            slopes = self.objective.slopes(x)
            slopes[((x <= self.bounds.lb) & (slopes > 0)) | ((x >= self.bounds.ub) & (slopes < 0))] = 0
            steepness = abs(slopes).max() / math.sqrt(max(abs(cost), 100))
            if steepness < 1e-3 or gain < NEGLIGIBLE:
                return x, bool(steepness < 1e-2)
        return x, False

    def snapped(self, x: np.ndarray) -> np.ndarray:
        """A number that is drifting to a bound, over ground too flat for the search to see, is put on it."""
        objective = self.objective
        for part, span in zip(objective.parts, objective.spans):
            drifted = np.flatnonzero(abs(x[span] - part.start) > 4 if not isinstance(part, Lengths | Ages) else [])
            for index in span.start + drifted:
                trial = x.copy()
                trial[index] = (objective.upper if x[index] > objective.start[index] else objective.lower)[index]
                if objective.cost(trial) <= objective.cost(x) + 1e-9:
                    x = trial
        return x

    def constrained(self, x: np.ndarray) -> tuple[np.ndarray, bool]:
        scale = 1 / max(1, math.sqrt(abs(self.best)))  # SLSQP's first step is as long as the gradient

        def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
            cost, slopes = self.cost_and_slopes(x)
            return cost * scale, slopes * scale

        def side(kind: str, chosen: np.ndarray) -> Any:
            return {"type": kind, "fun": lambda x: self.residuals(x)[chosen], "jac": lambda x: self.jacobian(x)[chosen]}

        sides = [
            side(kind, chosen)
            for kind, chosen in (("eq", self.is_equality), ("ineq", ~self.is_equality))
            if chosen.any()
        ]
        cost, options = math.inf, {"maxiter": MOST_STEPS // 5, "ftol": 1e-8 * scale}
        for _ in range(MOST_RESTARTS):
            self.best = min(self.objective.cost(x), 1e300)
            found = minimize(
                scaled, x, jac=True, method="SLSQP", bounds=self.bounds, constraints=sides, options=options
            )
            x = self.projected(found.x)
            gain, cost = cost - (reached := self.objective.cost(x)), reached
            if abs(gain) < NEGLIGIBLE:
                return x, bool(found.success)
        return x, False

    def residuals(self, x: np.ndarray) -> np.ndarray:
        found, residuals = self.objective.conditions(x), []
        for variable, sizes in self.conditions.items():
            margins, gaps = found.get(variable) or ([-1.0] * size for size in sizes)
            residuals += [margin - MARGIN for margin in margins] + gaps
        return np.array(residuals)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        steps, base = np.where(x + 1e-7 < self.objective.upper, 1e-7, -1e-7), self.residuals(x)
        return np.array([self.residuals(x + step) - base for step in np.diag(steps)]).T / steps

    def satisfies(self, x: np.ndarray) -> bool:
        residuals = self.residuals(x)
        broken = self.objective.checker.state.broken.intersection(self.conditions)
        return not broken and bool((residuals[~self.is_equality] >= -MARGIN).all())

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The nearest point that meets the conditions, by Newton's method, or the last one tried."""
        objective = self.objective
        for _ in range(50):
            if self.satisfies(x):
                break
            residuals = self.residuals(x)
            active = self.is_equality | (residuals < 0)
            jacobian = self.jacobian(x)[active]
            push = -jacobian.T @ residuals[active]
            jacobian[:, ((x <= objective.lower) & (push < 0)) | ((x >= objective.upper) & (push > 0))] = 0
            step = np.linalg.lstsq(jacobian, -residuals[active])[0]
            x = np.clip(x + step / max(1, abs(step).max()), objective.lower, objective.upper)
        return x
