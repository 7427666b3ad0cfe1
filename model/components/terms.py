"""Terms. One that is named with `=` is added to the log-prior."""

import math
from typing import Any

import numpy as np

from spforth.kernels.engine import Engine
from spforth.model import types, values
from spforth.model.catalogue import component
from spforth.model.distribution import AnyDistribution, Distribution
from spforth.model.nodes import said_of
from spforth.model.slopes import Moving, Slope, differenced
from spforth.model.types import Anything, Mismatch, Real, Term
from spforth.phylo.tree import Tree
from spforth.text.errors import Error


def _times(factor: float, slope: Slope) -> Slope:
    if isinstance(slope, dict):
        return {name: _times(factor, part) for name, part in slope.items()}
    if isinstance(slope, list):
        return [_times(factor, part) for part in slope]
    return None if slope is None else factor * slope


def _density_slopes(slope: float, _: Any, value: Any, distribution: Distribution) -> Slope:
    accepted = distribution.accept(value)

    def of_value(moving: Moving) -> Slope:
        if isinstance(accepted, float | np.ndarray | Tree):
            return distribution.support.before_check(distribution.value_slope(accepted), value)
        return differenced(lambda nudged: distribution.log_density(distribution.accept(nudged)), value, moving)

    return {
        "value": lambda moving: _times(slope, of_value(moving)),
        "distribution": lambda moving: _times(slope, distribution.parameter_slopes(accepted, moving, Engine())),
    }


def _margins(value: Any, distribution: Distribution) -> tuple[float, ...]:
    """A computed value has no coordinates to keep it in the support, so even a fixed bound is a margin."""
    if not isinstance(value, float | np.ndarray) or isinstance(distribution.support, types.SimplexType):
        return tuple(distribution.margins(value))
    (lower, upper), numbers = distribution.bounds, np.ravel(value).tolist()
    return tuple(gap for x in numbers for gap in (x - lower, upper - x) if gap < math.inf)


@component("Density", slopes=_density_slopes, lowering=("density", "value", "distribution"), release=2)
def density(value: Anything, distribution: AnyDistribution) -> Term:
    """The log-density of any value. On a node's age it is BEAST's calibration, and nothing is renormalised."""
    try:
        accepted = distribution.accept(value)
        amount = distribution.log_density(accepted)
    except Mismatch as fault:
        wanted = types.storage_type(distribution.support)
        raise Error(f"Density under {distribution} needs {wanted}, but {fault.message}", hint=fault.hint) from None
    except Error as error:
        error.message = said_of("the value of Density", error)
        raise
    if not amount < math.inf:
        raise Error(f"Density cannot be computed, as the parameters of {distribution} are too extreme")
    obstacle = distribution.explain(accepted) if amount == -math.inf else ""
    return values.Term(amount, _margins(accepted, distribution), obstacle)


@component("Potential", slopes=lambda slope, _, x: {"x": slope}, lowering=("same", "x"), release=2)
def potential(x: Real) -> Term:
    """The number itself, so that any log-density can be written as a formula."""
    return values.Term(x)
