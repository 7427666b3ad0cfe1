"""Which messages are up to date. All of those point to one place, so a change there spoils few of them.

Between `begin` and `settle`, whatever is spoilt or computed again can be taken back.
"""

from spforth.kernels.compiled.jit import inlined, inner
from spforth.kernels.walk.arithmetic import at_node, send
from spforth.kernels.walk.state import FREE, NONE, NOTED, TIP_COUNT, TRYING, Walk


@inlined
def across(w: Walk, branch: int, node: int) -> int:
    return w.ends[branch, 0] + w.ends[branch, 1] - node


@inlined
def is_tip(w: Walk, node: int) -> bool:
    return node < w.counts[TIP_COUNT]


@inlined
def turn_of(w: Walk, node: int, branch: int) -> int:
    return 0 if w.links[node, 0] == branch else 1 if w.links[node, 1] == branch else 2


@inlined
def others(w: Walk, node: int, branch: int) -> tuple[int, int]:
    turn = turn_of(w, node, branch)
    return w.links[node, (turn + 1) % 3], w.links[node, (turn + 2) % 3]


@inner
def _aim(w: Walk, branch: int, target: int, is_rewritten: bool) -> None:
    if w.counts[TRYING]:
        entry = w.counts[NOTED]
        w.journal[entry, 0], w.journal[entry, 1], w.journal[entry, 2] = branch, w.slots[branch], w.targets[branch]
        w.journal[entry, 3], w.counts[NOTED] = is_rewritten, entry + 1
        if is_rewritten:
            w.counts[FREE] -= 1
            w.slots[branch] = w.spare[w.counts[FREE]]
    w.targets[branch] = target


@inlined
def begin(w: Walk) -> None:
    w.counts[TRYING], w.counts[NOTED] = 1, 0


@inner
def settle(w: Walk, is_kept: bool) -> None:
    w.counts[TRYING] = 0
    for entry in range(w.counts[NOTED] - 1, -1, -1):
        branch, slot = w.journal[entry, 0], w.journal[entry, 1]
        if w.journal[entry, 3]:
            w.spare[w.counts[FREE]] = slot if is_kept else w.slots[branch]
            w.counts[FREE] += 1
        if not is_kept:
            w.slots[branch], w.targets[branch] = slot, w.journal[entry, 2]


@inner
def spoil(w: Walk, branch: int) -> None:
    """A branch's message, and those that it went into."""
    while w.targets[branch] != NONE:
        node = w.targets[branch]
        _aim(w, branch, NONE, False)
        if not is_tip(w, node):
            for onward in others(w, node, branch):
                if w.targets[onward] != NONE and w.targets[onward] != node:
                    branch = onward


@inlined
def operands(w: Walk, node: int, branch: int) -> tuple[int, int]:
    """What goes from a node into a branch."""
    if is_tip(w, node):
        return -2 - node, NONE
    first, second = others(w, node, branch)
    return w.slots[first], w.slots[second]


@inner
def fetch(w: Walk, branch: int, node: int) -> None:
    """Bring a branch's message to one of its ends."""
    w.stack[0, 0], w.stack[0, 1], depth = branch, node, 0
    while depth >= 0:
        branch, node = w.stack[depth, 0], w.stack[depth, 1]
        if w.targets[branch] == node:
            depth -= 1
            continue
        source, before = across(w, branch, node), depth
        if not is_tip(w, source):
            for feeder in others(w, source, branch):
                if w.targets[feeder] != source and depth == before:
                    depth += 1
                    w.stack[depth, 0], w.stack[depth, 1] = feeder, source
        if depth == before:
            x, y = operands(w, source, branch)
            _aim(w, branch, node, True)
            send(w, w.slots[branch], x, y, branch)


@inner
def gather(w: Walk, node: int) -> None:
    for turn in range(3):
        fetch(w, w.links[node, turn], node)


@inner
def likelihood(w: Walk, node: int) -> float:
    gather(w, node)
    return at_node(w, w.slots[w.links[node, 0]], w.slots[w.links[node, 1]], w.slots[w.links[node, 2]])


@inner
def face(w: Walk, branch: int) -> None:
    """Bring the messages to both of its ends."""
    for side in range(2):
        node = w.ends[branch, side]
        if not is_tip(w, node):
            for feeder in others(w, node, branch):
                fetch(w, feeder, node)


@inner
def tabulate(w: Walk, branch: int) -> None:
    """Make ready for `on_branch`, at any length."""
    face(w, branch)
    for side in range(2):
        x, y = operands(w, w.ends[branch, side], branch)
        send(w, side, x, y, NONE)


@inlined
def reattach(w: Walk, branch: int, old: int, new: int) -> None:
    w.ends[branch, 0 if w.ends[branch, 0] == old else 1] = new


@inner
def swap(w: Walk, node: int, near: int, other: int, far: int) -> None:
    """Two nodes exchange a branch each, with all that hangs from it. This leaves the messages alone."""
    w.links[node, turn_of(w, node, near)], w.links[other, turn_of(w, other, far)] = far, near
    reattach(w, near, node, other)
    reattach(w, far, other, node)


@inner
def interchange(w: Walk, branch: int, node: int, near: int, far: int) -> None:
    """An NNI across a branch at whose end `node` the messages have been gathered."""
    other = across(w, branch, node)
    spoil(w, branch)
    swap(w, node, near, other, far)
    if w.targets[near] != NONE:
        _aim(w, near, other, False)
    if w.targets[far] != NONE:
        _aim(w, far, node, False)
