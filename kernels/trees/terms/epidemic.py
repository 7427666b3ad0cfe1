"""The birth-death skyline. Its component has the formulas, and the meaning of the rates' names."""

import math
from collections.abc import Sequence

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Struct
from spforth.kernels.tolerances import AT_CHANGE
from spforth.kernels.trees.scope import Dependent, State
from spforth.kernels.trees.terms.birth_death import NO_ORIGIN
from spforth.kernels.trees.terms.densities import log_sum
from spforth.kernels.trees.terms.node_sums import NodeSum
from spforth.kernels.trees.tree import Tree


class Span(Struct):
    start: float
    removal: float
    decay: float
    log_birth: float  # this and the next are in the tree's unit of time
    log_sampling: float
    log_q: float  # this and the next are at its start
    log_seen: float  # of 1 - p
    log_outflow: float
    log_inflow: float


class Spans(Dependent):
    """All that does not depend on the tree. The arrays are views of its arguments."""

    spans: Sequence[Span]
    births: Floats
    removals: Floats
    samplings: Floats
    times: Floats


class Epidemic(NodeSum):
    """Its last argument is the origin."""

    spans: Sequence[Span]


def spans(state: State, by_span: Sequence[Sequence[int]], times: Sequence[int]) -> Spans:
    """`by_span` has the slots of R, δ and s, each with one for every span."""
    size = len(times) + 1
    inputs = [*(slot for slots in by_span for slot in slots), *times]
    made = Spans(state, inputs, follow=_follow, spans=[Span() for _ in range(size)])
    made.births, made.removals, made.samplings, made.times = np.split(made.arguments, [size, 2 * size, 3 * size])
    return made


def epidemic(state: State, of: Spans, origin: int, tree: Tree) -> Epidemic:
    inputs = [*dict.fromkeys(of.inputs.tolist()), origin]
    return Epidemic(state, inputs, tree, part=_part, spans=of.spans)


@compiled
def _follow(of: Spans) -> None:
    if not of.is_stale:
        return
    for index in range(len(of.spans)):
        span = of.spans[index]
        if index == 0:
            span.log_seen = -math.inf
        else:
            span.start = of.times[index - 1]
            span.log_q = _log_q(of.spans[index - 1], span.start)
            span.log_seen = _log_seen(of.spans[index - 1], span.start)
        _set_rates(span, of.births[index], of.removals[index], of.samplings[index])


@compiled
def _set_rates(span: Span, birth: float, removal: float, sampling: float) -> None:
    growth = birth - 1
    span.removal = removal
    span.decay = math.hypot(growth, 2 * math.sqrt(birth * sampling))
    larger = span.decay / 2 + abs(growth) / 2
    smaller = birth * sampling / larger if larger > 0 else 0.0
    below, above = (smaller, larger) if growth >= 0 else (larger, smaller)
    span.log_birth = math.log(birth) + math.log(removal)
    span.log_sampling = math.log(sampling) + math.log(removal)
    span.log_outflow = log_sum(math.log(below), math.log(birth) + span.log_seen)
    span.log_inflow = log_sum(math.log(sampling), math.log(above) + span.log_seen)


@compiled
def _log_blend(span: Span, age: float, log_of_e: float, log_of_reach: float) -> float:
    """Of one multiple of e plus another of its integral from the span's start."""
    elapsed = span.removal * (age - span.start)
    log_e = -span.decay * elapsed
    reach = -math.expm1(log_e) / span.decay if span.decay > 0 else elapsed
    return log_sum(log_of_e + log_e, log_of_reach + math.log(reach))


@compiled
def _log_q(span: Span, age: float) -> float:
    log_e = -span.decay * span.removal * (age - span.start)
    return span.log_q + log_e - 2 * _log_blend(span, age, 0.0, span.log_outflow)


@compiled
def _log_seen(span: Span, age: float) -> float:
    return _log_blend(span, age, span.log_seen, span.log_inflow) - _log_blend(span, age, 0.0, span.log_outflow)


@compiled
def _span_at(term: Epidemic, age: float) -> Span:
    low, high = 0, len(term.spans) - 1
    while low < high:
        middle = (low + high + 1) // 2
        if age > term.spans[middle].start * AT_CHANGE:
            low = middle
        else:
            high = middle - 1
    return term.spans[low]


@compiled
def _part(term: Epidemic, node: int) -> float:
    tree, age, origin = term.tree, term.tree.ages[node], term.arguments[len(term.arguments) - 1]
    span = _span_at(term, age)
    log_q = _log_q(span, age)
    if node < tree.tips:
        return span.log_sampling - log_q
    if tree.parents[node] != tree.top:
        return span.log_birth + log_q
    if origin == NO_ORIGIN:
        return 2 * (log_q - _log_seen(span, age))
    if origin <= age * AT_CHANGE:
        return -math.inf
    first = _span_at(term, origin)
    return span.log_birth + log_q + _log_q(first, origin) - _log_seen(first, origin)
