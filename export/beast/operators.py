"""The moves of a chain."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis, number
from spforth.export.beast.dates import MovingTip
from spforth.export.beast.document import Document, references
from spforth.export.beast.steps import TUNED, UNTUNED, Widths, ladder
from spforth.export.partitions import Partition
from spforth.export.ranges import marginals
from spforth.model import types
from spforth.model.nodes import Variable

WEIGHT = 3
FEW_TIPS = 10  # that move; more would crowd out the other moves
SCALING: dict[str, Any] = {"upper": 10}  # the most that tuning makes of a step
TREE_STEP = 0.1  # as a share of its height
LOG_STEP = 0.5  # the widest that a logarithm or a logit starts with
SMALLEST_SHARE = 1e-12  # to which exchanges take an item of a simplex
SPARSE = 1e-3  # of an item's usual size
RARE = 0.01  # of a prior
ONE_SD = [NormalDist().cdf(z) for z in (-1, 0, 1)]
NARROW = 1e-5  # of its bounds: in a narrower interval, rounding takes BEAST's move outside, and it stops


@dataclass(frozen=True)
class Parameter:
    """A number or a vector that a chain moves."""

    ids: list[str]  # one, or one for each item
    start: np.ndarray
    low: float
    high: float


@dataclass(frozen=True)
class Move:
    """A random walk on some function of a number."""

    name: str
    spec: str
    inputs: dict[str, Any]
    forth: Callable[[Any], Any]
    back: Callable[[Any], Any]
    gap: float = TUNED


SCALE = Move("scale", "BactrianScaleOperator", SCALING, np.log, np.exp)
WALK = Move("walk", "BactrianRandomWalkOperator", {}, np.positive, np.positive)
# Tuning takes no note of a step that passes a bound, so it would make this one ever larger.
CONFINED_WALK = replace(WALK, inputs={"optimise": "false"}, gap=UNTUNED)


def _move_for(parameter: Parameter) -> Move:
    """Only a walk can leave a bound."""
    low, high = parameter.low, parameter.high
    is_inside = low < parameter.start.min() and parameter.start.max() < high
    if (low, high) == (-math.inf, math.inf):
        return WALK
    if is_inside and low >= 0 and high == math.inf:
        return SCALE
    if not (is_inside and NARROW * max(-low, high) < high - low < math.inf):
        return CONFINED_WALK
    return Move(
        "interval",
        "BactrianIntervalOperator",
        {"inclusive": "false"},  # on a bound, a Beta's density may stop the run
        lambda x: np.log(np.divide(x - low, high - x)),
        lambda y: low + (high - low) / (1 + np.exp(-y)),
    )


class Operators:
    def __init__(self, analysis: Analysis, document: Document, partitions: list[Partition]) -> None:
        self._value, self._document, self._widths = analysis.value, document, Widths(analysis, partitions)

    def _add(self, wish: str, spec: str, weight: int, *children: Any, **inputs: Any) -> None:
        self._document.add(self._document.operators, "operator", spec, wish, *children, **inputs, weight=weight)

    def _moves(self, parameter: Parameter, move: Move, steps: list[float]) -> None:
        """Each moves one item, so a long vector needs more turns."""
        weight = math.ceil(max(WEIGHT, parameter.start.size) / len(parameter.ids))
        for id in parameter.ids:
            for step in steps:
                inputs = {"parameter": "@" + id, "scaleFactor": number(step), **move.inputs}
                self._add(f"{id}.{move.name}", move.spec, weight, **inputs)

    def for_variable(self, variable: Variable, parameter: Parameter) -> None:
        if isinstance(variable.type, types.SimplexType):
            self._exchanges(variable, parameter)
        else:
            move = _move_for(parameter)
            self._moves(parameter, move, ladder(*self._range(variable, move), move.gap))

    def for_stand_in(self, parameter: Parameter, variables: list[Variable]) -> None:
        """One that is computed from positive variables, and is in the state in their place."""
        finest = min((self._range(variable, SCALE)[1] for variable in variables), default=LOG_STEP)
        self._moves(parameter, _move_for(parameter), ladder(LOG_STEP, finest))

    @np.errstate(all="ignore")
    def _range(self, variable: Variable, move: Move) -> tuple[float, float]:
        """The widest step crosses the prior, or the way to it from the start."""
        start, (prior, *_) = self._value(variable), marginals(self._value(variable.definition))
        is_linear = move.spec == WALK.spec
        below, middle, above = (move.forth(prior.quantile(level)) for level in ONE_SD)
        widest = float(max((above - below) / 2, np.max(abs(move.forth(start) - middle))))
        if not 0 < widest < (math.inf if is_linear else LOG_STEP):
            widest = LOG_STEP

        def moved(step: float) -> Any:
            return move.back(move.forth(start) + step).tolist()

        unit = min(1, np.max(np.abs(start)) or 1) if is_linear else 1
        return widest, self._widths.finest(variable, moved, widest, unit)

    def _exchanges(self, variable: Variable, parameter: Parameter) -> None:
        """These too are confined, so they are not tuned. An item that visits 0 needs every size of step on its way."""
        if (size := parameter.start.size) == 1:
            return

        def moved(step: float) -> np.ndarray:
            signs = np.resize([1, -1], size)
            return parameter.start + step * (signs - signs.mean())

        widest = 0.5 / size
        finest = self._widths.finest(variable, moved, widest, unit=1 / size)
        if (smallest := marginals(self._value(variable.definition))[0].quantile(RARE)) < SPARSE * widest:
            finest = min(finest, max(smallest, SMALLEST_SHARE))
        for step in ladder(widest, finest, UNTUNED):
            wish, items = f"{self._document.ids.of[variable]}.exchange", references("parameter", parameter.ids)
            inputs = {"delta": number(step), "autoOptimize": "false"}
            self._add(wish, "BactrianDeltaExchangeOperator", max(WEIGHT, size), *items, **inputs)

    def for_tree(self, variable: Variable, tree: str) -> None:
        start = self._value(variable)

        def moved(step: float) -> Any:
            return start.with_ages(np.where(start.topology.degrees, start.ages * math.exp(step), start.ages))

        def add(name: str, spec: str, weight: int, **inputs: Any) -> None:
            self._add(f"{tree[1:]}.{name}", spec, weight, tree=tree, **inputs)

        for step in ladder(TREE_STEP, self._widths.finest(variable, moved, TREE_STEP)):
            add("scale", SCALE.spec, WEIGHT, scaleFactor=number(step), **SCALING)
        add("root", SCALE.spec, WEIGHT, scaleFactor=TREE_STEP, **SCALING, rootOnly="true")
        if len(start.topology.tips) > 2:
            add("node", "BactrianNodeOperator", 30)
            add("slide", "BactrianSubtreeSlide", 15, size=f"{TREE_STEP * (start.height or 1):.2g}")
            add("narrow", "Exchange", 15)
            add("wide", "Exchange", WEIGHT, isNarrow="false")
            add("wilsonBalding", "WilsonBalding", WEIGHT)

    def for_tip(self, tree: str, taxa: str, tip: MovingTip, tips: int) -> None:
        """For one of so many. BEAST's random walk of a tip is not symmetric if its steps reach past the parent."""
        factor = number(max(tip.youngest / tip.oldest, 0.5))
        weight = WEIGHT if tips <= FEW_TIPS else 1
        self._add(f"{taxa[1:]}.scale", "TipDatesScaler", weight, tree=tree, taxonset=taxa, scaleFactor=factor)

    def for_clock(self, rate: str, tree: str) -> None:
        """The data see only their product."""
        self._add(f"{rate[1:]}.upDown", "BactrianUpDownOperator", WEIGHT, up=rate, down=tree, scaleFactor=TREE_STEP)

    def for_branch_rates(self, rates: str) -> None:
        self._add(f"{rates[1:]}.swap", "SwapOperator", 5, parameter=rates)
