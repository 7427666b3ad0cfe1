"""Starting trees for `fit`, `sample` and `export`, which meet their dates and constraints or say which conflict."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.age_bounds import AgeBounds, age_bounds
from spforth.model.branches import sees_root, vectors_on_branches
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.nodes import Variable, depended_on
from spforth.model.random_dates import variables_in_dates
from spforth.model.values import Constraint
from spforth.model.variation import with_marks_noted
from spforth.phylo import rearranging
from spforth.phylo.ages import Bound, apart, implied_clades, within
from spforth.phylo.clades import Conflict, carried, with_clades
from spforth.phylo.tree import Tree
from spforth.text.errors import Error

SHORT = 1e-3  # of the mean length; a branch that a start lacks, or has at 0, gets this


@dataclass(frozen=True)
class Start:
    """What the caller may do with its trees."""

    evaluator: Evaluator
    engine: Engine
    free: Collection[Variable]
    keeps_topology: bool
    uses_priors: bool = True  # or else only the constraints and the data bound the ages
    reshapes: bool = False  # it makes a tree as its moves need: no length of 0, and a root only if the model sees one

    def values(self, given: Given) -> dict[Variable, Any]:
        """With other values for the trees that need them, and for the vectors on those trees' branches."""
        found = dict(given)
        for variable in (variable for variable in self.free if variable.type.family == "tree"):
            found |= self._with_lengths(found, variable)
            state = self.evaluator.attempt(found, self.engine)
            if (start := state.values[variable]) is None or state.value_of(variable.definition) is None:
                continue  # evaluation will say what is wrong, and where
            vectors = self._vectors(state, variable)
            for step in (self._shaped, self._with_clades, self._within_bounds):
                state = self.evaluator.attempt(found, self.engine)
                if (tree := step(state, variable)) is not state.values[variable]:
                    found[variable] = tree
                    found |= {vector: carried(start, tree, values) for vector, values in vectors.items()}
        return found

    def _with_lengths(self, given: Given, variable: Variable) -> Given:
        """A tree that is going to move need not start with lengths, nor with ones that agree with its dates."""
        state = self.evaluator.attempt(given, self.engine)
        start = given.get(variable, variable.initial and state.value_of(variable.initial.value))
        if variable in state.faults and isinstance(start, Tree) and (prior := state.value_of(variable.definition)):
            with suppress(Error):
                if (tree := prior.mended(start)).has_lengths:
                    return {variable: tree}
        return {}

    def _vectors(self, state: State, variable: Variable) -> dict[Variable, np.ndarray]:
        """Those that have a value for each branch as it stands."""
        own = (vector for vector, tree in vectors_on_branches(self.evaluator.graph).items() if tree is variable)
        known = {vector: state.values[vector] for vector in own if vector.type is types.BRANCH_RATES}
        return {vector: values for vector, values in known.items() if values is not None and vector in self.free}

    def _shaped(self, state: State, variable: Variable) -> Tree:
        tree, prior = state.values[variable], state.value_of(variable.definition)
        if not self.reshapes:
            return tree
        tree = with_marks_noted(tree)
        if variable.type is types.TIME_TREE:
            return apart(tree, prior.dates(tree), prior.movable(tree), SHORT**2 * (tree.height or 1))
        length = SHORT * (tree.lengths.mean() or 1)
        tree = tree.with_lengths(np.where(tree.lengths > 0, tree.lengths, max(length, prior.bounds[0] + length)))
        if len(tree.topology.tips) < 3:
            return tree
        is_seen = sees_root(self.evaluator.graph, state, variable, self.free)
        if self.keeps_topology:
            return rearranging.without_root(tree) if tree.topology.degrees[-1] == 2 and not is_seen else tree
        return rearranging.binary(tree, is_seen, max(length, prior.bounds[0] + length))

    def _required_clades(self, state: State, variable: Variable) -> dict[Variable, Constraint]:
        named = ((v, x) for v, x in state.values.items() if isinstance(v, Variable) and isinstance(x, Constraint))
        own = ((v, x) for v, x in named if x.clade and variable in depended_on([v]))
        return dict(sorted(own, key=lambda entry: entry[0].serial))

    def _with_clades(self, state: State, variable: Variable) -> Tree:
        tree, required = state.values[variable], self._required_clades(state, variable)
        if self.keeps_topology or all(constraint.holds for constraint in required.values()):
            return tree
        try:
            return self._regrouped(tree, variable, _masks(tree, required))
        except Conflict as conflict:
            raise _said(conflict, variable, "no tree has both clades") from None

    def _regrouped(self, tree: Tree, variable: Variable, clades: dict[Any, int]) -> Tree:
        length = SHORT * (tree.lengths.mean() or 1)
        return with_clades(tree, clades, variable.type is types.TIME_TREE, length).at(tree.latest)

    def _within_bounds(self, state: State, variable: Variable) -> Tree:
        tree, graph = state.values[variable], self.evaluator.graph
        counted = [v for v in graph.variables.values() if v.kind == "constraint" or self._is_counted(v, state)]
        if variable.type is not types.TIME_TREE or not any(_is_broken(v, state) for v in counted):
            return tree
        blames_tips = _is_broken(variable, state) and tree.height < state.value_of(variable.definition).ceiling
        with suppress(Conflict):
            if not blames_tips:
                return self._aged(state, variable, age_bounds(graph, state, variable, _bits(tree), counted))
        state = _with_youngest_tips(state, variable)  # ranges of dates may be able to make room
        bounds = age_bounds(graph, state, variable, _bits(tree), counted)
        with suppress(Conflict):
            return self._aged(state, variable, bounds)
        is_redated = not variables_in_dates(variable).isdisjoint(self.free)  # and so may the other variables
        loose = [v for v in counted if is_redated or any(node in self.free for node in depended_on([v]) - {variable})]
        try:
            return self._aged(state, variable, bounds.without(loose))
        except Conflict as conflict:
            why = "no ages meet both on its topology" if self.keeps_topology else "no tree meets both"
            raise _said(conflict, variable, why) from None

    def _is_counted(self, variable: Variable, state: State) -> bool:
        is_data = state.sources.get(variable) == "observed"
        return variable.kind != "deterministic" and (self.uses_priors or is_data)

    def _aged(self, state: State, variable: Variable, bounds: AgeBounds) -> Tree:
        tree, prior = state.values[variable], state.value_of(variable.definition)
        bits, dates, tips = _bits(tree), prior.dates(tree), tree.topology.tips
        fossils = [(tree.topology.labels[tip], dates[tip]) for tip in tips[dates[tips] > 0]]
        lows = [*bounds.lows, *(Bound(1 << bits[name], age, f"the date of {name}") for name, age in fossils)]
        try:
            free = prior.movable(tree) if self.keeps_topology else tree.topology.inner
            return within(tree, bits, lows, bounds.highs, free)
        except Conflict:
            if self.keeps_topology:
                raise
        clades = _masks(tree, self._required_clades(state, variable))
        clades |= {group: group.taxa for group in implied_clades(bounds.highs, list(clades.values()))}
        tree = self._regrouped(tree, variable, clades)
        return within(tree, bits, lows, bounds.highs, tree.topology.inner)


def _with_youngest_tips(state: State, variable: Variable) -> State:
    tree, dates = state.values[variable], state.value_of(variable.definition).tip_dates
    if len(dates.ranged(tree)):
        state = state.copy()
        state.values[variable] = dates.closest(tree.topology.taxa).imposed_on(tree)
    return state


def _is_broken(variable: Variable, state: State) -> bool:
    return variable in state.broken or -np.inf in (state.densities.get(variable), state.terms.get(variable))


def _bits(tree: Tree) -> dict[str, int]:
    return {name: bit for bit, name in enumerate(sorted(tree.topology.taxa))}


def _masks(tree: Tree, required: dict[Variable, Constraint]) -> dict[Any, int]:
    bits = _bits(tree)
    return {variable: sum(1 << bits[name] for name in constraint.clade) for variable, constraint in required.items()}


def _said(conflict: Conflict, tree: Variable, why: str) -> Error:
    variables = [owner for owner in conflict.args if isinstance(owner, Variable)]
    first, second = (f'"{owner.name}"' if isinstance(owner, Variable) else owner for owner in conflict.args)
    origin = max(variables, key=lambda variable: variable.serial).origin
    return Error(f'"{tree.name}" has no possible start, because {first} conflicts with {second}: {why}', origin)
