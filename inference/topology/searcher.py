"""One search, from one start or on one bootstrap replicate. Its pickle lets any worker make the same one."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.fit.climbing import Climber
from spforth.inference.fit.conditions import Conditions
from spforth.inference.fit.objective import Objective
from spforth.inference.fit.search import Search
from spforth.inference.topology import general
from spforth.kernels.engine import NUMPY, Engine
from spforth.kernels.threads import serial_blas
from spforth.model import types
from spforth.model.distribution import SiteDistribution
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable, depended_on
from spforth.model.starts import Start
from spforth.phylo import taxa
from spforth.phylo.neighbours import neighbour_joined
from spforth.phylo.rearranging import without_root
from spforth.phylo.tree import Tree
from spforth.phylo.upgma import distances_of
from spforth.text.errors import Error
from spforth.text.limits import limited
from spforth.text.stopping import is_due

NOISE = 0.15  # in the log of each distance, for a start after the first


@dataclass(frozen=True)
class Task:
    load: Callable[[], ModelGraph]
    limits: Mapping[str, int]
    engine: Engine  # of the fits
    compiles: bool  # the moves of trees
    posterior: bool
    fixed: tuple[str, ...]
    trees: tuple[str, ...]


class Attempt(NamedTuple):
    rng: np.random.Generator
    start: Mapping[int, Any]  # by each node's place in the graph's order
    noise: float | None  # of the distances that its trees are joined from; with None they stay as they are
    patiences: tuple[int, ...]  # one for each climb, after which the other variables are fitted
    resamples: bool = False


class Found(NamedTuple):
    height: float
    values: dict[int, Any]
    rng: np.random.Generator  # for an attempt that goes on from here
    is_finished: bool


class Searcher:
    def __init__(self, task: Task, graph: ModelGraph | None = None) -> None:
        self.task, self.graph = task, graph

    def __reduce__(self) -> tuple[Any, ...]:
        return Searcher, (self.task,)

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.graph or self.task.load())

    @cached_property
    def outline(self) -> Evaluator:
        """It computes no alignment's likelihood."""
        return Evaluator(self.evaluator.graph, densities=False)

    def started(self, given: Given) -> dict[Variable, Any]:
        """With trees that can be rearranged, and that keep the constraints."""
        state = self.outline.attempt(given, NUMPY)
        free = [v for v, source in state.sources.items() if source != "observed" and v.name not in self.task.fixed]
        free = [variable for variable in free if variable.type.family != "tree" or variable in self.trees]
        return Start(self.outline, NUMPY, free, False, self.task.posterior, reshapes=True).values(given)

    @property
    def trees(self) -> list[Variable]:
        return [self.evaluator.graph[name] for name in self.task.trees]

    def by_place(self, given: Given) -> dict[int, Any]:
        return {self.evaluator.rank[node]: value for node, value in given.items()}

    def by_node(self, values: Mapping[int, Any]) -> dict[Any, Any]:
        return {self.evaluator.order[place]: value for place, value in values.items()}

    def state(self, given: Given) -> State:
        return self.evaluator.evaluate(given, self.task.engine)

    @serial_blas
    def __call__(self, attempt: Attempt) -> Found:
        with limited(self.task.limits), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            rng, given = copy.deepcopy(attempt.rng), self.by_node(attempt.start)
            data = _resampled(self.state(given), rng) if attempt.resamples else {}
            given |= data
            for variable in self.trees if attempt.noise is not None else ():
                given[variable] = self.joined(given, variable, attempt.noise or 0, rng)
            for patience in attempt.patiences:
                for variable in self.trees:
                    given[variable] = self._improved(given, variable, rng, patience)
                height, given = self.fitted(given)
            values = self.by_place({node: x for node, x in given.items() if node not in data})
            return Found(height, values, rng, is_finished=not is_due())

    def joined(self, given: Given, variable: Variable, noise: float, rng: np.random.Generator) -> Tree:
        """A start by neighbour joining, on the scale of the present tree. Any other kind of tree stays."""
        state = self.state(given)
        tree, data = state.values[variable], [state.values[v] for v in alignments_below(state, variable)]
        if not data or tree.topology.degrees[-1] != 3 or tree.notes or len(tree.topology.tips) < 4:
            return tree
        names, distances = distances_of(data)
        rows: Any = taxa.find(tree.topology.taxa, names)
        if None in rows:
            return tree
        shaken = np.triu(distances[np.ix_(rows, rows)] * rng.lognormal(0, noise, (len(rows),) * 2), 1)
        found = without_root(neighbour_joined(tree.topology.taxa, shaken + shaken.T))
        found = found.with_lengths(found.lengths * (tree.lengths.sum() / found.lengths.sum()))
        return self.started({**given, variable: found})[variable]

    def _objective(self, given: Given, only: Variable | None = None) -> Objective:
        graph = self.evaluator.graph
        fixed = {v for v in graph.stochastic() if v.name in self.task.fixed or (only and v is not only)}
        return Objective(self.evaluator, given, self.task.engine, self.task.posterior, fixed)

    def fitted(
        self, given: Given, only: Variable | None = None, is_thorough: bool = False
    ) -> tuple[float, dict[Any, Any]]:
        """The nearest maximum, of all variables or of one. It is -inf where no values keep the constraints."""
        try:
            objective = self._objective(given, only)
            conditions = Conditions(objective)
            if is_thorough or conditions.sizes or objective.cost(objective.start) == math.inf:
                summit = (search := Search(objective, None)).run()
                objective = search.objective
            else:
                summit = Climber(objective, conditions, None).climb(objective.start, False)
        except Error:
            if is_thorough:
                raise
            return -math.inf, dict(given)
        values = objective.values(summit.x)
        return -math.inf if self.state(values).broken else -summit.cost, dict(values)

    def ascent(self, given: Given, variable: Variable, rng: np.random.Generator) -> Any:
        if not self.task.compiles:
            return None
        from spforth.inference.topology.compiled import ascent_for

        state = self.outline.evaluate(given, NUMPY)
        kinds = ("constraint", "stochastic", "term") if self.task.posterior else ("constraint",)
        named = self.outline.graph.variables.values()
        counted = {v for v in named if v.kind in kinds or state.sources.get(v) == "observed"}
        return ascent_for(self.outline, variable, counted, rng)

    def _improved(self, given: Given, variable: Variable, rng: np.random.Generator, patience: int) -> Tree:
        """By the engine, and then through the evaluator if there is a term that the engine does not have."""
        trees = [given[variable]]
        if is_due():
            return trees[0]
        if ascent := self.ascent(given, variable, rng):
            trees.append(ascent.best(patience)[variable])
            if not ascent.engine.unlowered:
                return trees[-1]

        def score(tree: Tree) -> float:
            found = self.evaluator.attempt({**given, variable: tree}, self.task.engine)
            if found.faults or any(constraint.clade for constraint in found.broken.values()):
                return -math.inf
            counted = (x for v, x in found.densities.items() if self.task.posterior or found.sources[v] == "observed")
            return sum(counted) + sum(found.terms.values() if self.task.posterior else ())

        def fitted(tree: Tree) -> tuple[float, Tree]:
            height, values = self.fitted({**given, variable: tree}, variable)
            return height, values[variable]

        return general.ascend(max(trees, key=score), variable.type is types.TIME_TREE, score, fitted)


def alignments_below(state: State, tree: Variable | None = None) -> list[Variable]:
    found = (v for v, source in state.sources.items() if source == "observed" and v.type is types.ALIGNMENT)
    return [variable for variable in found if tree is None or tree in depended_on([variable])]


def _resampled(state: State, rng: np.random.Generator) -> dict[Variable, Any]:
    """The sites of each alignment, drawn with replacement. A codon is one site."""
    found = {}
    for variable in sorted(alignments_below(state), key=lambda variable: variable.name):
        distribution: SiteDistribution = state.value_of(variable.definition)
        sites, width = len(distribution.columns(state.values[variable])), len(distribution.alphabet.states[0])
        chosen = np.sort(rng.integers(sites, size=sites))[:, None] * width + np.arange(width)
        found[variable] = state.values[variable].select(chosen.ravel())
    return found
