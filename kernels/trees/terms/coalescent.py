"""Coalescents that have a population size for each group of coalescences, and one rate of growth."""

import math
from collections.abc import Sequence

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Ints
from spforth.kernels.trees.scope import State, Term, follow_nothing
from spforth.kernels.trees.terms.events import YOUNGER, Events, exposure_until, refresh


class Coalescent(Term):
    events: Events
    groups: Ints


def coalescent(state: State, sizes: Sequence[int], groups: Sequence[int], events: Events) -> Coalescent:
    counts = np.array(groups, dtype=np.int64)
    return Coalescent(state, sizes, follow=follow_nothing, compute=_log_density, events=events, groups=counts)


@compiled
def _log_density(term: Coalescent) -> float:
    events = term.events
    refresh(events)
    growth = events.arguments[0]
    total = growth * events.coalescence_ages[events.below[events.tree.top, YOUNGER]]
    coalescences, before = 0, 0.0
    for group in range(len(term.groups)):
        size = term.arguments[group]
        coalescences += term.groups[group]
        exposure = exposure_until(events, coalescences)
        total -= term.groups[group] * math.log(size) + (exposure - before) / size
        before = exposure
    return total
