"""Ways to move by a power of ten, which cross ground that is too flat for a slope to lead over it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from spforth.inference.coordinates import DECADE, Ages, Numbers
from spforth.inference.fit.objective import Objective
from spforth.model import types
from spforth.model.nodes import Call

Stride = Callable[[np.ndarray, int], np.ndarray]  # from a point, down or up
MOST_INPUTS = 50  # coordinates above a ridge's inputs


def along(objective: Objective, mask: np.ndarray) -> Stride:
    """Some coordinates move together."""
    parts = objective.owners(mask)
    return lambda x, sign: np.where(mask, objective.changed(x, parts, lambda part, y: part.stepped(y, sign)), x)


def declared(objective: Objective) -> list[Stride]:
    """The ridges that components declare. Those that scale one time tree are followed together."""
    found: dict[Any, tuple[dict[Ages, float], dict[Any, float]]] = {}
    for call, powers in _ridges(objective):
        inputs = {call.arguments[name]: power for name, power in powers.items() if name in call.arguments}
        of_trees = {x: power for x, power in inputs.items() if types.type_of(x).family == "tree"}
        ages = {p: power for x, power in of_trees.items() for p in objective.above([x]) if isinstance(p, Ages)}
        numbers = {x: power for x, power in inputs.items() if x not in of_trees}
        if bool(ages) == bool(of_trees) and (parts := _numbers_above(objective, numbers)):
            found.setdefault(tuple(ages or parts), (ages, {}))[1].update(numbers)
    in_order = sorted(found, key=lambda parts: [part.variable.name for part in parts])
    return [partial(_follow, objective, *found[parts]) for parts in in_order]


def _ridges(objective: Objective) -> Iterator[tuple[Call, Mapping[str, float]]]:
    calls = (node for node in objective.evaluator.order if isinstance(node, Call) and not node.fixed)
    return ((call, powers) for call in calls for powers in call.component.ridges)


def _numbers_above(objective: Objective, inputs: Mapping[Any, float]) -> list[Numbers]:
    parts = [part for part in objective.above(inputs) if isinstance(part, Numbers)]
    return parts if objective.mask(parts).sum() <= MOST_INPUTS else []


def _follow(
    objective: Objective, ages: Mapping[Any, float], inputs: Mapping[Any, float], x: np.ndarray, sign: int
) -> np.ndarray:
    moved = objective.changed(x, ages, lambda part, y: part.stepped(y, sign * ages[part]))
    return scaled(objective, moved, {argument: sign * power * DECADE for argument, power in inputs.items()})[0]


def scaled(objective: Objective, x: np.ndarray, logs: Mapping[Any, float]) -> tuple[np.ndarray, bool]:
    """The point at which some inputs of components are multiplied by e to these powers, and whether it was found.

    Inputs may be computed in any way, so this is Newton's method on the numbers that they come from.
    """

    def sizes(point: np.ndarray) -> list[np.ndarray]:
        state = objective.outline(point)
        return [np.log(np.abs(np.array(state.value_of(argument), dtype=float).ravel())) for argument in logs]

    def misses(point: np.ndarray) -> np.ndarray:
        found = np.concatenate(sizes(point))
        return np.nan_to_num(wanted - found, nan=0, posinf=0, neginf=0) if found.shape == wanted.shape else 0 * wanted

    def moved(logs: np.ndarray) -> np.ndarray:
        point = x.copy()
        for part in parts:
            point[objective.spans[part]] = part.multiplied(x[objective.spans[part]], logs[objective.spans[part]])
        return point

    wanted = np.concatenate([size + log for size, log in zip(sizes(x), logs.values())])
    parts = _numbers_above(objective, logs)
    steps = -1e-6 * (np.flatnonzero(objective.mask(parts))[:, None] == np.arange(len(x)))
    for _ in range(6):
        if abs(missed := misses(x)).max() < 1e-4 * min(map(abs, logs.values())) or not parts:
            return x, bool(parts)
        jacobian = np.array([missed - misses(moved(step)) for step in steps]).T
        step = np.linalg.lstsq(jacobian, missed, rcond=1e-6)[0] @ steps
        x = np.clip(moved(np.clip(step, -2 * DECADE, 2 * DECADE)), objective.lower, objective.upper)
    return x, False
