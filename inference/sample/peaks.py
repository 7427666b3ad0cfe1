"""Ways across the valleys between the peaks of tree space."""

import math

import numpy as np

from spforth.inference.engine.climbing import ascend, changes_on, climb_of
from spforth.inference.sample.position import Move
from spforth.inference.sample.rows import shape_of
from spforth.inference.sample.schedule import Round
from spforth.inference.sample.split import SplitPosition
from spforth.kernels.trees.moves.ancestral_spr import AncestralMove
from spforth.kernels.trees.moves.move import go_round
from spforth.kernels.trees.scope import log_likelihood
from spforth.model.nodes import Variable

TEMPERINGS = {"unrooted": 0.5, "timed": 0.004}  # in a sweep of the most rugged tree
HOTTEST = 0.8  # the log of the highest temperature
RUNGS = 12
HOT_TOURS = 8
FIRST_POWER, ANNEALED_SWEEPS = 0.3, 80
CLIMBS = 3  # one as each of the first windows ends
CLIMB_RADIUS = 5


class Tempering(Move[SplitPosition]):
    """Neal's (1996) tempered transition. Only its hottest tours scan the tree."""

    def __init__(self, name: str, local: Round) -> None:
        self.local = local
        super().__init__(f"tempered transition of {name}", chance=0.0)

    def refit(self, at: SplitPosition) -> None:
        tree = self.local.tree
        self.tuning["chance"] = TEMPERINGS["timed" if tree.is_timed else "unrooted"] * shape_of(at, tree).ruggedness

    def make(self, at: SplitPosition) -> None:
        if at.power == 1 and at.rng.random() < self.tuning["chance"]:
            self.heat_and_cool(at)

    def heat_and_cool(self, at: SplitPosition) -> None:
        """The ladder is the same up and down. Each change of power adds that change times the log-likelihood."""
        engine, steps = at.engine, self.local.steps
        ladder = np.exp(-np.linspace(0, min(HOTTEST, 8 / math.sqrt(2 * steps)), RUNGS + 1)).tolist()
        engine.set_out(at.rng)
        log_hastings = 0.0
        for power in [*ladder[1:], *ladder[-1:] * HOT_TOURS, *ladder[-2::-1]]:
            log_hastings += (power - engine.state.power) * log_likelihood(engine.whole)
            engine.state.power = power
            if power < 1:
                go_round(self.local.tour if power == ladder[-1] else self.local.cheap, steps, 1.0)
        at.adopt(log_hastings)


class Climbing(Move[SplitPosition]):
    """Early in the warm-up a tree climbs as in a search, since a chain can take far longer to leave a low peak."""

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        super().__init__(f"climb of {variable.name}", climbs=0)

    def make(self, at: SplitPosition) -> None:
        pass

    def refit(self, at: SplitPosition) -> None:
        self.tuning["climbs"] += 1
        tree = at.engine.trees[self.variable]
        if self.tuning["climbs"] <= CLIMBS and at.power == 1 and changes_on(at.engine, tree):
            at.engine.set_out(at.rng)
            before = sum(at.engine.totals())
            ascend(climb := climb_of(at.engine, tree, at.rng, at.prior_of(self.variable).bounds, CLIMB_RADIUS))
            at.adopt(sum(at.engine.totals()) - before if climb.accepted else -math.inf)


class Annealing(Move[SplitPosition]):
    """In place of a climb, a tree with histories begins its warm-up with changes that cost less.

    Its ancestors' sequences suit the topology that it has, so the way to a better one may lead through a few more.
    """

    def __init__(self, name: str, local: Round) -> None:
        self.moves = [row.move for row in local.rows if isinstance(row.move, AncestralMove)]
        super().__init__(f"annealing of {name}", sweeps=0)

    def make(self, at: SplitPosition) -> None:
        done = min(self.tuning["sweeps"] / ANNEALED_SWEEPS, 1.0) if at.is_tuning else 1.0
        self.tuning["sweeps"] += 1
        for move in self.moves:
            move.power = FIRST_POWER ** (1 - done)
