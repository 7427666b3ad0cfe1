"""Neighbour joining (Saitou and Nei 1987)."""

from collections.abc import Sequence

import numpy as np

from spforth.phylo.tree import Topology, Tree, postorder

SHORTEST = 1e-5


def neighbour_joined(names: Sequence[str], distances: np.ndarray) -> Tree:
    """Rooted on its last branch. `distances` is square, and is used up."""
    children: list[list[int]] = [[] for _ in names]
    nodes, lengths, sums = list(range(len(names))), [0.0] * (2 * len(names) - 1), distances.sum(axis=1)
    for size in range(len(names), 1, -1):
        live, means = distances[:size, :size], sums[:size] / max(size - 2, 1)
        scores = live - means - means[:, None]
        np.fill_diagonal(scores, np.inf)
        first, second = sorted(divmod(int(scores.argmin()), size))
        gap = live[first, second]
        lengths[nodes[first]] = (gap + means[first] - means[second]) / 2
        lengths[nodes[second]] = gap - lengths[nodes[first]]
        children.append([nodes[first], nodes[second]])
        joined = (live[first] + live[second] - gap) / 2
        sums[:size] += joined - live[first] - live[second]
        live[first] = live[:, first] = joined
        sums[first], nodes[first] = joined.sum(), len(children) - 1
        live[second], sums[second], nodes[second] = live[-1], sums[size - 1], nodes[size - 1]
        live[:, second] = live[:, -1]
    order = postorder(children, len(children) - 1)
    place = {node: index for index, node in enumerate(order)}
    parents = {child: place[node] for node in order for child in children[node]}
    labels = tuple(names[node] if node < len(names) else "" for node in order)
    return Tree(
        Topology(tuple(parents[node] for node in order[:-1]), labels), np.maximum(lengths, SHORTEST)[order[:-1]]
    )
