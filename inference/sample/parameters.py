"""The engine's moves of numbers: each alone, and together with those that bear on the same alignments."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from spforth.inference.sample import joint
from spforth.inference.sample.numbers import chart_of
from spforth.inference.sample.position import Move, Position, Usage
from spforth.inference.sample.split import SplitPosition
from spforth.kernels.trees.moves import charts, parameters
from spforth.kernels.trees.moves.chance import Random
from spforth.model import types
from spforth.model.nodes import Variable

Maker = Callable[..., Any]  # of a compiled move, from its class, its function, what it changes and its own fields
FITTED = ("seen", "moved", "mean", "root", "sum", "squares")
SETTLED = 1  # windows, before which a joint step has no fit
FAR = 0.4  # of its reach
FEW_SINGLES = 0.5  # in each round, in all


class Charts:
    def __init__(self, at: SplitPosition, random: Random) -> None:
        self.at = at
        self.engine = at.engine
        self.random = random

    def size(self, variable: Variable) -> int:
        return len(self.engine.numbers[variable]) if variable in self.engine.numbers else 1

    def sources(self, variables: Sequence[Variable]) -> list[Any]:
        trees = [self.engine.trees[variable] for variable in variables if variable in self.engine.trees]
        return [*trees, *(slot for variable in variables for slot in self.engine.numbers.get(variable, ()))]

    def of(self, variable: Variable, x: np.ndarray) -> list[charts.Chart]:
        """They keep their coordinates in `x`."""
        if variable in self.engine.trees:
            fields = self._fields([], x) | {"tree": self.engine.trees[variable].kernel}
            return [charts.ScaleChart(locate=charts.locate_scale, place=charts.place_scale, **fields)]
        slots = self.engine.numbers[variable]
        if isinstance(variable.type, types.SimplexType):
            fields = self._fields(slots, x) | {"random": self.random}
            return [charts.SimplexChart(locate=charts.locate_simplex, place=charts.place_simplex, **fields)]
        bounds = chart_of(self.at, variable)
        common = {"locate": charts.locate_number, "place": charts.place_number, "low": bounds.low, "high": bounds.high}
        return [charts.NumberChart(**common, **self._fields([slot], x[i : i + 1])) for i, slot in enumerate(slots)]

    def _fields(self, slots: list[int], x: np.ndarray) -> dict[str, Any]:
        own = {"slots": np.array(slots, dtype=np.int64), "before": np.zeros(len(slots))}
        return {"state": self.engine.state, "x": x, **own}


def single_moves(variable: Variable, charts: Charts, make: Maker) -> Iterator[tuple[str, Any]]:
    slots = charts.engine.numbers[variable]
    if isinstance(variable.type, types.SimplexType):
        for slot, partner in pairwise(slots):
            move = make(parameters.ShareMove, parameters.exchange_shares, [slot, partner], slot=slot, partner=partner)
            yield f"exchange of shares of {variable.name}", move
    else:
        for slot, chart in zip(slots, charts.of(variable, np.zeros(len(slots)))):
            move = make(parameters.ChartMove, parameters.random_walk, [slot], charts=[chart], x=chart.x)
            yield f"walk of {variable.name}", move


def blocks(charts: Charts, free: Sequence[Variable]) -> Iterator[list[Variable]]:
    """Of the groups that the engine moves whole. A variable that is too large for a block moves only by its items."""
    engine = charts.engine
    for group in joint.groups_of(charts.at, free):
        block: list[Variable] = []
        is_compiled = all(variable in engine.numbers or variable in engine.trees for variable in group)
        for variable in (v for v in group if is_compiled and charts.size(v) <= joint.LARGEST_BLOCK):
            if sum(map(charts.size, [*block, variable])) > joint.LARGEST_BLOCK:
                yield block
                block = []
            block.append(variable)
        if sum(map(charts.size, block)) > 1:
            yield block


class Joint(Move):
    """Fits a compiled joint step, which the tours make."""

    def __init__(self, variables: Sequence[Variable], charts: Charts, make: Maker, singles: Sequence[Any]) -> None:
        """`singles` are the moves that it makes all but needless."""
        ends = np.cumsum([charts.size(variable) for variable in variables])
        self.size = int(ends[-1])
        self.singles = singles
        x, start = np.zeros(self.size), joint.unfitted(self.size)
        own = [chart for variable, part in zip(variables, np.split(x, ends)) for chart in charts.of(variable, part)]
        fields = {"charts": own, "x": x, "z": np.zeros(self.size), **{name: start[name] for name in FITTED}}
        self.move = make(parameters.JointMove, parameters.joint_step, charts.sources(variables), step=1e-3, **fields)
        super().__init__(f"joint step of {', '.join(variable.name for variable in variables)}", **start)

    @property
    def tuning(self) -> dict[str, Any]:
        return {"windows": self.windows} | {name: getattr(self.move, name) for name in FITTED}

    @tuning.setter
    def tuning(self, values: dict[str, Any]) -> None:
        self.windows = values["windows"]
        for name in FITTED:
            setattr(self.move, name, values[name])

    def make(self, at: Position) -> None:
        pass

    def refit(self, at: Position) -> None:
        self._weigh_singles()
        self._fit()
        self.move.tries = 0  # so that its reach is tuned afresh
        self.move.step = max(self.move.step, 0.3)

    def _weigh_singles(self) -> None:
        """They are seldom tried while the joint step reaches far."""
        is_enough = self.windows >= SETTLED and self.move.step > FAR
        for single in self.singles:
            single.chance = FEW_SINGLES / max(len(self.singles), 1) if is_enough else 1.0

    def refine(self) -> None:
        self._weigh_singles()
        self.move.step = joint.reach_after(self.move.step, self.move.moved / (self.move.seen + 1))
        self._fit()

    def _fit(self) -> None:
        tuning = self.tuning
        if seen := tuning["seen"]:
            variances = np.maximum(tuning["squares"].diagonal() / seen - (tuning["sum"] / seen) ** 2, 0)
            self.tuning = joint.refitted(tuning, variances + 1e-8)

    def parts(self, whole: Usage) -> Iterator[Usage]:
        yield from ()
