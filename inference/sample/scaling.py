"""The scale of a tree: its length, or on a time tree the sum of the gaps between each free node and its older child."""

import math

import numpy as np

from spforth.model import types
from spforth.model.nodes import Variable
from spforth.phylo.tree import Tree


def gaps(tree: Tree) -> np.ndarray:
    """For each node; 0 for a tip, and for a node that a sampled ancestor holds."""
    found = np.full(len(tree.lengths) + 1, np.inf)
    np.minimum.at(found, tree.topology.parent_array, tree.lengths)
    return np.where(found < np.inf, found, 0)


class Scale:
    """As a coordinate, the log of the scale of a tree whose shape stays. Any scale keeps the tips at their dates."""

    def __init__(self, variable: Variable) -> None:
        self.variable, self.is_timed = variable, variable.type is types.TIME_TREE

    def located(self, tree: Tree, rng: np.random.Generator | None = None) -> np.ndarray:
        self.tree, self.parts = tree, gaps(tree) if self.is_timed else tree.lengths
        self.size, self.origin = np.count_nonzero(self.parts), math.log(self.parts.sum() or 1)
        return np.array([self.origin])

    def log_jacobian(self, x: np.ndarray) -> float:
        """Minus infinity where a node would pass a sampled ancestor above it."""
        has_ancestors = self.is_timed and self.size < len(self.tree.topology.inner)
        if abs(x[0]) > 300 or (has_ancestors and not self.value(x).has_lengths):
            return -math.inf
        return self.size * float(x[0])

    def value(self, x: np.ndarray) -> Tree:
        tree, parts = self.tree, self.parts * math.exp(x[0] - self.origin)
        if not self.is_timed:
            return tree.with_lengths(parts)
        ages, rises, floors = tree.ages.tolist(), parts.tolist(), [0.0] * len(parts)
        for node, parent in enumerate((*tree.topology.parents, -1)):
            if rises[node]:
                ages[node] = floors[node] + rises[node]
            floors[parent] = max(floors[parent], ages[node])
        return tree.with_ages(np.array(ages))
