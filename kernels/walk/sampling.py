"""Draws along a stretch of the walk.

A cursor, which is a node and one of its turns, goes round the tree. With the cursor and the order of the turns drawn at
random, each move is reversible and a step only permutes the states. A coin decides whether a stretch runs forwards or
exactly backwards, which makes the whole of it reversible, so that the caller may accept or refuse it.
"""

import math
from typing import NamedTuple

import numpy as np

from spforth.kernels.compiled.jit import inlined, inner, lazy_entry
from spforth.kernels.walk import messages, regrafting
from spforth.kernels.walk.arithmetic import on_branch
from spforth.kernels.walk.messages import across, is_tip, likelihood, others, spoil
from spforth.kernels.walk.state import NONE, TIP_COUNT, Walk

Array = np.ndarray
LONGEST_SLIDE = 8
RAREST_TRY = 0.03  # the chance of trying to cross a long branch
MOST_SHRINKS = 40
ROOT_WINDOW = 2.0  # in the log of the gap below the root
EACH, AT_ROOT, INTENSITY = range(3)  # the rows of `curves`
LIKELIHOOD, PRIOR = range(2)  # the items of `sums`


class Target(NamedTuple):
    heat: float  # the power of the likelihood
    priors: Array  # for each row of `lengths`, log f = a log x + b x + c log(x)^2, and then its bounds
    curves: Array  # of a time tree's prior, at the ages scale u / (1 - u), for u in even steps from 0
    scale: float  # of the ages, or a typical length
    short: float  # a length that the data can hardly tell from 0
    scans: float  # about how many subtrees are tried on every branch, in a tour
    is_timed: bool
    stem: int  # its branch, or NONE
    compensates: bool  # whether every likelihood has a relaxed clock
    sums: Array  # the log-likelihood, and the change in the log-prior
    path: Array  # of a slide
    levels: Array  # the intensity at each node's age


@inlined
def _accepts(log_ratio: float) -> bool:
    return math.log(np.random.random()) < log_ratio


@inlined
def _coin() -> bool:
    return np.random.random() < 0.5


@inner
def _prior(priors: Array, row: int, x: float) -> float:
    if not priors[row, 3] < x < priors[row, 4]:
        return -math.inf
    log = math.log(x)
    return priors[row, 0] * log + priors[row, 1] * x + priors[row, 2] * log * log


@inner
def _gamma_near(t: Target, row: int, x: float, slope: float, bend: float) -> tuple[float, float]:
    """The shape and the rate of the gamma whose log-density has the posterior's derivatives."""
    power = t.priors[row, 0] + 2 * t.priors[row, 2] * math.log(x)
    slope = t.heat * slope + power / x + t.priors[row, 1]
    shape = max(1 + power - 2 * t.priors[row, 2] - t.heat * bend * x * x, min(1.0, 1 + t.priors[row, 0]), 0.1)
    return shape, max((shape - 1) / x - slope, shape / (10 * x + (0 if row else t.scale)))


@inlined
def _log_gamma(x: float, shape: float, rate: float) -> float:
    return shape * math.log(rate) - math.lgamma(shape) + (shape - 1) * math.log(x) - rate * x


@inner
def _draw_length(w: Walk, t: Target, branch: int, row: int) -> None:
    """Or a clock's rate."""
    old = w.lengths[row, branch]
    if not (w.lengths[0, branch] > 0 and old > 0):
        return
    messages.tabulate(w, branch)
    before, slope, bend = on_branch(w, branch, row)
    shape, rate = _gamma_near(t, row, old, slope, bend)
    if not (shape < 1e12 and rate < 1e300):
        return
    new = np.random.gamma(shape, 1 / rate)
    gain = _prior(t.priors, row, new) - _prior(t.priors, row, old)
    if gain > -math.inf:
        w.lengths[row, branch] = new
        after, slope, bend = on_branch(w, branch, row)
        back = _gamma_near(t, row, new, slope, bend)
        if _accepts(
            t.heat * (after - before) + gain + _log_gamma(old, back[0], back[1]) - _log_gamma(new, shape, rate)
        ):
            spoil(w, branch)
            t.sums[LIKELIHOOD], t.sums[PRIOR] = after, t.sums[PRIOR] + gain
        else:
            w.lengths[row, branch] = old


