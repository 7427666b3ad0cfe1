"""Constraints. One that is named with `=` adds nothing to the log-prior while it holds, and -inf once broken."""

import math

from spforth.model import values
from spforth.model.catalogue import component
from spforth.model.types import Anything, Constraint, Real
from spforth.model.values import brief, equal, is_number
from spforth.text.errors import Error

ROUNDING = 1e-12  # ages are sums of lengths, so equal ones may differ in their last digits


def _exact(value: object) -> str:
    return brief(value, digits=12)


@component("LessThan")
def less_than(left: Real, right: Real) -> Constraint:
    """Requires that left < right."""
    return values.Constraint(left < right, f"{_exact(left)} is less than {_exact(right)}", (right - left,))


@component("GreaterThan")
def greater_than(left: Real, right: Real) -> Constraint:
    """Requires that left > right."""
    return values.Constraint(left > right, f"{_exact(left)} is greater than {_exact(right)}", (left - right,))


@component("Equals")
def equals(left: Anything, right: Anything) -> Constraint:
    """Requires that two values are equal; numbers need agree only to 12 digits."""
    claim = f"{_exact(left)} equals {_exact(right)}"
    if is_number(left) and is_number(right):
        return values.Constraint(math.isclose(left, right, rel_tol=ROUNDING), claim, gaps=(left - right,))
    return values.Constraint(equal(left, right), claim)


@component("Bounded")
def bounded(value: Real, lower: Real, upper: Real) -> Constraint:
    """Requires that lower <= value <= upper."""
    if lower > upper:
        raise Error(f"Bounded needs lower at most upper, but got {brief(lower)} and {brief(upper)}")
    slack = ROUNDING * abs(value)
    claim = f"{_exact(value)} lies between {_exact(lower)} and {_exact(upper)}"
    return values.Constraint(lower - slack <= value <= upper + slack, claim, (value - lower, upper - value))
