"""What is kept of each sweep: a row of numbers, the discrete values, and each tree's clades."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.gradient import is_continuous
from spforth.inference.sample.position import Position
from spforth.model import types
from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import to_json
from spforth.outside.stale import relaxed_clocks, tree_under
from spforth.phylo.clades import clades_of
from spforth.phylo.formats.nexus_writing import KEY, tree_line
from spforth.phylo.tree import Tree

SUMS = ("posterior", "likelihood", "prior")


class Shape(NamedTuple):
    clades: list[int]  # of each node
    sizes: np.ndarray  # on a time tree each node's age, and otherwise its branch's length


class Draw(NamedTuple):
    numbers: list[float]
    outcomes: list[str]  # as JSON
    shapes: list[Shape]
    lines: list[str]  # for the log and each file of trees, if they are written


class Quantity(NamedTuple):
    variable: str
    part: str | int | None  # such as a tree's "length", or the index of an item

    def __str__(self) -> str:
        part = self.part + 1 if isinstance(self.part, int) else self.part
        return self.variable if part is None else f"{self.variable}.{part}"


class TreeColumn:
    def __init__(self, variable: Variable, tree: Tree, clocks: Sequence[Variable]) -> None:
        self.variable, self.name, self.clocks = variable, variable.name, clocks
        self.is_timed, self.is_rooted = variable.type is types.TIME_TREE, tree.topology.degrees[-1] <= 2
        self.taxa = sorted(tree.topology.taxa)
        self.bits = {name: bit for bit, name in enumerate(self.taxa)}

    def shape(self, tree: Tree) -> Shape:
        sizes = tree.ages if self.is_timed else np.append(tree.lengths, 0)
        return Shape(clades_of(tree.topology, self.bits, self.is_rooted), sizes.astype(np.float32))

    def line(self, at: Position, state: int) -> str:
        """Viewers look for `rate`, and spforth for a clock's own name."""
        tree = at[self.variable]
        rates = {clock.name: tree.by_node(at[clock]).tolist() for clock in self.clocks}
        notes = {name: own for name, own in rates.items() if KEY.fullmatch(name)}
        return tree_line(
            tree,
            notes | {"rate": rates[self.clocks[0].name]} if len(rates) == 1 else notes,
            f"STATE_{state}",
            self.taxa,
        )


class Recorder:
    """Clocks' rates go on the trees, since their order changes with the topology. The log has their average."""

    def __init__(self, graph: ModelGraph, state: State, free: Sequence[Variable], writes: bool) -> None:
        self.writes, clocks = writes, relaxed_clocks(graph)
        trees = [variable for variable in free if variable.type.family == "tree"]
        self.trees = [TreeColumn(v, state.values[v], [c for c in clocks if tree_under(c) is v]) for v in trees]
        self.on_trees = {clock for column in self.trees for clock in column.clocks}
        named = (v for v in graph.variables.values() if v in free or not (v.fixed or v.is_random))
        self.numbers = [v for v in named if is_continuous(v) and (v in free or isinstance(state.values[v], float))]
        self.discrete = [variable for variable in free if not is_continuous(variable)]
        own = (Quantity(v.name, part) for v in self.numbers for part, _ in self._parts(v, state.values[v]))
        self.quantities = [*(Quantity("", name) for name in SUMS), *own]
        self.columns = [*SUMS, *map(str, self.quantities[len(SUMS) :]), *(v.name for v in self.discrete)]

    def _parts(self, variable: Variable, value: Any) -> Iterator[tuple[Any, float]]:
        if isinstance(value, Tree):
            yield "length", float(value.lengths.sum())
            if variable.type is types.TIME_TREE:
                yield "height", value.height
        elif variable in self.on_trees:
            yield "average", float(value.mean())
        else:
            yield from enumerate(value.tolist()) if isinstance(value, np.ndarray) else [(None, float(value))]

    def draw(self, at: Position, state: int) -> Draw:
        likelihood = at.likelihood if at.heat else 0.0
        numbers = [float(likelihood + at.prior), float(likelihood), float(at.prior)]
        numbers += [number for variable in self.numbers for _, number in self._parts(variable, at[variable])]
        outcomes = [json.dumps(to_json(at[variable]), separators=(",", ":")) for variable in self.discrete]
        lines = []
        if self.writes:
            row = "\t".join([str(state), *map(repr, numbers), *outcomes]) + "\n"
            lines = [row, *(column.line(at, state) for column in self.trees)]
        return Draw(numbers, outcomes, [column.shape(at[column.variable]) for column in self.trees], lines)
