"""Climb to a peak of tree space: Newton's steps on the lengths, and lazy SPR wherever something has lately changed."""

import math
from typing import NamedTuple

import numpy as np

from spforth.kernels.compiled.jit import inlined, inner, lazy_entry
from spforth.kernels.walk import messages, regrafting
from spforth.kernels.walk.arithmetic import on_branch
from spforth.kernels.walk.messages import across, is_tip, others
from spforth.kernels.walk.state import NONE, TIP_COUNT, Walk

Array = np.ndarray
LEAST_GAIN = 0.01  # of a move that is kept
MOST_STEPS = 12  # on one length
RADIUS = 10  # of a scan, in branches
MOST_POLISHED = 2  # of the places that a scan finds


class Climb(NamedTuple):
    prior: Array  # of a length, log f = a log x + b x + c log(x)^2; then the least and the greatest length
    most_lost: float  # a scan goes no further where its score is so far below its best
    slack: float  # a place is polished if its score is at most so far below that of where the subtree was
    awake: Array  # the nodes whose subtrees are still to be tried
    best: Array  # the places in a scan


@inlined
def _prior(prior: Array, x: float) -> float:
    return (prior[0] + prior[2] * math.log(x)) * math.log(x) + prior[1] * x


@inner
def _with_prior(w: Walk, c: Climb, likelihood: float) -> float:
    for branch in range(len(w.ends) if c.prior[0] or c.prior[1] or c.prior[2] else 0):
        likelihood += _prior(c.prior, w.lengths[0, branch]) if w.lengths[0, branch] else 0.0
    return likelihood


@inner
def _optimise(w: Walk, c: Climb, branch: int) -> float:
    """Each step goes to the top of the curve a log x - b x that fits. Gives the log-likelihood."""
    messages.tabulate(w, branch)
    x = kept = min(max(w.lengths[0, branch], c.prior[3]), c.prior[4])
    best = likelihood = -math.inf
    for _ in range(MOST_STEPS):
        w.lengths[0, branch] = x
        found, slope, bend = on_branch(w, branch, 0)
        if not found + _prior(c.prior, x) > best:
            x = math.sqrt(x * kept)
            continue
        best, likelihood, kept = found + _prior(c.prior, x), found, x
        power = c.prior[0] + 2 * c.prior[2] * math.log(x)
        slope, bend = slope + power / x + c.prior[1], bend + (2 * c.prior[2] - power) / (x * x)
        if bend < 0 and slope < -bend * x * 0.75:
            x *= bend * x / (bend * x + slope)
        else:
            x = max(4 * x, x - slope / bend if bend < 0 else 0.0) if slope > 0 else x / 100
        x = min(max(x, c.prior[3]), c.prior[4])
        if slope * (x - kept) < LEAST_GAIN / 2:
            break
    w.lengths[0, branch] = kept
    messages.spoil(w, branch)
    return likelihood


@inner
def _wake(w: Walk, c: Climb, node: int) -> None:
    """It and its neighbours."""
    for turn in range(0 if is_tip(w, node) else 3):
        c.awake[node] = c.awake[across(w, w.links[node, turn], node)] = True


