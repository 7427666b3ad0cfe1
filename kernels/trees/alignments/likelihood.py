"""An alignment's term. Each branch holds one message, which goes up it or down it.

A message goes up by P, and down by P's transpose from the root's frequencies, so a chain need not be reversible. The
valid messages point towards the last edit, and a new edit nearby needs few others, whatever the size of the tree.
"""

import math
from collections.abc import Sequence

import numpy as np

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Flags, Floats, FloatTable, Ints
from spforth.kernels.compiled.vectors import load, multiply, splat, store, zeros
from spforth.kernels.tolerances import RAREST_VARIATION
from spforth.kernels.trees.alignments.partials import LANES, Partials, rescale, sum_of_logs, sum_of_scores
from spforth.kernels.trees.alignments.processes import Process, choice_on, distance
from spforth.kernels.trees.alignments.transitions import differentiate, exponentiate, transpose
from spforth.kernels.trees.scope import NO_COLUMN, State, Term
from spforth.kernels.trees.tree import NONE, Tree, sibling_of

MOST_MERGED = 16  # tips in a message that has not been rescaled


class Likelihood(Term):
    tree: Tree
    processes: Sequence[Process]
    roots: FloatTable  # categories x states: the weight times the frequencies
    partials: Partials
    conditioned: int  # if not 0, the term is that of so many sites having none of its patterns
    is_up: Flags
    is_down: Flags
    log_scales: Floats  # what rescaling has taken out of each message
    merged: Ints  # the tips that have gone into it since
    rising: Ints  # a stack
    falling: Ints  # another


def likelihood(state: State, inputs: Sequence[int], tree: Tree, conditioned: int) -> Likelihood:
    """`inputs` are all the slots that its processes read. Those, its roots and partials are the caller's to set."""
    nodes = len(tree.parents)
    fields = {name: np.zeros(nodes, dtype=bool) for name in ("is_up", "is_down")}
    fields |= {name: np.zeros(nodes, dtype=np.int64) for name in ("merged", "rising", "falling")}
    fields["log_scales"] = np.zeros(nodes)
    compute = _log_divisor if conditioned else _log_likelihood
    return Likelihood(
        state, inputs, follow=_follow, compute=compute, is_data=True, tree=tree, conditioned=conditioned, **fields
    )


def rows_needed(tree: Tree, categories: int) -> int:
    return len(tree.parents) * categories + 1


@compiled
def _follow(term: Likelihood) -> None:
    tree = term.tree
    if term.is_stale:
        for node in range(len(tree.parents)):
            term.is_up[node] = term.is_down[node] = False
        _weigh_categories(term)
        return
    for index in range(tree.touched_count):
        node = tree.touched[index]
        if node != tree.top and (tree.is_resized[node] or (tree.is_rewired[node] and term.is_up[node])):
            _spoil(term, node)
        if tree.is_rewired[node]:
            for side in range(2):
                child = tree.children[node, side]
                if child != NONE and term.is_down[child]:
                    _spoil(term, child)


@compiled
def _weigh_categories(term: Likelihood) -> None:
    category = 0
    for process in term.processes:
        for site_weight in process.site_weights:
            for own in process.classes:
                frequencies = process.root if len(process.root) else own.matrices[len(own.selections)].frequencies
                for state in range(len(frequencies)):
                    term.roots[category, state] = process.weight * site_weight * own.weight * frequencies[state]
                category += 1


@compiled
def _spoil(term: Likelihood, node: int) -> None:
    """A branch's message, and those that it has gone into."""
    tree = term.tree
    while term.is_up[node]:
        term.is_up[node] = False
        sibling = sibling_of(tree, node)
        if sibling != NONE and term.is_down[sibling]:
            node = sibling
        elif term.is_up[tree.parents[node]]:
            node = tree.parents[node]
    while term.is_down[node]:
        term.is_down[node] = False
        if node >= tree.tips:
            first, second = tree.children[node, 0], tree.children[node, 1]
            node = first if term.is_down[first] else second


@compiled
def _bring_up(term: Likelihood, node: int) -> None:
    tree, depth = term.tree, 0
    term.rising[0] = node
    while depth >= 0:
        node = term.rising[depth]
        first, second = tree.children[node, 0], tree.children[node, 1]
        if term.is_up[node]:
            depth -= 1
        elif node < tree.tips or (term.is_up[first] and term.is_up[second]):
            _send(term, node, first, second, False)
        else:
            depth += 1
            term.rising[depth] = second if term.is_up[first] else first


@compiled
def _gather(term: Likelihood, focus: int) -> None:
    """Bring the messages to both ends of a branch."""
    tree, node, depth = term.tree, term.tree.parents[focus], 0
    while node != tree.top and not term.is_down[node]:
        term.falling[depth] = node
        node = tree.parents[node]
        depth += 1
    if not term.is_down[node]:
        _start_at_top(term)
    for step in range(depth, -1, -1):
        node = term.falling[step - 1] if step else focus
        sibling = sibling_of(tree, node)
        if sibling != NONE:
            _bring_up(term, sibling)
        if step:
            _send(term, node, tree.parents[node], sibling, True)
    if focus >= tree.tips:
        _bring_up(term, tree.children[focus, 0])
        _bring_up(term, tree.children[focus, 1])