@inner
def _is_worth_crossing(w: Walk, t: Target, branch: int) -> bool:
    """This reads only what a crossing preserves."""
    length = w.lengths[0, branch]
    return not w.locked[branch] and length > 0 and np.random.random() < max(RAREST_TRY, (t.short / length) ** 2)


@inner
def _judge(w: Walk, t: Target, node: int) -> bool:
    found = likelihood(w, node)
    is_kept = _accepts(t.heat * (found - t.sums[LIKELIHOOD]))
    if is_kept:
        t.sums[LIKELIHOOD] = found
    messages.settle(w, is_kept)
    return is_kept


@inner
def _slide(w: Walk, t: Target, node: int, held: int, steps: int) -> None:
    """An SPR as a run of NNIs: a node, with the branch that it holds, passes its neighbours. Lengths stay."""
    first, second = others(w, node, held)
    behind, ahead = (first, second) if _coin() else (second, first)
    source = node
    for step in range(steps):
        source = across(w, ahead, source)
        if is_tip(w, source) or not _is_worth_crossing(w, t, ahead):
            return
        onward = others(w, source, ahead)[1 if _coin() else 0]
        t.path[step, 0], t.path[step, 1], t.path[step, 2], t.path[step, 3] = behind, ahead, onward, source
        behind, ahead = ahead, onward
    messages.gather(w, node)
    messages.begin(w)
    for step in range(steps):
        messages.interchange(w, t.path[step, 1], node, t.path[step, 0], t.path[step, 2])
    if not _judge(w, t, node):
        for step in range(steps - 1, -1, -1):
            messages.swap(w, node, t.path[step, 2], t.path[step, 3], t.path[step, 0])


@inner
def _turn_round(w: Walk, branch: int) -> None:
    if _coin():
        w.ends[branch, 0], w.ends[branch, 1] = w.ends[branch, 1], w.ends[branch, 0]


@inner
def _split_prior(t: Target, length: float, share: float) -> float:
    """What splitting a branch adds to the log-prior, apart from losing that of the whole."""
    return _prior(t.priors, 0, length * share) + _prior(t.priors, 0, length * (1 - share))


@inner
def _regraft(w: Walk, t: Target, node: int, held: int) -> None:
    """Gibbs' draw among all the branches, for a subtree that stays at one share of the way along whichever it is on."""
    kept, spare = others(w, node, held)
    if not (regrafting.is_free(w, kept) and regrafting.is_free(w, spare)):
        return
    _turn_round(w, kept)
    near = w.lengths[0, kept if w.ends[kept, 1] == node else spare]
    regrafting.detach(w, node, kept, spare)
    share, merged = near / w.lengths[0, kept], _prior(t.priors, 0, w.lengths[0, kept])
    start, best, chosen, gain = _split_prior(t, w.lengths[0, kept], share), -math.inf, 0, 0.0
    for index in range(regrafting.scan(w, held, kept, share, len(w.ends) if merged > -math.inf else 0, math.inf, NONE)):
        length = w.lengths[0, w.visited[index]]
        own = _split_prior(t, length, share) - start + merged - _prior(t.priors, 0, length) if index else 0.0
        weight = t.heat * w.scores[index] + own + math.log(length) - math.log(-math.log(np.random.random()))
        if weight > best:
            best, chosen, gain = weight, index, own
    regrafting.attach(w, node, held, spare, w.visited[chosen], share)
    t.sums[LIKELIHOOD], t.sums[PRIOR] = w.scores[chosen], t.sums[PRIOR] + gain
    _turn_round(w, w.visited[chosen])
    _turn_round(w, spare)
    if _coin():
        w.links[node, 1], w.links[node, 2] = w.links[node, 2], w.links[node, 1]


