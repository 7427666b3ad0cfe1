"""How large a variable's steps have to be. BEAST's tuning makes a step at most some 50 times smaller in a whole run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis
from spforth.export.partitions import Partition
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator
from spforth.model.nodes import Variable, depended_on

Moved = Callable[[float], Any]  # a variable's value after a step of some size from its start

# The most by which one operator's step is larger than that of the one before.
TUNED, UNTUNED = 30, 5
SPAN = 3  # standard deviations that a step may take, and still be accepted
DECADES = 16  # that a number's digits cover


def ladder(widest: float, finest: float, gap: float = TUNED) -> list[float]:
    """The steps of the operators that cover this range. One alone has the finest, as tuning soon enlarges it."""
    ratio = widest / finest
    rungs = 1 + math.ceil(math.log(ratio, gap)) if ratio > gap else 1
    return [float(f"{step:.2g}") for step in np.geomspace(finest, widest, rungs)]


class Widths:
    """Of the posterior at the start. Alignments would take too long to compute, so they count by their sites."""

    def __init__(self, analysis: Analysis, partitions: list[Partition]) -> None:
        self._sites: dict[Any, int] = {}
        for part in partitions:
            for node in depended_on([part.variable]):
                self._sites[node] = self._sites.get(node, 0) + part.characters[0].shape[1]
        self._evaluator = Evaluator(analysis.graph, densities=False)
        starts = {variable: analysis.value(variable) for variable in analysis.counted if variable.is_random}
        free = {variable: start for variable, start in starts.items() if not analysis.is_observed(variable)}
        self._start = sum(self._evaluator.attempt(free, Engine("numpy")).totals())

    def finest(self, variable: Variable, moved: Moved, widest: float, unit: float = 1) -> float:
        """The step that suits the narrowest term. `unit` is a step that one site could just tell from none."""
        steps = (widest / 10**decade for decade in range(DECADES))
        step = next((step for step in steps if self._is_smooth(variable, moved, step)), widest)
        if sites := self._sites.get(variable):
            return min(step, SPAN * unit / math.sqrt(sites))
        return step

    def _is_smooth(self, variable: Variable, moved: Moved, step: float) -> bool:
        """By a second difference, which a start far from the peak leaves alone. One side may be out of bounds."""
        bends = (
            self._start - 2 * self._at(variable, moved, side) + self._at(variable, moved, 2 * side)
            for side in (step, -step)
        )
        return not math.isfinite(self._start) or any(abs(bend) < SPAN**2 for bend in bends)

    @np.errstate(all="ignore")
    def _at(self, variable: Variable, moved: Moved, step: float) -> float:
        density = sum(self._evaluator.update({variable: moved(step)}).totals())
        self._evaluator.undo()
        return density
