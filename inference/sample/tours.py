"""The engine's part of a sweep. It is one reversible proposal, which any terms that were not lowered then judge."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from spforth.inference.sample.peaks import Annealing, Climbing, Tempering
from spforth.inference.sample.position import Move, Usage, tuned
from spforth.inference.sample.ridges import flattest
from spforth.inference.sample.rows import shape_of
from spforth.inference.sample.schedule import Schedule
from spforth.inference.sample.split import SplitPosition
from spforth.kernels.trees.moves.move import go_round
from spforth.text.stopping import in_time

SWEEP_WORK = 5e5  # rough nanoseconds; where tours are cheaper, several share the cost of the Python around them
MOST_TOURS = 4
TOURS_OF_A_HISTORY = 3  # the rest of a sweep costs a little more than one
DELAYED_ACCEPTANCE = 0.4  # at which the size of a proposal is aimed
PROPOSALS_PER_NODE = 2  # at most, in a sweep
WORTHWHILE = 0.3  # the acceptance at which an optional move is tried at every node
RAREST_OPTION = 0.25
LEARNED = ("step", "centre", "chance", "tries", "accepted")  # of each compiled move


class Tours(Move[SplitPosition]):
    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.rows = [row for each in schedule.rounds for row in each.rows]
        self.steps = sum(each.steps for each in schedule.rounds)
        self._reported = np.zeros((len(self.rows), 3))
        self._seconds = 0.0  # in compiled code, since the last report
        powers = [power for variables, _ in schedule.wholes.ridges for power in np.eye(len(variables))[0]]
        tours = TOURS_OF_A_HISTORY if schedule.engine.differenced else 1
        super().__init__("delayed acceptance", powers=np.array(powers), tours=tours, share=1.0, age=0, is_fitted=False)

    @property
    def names(self) -> list[str]:
        return [row.name for row in self.rows]

    @property
    def tuning(self) -> dict[str, Any]:
        return self._own | {name: np.array([getattr(row.move, name) for row in self.rows]) for name in LEARNED}

    @tuning.setter
    def tuning(self, values: dict[str, Any]) -> None:
        self._own = {name: value for name, value in values.items() if name not in LEARNED}
        for name in (name for name in LEARNED if name in values):
            for row, value in zip(self.rows, values[name].tolist()):
                setattr(row.move, name, value)
        for (variables, move), powers in zip(self.schedule.wholes.ridges, self._powers()):
            self.schedule.wholes.set_powers(variables, move, powers)
        self._reported = self._counts()

    def _powers(self) -> list[np.ndarray]:
        return np.split(
            self._own["powers"], np.cumsum([len(variables) for variables, _ in self.schedule.wholes.ridges], dtype=int)
        )

    def _counts(self) -> np.ndarray:
        return np.array([[row.move.tries, row.move.accepted, row.move.work] for row in self.rows]).reshape(-1, 3)

    def follow_shapes(self, at: SplitPosition) -> None:
        self._own["is_fitted"] = True
        for each in self.schedule.rounds:
            shape = shape_of(at, each.tree)
            for row in each.rows:
                if row.step:
                    row.move.step = row.step(shape)
                if row.chance:
                    row.move.chance = row.chance(shape)

    def refit(self, at: SplitPosition) -> None:
        self.follow_shapes(at)
        for move in (row.move for row in self.rows if row.is_optional and row.move.tries):
            move.chance = min(max(move.accepted / move.tries / WORTHWHILE, RAREST_OPTION), 1.0)
        for (variables, move), powers in zip(self.schedule.wholes.ridges, self._powers()):
            powers[:] = flattest(at, variables, powers.copy())
            self.schedule.wholes.set_powers(variables, move, powers)

    def make(self, at: SplitPosition) -> None:
        own, state = self._own, at.engine.state
        if not own["is_fitted"]:
            self.follow_shapes(at)
        for _ in in_time(range(min(round(1 / own["share"]), PROPOSALS_PER_NODE * self.steps))):
            changes, state.work = state.changes, 0.0
            at.engine.set_out(at.rng)
            self.run(at, own["share"], own["tours"])
            if at.is_tuning and own["share"] == 1 and not at.engine.differenced:
                own["tours"] = min(max(round(SWEEP_WORK * own["tours"] / (state.work + 1)), 1), MOST_TOURS)
            if state.changes == changes:
                at.engine.reset(at.evaluator.state.value_of, only_own=True)
                continue
            is_accepted = at.adopt(0.0)
            if at.is_tuning:
                share = tuned(own["share"], is_accepted, DELAYED_ACCEPTANCE, own["age"])
                own["share"] = min(max(share, 0.2 / self.steps / own["tours"]), 1.0)
                own["age"] += 1

    def run(self, at: SplitPosition, share: float, tours: int) -> None:
        """A share of so many tours. Each round is reversible, and a coin decides their order, so the whole is too."""
        whole = max(1, round(share * tours))
        rounds, begun = self.schedule.rounds * whole, time.perf_counter()
        for each in rounds if at.rng.random() < 0.5 else reversed(rounds):
            wanted = share * tours / whole * each.steps
            go_round(each.tour, math.ceil(wanted), wanted / math.ceil(wanted))
        self._seconds += time.perf_counter() - begun

    def parts(self, whole: Usage) -> Iterator[Usage]:
        """The time is shared out by the engine's own count of its work."""
        counts = self._counts()
        news, self._reported = counts - self._reported, counts
        seconds, self._seconds = self._seconds if self.schedule.is_delayed else whole.seconds, 0.0
        for row, (tries, accepted, work) in zip(self.rows, news.tolist()):
            yield Usage(row.name, int(tries), int(accepted), seconds * work / (news[:, 2].sum() or 1))
        if self.schedule.is_delayed:
            yield whole._replace(seconds=whole.seconds - seconds)


def engine_moves(at: SplitPosition) -> Iterator[Move]:
    schedule = Schedule(at)
    for variable, tree in at.engine.trees.items():
        if not tree.is_rearranged:
            continue
        local = next(each for each in schedule.rounds if each.tree is tree)
        if at.engine.differenced_on(tree):
            yield Annealing(variable.name, local)
        else:
            yield Climbing(variable)
            yield Tempering(variable.name, local)
    yield from schedule.wholes.joints
    yield Tours(schedule)
