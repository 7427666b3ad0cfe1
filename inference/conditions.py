"""The constraints, and the supports that move, as functions of an optimiser's vector."""

from typing import Any

import networkx as nx
import numpy as np

from spforth.inference.objective import Objective
from spforth.model.nodes import Variable

MARGIN = 1e-9  # kept inside an inequality, so that a strict one holds
STEP = 1e-7


class Conditions:
    def __init__(self, objective: Objective) -> None:
        self.objective, network = objective, objective.evaluator.graph.network
        movable = set().union(*({part.variable, *nx.descendants(network, part.variable)} for part in objective.parts))
        found = objective.conditions(objective.start)
        self.sizes = {v: tuple(map(len, sides)) for v, sides in found.items() if v in movable and any(sides)}
        rows = [(v, k >= margins) for v, (margins, gaps) in self.sizes.items() for k in range(margins + gaps)]
        self.owners, self.is_equality = [v for v, _ in rows], np.array([equal for _, equal in rows], dtype=bool)
        self.units = np.ones(len(rows))

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Each is 0 for an equality that holds, and not negative for an inequality."""
        found, values = self.objective.conditions(x), list[float]()
        for variable, sizes in self.sizes.items():
            margins, gaps = found.get(variable) or ([-1.0] * size for size in sizes)
            values += margins + gaps
        return np.array(values) / self.units - MARGIN * ~self.is_equality

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        steps, base = np.where(x + STEP < self.objective.upper, STEP, -STEP), self.residuals(x)
        return np.array([self.residuals(x + step) - base for step in np.diag(steps)]).T / steps

    def hold(self, x: np.ndarray) -> bool:
        if not self.sizes:
            return True
        inside = (self.residuals(x)[~self.is_equality] >= -MARGIN).all()
        return bool(inside) and self.objective.checker.state.broken.isdisjoint(self.sizes)

    def calibrate(self, x: np.ndarray) -> None:
        """Measure each residual in steps of the vector, whatever the unit of the model."""
        slopes = np.linalg.norm(self.jacobian(x), axis=1)
        self.units = self.units * np.where(slopes > 0, slopes, 1)

    def tight(self, x: np.ndarray) -> list[Variable]:
        """Whose inequalities are broken, or only just hold."""
        if not self.sizes or self.residuals(x).min() > 1e3 * MARGIN:
            return []
        self.calibrate(x)  # or any tiny rate would seem to be at 0
        chosen = np.flatnonzero(~self.is_equality & (self.residuals(x) < 1e3 * MARGIN))
        return list(dict.fromkeys(self.owners[index] for index in chosen))

    def for_scipy(self) -> list[Any]:
        def side(kind: str, rows: np.ndarray) -> Any:
            return {"type": kind, "fun": lambda x: self.residuals(x)[rows], "jac": lambda x: self.jacobian(x)[rows]}

        return [
            side(kind, rows) for kind, rows in (("eq", self.is_equality), ("ineq", ~self.is_equality)) if rows.any()
        ]

    def projected(self, x: np.ndarray) -> np.ndarray:
        """The nearest point at which they hold, by Newton's method, or the last one tried."""
        lower, upper = self.objective.lower, self.objective.upper
        for _ in range(80):
            if self.hold(x):
                break
            residuals = self.residuals(x)
            active = self.is_equality | (residuals < 0)
            jacobian = self.jacobian(x)[active]
            push = -jacobian.T @ residuals[active]
            jacobian[:, ((x <= lower) & (push < 0)) | ((x >= upper) & (push > 0))] = 0
            step = np.linalg.lstsq(jacobian, -residuals[active])[0]
            x = np.clip(x + step / max(1, abs(step).max()), lower, upper)
        return x
