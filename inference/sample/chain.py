"""One chain, a segment at a time. Between segments all of it is plain data, so any worker or later run can go on."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.sample.draws import Draw, Recorder
from spforth.inference.sample.moves import moves_of
from spforth.inference.sample.position import Move, Position, Usage
from spforth.inference.sample.scattering import scatter
from spforth.inference.sample.storing import Stored, is_warm, restored_value, stored_value
from spforth.inference.slow_paths import warn_of_plain_moves, warn_of_pruned, warn_of_unlowered
from spforth.kernels.engine import NUMPY, Engine
from spforth.kernels.threads import serial_blas
from spforth.model.branches import vectors_on_branches
from spforth.model.evaluation import Evaluator
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.text.limits import limited
from spforth.text.stopping import in_time, is_due

WARM_UPS = {1: 180, math.inf: 360}  # sweeps, by the most coordinates in a block
MOST_WARM_UP = 10_000  # it doubles while the posterior is still rising
FIRST_WINDOW = 20  # sweeps; each is twice the last, and what is left of the warm-up tunes only the steps
LAST_REFINED = 3000  # sweeps; until then the draws too improve the joint proposals
SETTLING = 25  # sweeps at a new power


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
    likelihood: str = "auto"


class Segment(NamedTuple):
    chain: Stored
    sweeps: int
    power: float | None = None  # of the likelihood, if the chain is to settle there and give only likelihoods


class Outcome(NamedTuple):
    chain: Stored
    draws: list[Draw]  # in the warm-up, only where it ends
    likelihoods: list[float]
    usage: list[Usage]


class Runner:
    """A worker builds the model for its first segment only."""

    def __init__(self, task: Task, graph: ModelGraph | None = None) -> None:
        self.task, self.graph = task, graph

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.task,)

    def ready(self) -> "Runner":
        if hasattr(self, "recorder"):
            return self
        self.whole = whole = Evaluator(self.graph or self.task.load(), densities=False)
        self.free = [whole.graph[name] for name in self.task.free]
        self.start: dict[Any, Any] = {whole.order[place]: value for place, value in self.task.start.items()}
        whole.evaluate(self.start, NUMPY)
        self.recorder = Recorder(whole.graph, whole.state, self.free, self.task.keeps_topology, self.task.writes)
        self.compiled: list[Variable] = []  # the variables that the engine moves
        self.unlowered: list[Variable] = []
        self.has_histories = False
        self.pruned: list[Variable] = []  # against the choice of differences
        self.at, compiled_moves = self._position()
        self.moves = [*moves_of(self.at, self.free, self.task.keeps_topology, self.compiled), *compiled_moves]
        self.untuned = _tuning(self.moves)
        self.move_names = [name for move in self.moves for name in move.names]
        return self

    def _position(self) -> tuple[Position, list[Move]]:
        """At the start, with the moves of the engine for trees if that has anything to hold."""
        graph, task = self.whole.graph, self.task
        has_trees = any(v.type.family == "tree" or v in vectors_on_branches(graph) for v in self.free)
        if task.backend == "numba" and has_trees:
            from spforth.inference.engine import TreeEngine
            from spforth.inference.sample.split import SplitPosition
            from spforth.inference.sample.tours import engine_moves

            data = [v for v, source in self.whole.state.sources.items() if source == "observed" and not task.uses_data]
            counted = {v for v in graph.variables.values() if v.kind != "deterministic"}.difference(data)
            engine = TreeEngine(self.whole, self.free, counted, task.keeps_topology, task.likelihood)
            self.unlowered = engine.unlowered
            self.has_histories = bool(engine.differenced)
            self.pruned = [x.variable for x in engine.alignments if x.wants_differences and not x.has_differences]
            if engine.held:
                self.compiled = [*engine.trees, *engine.columns, *engine.numbers, *engine.dates]
                self._go_to_start(split := SplitPosition(engine))
                return split, list(engine_moves(split))
        self._go_to_start(at := Position(Evaluator(graph)))
        return at, []

    def _go_to_start(self, at: Position) -> None:
        at.evaluator.computes_densities = self.task.uses_data
        at.evaluator.engine = Engine(self.task.backend)
        at.go_to(self.start)

    @property
    def warm_up(self) -> int:
        """Histories make three tours of a sweep, and need a fitted joint step less."""
        size = 1 if self.has_histories else max(getattr(move, "size", 1) for move in self.moves)
        return next(sweeps for most, sweeps in WARM_UPS.items() if size <= most)

    def new_chain(self, seed: int, number: int) -> Stored:
        rng = np.random.default_rng([seed, number])
        return {"rng": rng.bit_generator.state, "sweeps": 0, "warmUp": self.warm_up, "levels": [], "fault": ""}

    @serial_blas
    def __call__(self, segment: Segment) -> Outcome | None:
        """A segment that a stop cuts short is given up, since no other run would repeat it."""
        with limited(self.task.limits), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            at, chain = self.ready().at, self._restored(segment.chain)
            outcome = Outcome(chain, [], [], [])
            power = float(self.task.uses_data) if segment.power is None else segment.power
            if segment.power is not None:
                self._settle(power)
            for _ in range(segment.sweeps):
                at.set_mode(power, not is_warm(chain))
                self.sweep()
                chain["sweeps"] += 1
                if is_due():
                    return None
                if at.is_tuning:
                    self._learn(chain)
                    if is_warm(chain):
                        break
                elif segment.power is None:
                    number = chain.get("earlierDraws", 0) + chain["sweeps"] - chain["warmUp"] - 1
                    outcome.draws.append(self.recorder.draw(at, number))
                    if _ends_window(chain["sweeps"]) and chain["sweeps"] < LAST_REFINED:
                        for move in self.moves:
                            move.refine()
                else:
                    outcome.likelihoods.append(at.totals()[0])
            if at.is_tuning:
                outcome.draws.append(self.recorder.draw(at, 0))
            for move, (tries, accepted, seconds) in zip(self.moves, self._used):
                outcome.usage.extend(move.parts(Usage(move.name, tries, accepted, seconds)))
            return None if is_due() else outcome._replace(chain=self._stored(chain))

    @np.errstate(all="ignore")
    def present_draw(self, chain: Stored) -> Draw:
        self.at.set_mode(float(self.task.uses_data), is_tuning=False)
        self.at.go_to(self.values_of(chain))
        return self.recorder.draw(self.at, 0)

    def sweep(self) -> None:
        at = self.at
        for move, used in in_time(zip(self.moves, self._used)):
            at.tries = at.accepted = 0
            begun = time.perf_counter()
            move.make(at)
            used[0] += at.tries
            used[1] += at.accepted
            used[2] += time.perf_counter() - begun

    def _refit(self) -> None:
        for move in in_time(self.moves):
            move.refit(self.at)
        self.at.go_to(self.at.evaluator.given)  # as a chain that was restored here would

    def _settle(self, power: float) -> None:
        self.at.set_mode(power, is_tuning=True)
        self._refit()
        for _ in range(SETTLING):
            self.sweep()

    def _learn(self, chain: Stored) -> None:
        sweeps, levels = chain["sweeps"], chain["levels"]
        levels.append(self.at.tempered(*self.at.totals()))
        del levels[: -chain["warmUp"] // 2]
        if _ends_window(sweeps):
            self._refit()
        if is_warm(chain):
            before, after = np.array_split(levels, 2)
            if after.mean() - before.mean() > 1.5 * after.std() and sweeps < MOST_WARM_UP:
                chain["warmUp"] *= 2
            else:
                levels.clear()

    def values_of(self, chain: Stored) -> dict[Variable, Any]:
        stored = chain.get("values", {})
        return self.start | {v: restored_value(v, stored[v.name], self.start[v]) for v in self.free if v.name in stored}

    @np.errstate(all="ignore")
    def discrepancy(self, chain: Stored) -> float:
        """How far the engine's sums are from a fresh evaluation, where that is more than rounding explains."""
        if not self.compiled:
            return 0.0
        self.at.go_to(values := self.values_of(chain))
        sums = self.at.totals(), Evaluator(self.whole.graph, self.task.uses_data).attempt(values, NUMPY).totals()
        own, fresh = (likelihood + prior if self.task.uses_data else prior for likelihood, prior in sums)
        return 0.0 if math.isclose(own, fresh, rel_tol=1e-8, abs_tol=1e-3) else abs(own - fresh)

    def warn_of_slow_paths(self) -> None:
        if self.task.backend == "numba":
            on_trees = vectors_on_branches(self.whole.graph)
            large = [v for v in self.free if v.type.family == "tree" or v in on_trees]
            warn_of_unlowered(self.unlowered)
            warn_of_pruned(self.pruned)
            warn_of_plain_moves([] if self.unlowered else [v for v in large if v not in self.compiled])

    def _restored(self, chain: Stored) -> Stored:
        at = self.at
        at.set_mode(float(self.task.uses_data), is_tuning=False)
        at.go_to(self.values_of(chain))
        at.fault = chain["fault"]
        at.rng.bit_generator.state = chain["rng"]
        self._used: list[list[Any]] = [[0, 0, 0.0] for _ in self.moves]
        for move, tuning in zip(self.moves, chain.get("tuning", self.untuned), strict=True):
            move.tuning = {name: np.array(x) if isinstance(x, list) else x for name, x in tuning.items()}
        if "values" not in chain:
            scatter(at, self.free, self.task.keeps_topology)
        return chain | {"levels": list(chain["levels"])}

    def _stored(self, chain: Stored) -> Stored:
        values = {variable.name: stored_value(variable, self.at.evaluator.given[variable]) for variable in self.free}
        state = {"rng": self.at.rng.bit_generator.state, "fault": self.at.fault}
        return chain | state | {"values": values, "tuning": _tuning(self.moves), "moves": self.move_names}


def _ends_window(sweeps: int) -> bool:
    return sweeps % FIRST_WINDOW == 0 and (sweeps // FIRST_WINDOW).bit_count() == 1


def _tuning(moves: list[Move]) -> list[dict[str, Any]]:
    return [{name: np.asarray(x).tolist() for name, x in move.tuning.items()} for move in moves]