@inner
def _move_subtree(w: Walk, c: Climb, node: int, held: int) -> None:
    kept, spare = others(w, node, held)
    if not (w.lengths[0, kept] > 0 and w.lengths[0, spare] > 0) or (w.locked[kept] and w.locked[spare]):
        return
    if w.locked[spare]:
        kept, spare = spare, kept
    before, stalk = _with_prior(w, c, messages.likelihood(w, node)), w.lengths[0, held]
    beyond, far, lengths = across(w, kept, node), across(w, spare, node), (w.lengths[0, kept], w.lengths[0, spare])
    regrafting.detach(w, node, kept, spare)
    found = regrafting.scan(w, held, kept, 0.5, RADIUS, c.most_lost, beyond if w.locked[kept] else NONE)
    for rank in range(MOST_POLISHED):
        chosen = 0
        for index in range(1, found):
            if w.scores[index] > (w.scores[chosen] if chosen else w.scores[0] - c.slack):
                chosen = index
        c.best[rank] = w.visited[chosen]
        w.scores[chosen] = -math.inf if chosen else w.scores[0]
    for rank in range(MOST_POLISHED):
        target = c.best[rank]
        if target == kept:
            break
        whole = w.lengths[0, target]
        regrafting.attach(w, node, held, spare, target, 0.5)
        _optimise(w, c, target)
        after = _optimise(w, c, spare)
        after = _optimise(w, c, held) if stalk else after
        if before - c.slack / 3 < _with_prior(w, c, after):
            after = _optimise(w, c, kept)
        if _with_prior(w, c, after) > before + LEAST_GAIN:
            for each in (node, beyond, far):
                _wake(w, c, each)
            return
        messages.gather(w, node)
        messages.spoil(w, held)
        w.lengths[0, held] = stalk
        regrafting.detach(w, node, target, spare)
        w.lengths[0, target] = whole
        messages.face(w, kept)
        messages.spoil(w, kept)
        w.lengths[0, kept] = lengths[0] + lengths[1]
    w.ends[kept, 0], w.ends[kept, 1] = beyond, far
    regrafting.attach(w, node, held, spare, kept, lengths[0] / (lengths[0] + lengths[1]))


@inner
def _tour(w: Walk, c: Climb, is_thorough: bool) -> float:
    """Optimise the branches of the nodes that are awake, or all. Gives the height."""
    node, branch = 0, w.links[0, 0]
    for _ in range(2 * len(w.ends)):
        beyond = across(w, branch, node)
        if w.ends[branch, 0] == node and w.lengths[0, branch] and (is_thorough or c.awake[node] or c.awake[beyond]):
            _optimise(w, c, branch)
        node, branch = beyond, branch if is_tip(w, beyond) else others(w, beyond, branch)[0]
    return _with_prior(w, c, messages.likelihood(w, across(w, branch, node)))


@lazy_entry
def climb(w: Walk, c: Climb) -> float:
    """Until every node is asleep. Gives the log-likelihood, with the prior of the lengths."""
    for _ in range(100):
        _tour(w, c, False)
        node, branch = 0, w.links[0, 0]
        for _ in range(2 * len(w.ends)):
            node = across(w, branch, node)
            if c.awake[node] and not is_tip(w, node):
                c.awake[node], held = False, (w.links[node, 0], w.links[node, 1], w.links[node, 2])
                for turn in range(3):
                    if _is_at(w, node, held[turn]):
                        _move_subtree(w, c, node, held[turn])
                w.links[node, 0], w.links[node, 1], w.links[node, 2] = _as_before(w, node, held)
                branch = branch if _is_at(w, node, branch) else w.links[node, 0]
            branch = branch if is_tip(w, node) else others(w, node, branch)[0]
        for tip in range(w.counts[TIP_COUNT]):
            c.awake[tip] = False
        if not c.awake.any():
            break
    return _tour(w, c, True)


@inlined
def _is_at(w: Walk, node: int, branch: int) -> bool:
    return w.ends[branch, 0] == node or w.ends[branch, 1] == node


@inner
def _as_before(w: Walk, node: int, old: tuple[int, int, int]) -> tuple[int, int, int]:
    """A node that still has its branches keeps their order, so that a tour goes on where it was."""
    if _is_at(w, node, old[0]) and _is_at(w, node, old[1]) and _is_at(w, node, old[2]):
        return old
    return w.links[node, 0], w.links[node, 1], w.links[node, 2]


@lazy_entry
def shake(w: Walk, c: Climb, changes: int, short: float, seed: int) -> None:
    """Random NNIs along a random path, mostly across short branches. Their nodes wake."""
    np.random.seed(seed)
    node = w.counts[TIP_COUNT] + int(np.random.random() * (w.counts[TIP_COUNT] - 2))
    for _ in range(200 * changes):
        branch = w.links[node, int(3 * np.random.random())]
        other = across(w, branch, node)
        if is_tip(w, other):
            continue
        if changes and not w.locked[branch] and np.random.random() * (w.lengths[0, branch] + short) < short / 3:
            near, far = others(w, node, branch)[0], others(w, other, branch)[int(2 * np.random.random())]
            messages.gather(w, node)
            messages.interchange(w, branch, node, near, far)
            _wake(w, c, node)
            _wake(w, c, other)
            changes -= 1
        node = other
