"""The slope of a sum of log-densities for a value, and how to find it where no rule gives it.

A slope has the form of its value: a number for a number, an array or a list for a vector, and a dict of fields for a
tree, a rate matrix, site rates or a distribution. None is a slope of 0, whatever the form.
"""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from spforth.model.values import RateMatrix, SiteRates, is_number
from spforth.model.variation import BranchMatrices, BranchRates, SiteClasses
from spforth.phylo.tree import Tree, TreeNode
from spforth.text.errors import Error

Slope = Any
Moving = Any  # which parts of a value need a slope: True, False, or a list or a dict of those
STEP = 1e-5  # relative; a central difference is then good to about ten digits
MOST_BEND = 1e-6  # of the sum over one step, which is also the slope's relative error
LEAST_CHANGE = 1e-10  # relative to the sum; less is mostly rounding
_FIELDS = {
    Tree: ["lengths"],
    TreeNode: ["tree"],
    RateMatrix: ["rates", "frequencies", "speed"],
    SiteRates: ["rates", "weights"],
    SiteClasses: ["classes", "weights"],
    BranchMatrices: ["choices"],
    BranchRates: ["choices"],
}


def part_of(moving: Moving, key: Any) -> Moving:
    return moving.get(key, False) if isinstance(moving, dict) else moving[key] if isinstance(moving, list) else moving


def conformed(slope: Slope, value: Any) -> Slope:
    """A slope in the one form that a rule for this value expects."""
    if isinstance(value, float):
        return slope
    if isinstance(value, int | str) or slope is None:
        return None
    if isinstance(value, RateMatrix | SiteRates):  # either may have served as a vector
        found = slope if isinstance(slope, dict) else {"rates": slope}
        return {name: _dense(found.get(name), np.shape(getattr(value, name))) for name in _FIELDS[type(value)]}
    if isinstance(value, np.ndarray) or (isinstance(slope, list) and all(map(is_number, value))):
        return _dense(slope, np.shape(value))
    return slope


def _dense(slope: Slope, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(slope, list):
        return np.array([_dense(item, shape[1:]) if len(shape) > 1 else item or 0.0 for item in slope])
    return np.zeros(shape) if slope is None else slope


def added(first: Slope, second: Slope) -> Slope:
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {name: added(first.get(name), second.get(name)) for name in first | second}
    if isinstance(first, list) or isinstance(second, list):
        return [added(*pair) for pair in zip(first, second)]
    return first + second


def age_slopes(tree: Tree, slope: Slope) -> np.ndarray:
    """Those of moving each node alone back in time. The youngest tip takes the tree's latest date with it."""
    found = tree.topology.age_slopes(slope["lengths"])
    found[tree.youngest] -= slope.get("latest") or 0.0
    return found


def dot(slope: Slope, value: Any) -> float:
    """The sum's tangent at a value: what is linear in it, and has this slope."""
    if isinstance(slope, dict):
        return sum(dot(part, getattr(value, name)) for name, part in slope.items())
    if isinstance(slope, list):
        return sum(dot(*pair) for pair in zip(slope, value))
    return 0.0 if slope is None else float(np.vdot(slope, value))


def differenced(function: Callable[[Any], float], value: Any, moving: Moving = True) -> Slope:
    """The slope of a function, by nudging each number in its argument that moves."""
    if not moving:
        return None
    if isinstance(value, float):
        return difference(function, value)
    if isinstance(value, np.ndarray):
        found = np.zeros(value.shape)
        for index in np.ndindex(value.shape):
            if part_of(moving, index[0]):
                found[index] = difference(partial(_with_number, function, value, index), float(value[index]))
        return found
    if isinstance(value, list):
        items = enumerate(value)
        return [differenced(partial(_with_item, function, value, i), item, part_of(moving, i)) for i, item in items]
    names = [field.name for field in fields(value)] if hasattr(value, "log_density") else _FIELDS.get(type(value), [])
    return {
        name: differenced(partial(_with_field, function, value, name), getattr(value, name), part_of(moving, name))
        for name in names
    } or None


def _with_number(function: Callable[[Any], float], array: np.ndarray, index: tuple[int, ...], number: float) -> float:
    (changed := array.copy())[index] = number
    return function(changed)


def _with_item(function: Callable[[Any], float], items: list[Any], index: int, item: Any) -> float:
    return function([*items[:index], item, *items[index + 1 :]])


def _with_field(function: Callable[[Any], float], whole: Any, name: str, part: Any) -> float:
    return function(replace(whole, **{name: part}))


def difference(function: Callable[[float], float], x: float) -> float:
    """The step grows until rounding no longer hides the change, or shrinks until the function hardly bends."""

    def at(point: float) -> float:
        try:
            return function(point)
        except (Error, ArithmeticError, ValueError):
            return math.nan

    middle, step, may_grow, slope = at(x), STEP * abs(x) or 1e-10, True, 0.0
    for _ in range(12):
        up, down = at(x + step) - middle, at(x - step) - middle
        if math.isfinite(up - down):
            slope, bend = (up - down) / (2 * step), abs(up + down)
        else:  # at the edge of its domain
            up, side = (up, step) if math.isfinite(up) else (down, -step)
            down = at(x + 2 * side) - middle
            slope, bend = (4 * up - down) / (2 * side), abs(down - 2 * up)
        if not bend <= MOST_BEND + 1e-12 * abs(middle):
            step, may_grow = step * (0.3 * math.sqrt(MOST_BEND / bend) if math.isfinite(bend) else 1e-3), False
        elif may_grow and step < STEP and max(abs(up), abs(down)) < LEAST_CHANGE * max(abs(middle), 1):
            step = min(STEP, max(1e3 * step, 1e-20))
        else:
            break
        if x + step == x:
            break
    return slope if math.isfinite(slope) else 0.0
