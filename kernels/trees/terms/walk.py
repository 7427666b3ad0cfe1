"""A random walk with normal steps."""

import math
from collections.abc import Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.scope import State, Term, follow_nothing
from spforth.kernels.trees.terms.densities import LOG_ROOT_TWO_PI, Density


class Walk(Term):
    """Its arguments are the items, and then the sd."""

    first: Density


def walk(state: State, items: Sequence[int], sd: int, first: Density) -> Walk:
    return Walk(state, [*items, sd], follow=follow_nothing, compute=_log_density, first=first)


@compiled
def sd_of(term: Walk) -> float:
    return term.arguments[len(term.arguments) - 1]


@compiled
def log_first(term: Walk) -> float:
    return term.first.log_pdf(term.first, term.arguments[0])


@compiled
def _log_density(term: Walk) -> float:
    steps, sd, squares = len(term.arguments) - 2, sd_of(term), 0.0
    for index in range(steps):
        distance = (term.arguments[index + 1] - term.arguments[index]) / sd
        squares += distance * distance
    return log_first(term) - steps * (math.log(sd) + LOG_ROOT_TWO_PI) - squares / 2
