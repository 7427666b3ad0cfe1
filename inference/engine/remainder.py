"""The evaluator of what the engine does not compute."""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import networkx as nx

from spforth.model.evaluation import Evaluator
from spforth.model.nodes import Node, Variable
from spforth.text.errors import Error


class Remainder(Evaluator):
    """A silent variable has its value but adds nothing to the sums. A node that is left out keeps its first value."""

    def __init__(self, whole: Evaluator, silent: Collection[Variable], left_out: Collection[Node]) -> None:
        super().__init__(whole.graph, whole.computes_densities)
        self.first = whole.state
        self.silent = silent
        self.left_out = left_out
        idle = {self.rank[node] for node in (*silent, *left_out)}
        self.children = [[child for child in children if child not in idle] for children in self.children]

    def excused(self, node: Node) -> bool:
        """Also if a silent prior or constraint above it is 0."""
        values, above = self.state.values, nx.ancestors(self.graph.network, node)
        is_outside = False
        for variable in self.silent:
            definition = self.state.value_of(variable.definition)
            if variable.kind == "constraint" and definition and not definition.holds:
                return True
            is_numeric = variable.is_random and variable.type.family in ("number", "vector")
            with suppress(Error, OverflowError):
                if is_numeric and variable in above and definition:
                    is_outside = is_outside or definition.log_density(values[variable]) == -math.inf
        return is_outside or super().excused(node)

    def _update(self, node: Any) -> bool:
        if node not in self.silent and node not in self.left_out:
            return super()._update(node)
        state = self.state
        self._journal.append((state.values, node, state.values.get(node)))
        state.values[node] = self.given.get(node, self.first.values[node])
        if node.is_random:
            state.sources[node] = self.first.sources[node]
        return True
