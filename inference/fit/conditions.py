"""The constraints, and the supports that move, as functions of an optimiser's vector."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr

from spforth.inference.fit.objective import Objective
from spforth.model.evaluation import State
from spforth.model.nodes import Variable, is_fixed

MARGIN = 1e-9  # kept inside an inequality, so that a strict one holds
STEP = 1e-7


class Conditions:
    def __init__(self, objective: Objective) -> None:
        self.objective, state = objective, objective.outline(objective.start)
        bearing = (v for v in objective.graph.variables.values() if v.kind != "term" or objective.posterior)
        found = {v: _sides(v, state) for v in sorted(bearing, key=str)}
        above = {v: objective.above([v, v.definition]) for v, sides in found.items() if any(sides)}
        inputs = {v: [each for part in parts for each in objective.shapers(part)] for v, parts in above.items()}
        self.sizes = {v: tuple(map(len, found[v])) for v, parts in inputs.items() if parts}
        self.parts = list(dict.fromkeys(part for parts in inputs.values() for part in parts))
        rows = [(v, k >= margins) for v, (margins, gaps) in self.sizes.items() for k in range(margins + gaps)]
        self.owners, self.is_equality = [v for v, _ in rows], np.array([equal for _, equal in rows], dtype=bool)
        self.units = np.ones(len(rows))

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Each is 0 for an equality that holds, and not negative for an inequality."""
        state, values = self.objective.outline(x), list[float]()
        for variable, sizes in self.sizes.items():
            margins, gaps = _sides(variable, state)
            values += [*margins, *gaps] if (len(margins), len(gaps)) == sizes else [-1.0] * sum(sizes)
        return np.array(values) / self.units - MARGIN * ~self.is_equality

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        base, found = self.residuals(x), np.zeros((len(self.units), len(x)))
        for index in np.flatnonzero(self.objective.mask(self.parts)):
            step = STEP if x[index] + STEP < self.objective.upper[index] else -STEP
            found[:, index] = (self.residuals(x + step * (np.arange(len(x)) == index)) - base) / step
        return found

    def hold(self, x: np.ndarray) -> bool:
        if not self.sizes:
            return True
        inside = (self.residuals(x)[~self.is_equality] >= -MARGIN).all()
        return bool(inside) and self.sizes.keys().isdisjoint(self.objective.outline(x).broken)

    def calibrate(self, x: np.ndarray) -> None:
        """Measure each residual in steps of the vector, whatever the unit of the model."""
        slopes = np.linalg.norm(self.jacobian(x), axis=1)
        self.units = self.units * np.where(slopes > 0, slopes, 1)

    def tight(self, x: np.ndarray) -> list[Variable]:
        """Whose inequalities are broken, or only just hold."""
        if not self.sizes:
            return []
        self.calibrate(x)  # or any tiny rate would seem to be at 0
        chosen = np.flatnonzero(~self.is_equality & (self.residuals(x) < 1e3 * MARGIN))
        return list(dict.fromkeys(self.owners[index] for index in chosen))

    def for_scipy(self, origin: np.ndarray, scales: np.ndarray) -> list[Any]:
        """As functions of scaled steps from a point. Equalities that follow from others would stop SLSQP."""
        self.calibrate(origin)
        equalities = np.flatnonzero(self.is_equality)
        if len(equalities):
            triangle, order = qr(self.jacobian(origin)[equalities].T, mode="r", pivoting=True)
            equalities = equalities[order[: (abs(triangle.diagonal()) > 1e-5).sum()]]

        def side(kind: str, rows: np.ndarray) -> Any:
            return {
                "type": kind,
                "fun": lambda z: self.residuals(origin + z * scales)[rows],
                "jac": lambda z: self.jacobian(origin + z * scales)[rows] * scales,
            }

        kinds = ("eq", equalities), ("ineq", np.flatnonzero(~self.is_equality))
        return [side(kind, rows) for kind, rows in kinds if len(rows)]

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The nearest point at which they hold, by Newton's method, or the last one tried."""
        lower, upper = self.objective.lower, self.objective.upper
        for _ in range(80):
            if self.hold(x):
                break
            self.calibrate(x)
            residuals = self.residuals(x)
            active = self.is_equality | (residuals < 0)
            jacobian = self.jacobian(x)[active]
            push = -jacobian.T @ residuals[active]
            jacobian[:, ((x <= lower) & (push < 0)) | ((x >= upper) & (push > 0))] = 0
            step = np.linalg.lstsq(jacobian, -residuals[active], rcond=1e-6)[0]
            x = np.clip(x + step / max(1, abs(3 * step / self.objective.reach).max()), lower, upper)
        return x


def _sides(variable: Variable, state: State) -> tuple[Sequence[float], Sequence[float]]:
    """What must not be negative, and what must be 0."""
    if (value := state.values[variable]) is None:
        return (), ()
    if variable.kind == "constraint":
        return value.margins, value.gaps
    if variable.kind == "term":
        return value.margins, ()
    prior = variable.is_random and state.value_of(variable.definition)
    if not prior or (prior.is_box and is_fixed(variable.definition)):  # its coordinates' bounds then hold it
        return (), ()
    return prior.margins(value), ()