@inner
def _curve(t: Target, row: int, age: float) -> float:
    size = t.curves.shape[1]
    index = min(int(size * age / (age + t.scale)), size - 2)
    low, high = t.scale * index / (size - index), t.scale * (index + 1) / (size - index - 1)
    return t.curves[row, index] + (t.curves[row, index + 1] - t.curves[row, index]) * (age - low) / (high - low)


@inner
def _age_gain(w: Walk, t: Target, node: int, is_root: bool, age: float) -> float:
    """Of the prior. As a node rises, there is one more lineage below it, which might have met any of the others."""
    old, gain = w.ages[node], _curve(t, EACH, age) - _curve(t, EACH, w.ages[node])
    if is_root:
        gain += _curve(t, AT_ROOT, age) - _curve(t, AT_ROOT, old)
    if t.curves[INTENSITY, -1]:
        level = _curve(t, INTENSITY, age)
        low, high = min(level, t.levels[node]), max(level, t.levels[node])
        exposure = high - low
        for branch in range(len(w.ends)):
            young, older = w.ends[branch, 0], w.ends[branch, 1]
            if young != node and older != node and branch != t.stem:
                exposure += max(0.0, min(high, t.levels[older]) - max(low, t.levels[young]))
        gain += -exposure if age > old else exposure
    return gain


@inner
def _measure(w: Walk, t: Target, branch: int) -> None:
    if branch != t.stem:
        spoil(w, branch)
        w.lengths[0, branch] = w.ages[w.ends[branch, 1]] - w.ages[w.ends[branch, 0]]


@inner
def _set_age(w: Walk, t: Target, node: int, age: float) -> None:
    w.ages[node], t.levels[node] = age, _curve(t, INTENSITY, age)
    for turn in range(3):
        _measure(w, t, w.links[node, turn])


@inner
def _rescale_rates(w: Walk, t: Target, node: int, age: float, is_applied: bool) -> tuple[float, float]:
    """So that no branch would change its substitutions. Gives the gain of their prior, and the log of the Jacobian."""
    gain = jacobian = 0.0
    for turn in range(3):
        branch = w.links[node, turn]
        if branch != t.stem:
            factor = w.lengths[0, branch] / abs(age - w.ages[across(w, branch, node)])
            for row in range(1, len(w.lengths)):
                rate = w.lengths[row, branch]
                gain += _prior(t.priors, row, rate * factor) - _prior(t.priors, row, rate)
                jacobian += math.log(factor)
                w.lengths[row, branch] = rate * factor if is_applied else rate
    return gain, jacobian


@inner
def _draw_age(w: Walk, t: Target, node: int, above: int, compensates: bool) -> None:
    """By a slice, which shrinks from all of the room that the node has. The root moves by the log of its gap."""
    first, second = others(w, node, above)
    old, floor, is_root = w.ages[node], max(w.ages[w.ends[first, 0]], w.ages[w.ends[second, 0]]), above == t.stem
    if old <= floor or not (is_root or w.lengths[0, above] > 0):  # a sampled ancestor holds it
        return
    start = math.log(old - floor) if is_root else old
    low = start - ROOT_WINDOW * np.random.random() if is_root else floor
    high, level = low + ROOT_WINDOW if is_root else w.ages[w.ends[above, 1]], math.log(np.random.random())
    for _ in range(MOST_SHRINKS):
        x = low + (high - low) * np.random.random()
        age, jacobian = (floor + math.exp(x), x - start) if is_root else (x, 0.0)
        if age <= floor or x >= high:
            return
        gain, found = _age_gain(w, t, node, is_root, age), t.sums[LIKELIHOOD]
        if compensates:
            of_rates = _rescale_rates(w, t, node, age, False)
            gain, jacobian = gain + of_rates[0], jacobian + of_rates[1]
        else:
            _set_age(w, t, node, age)
            found = likelihood(w, node)
            _set_age(w, t, node, old)
        if t.heat * (found - t.sums[LIKELIHOOD]) + gain + jacobian > level:
            if compensates:
                _rescale_rates(w, t, node, age, True)
            _set_age(w, t, node, age)
            t.sums[LIKELIHOOD], t.sums[PRIOR] = found, t.sums[PRIOR] + gain
            return
        low, high = (x, high) if x < start else (low, x)


