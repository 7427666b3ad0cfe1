"""Where partials have to be rescaled so that none can underflow.

Two bounds, in bits, go up the tree. `floor`: no partial of an operand, other than an exact zero, is below
2**-floor. `spread`: none is further than that below the largest of its pattern and rate category. A branch adds
its `cost`, the bits of its smallest transition probability, to the floor. If it mixes (every state can reach
every other) it resets the spread to its cost. A join adds its operands' bounds; rescaling makes floor = spread.
"""

import math
from collections.abc import Callable

import numpy as np

from spforth.kernels.plan import Schedule

OPERAND_BITS = 500.0  # the product of two is still a normal double


def branch_costs(transitions: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's cost, and whether it mixes. A category of rate 0 keeps partials at 0 or 1, and is left out."""
    matrices = (transitions if moving.all() else transitions[:, moving]).reshape(len(transitions), -1)
    smallest = matrices.min(axis=1, initial=1)
    mixes = smallest > 0
    if not mixes.all():
        smallest[~mixes] = matrices[~mixes].min(axis=1, initial=1, where=matrices[~mixes] > 0)
    return -np.log2(smallest), mixes


def mark(joins: list[list[int]], costs: list[float], mixes: list[bool], slack: float, marks: np.ndarray) -> bool:
    """Mark the joins to rescale, given each operand's branch. False if no choice is provably safe."""
    tips = len(costs) - len(joins)
    floor, spread = costs.copy(), costs.copy()
    for join in range(len(joins)):
        left, right = joins[join]
        cost = costs[tips + join]
        low, wide = floor[left] + floor[right], spread[left] + spread[right]
        if low + cost > OPERAND_BITS:
            marks[join] = True
            low = wide + slack
        if low + cost > OPERAND_BITS or max(floor[left], floor[right]) > OPERAND_BITS:
            return False
        floor[tips + join] = low + cost
        spread[tips + join] = cost if mixes[tips + join] else wide + cost
    return True


def joins_to_rescale(
    schedule: Schedule, transitions: np.ndarray, moving: np.ndarray, compiled_mark: Callable[..., bool] | None = None
) -> np.ndarray | None:
    """None where the states of one site may drift further apart than doubles reach, as in a huge polytomy."""
    costs, mixes = branch_costs(transitions, moving)
    marks = np.zeros(len(schedule.joins), dtype=bool)
    slack = math.log2(2 * transitions.shape[-1])  # a rescaled row sums to at least 1/2
    joins, costs, mixes = schedule.joins, costs[schedule.branches], mixes[schedule.branches]
    if compiled_mark:
        return marks if compiled_mark(joins, costs, mixes, slack, marks) else None
    return marks if mark(joins.tolist(), costs.tolist(), mixes.tolist(), slack, marks) else None
