"""One chain, a segment at a time. Between segments all of it is plain data, so any worker or later run can go on."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.sample.draws import Draw, Recorder
from spforth.inference.sample.moves import moves_of
from spforth.inference.sample.position import Move, Position
from spforth.kernels.engine import Engine
from spforth.kernels.threads import serial_blas
from spforth.model import types
from spforth.model.evaluation import Evaluator
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import to_json
from spforth.phylo.tree import Topology, Tree
from spforth.text.limits import limited

Stored = dict[str, Any]  # a chain, as JSON holds it
WARM_UPS = {1: 180, 4: 360, math.inf: 700}  # sweeps, by the most coordinates in a block
MOST_WARM_UP = 10_000  # it doubles while the posterior is still rising
FIRST_WINDOW = 20  # sweeps; each is twice the last, and what is left of the warm-up tunes only the steps
SETTLING = 25  # sweeps at a new heat


@dataclass(frozen=True)
class Task:
    """All that is the same for every chain."""

    load: Callable[[], ModelGraph]
    limits: Mapping[str, int]
    start: Mapping[int, Any]  # by each node's place in the graph's order
    free: tuple[str, ...]
    backend: str
    keeps_topology: bool
    uses_data: bool
    writes: bool


class Segment(NamedTuple):
    chain: Stored
    sweeps: int
    heat: float | None = None  # if given, the chain settles there, and only its likelihoods are wanted


class Outcome(NamedTuple):
    chain: Stored
    draws: list[Draw]
    likelihoods: list[float]


def is_warm(chain: Stored) -> bool:
    return chain["sweeps"] >= chain["warmUp"]


class Runner:
    """A worker builds the model for its first segment only."""

    def __init__(self, task: Task, graph: ModelGraph | None = None) -> None:
        self.task, self.graph = task, graph

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.task,)

    def ready(self) -> "Runner":
        if hasattr(self, "recorder"):
            return self
        evaluator = Evaluator(self.graph or self.task.load(), densities=self.task.uses_data)
        self.free = [evaluator.graph[name] for name in self.task.free]
        self.start: dict[Any, Any] = {evaluator.order[place]: value for place, value in self.task.start.items()}
        evaluator.evaluate(self.start, Engine(self.task.backend))
        self.at = at = Position(evaluator)
        self.moves = moves_of(at, self.free, self.task.keeps_topology, self.task.backend == "numba")
        self.untuned = _tuning(self.moves)
        self.recorder = Recorder(evaluator.graph, evaluator.state, self.free, self.task.writes)
        return self

    def new_chain(self, seed: int, number: int) -> Stored:
        rng, size = np.random.default_rng([seed, number]), max(getattr(move, "size", 1) for move in self.moves)
        warm_up = next(sweeps for most, sweeps in WARM_UPS.items() if size <= most)
        return {"rng": rng.bit_generator.state, "sweeps": 0, "warmUp": warm_up, "levels": [], "fault": ""}

    @serial_blas
    def __call__(self, segment: Segment) -> Outcome:
        with limited(self.task.limits), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            at, chain, draws, likelihoods = self.ready().at, self._restored(segment.chain), [], []
            if segment.heat is not None:
                self._settle(segment.heat)
            for _ in range(segment.sweeps):
                at.is_tuning = not is_warm(chain)
                self.sweep()
                chain["sweeps"] += 1
                if at.is_tuning:
                    self._learn(chain)
                    if is_warm(chain):
                        break
                elif segment.heat is None:
                    draws.append(self.recorder.draw(at, chain["sweeps"] - chain["warmUp"] - 1))
                else:
                    likelihoods.append(at.likelihood)
            return Outcome(self._stored(chain), draws, likelihoods)

    def sweep(self) -> None:
        for move in self.moves:
            move.make(self.at)

    def _refit(self) -> None:
        for move in self.moves:
            move.refit(self.at)

    def _settle(self, heat: float) -> None:
        self.at.heat, self.at.is_tuning = heat, True
        self._refit()
        for _ in range(SETTLING):
            self.sweep()

    def _learn(self, chain: Stored) -> None:
        sweeps, levels = chain["sweeps"], chain["levels"]
        levels.append(self.at.target)
        del levels[: -chain["warmUp"] // 2]
        if sweeps % FIRST_WINDOW == 0 and (sweeps // FIRST_WINDOW).bit_count() == 1:
            self._refit()
        if is_warm(chain):
            before, after = np.array_split(levels, 2)
            if after.mean() - before.mean() > 1.5 * after.std() and sweeps < MOST_WARM_UP:
                chain["warmUp"] *= 2
            else:
                levels.clear()

    def _restored(self, chain: Stored) -> Stored:
        at, stored = self.at, chain.get("values", {})
        values = {v: _value(v, stored[v.name], self.start[v]) for v in self.free if v.name in stored}
        at.likelihood, at.prior = at.evaluator.evaluate(self.start | values, at.evaluator.engine).totals()
        at.heat, at.fault, at.rng.bit_generator.state = float(self.task.uses_data), chain["fault"], chain["rng"]
        for move, tuning in zip(self.moves, chain.get("tuning", self.untuned), strict=True):
            move.tuning = {name: np.array(x) if isinstance(x, list) else x for name, x in tuning.items()}
            if not stored:
                move.scatter(at)
        return chain | {"levels": list(chain["levels"])}

    def _stored(self, chain: Stored) -> Stored:
        values = {variable.name: _plain(variable, self.at.evaluator.given[variable]) for variable in self.free}
        state = {"rng": self.at.rng.bit_generator.state, "fault": self.at.fault}
        return chain | state | {"values": values, "tuning": _tuning(self.moves)}


def _tuning(moves: list[Move]) -> list[dict[str, Any]]:
    return [{name: np.asarray(x).tolist() for name, x in move.tuning.items()} for move in moves]


def _plain(variable: Variable, value: Any) -> Any:
    """Newick would lose the branches' numbers, and the last digits of the ages."""
    if not isinstance(value, Tree):
        return to_json(value)
    sizes = {"ages": value.ages} if variable.type is types.TIME_TREE else {"lengths": value.lengths}
    numbers = value.by_node(np.arange(len(value.lengths)))
    parts = {"parents": value.topology.parents, "labels": value.topology.labels, "numbers": numbers, **sizes}
    return {name: to_json(part) for name, part in parts.items()}


def _value(variable: Variable, plain: Any, start: Any) -> Any:
    if not isinstance(start, Tree):
        return np.array(plain) if isinstance(start, np.ndarray) else plain
    topology = Topology(tuple(plain["parents"]), tuple(plain["labels"]))
    tree = Tree(topology, np.array(plain.get("lengths", ())), numbers=np.array(plain["numbers"]), notes=start.notes)
    return tree.with_ages(np.array(plain["ages"])) if variable.type is types.TIME_TREE else tree