@inner
def _exchange(w: Walk, t: Target, node: int, above: int) -> None:
    """A child of the node changes places with the node's sibling, and every age stays."""
    if above == t.stem:
        return
    parent, (first, second) = w.ends[above, 1], others(w, node, above)
    sibling = others(w, parent, above)[0]
    sibling = sibling if w.ends[sibling, 1] == parent else others(w, parent, above)[1]
    if max(w.ages[w.ends[first, 0]], w.ages[w.ends[second, 0]], w.ages[w.ends[sibling, 0]]) >= w.ages[node]:
        return
    if not _is_worth_crossing(w, t, above):
        return
    child = first if _coin() else second
    lengths = w.lengths[0, child], w.lengths[0, sibling]
    messages.gather(w, node)
    messages.begin(w)
    messages.interchange(w, above, node, child, sibling)
    _measure(w, t, child)
    _measure(w, t, sibling)
    if not _judge(w, t, node):
        messages.swap(w, node, sibling, parent, child)
        w.lengths[0, child], w.lengths[0, sibling] = lengths


@inner
def _move(w: Walk, t: Target, node: int, branch: int, kind: int) -> None:
    """The first three kinds need an inner node, and on a time tree the branch above it. Each other is a row's."""
    is_first = w.ends[branch, 0] == node
    if kind >= 3:
        if not is_first and branch != t.stem and not (t.is_timed and kind == 3):
            _draw_length(w, t, branch, kind - 3)
    elif is_tip(w, node) or (t.is_timed and not is_first):
        return
    elif not t.is_timed and kind == 2:
        if np.random.random() * len(w.ends) < t.scans:
            _regraft(w, t, node, branch)
    elif not t.is_timed:
        steps = 1 if kind == 0 else 2
        while kind and steps < LONGEST_SLIDE and _coin():
            steps += 1
        _slide(w, t, node, branch, steps)
    elif kind == 1:
        _exchange(w, t, node, branch)
    elif kind == 0 or t.compensates:
        _draw_age(w, t, node, branch, kind == 2)


@lazy_entry
def stretch(w: Walk, t: Target, steps: int, seed: int) -> float:
    """Gives the change in the log of the target."""
    np.random.seed(seed)
    tips = w.counts[TIP_COUNT]
    for node in range(len(w.links)):
        t.levels[node] = _curve(t, INTENSITY, w.ages[node])
        if node >= tips and _coin():
            w.links[node, 0], w.links[node, 1] = w.links[node, 1], w.links[node, 0]
    for branch in range(len(w.ends)):
        if not t.is_timed:
            _turn_round(w, branch)
    cursor, is_backwards, kinds = int(np.random.random() * 2 * len(w.ends)), _coin(), 3 + len(w.lengths)
    node, branch = w.ends[cursor // 2, cursor % 2], cursor // 2
    t.sums[LIKELIHOOD] = start = likelihood(w, across(w, branch, node) if is_tip(w, node) else node)
    t.sums[PRIOR] = 0
    for _ in range(steps):
        if is_backwards:
            branch = branch if is_tip(w, node) else others(w, node, branch)[1]
            node = across(w, branch, node)
        for kind in range(kinds):
            _move(w, t, node, branch, kinds - 1 - kind if is_backwards else kind)
        if not is_backwards:
            node = across(w, branch, node)
            branch = branch if is_tip(w, node) else others(w, node, branch)[0]
    return t.heat * (t.sums[LIKELIHOOD] - start) + t.sums[PRIOR]