@compiled
def _row(term: Likelihood, node: int, category: int) -> int:
    """Of a message; or of ones, for NONE."""
    return term.tree.tips if node == NONE else term.tree.tips + 1 + node * len(term.roots) + category


@compiled
def _start_at_top(term: Likelihood) -> None:
    top, rows, states = term.tree.top, term.partials.rows, term.partials.states
    data = top if top < term.tree.tips else term.tree.tips
    for category in range(len(term.roots)):
        out = _row(term, top, category)
        for tile in range(0, rows.shape[1], states * LANES):
            for state in range(states):
                at = tile + state * LANES
                partials = multiply(load(rows, data * rows.shape[1] + at, 8), splat(term.roots[category, state]))
                store(rows, out * rows.shape[1] + at, partials)
    term.is_down[top] = True
    term.log_scales[top] = 0
    term.merged[top] = 1


@compiled
def _set_transitions(term: Likelihood, node: int, category: int, wants_slopes: bool) -> None:
    tree, partials = term.tree, term.partials
    for process in term.processes:
        categories = len(process.site_rates) * len(process.classes)
        if 0 <= category < categories:
            own = process.classes[category % len(process.classes)]
            series = own.matrices[choice_on(tree, tree.branches[node], own.selections)]
            rate = process.site_rates[category // len(process.classes)] * series.speed
            time = distance(process, tree, node, term.state.numbers) * rate
            exponentiate(series, time, partials.transitions)
            if wants_slopes:
                is_moved = term.state.slope_column == NO_COLUMN
                for column in process.columns:
                    is_moved = is_moved or column == term.state.slope_column
                differentiate(series, time if is_moved else 0.0, partials.transitions, partials.derivative)
        category -= categories
    term.state.work += 50 + partials.rows.shape[1] * partials.states / 20


@compiled
def _send(term: Likelihood, node: int, x: int, y: int, is_downward: bool) -> None:
    """Carry the product of two nodes' messages along a branch. From a tip, they are NONE."""
    partials = term.partials
    for category in range(len(term.roots)):
        _set_transitions(term, node, category, False)
        if is_downward:
            transpose(partials.transitions, partials.states)
        first = node if x == NONE else _row(term, x, category)
        partials.carry(partials, _row(term, node, category), first, _row(term, y, category))
    log_scale, merged = 0.0, 1 if x == NONE else 0
    for source in (x, y):
        if source != NONE:
            log_scale += term.log_scales[source]
            merged += term.merged[source]
    if merged > MOST_MERGED and not term.conditioned:
        log_scale += rescale(partials, _row(term, node, 0), len(term.roots))
        merged = 1
    term.log_scales[node] = log_scale
    term.merged[node] = merged
    term.is_down[node] = is_downward
    term.is_up[node] = not is_downward


@compiled
def _weigh(term: Likelihood) -> float:
    """Find each pattern's likelihood across the branch above the focus. Gives the log that rescaling has taken out."""
    tree, partials, node = term.tree, term.partials, term.tree.focus
    _gather(term, node)
    parent, sibling, x, y = tree.parents[node], sibling_of(tree, node), tree.children[node, 0], tree.children[node, 1]
    for pattern in range(0, len(partials.sites), LANES):
        store(partials.sites, pattern, zeros(8))
        store(partials.slopes, pattern, zeros(8))
    for category in range(len(term.roots)):
        _set_transitions(term, node, category, term.state.wants_slopes)
        upper, beside = _row(term, parent, category), _row(term, sibling, category)
        first = node if x == NONE else _row(term, x, category)
        partials.weigh(partials, upper, beside, first, _row(term, y, category), term.state.wants_slopes)
    log_scale = 0.0
    for source in (parent, sibling, x, y):
        if source != NONE:
            log_scale += term.log_scales[source]
    return log_scale


@compiled
def _log_likelihood(term: Likelihood) -> float:
    log_scale = _weigh(term)
    if term.state.wants_slopes:
        term.state.slope += sum_of_scores(term.partials, False)
        term.state.information += sum_of_scores(term.partials, True)
    return log_scale + sum_of_logs(term.partials)


@compiled
def _log_divisor(term: Likelihood) -> float:
    _weigh(term)
    partials, rest, slope = term.partials, 1.0, 0.0
    for pattern in range(len(partials.weights)):
        rest -= partials.weights[pattern] * partials.sites[pattern]
        slope -= partials.weights[pattern] * partials.slopes[pattern]
    if term.state.wants_slopes:
        term.state.slope -= term.conditioned * slope / rest
        term.state.information -= term.conditioned * (slope / rest) ** 2
    return -term.conditioned * math.log(rest) if rest > RAREST_VARIATION else -math.inf
