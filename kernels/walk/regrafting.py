"""Take a subtree out, score it on the other branches, and put it back on one. Each score costs a few messages."""

from spforth.kernels.compiled.jit import inner
from spforth.kernels.walk.arithmetic import at_node, send
from spforth.kernels.walk.messages import across, face, gather, is_tip, operands, others, reattach, spoil, turn_of
from spforth.kernels.walk.state import Walk


@inner
def is_free(w: Walk, branch: int) -> bool:
    return not w.locked[branch] and w.lengths[0, branch] > 0


@inner
def detach(w: Walk, node: int, kept: int, spare: int) -> None:
    """The node and its third branch leave the tree, and `kept` closes the gap."""
    gather(w, node)
    spoil(w, kept)
    spoil(w, spare)
    far = across(w, spare, node)
    reattach(w, kept, node, far)
    w.links[far, turn_of(w, far, spare)] = kept
    w.lengths[0, kept] += w.lengths[0, spare]


@inner
def attach(w: Walk, node: int, held: int, spare: int, target: int, share: float) -> None:
    """At this share of the way from the target's first end."""
    face(w, target)
    spoil(w, target)
    far, length = w.ends[target, 1], w.lengths[0, target]
    w.links[far, turn_of(w, far, target)] = spare
    w.ends[target, 1], w.ends[spare, 0], w.ends[spare, 1] = node, node, far
    w.links[node, 0], w.links[node, 1], w.links[node, 2] = held, target, spare
    w.lengths[0, target], w.lengths[0, spare] = length * share, length * (1 - share)


@inner
def _score(w: Walk, held: int, target: int, share: float) -> float:
    face(w, target)
    length = w.lengths[0, target]
    for side in range(2):
        x, y = operands(w, w.ends[target, side], target)
        w.lengths[0, target] = length * (1 - share if side else share)
        send(w, side, x, y, target)
    w.lengths[0, target] = length
    return at_node(w, 0, 1, w.slots[held])


@inner
def scan(w: Walk, held: int, start: int, share: float, radius: int, most_lost: float, barred: int) -> int:
    """Fill `visited` and `scores`, from `start` outwards, and give their number.

    It crosses neither the node `barred`, nor a locked branch, nor one on which the score is far below the best so far.
    """
    w.visited[0], w.scores[0], found = start, _score(w, held, start, share), 1
    best = w.scores[0]
    for side in range(2):
        w.trail[side, 0], w.trail[side, 1], w.trail[side, 2] = start, w.ends[start, side], 0
    depth = 2
    while depth:
        depth -= 1
        branch, node, distance = w.trail[depth, 0], w.trail[depth, 1], w.trail[depth, 2]
        if distance:
            w.visited[found], w.scores[found] = branch, _score(w, held, branch, share)
            best, found = max(best, w.scores[found]), found + 1
            if w.scores[found - 1] < best - most_lost:
                continue
        if distance < radius and node != barred and not is_tip(w, node):
            for onward in others(w, node, branch):
                if is_free(w, onward):
                    w.trail[depth, 0], w.trail[depth, 1], w.trail[depth, 2] = (
                        onward,
                        across(w, onward, node),
                        distance + 1,
                    )
                    depth += 1
    return found
