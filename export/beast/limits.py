"""Where BEAST's arithmetic fails a density that spforth can compute."""

import math
import sys
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis
from spforth.export.beast.operators import RARE, SMALLEST_SHARE
from spforth.export.ranges import Reach, share_outside
from spforth.model.components.distributions import Beta, Dirichlet, Gamma
from spforth.model.nodes import Call, Variable, is_fixed

LARGEST_SHAPE = 130  # of a Gamma; above it, x to that power overflows
SMALLEST = sys.float_info.min
# Beyond these, a chain cannot tell a value from the end of its range.
HELD: dict[type, tuple[float, float]] = {
    Gamma: (SMALLEST, math.inf),
    Beta: (SMALLEST, math.nextafter(1, 0)),
    Dirichlet: (SMALLEST_SHARE, 1),
}


def is_on_edge(prior: Any, value: Any) -> bool:
    """BEAST's Beta and Dirichlet have no density at 0 or 1, even where it is finite."""
    if isinstance(prior, Dirichlet):
        return not np.all(value)
    return isinstance(prior, Beta) and bool(np.isin(value, prior.bounds).any())


def prepare(analysis: Analysis, variable: Variable) -> None:
    """Give a variable a start that BEAST can take, and warn of any part of its prior that BEAST cannot reach."""
    prior, start = analysis.value(variable.definition), analysis.value(variable)
    if is_on_edge(prior, start):
        middle = prior.default(tuple)
        inside = middle if isinstance(prior, Dirichlet) else np.where(np.isin(start, prior.bounds), middle, start)
        analysis.restart(variable, inside.tolist(), f"whose {prior} has no density at the ends of its range")
    if type(prior) in HELD and (cut := share_outside(prior, *HELD[type(prior)])) > RARE:
        analysis.lose(variable, f"loses {cut:.1%} of its prior in BEAST, which cannot get so near the end of its range")


def fault_of(analysis: Analysis, reach: Reach, call: Call, value: Any) -> str | None:
    """Why BEAST's own Gamma or Beta would fail this value. They compute the density first, and then its logarithm."""
    prior, x = analysis.value(call), np.ravel(analysis.value(value))
    if isinstance(prior, Gamma):
        shape = call.arguments["shape"]
        is_data = is_fixed(value) or (isinstance(value, Variable) and analysis.is_observed(value))
        is_tight = is_data and not is_fixed(shape) and len(x) > 1 and x.mean() ** 2 > LARGEST_SHAPE / 2 * x.var()
        if is_tight or reach.highest(shape) > LARGEST_SHAPE:
            return f"may have a shape above {LARGEST_SHAPE}, where BEAST's Gamma overflows"
    if isinstance(prior, Gamma | Beta) and _underflows(prior, x):
        return f"has a density at the start that is too small for BEAST's {prior}"
    return None


@np.errstate(all="ignore")
def _underflows(prior: Gamma | Beta, x: np.ndarray) -> bool:
    """Or comes so near it that a chain would soon meet a false bound."""
    factors = [prior.log_pdfs(x)]
    if isinstance(prior, Gamma):
        factors += [-prior.rate * x, (prior.shape - 1) * np.log(prior.rate * x)]
    return any((np.isfinite(logs) & (logs < math.log(SMALLEST) / 2)).any() for logs in factors)
