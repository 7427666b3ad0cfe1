"""Up-down moves: a tree or a clock is scaled, and its neighbours by the powers of that factor that suit."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np

from spforth.inference.sample.position import Move, Position, tuned
from spforth.inference.sample.scaling import Scale
from spforth.inference.sample.walks import is_walk
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable, depended_on, unaliased

NUDGE = 0.1  # in the log of the factor, when the powers are sought
MOST_NEIGHBOURS = 12
HIGHEST_POWER = 2.0
PASSES = 3


def ridges_of(graph: ModelGraph, scalable: Collection[Variable]) -> Iterator[list[Variable]]:
    """A tree or a clock, and then its neighbours: its prior's parameters, and whatever multiplies its lengths."""
    for seed in (v for v in scalable if v.type.family == "tree" or v.type is types.BRANCH_RATES):
        calls = [node for node in nx.descendants(graph.network, seed) if isinstance(node, Call)]
        factors = [call.arguments.get(call.component.scales_by) for call in calls]
        factors += [call.arguments.get(name) for call in calls for ridge in call.component.ridges for name in ridge]
        starts = [seed, *(node for node in factors if isinstance(node, Call | Variable))]
        near = {*starts, *depended_on(starts)} - {seed}
        if others := [v for v in scalable if v in near and v.type.family != "tree"]:
            yield [seed, *others[:MOST_NEIGHBOURS]]


def origin_of(tree: Variable) -> Any:
    """The input of its prior that must lie above its root, if it has one."""
    call = unaliased(tree.definition)
    return unaliased(call.arguments.get(call.component.above_root)) if isinstance(call, Call) else None


def scaled(at: Position, variables: Sequence[Variable], logs: np.ndarray) -> tuple[dict[Variable, Any], float]:
    """Each by the factor of which this is the log. Gives the log of the Jacobian too.

    A random walk is taken to be of logs, so it is shifted. Of a tree's origin, the gap above the root is scaled.
    """
    changes, log_jacobian = {}, 0.0
    for variable, log in zip(variables, logs.tolist()):
        if log and variable.type.family == "tree":
            scale = Scale(variable)
            x = scale.located(at[variable])
            changes[variable] = scale.value(x + log)
            log_jacobian += scale.log_jacobian(x + log) - scale.log_jacobian(x)
        elif variable is origin_of(tree := variables[0]):
            gap = at[variable] - at[tree].height
            changes[variable] = changes.get(tree, at[tree]).height + gap * math.exp(log)
            log_jacobian += log
        elif log and is_walk(variable):
            changes[variable] = at[variable] + log
        elif log:
            changes[variable] = at[variable] * math.exp(log)
            log_jacobian += np.size(at[variable]) * log
    return changes, log_jacobian


def flattest(at: Position, variables: Sequence[Variable], start: np.ndarray) -> np.ndarray:
    """The powers along which the posterior bends least. The bend is a parabola in each, and the first stays 1."""

    def flatness(powers: np.ndarray) -> float:
        total = 0.0
        for log in (-NUDGE, NUDGE):
            changes, log_jacobian = scaled(at, variables, log * powers)
            if log_jacobian == -math.inf:
                return -1e9
            total += max(at.gain(changes), -1e9)
            at.withdraw()
        return total

    powers, best = start, flatness(start)
    for index in [*range(1, len(powers))] * PASSES:
        unit = np.eye(len(powers))[index]
        lower, higher = flatness(powers - unit), flatness(powers + unit)
        trials = [(lower, powers - unit), (higher, powers + unit)]
        if (bend := 2 * best - lower - higher) > 0:
            vertex = powers + unit * (higher - lower) / (2 * bend)
            trials.append((flatness(vertex), vertex))
        for found, trial in trials:
            if found > best + 1e-6 and abs(trial[index]) <= HIGHEST_POWER:
                best, powers = found, trial
    return powers


class Ridge(Move):
    """For variables that the engine does not move."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        super().__init__(up_down_name(variables), powers=np.eye(len(variables))[0], step=0.1, age=0)

    def make(self, at: Position) -> None:
        tuning = self.tuning
        if np.count_nonzero(tuning["powers"]) > 1:
            logs = tuning["powers"] * tuning["step"] * at.rng.standard_normal()
            is_accepted = at.offer(*scaled(at, self.variables, logs))
            if at.is_tuning:
                tuning["step"] = min(tuned(tuning["step"], is_accepted, 0.4, tuning["age"]), 5)
                tuning["age"] += 1

    def refit(self, at: Position) -> None:
        self.tuning.update(powers=flattest(at, self.variables, self.tuning["powers"]), age=0)


def up_down_name(variables: Sequence[Variable]) -> str:
    return f"up-down of {', '.join(variable.name for variable in variables)}"
