"""The arrays of a walk, and how a tree, data and a model are put into them.

The tree is unrooted and binary, with the tips as its first nodes. A rooted tree gets one more tip, the stem, which has
no data and a branch of length 0. Every chain must be reversible and at equilibrium, so time has no direction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spforth.kernels.classes import Classes
from spforth.kernels.likelihood import Process

LANES = 8  # patterns in a tile; a message is tiles x categories x states x lanes
SPARE_SLOTS = 24  # for the messages that a trial replaces
TABLES = 2  # the first slots, which hold the two sides of a branch in the basis of the eigenvectors
NONE = -1  # as an operand, a message of ones; the operand of tip t is -2 - t
STATES, CATEGORIES, TILES, MESSAGE, TIPS, PATTERNS, MODEL, CLOCK, CONDITIONED = range(9)  # the columns of `blocks`
FREE, NOTED, TRYING, TIP_COUNT, SLOT_START, SLOT_SIZE = range(6)  # the items of `counts`
REVERSIBLE = 1e-9  # of the largest flow


class Walk(NamedTuple):
    links: np.ndarray  # each node's branches, in the order in which the cursor turns
    ends: np.ndarray  # each branch's nodes; on a time tree the younger is first
    locked: np.ndarray  # the branches that no move may cross
    lengths: np.ndarray  # of each branch, and then a row of rates for each clock
    ages: np.ndarray
    targets: np.ndarray  # the node that each branch's message has reached, or NONE if it is out of date
    slots: np.ndarray  # where each branch's message lies
    scales: np.ndarray  # for each slot, the log that rescaling took out, and the tips merged since
    spare: np.ndarray  # the slots that are free
    journal: np.ndarray  # a branch, its slot and its target before a trial, and whether it has a new slot
    stack: np.ndarray
    trail: np.ndarray  # the stack of a scan
    visited: np.ndarray  # the branches of a scan
    scores: np.ndarray  # and its log-likelihoods there
    counts: np.ndarray
    blocks: np.ndarray  # one for each alignment
    work: np.ndarray  # ones, the tips' partials, and the slots
    weights: np.ndarray  # of the patterns
    model: np.ndarray  # for each block, what `spectrum` gives
    scratch: np.ndarray


class Data(NamedTuple):
    patterns: np.ndarray  # tips x patterns of codes
    table: np.ndarray  # codes x states
    weights: np.ndarray
    categories: int
    clock: int  # the row of `lengths` that has its rates, or 0
    conditioned: int = 0  # if not 0, so many sites are divided by the chance of none of these patterns


def allocated(tips: int, clocks: int, data: Sequence[Data]) -> Walk:
    """`tips` counts the stem, which has no row in the data."""
    nodes, blocks = 2 * tips - 2, np.zeros((len(data), 9), dtype=np.intp)
    widest = max((_padded(each.table.shape[1], 4) for each in data), default=4)
    partials, weights, message, model = [np.ones(widest * LANES)], [np.zeros(0)], 0, 0
    for block, each in zip(blocks, data):
        states, patterns = _padded(each.table.shape[1], 4), _padded(len(each.weights), LANES)
        starts = message, sum(map(len, partials)), sum(map(len, weights)), model
        block[:] = states, each.categories, patterns // LANES, *starts, each.clock, each.conditioned
        rows = np.ones((tips, patterns, states))
        rows[: len(each.patterns), : len(each.weights), : each.table.shape[1]] = each.table[each.patterns]
        partials.append(rows.reshape(tips, -1, LANES, states).swapaxes(2, 3).ravel())
        weights.append(np.append(each.weights, np.zeros(patterns - len(each.weights))))
        message, model = (
            message + patterns * each.categories * states,
            model + each.categories * states * (2 * states + 3),
        )
    slots, start = TABLES + nodes - 1 + SPARE_SLOTS, sum(map(len, partials))
    work = np.zeros(start + slots * message + LANES)
    work = work[-work.ctypes.data % 64 // 8 :]
    work[:start] = np.concatenate(partials)
    most = blocks[:, STATES] ** 2 * blocks[:, CATEGORIES] + widest + 3 * LANES * blocks[:, TILES]
    return Walk(
        links=np.zeros((nodes, 3), dtype=np.intp),
        ends=np.zeros((nodes - 1, 2), dtype=np.intp),
        locked=np.zeros(nodes - 1, dtype=bool),
        lengths=np.ones((1 + clocks, nodes - 1)),
        ages=np.zeros(nodes),
        targets=np.full(nodes - 1, NONE),
        slots=TABLES + np.arange(nodes - 1),
        scales=np.zeros((slots, 2)),
        spare=np.arange(slots - SPARE_SLOTS, slots),
        journal=np.zeros((8 * SPARE_SLOTS, 4), dtype=np.intp),
        stack=np.zeros((nodes + 1, 3), dtype=np.intp),
        trail=np.zeros((nodes + 1, 3), dtype=np.intp),
        visited=np.zeros(nodes, dtype=np.intp),
        scores=np.zeros(nodes),
        counts=np.array([SPARE_SLOTS, 0, 0, tips, start, message]),
        blocks=blocks,
        work=work,
        weights=np.concatenate(weights),
        model=np.zeros(model),
        scratch=np.zeros(most.max(initial=0)),
    )


def _padded(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def is_walkable(process: Process) -> bool:
    """Whether its categories are reversible, at equilibrium and the same on every branch."""
    chain = process.chain
    if process.weights is None or (isinstance(chain, Classes) and (chain.chosen != chain.chosen[0]).any()):
        return False
    rates, frequencies, _ = _classes(process)
    flows = rates * frequencies[:, :, None]
    return bool(abs(flows - flows.swapaxes(1, 2)).max() <= REVERSIBLE * flows.max())


def _classes(process: Process) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each class's Q, its frequencies and its speed."""
    if isinstance(chain := process.chain, Classes):
        rates = np.array([chain.chains[index].rates for index in chain.chosen[0]])
        return rates, np.broadcast_to(process.frequencies, rates.shape[:2]), chain.factors[0]
    return chain.rates[None], process.frequencies[None], np.ones(1)


def spectrum(process: Process, factor: float, out: np.ndarray) -> None:
    """For each category A and B, such that P(t) = I + B expm1(values t) A; the values; and two kinds of weights.

    With the first weights, the product of the messages at a node sums to the likelihood. With the second, so does that
    of A times each side of a branch, and exp(values t). Lengths are multiplied by the factor.
    """
    rates, frequencies, speeds = _classes(process)
    roots, states = np.sqrt(frequencies), frequencies.shape[1]
    inverse = np.divide(1, roots, out=np.zeros(roots.shape), where=roots > 0)
    values, vectors = np.linalg.eigh(rates * roots[:, :, None] * inverse[:, None])
    width = _padded(states, 4)
    rows = out.reshape(len(process.rates), len(rates), 2 * width + 3, width)[..., :states]
    weights = process.category_weights().reshape(len(rows), -1, 1)
    rows[:, :, :states] = vectors.swapaxes(1, 2) * roots[:, None]
    rows[:, :, width : width + states] = vectors * inverse[:, :, None]
    rows[:, :, -3] = np.minimum(values, 0) * (factor * process.rates[:, None] * speeds)[..., None]
    rows[:, :, -2], rows[:, :, -1] = weights * frequencies, weights
