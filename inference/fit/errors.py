"""Standard errors, from the curvature at a maximum and the delta method.

The Hessian comes from differences of the gradient, in the search's coordinates. It is inverted along the directions
that are left open by the equalities, and by the bounds and inequalities that the fit presses on. Steps are measured in
`widths`, each coordinate's standard error if all the others were known, so that no threshold depends on a unit.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space

from spforth.inference.coordinates import Ages, Coordinates, Lengths, Numbers
from spforth.inference.fit.conditions import MARGIN, Conditions
from spforth.inference.fit.objective import Objective
from spforth.kernels.threads import serial_blas
from spforth.model.nodes import Variable
from spforth.text.errors import listing, warn

STEP = 1e-4  # of a coordinate's reach
NEAR = 1e-3  # in widths: the longest step, a distance that is none, and a slope that is none
FLAT = 1e-4  # a change in the cost, over a coordinate's whole reach, that is none
RIDGE = 1e-6  # an eigenvalue that is 0, where the diagonal is 1
WEAK = 1e-4  # one that cannot be told from 0 before the point is polished
STRAY = 1e-4  # of its standard error: how much a number may seem to move with a direction that it does not depend on
OFF_PEAK = 0.1  # in standard errors


class Irregular(Exception):
    """The point is not the top of a smooth hill."""


@serial_blas
@np.errstate(all="ignore")
def standard_errors(objective: Objective, x: np.ndarray, converged: bool) -> dict[Variable, Any]:
    """A number or a list for each fitted variable, in the order of its gradient, with None where there is none."""
    found = {part: np.full(len(_numbers(objective, part, x)), math.nan) for part in objective.parts}
    try:
        if not converged:
            raise Irregular("the fit has not converged")
        if found:
            peak = Peak(objective, x)
            found = {part: peak.errors(part) for part in objective.parts}
    except Irregular as fault:
        warn(f"there are no standard errors, as {fault}")
    else:
        if lacking := [_lacking(part, errors) for part, errors in found.items() if np.isnan(errors).any()]:
            warn(f"no standard error for what is on a bound or not identified: {listing(lacking)}")
    return {part.variable: _written(objective, x, part, errors) for part, errors in found.items()}


class Peak:
    """The cost's quadratic form near a point."""

    def __init__(self, objective: Objective, x: np.ndarray) -> None:
        self.objective, self.conditions, self.x = objective, Conditions(objective), x
        self.conditions.calibrate(x)
        self.tight = self.conditions.is_equality | (self.conditions.residuals(x) < 1e3 * MARGIN)
        self.widths = objective.reach.copy()
        self._measure(exactly=False)
        self._polish()
        self._measure(exactly=True)
        self._decompose(self.bounded & (abs(self.slopes) * self.widths > NEAR), RIDGE)
        if self.curvatures.min(initial=0) < -100 * WEAK or np.linalg.norm(self.slopes @ self.spread) > OFF_PEAK:
            raise Irregular("the fit is not at a smooth maximum")

    def _slopes_at(self, x: np.ndarray) -> np.ndarray:
        return self.objective.slopes(x) if self.objective.cost(x) < math.inf else np.full(len(x), math.nan)

    def _normals(self, x: np.ndarray) -> np.ndarray:
        return self.conditions.jacobian(x)[self.tight] if self.tight.any() else np.zeros((0, len(x)))

    def _measure(self, exactly: bool) -> None:
        """The Hessian, and what it says of each coordinate. A rough one costs half as much, and sets the steps."""
        objective, x = self.objective, self.x
        self.slopes, self.normals = self._slopes_at(x), self._normals(x)
        below, above = x - objective.lower, objective.upper - x
        steps = np.minimum(STEP * objective.reach, NEAR * self.widths) * np.where(below < above, 1, -1)
        is_inside = np.minimum(below, above) > 10 * abs(steps)
        inward = np.linalg.pinv(self.normals * is_inside, 1e-6)
        self.hessian, self.kinked = np.zeros((len(x), len(x))), np.zeros(len(x), dtype=bool)
        for index, step in enumerate(np.diag(steps)):
            change, bend = self._change(step, exactly)
            if np.isnan(change).any():  # it left a support, so take a detour on the inner side of all of them
                detour = 2 * inward @ abs(self.normals @ step)
                change, bend = self._change(step + detour, exactly) - self._change(detour, exactly)
            if np.isnan(change).any():
                raise Irregular("the density is zero right beside the fit")
            self.hessian[index], self.kinked[index] = change / steps[index], abs(bend[index]) > abs(change[index]) / 4
        self.hessian = (self.hessian + self.hessian.T) / 2
        # A coordinate that the data ignore is still determined if a condition ties it to others.
        sizes, tied = abs(self.hessian.diagonal()), (abs(self.normals) > 1e-6).any(axis=0)
        is_flat = sizes * objective.reach**2 < FLAT
        self.flat, self.widths = is_flat & ~tied, np.where(is_flat, objective.reach, sizes**-0.5)
        self.kinked &= ~is_flat
        self.bounded = np.minimum(below, above) < NEAR * self.widths

    def _change(self, step: np.ndarray, exactly: bool) -> np.ndarray:
        """The first and second differences of the slopes. They are one-sided, as a bound may be near."""
        first = self._slopes_at(self.x + step) - self.slopes
        second = self._slopes_at(self.x + 2 * step) - self.slopes - 2 * first if exactly else 0 * first
        return np.array([first - second / 2, second])

    def _decompose(self, held: np.ndarray, least: float) -> None:
        """The covariance is `spread` times its transpose, and the cost is level along the columns of `ridges`."""
        moving = ~(held | self.flat | self.kinked)
        frame = np.diag(self.widths)[:, moving]
        lengths = np.linalg.norm(self.normals @ frame, axis=1)
        lengths[lengths < 1e-6 * np.linalg.norm(self.normals * self.widths, axis=1)] = math.inf
        normals = np.nan_to_num(self.normals @ frame / lengths[:, None])
        forces = np.linalg.lstsq(normals.T, self.slopes @ frame, rcond=1e-6)[0]
        binding = self.conditions.is_equality[self.tight] | (abs(forces) > NEAR)
        hessian = self.hessian
        if binding.any():
            hessian = hessian - self._bending(np.nan_to_num(forces / lengths) * binding, moving)
            frame = frame @ null_space(normals[binding], 1e-6)
        self.curvatures, axes = np.linalg.eigh(frame.T @ hessian @ frame)
        is_level, axes = self.curvatures < least, frame @ axes
        self.spread = axes[:, ~is_level] / np.sqrt(self.curvatures[~is_level])
        self.ridges = np.hstack([axes[:, is_level], np.diag(self.objective.reach)[:, self.flat & ~self.bounded]])

    def _bending(self, multipliers: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """What the conditions' own curvature takes from the Hessian of the Lagrangian."""
        found = np.zeros(self.hessian.shape)
        for index in np.flatnonzero(moving & (multipliers @ self.normals != 0)):
            room = min(self.x[index] - self.objective.lower[index], self.objective.upper[index] - self.x[index])
            size = min(30 * STEP * self.objective.reach[index], room / 2)
            step = size * (np.arange(len(found)) == index)
            if size:
                found[index] = multipliers @ _central(self._normals, self.x, step) / size
        return (found + found.T) / 2

    def _polish(self) -> None:
        """Newton's steps. Even a little off its crest, a ridge that curves would pass for a peak."""
        objective = self.objective
        self._decompose(self.bounded, WEAK)
        for _ in range(6):
            step = self.spread @ (self._slopes_at(self.x) @ self.spread)
            trial = self.conditions.projected(np.clip(self.x - step, objective.lower, objective.upper))
            if not objective.cost(self.x) + 1e-9 > objective.cost(trial):
                break
            self.x = trial

    def errors(self, part: Coordinates) -> np.ndarray:
        """Of a variable's numbers, and NaN where there is none."""
        objective, numbers = self.objective, partial(_numbers, self.objective, part)
        moving = np.flatnonzero(objective.mask(objective.shapers(part)))
        sizes = 1e-6 * objective.reach[moving]
        steps = (size * (np.arange(len(self.x)) == index) for index, size in zip(moving, sizes))
        jacobian = np.array([_central(numbers, self.x, step) for step in steps]).T / sizes
        errors, drift = (np.linalg.norm(jacobian @ axes[moving], axis=1) for axes in (self.spread, self.ridges))
        unhindered = np.linalg.norm(jacobian * self.widths[moving] * ~self.bounded[moving], axis=1)
        errors[(drift > STRAY * errors) | (errors <= 1e-5 * unhindered)] = math.nan
        is_stuck = (self.bounded | self.kinked)[objective.spans[part]]
        errors[np.isin(part.reported, part.nodes[is_stuck]) if isinstance(part, Ages) else is_stuck] = math.nan
        return errors


def _central(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, step: np.ndarray) -> np.ndarray:
    return (function(x + step) - function(x - step)) / 2


def _numbers(objective: Objective, part: Coordinates, x: np.ndarray) -> np.ndarray:
    value = objective.values(x)[part.variable]
    if isinstance(part, Ages):
        return part.numbers(value)
    return value.lengths if isinstance(part, Lengths) else np.atleast_1d(value)


def _lacking(part: Coordinates, errors: np.ndarray) -> str:
    share = "" if np.isnan(errors).all() else f" ({np.isnan(errors).sum()} of {len(errors)})"
    return f'"{part.variable.name}"{share}'


def _written(objective: Objective, x: np.ndarray, part: Coordinates, errors: np.ndarray) -> Any:
    if part.variable in objective.branch_rates:
        errors = objective.state(x).value_of(part.variable.definition).in_text_order(errors)
    found = [None if math.isnan(error) else error for error in errors.tolist()]
    return found[0] if isinstance(part, Numbers) and part.is_scalar else found
