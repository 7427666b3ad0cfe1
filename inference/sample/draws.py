"""What is kept of each sweep: a row of numbers, the discrete values, and each tree's clades."""

import json
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.gradient import is_continuous
from spforth.inference.sample.position import Position
from spforth.model import types
from spforth.model.branches import vectors_on_branches
from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import to_json
from spforth.model.variation import marks_of
from spforth.phylo.clades import clades_of
from spforth.phylo.dates import Dates
from spforth.phylo.formats.nexus_writing import KEY, tree_line
from spforth.phylo.rearranging import hung_from
from spforth.phylo.tree import Tree

SUMS = ("posterior", "likelihood", "prior")
ROOT_DATE, TIP_DATE = "rootDate", "dates."  # parts of a tree; a taxon follows the second
TOPOLOGIES_KEPT = 256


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
    def __init__(self, variable: Variable, state: State, clocks: Sequence[Variable], keeps_topology: bool) -> None:
        tree = state.values[variable]
        self.variable = variable
        self.name = variable.name
        self.clocks = clocks
        self.is_timed = variable.type is types.TIME_TREE
        self.is_rooted = tree.topology.degrees[-1] <= 2
        self.is_rehung = not (self.is_rooted or keeps_topology)
        self.has_marks = not keeps_topology and any(marks_of(tree))
        self.taxa = sorted(tree.topology.taxa)
        self.bits = {name: bit for bit, name in enumerate(self.taxa)}
        self.dates = state.value_of(variable.definition).tip_dates if self.is_timed else Dates()
        self.ranged = [taxon for taxon, width in zip(self.taxa, self.dates.widths(self.taxa)) if width]
        self._clades = lru_cache(TOPOLOGIES_KEPT)(partial(clades_of, bits=self.bits, is_rooted=self.is_rooted))

    def saved(self, tree: Tree) -> Tree:
        """Programs that count clades take the root as it is written, so an unrooted tree always has the same."""
        return hung_from(tree, self.taxa[0]) if self.is_rehung else tree

    def shape(self, tree: Tree) -> Shape:
        sizes = tree.ages if self.is_timed else np.append(tree.lengths, 0)
        return Shape(self._clades(tree.topology), sizes.astype(np.float32))

    def dated_parts(self, tree: Tree) -> dict[str, float]:
        """The root's date, and that of each tip with a range."""
        if not self.dates:
            return {}
        dates = tree.dates
        of_tips = dict(zip(tree.topology.taxa, dates[tree.topology.tips].tolist())) if self.ranged else {}
        return {ROOT_DATE: float(dates[-1])} | {TIP_DATE + taxon: of_tips[taxon] for taxon in self.ranged}

    def line(self, at: Position, tree: Tree, state: int) -> str:
        """Viewers look for `rate`, and spforth for a clock's own name."""
        rates = {clock.name: tree.by_node(at[clock]).tolist() for clock in self.clocks}
        notes: dict[str, Any] = {name: own for name, own in rates.items() if KEY.fullmatch(name)}
        if len(rates) == 1:
            notes["rate"] = rates[self.clocks[0].name]
        if self.has_marks:
            notes["#"] = [mark or None for mark in marks_of(tree)[:-1]]
        if len(self.ranged) == len(self.taxa):  # the lengths alone would not place it in time
            notes["date"] = [*[None] * len(tree.lengths), float(tree.dates[-1])]
        return tree_line(tree, notes, f"STATE_{state}", self.taxa)


class Recorder:
    """A relaxed clock's rates go on the trees, and the log has their average.

    Any other vector on a tree's branches is logged in the order of that tree's text.
    """

    def __init__(
        self, graph: ModelGraph, state: State, free: Sequence[Variable], keeps_topology: bool, writes: bool
    ) -> None:
        self.writes = writes
        self.on_branches = {vector: tree for vector, tree in vectors_on_branches(graph).items() if tree in free}
        self.clocks = [vector for vector in self.on_branches if vector.type is types.BRANCH_RATES]
        self.trees = [
            TreeColumn(tree, state, [c for c in self.clocks if self.on_branches[c] is tree], keeps_topology)
            for tree in free
            if tree.type.family == "tree"
        ]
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
            yield from next(column for column in self.trees if column.variable is variable).dated_parts(value).items()
        elif variable in self.clocks:
            yield "average", float(value.mean())
        else:
            yield from enumerate(value.tolist()) if isinstance(value, np.ndarray) else [(None, float(value))]

    def draw(self, at: Position, state: int) -> Draw:
        likelihood, prior = at.totals()
        likelihood = likelihood if at.power else 0.0
        trees = {column.variable: column.saved(at[column.variable]) for column in self.trees}
        numbers = [float(likelihood + prior), float(likelihood), float(prior)]
        for variable in self.numbers:
            value = (
                trees[self.on_branches[variable]].by_node(at[variable])
                if variable in self.on_branches
                else at[variable]
            )
            numbers += [number for _, number in self._parts(variable, value)]
        outcomes = [json.dumps(to_json(at[variable]), separators=(",", ":")) for variable in self.discrete]
        lines = []
        if self.writes:
            row = "\t".join([str(state), *map(repr, numbers), *outcomes]) + "\n"
            lines = [row, *(column.line(at, trees[column.variable], state) for column in self.trees)]
        return Draw(numbers, outcomes, [column.shape(trees[column.variable]) for column in self.trees], lines)
