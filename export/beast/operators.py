"""The moves of a chain."""

import math
from typing import Any

import numpy as np

from spforth.export.beast.document import Document

Moves = dict[str, tuple[str, int, dict[str, Any]]]  # the class, the weight and the inputs of each

WEIGHT = 3
SCALING: dict[str, Any] = {"scaleFactor": 0.1, "upper": 10}
OF_AGES: Moves = {
    "scale": ("BactrianScaleOperator", WEIGHT, SCALING),
    "root": ("BactrianScaleOperator", WEIGHT, SCALING | {"rootOnly": "true"}),
}
OF_SHAPE: Moves = {
    "node": ("BactrianNodeOperator", 30, {}),
    "slide": ("BactrianSubtreeSlide", 15, {}),
    "narrow": ("Exchange", 15, {}),
    "wide": ("Exchange", WEIGHT, {"isNarrow": "false"}),
    "wilsonBalding": ("WilsonBalding", WEIGHT, {}),
}


def _add(document: Document, wish: str, spec: str, weight: int, **inputs: object) -> None:
    document.add(document.operators, "operator", spec, wish, **inputs, weight=weight)


def for_parameter(document: Document, id: str, start: np.ndarray, low: float, high: float, is_simplex: bool) -> None:
    """Each moves one item or two, so a long vector needs more turns. Scaling cannot leave a bound."""
    weight, is_inside = max(WEIGHT, len(start)), low < start.min() and start.max() < high
    if is_simplex:
        name, spec, size = "exchange", "BactrianDeltaExchangeOperator", {"delta": round(0.2 / len(start), 4)}
    elif is_inside and math.isfinite(high - low):
        name, spec, size = "interval", "BactrianIntervalOperator", {"scaleFactor": 0.5}
    elif is_inside and low >= 0:
        name, spec, size = "scale", "BactrianScaleOperator", {"scaleFactor": 0.5, "upper": 10}
    else:
        name, spec, size = "walk", "BactrianRandomWalkOperator", {"scaleFactor": min(1, (high - low) / 4)}
    if len(start) > is_simplex:
        _add(document, f"{id}.{name}", spec, weight, parameter="@" + id, **size)


def for_tree(document: Document, tree: str, tips: int) -> None:
    for name, (spec, weight, inputs) in (OF_AGES | OF_SHAPE if tips > 2 else OF_AGES).items():
        _add(document, f"{tree[1:]}.{name}", spec, weight, tree=tree, **inputs)


def for_clock(document: Document, rate: str, tree: str) -> None:
    """The data see only their product."""
    _add(document, f"{rate[1:]}.upDown", "BactrianUpDownOperator", WEIGHT, up=rate, down=tree, scaleFactor=0.1)


def for_branch_rates(document: Document, rates: str) -> None:
    _add(document, f"{rates[1:]}.swap", "SwapOperator", 5, parameter=rates)
