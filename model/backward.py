"""The slopes of a sum of log-densities, by one pass over the graph from the data to the variables."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from spforth.kernels.engine import Engine
from spforth.model.evaluation import State
from spforth.model.nodes import Node, Variable
from spforth.model.slopes import Moving, Slope, added, conformed
from spforth.text.errors import Error


class Backward:
    """For the `free` variables, of the sum of the `counted` variables' log-densities, and terms."""

    def __init__(self, order: Iterable[Node], free: Collection[Variable], counted: Collection[Variable]) -> None:
        self.free, self.counted = set(free), set(counted)
        self.moving: dict[Any, Moving] = {}
        self.order: list[Any] = []
        for node in order:
            moving = node in self.free if node.is_random else node.moving(self._moving)
            if moving:
                self.moving[node] = moving
            if moving or node in self.counted:
                self.order.append(node)
        self.order.reverse()

    def _moving(self, argument: Any) -> Moving:
        return isinstance(argument, Node) and self.moving.get(argument, False)

    @np.errstate(all="ignore")
    def slopes(self, state: State, engine: Engine, seeds: Mapping[Any, Slope] | None = None) -> dict[Variable, Slope]:
        """At a state where the sum is finite. A variable on which it does not depend is left out.

        `seeds` are slopes that some computed nodes have from elsewhere.
        """
        found: dict[Any, Slope] = {term: 1.0 for term in state.terms if term in self.counted} | dict(seeds or {})
        for node in self.order:
            if node.is_random:
                passed = self._of_density(node, state, engine) if node in self.counted else ()
            elif (slope := found.pop(node, None)) is not None:
                passed = node.pull(slope, state.values[node], state.value_of, self._moving)
            else:
                continue
            try:
                for parent, slope in passed:
                    if self._moving(parent):
                        found[parent] = added(found.get(parent), conformed(slope, state.values[parent]))
            except Error as error:
                raise error.at(node.origin) from None
        return {v: v.type.before_check(slope, state.values[v]) for v, slope in found.items() if slope is not None}

    def _of_density(self, variable: Variable, state: State, engine: Engine) -> Iterable[tuple[Any, Slope]]:
        distribution, value = state.value_of(variable.definition), state.values[variable]
        if variable in self.free:
            yield variable, distribution.value_slope(value)
        if moving := self._moving(variable.definition):
            yield variable.definition, distribution.parameter_slopes(value, moving, engine)
