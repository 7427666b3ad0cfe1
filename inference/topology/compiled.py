"""The search of one tree in the engine: climbs, between which it is shaken or, if it is rooted, annealed."""

from collections.abc import Collection

import numpy as np

from spforth.inference.engine import TreeEngine
from spforth.inference.engine.climbing import ascend, changes_on, climb_of
from spforth.inference.sample.schedule import Schedule
from spforth.inference.sample.split import SplitPosition
from spforth.inference.sample.tours import Tours
from spforth.kernels.trees.climbing import shake
from spforth.model.evaluation import Evaluator, Given
from spforth.model.nodes import Variable
from spforth.text.stopping import in_time, is_due

RADIUS = 10  # of a scan, in branches
LEAST_GAIN = 0.05
SHAKEN = 3, 12  # the fewest and the most NNIs
POWERS = np.geomspace(0.7, 3000, 30).tolist()  # of the objective, as it cools


class Ascent:
    def __init__(self, engine: TreeEngine, variable: Variable, given: Given, rng: np.random.Generator) -> None:
        self.engine = engine
        self.given = dict(given)
        self.at = at = SplitPosition(engine)
        at.rng = rng
        for term in engine.whole.terms:
            term.is_data = True  # so that the power raises them all
        at.go_to(self.given)
        tree = engine.trees[variable]
        can_climb = tree.is_rearranged and changes_on(engine, tree)
        self.climb = climb_of(engine, tree, rng, at.prior_of(variable).bounds, RADIUS) if can_climb else None
        self.tours = Tours(Schedule(at, changes_ancestors=False)) if tree.is_rooted or not can_climb else None

    def best(self, patience: int) -> Given:
        """Climb, and then disturb the best tree and climb again, until so many tries in a row gain nothing."""
        engine, value_of = self.engine, self.at.evaluator.state.value_of
        height, fruitless = engine.totals()[0], -1
        while fruitless < patience and not is_due():
            engine.set_out(self.at.rng)
            if self.tours and (fruitless >= 0 or not self.climb):
                self._anneal(self.tours)
            elif self.climb and fruitless >= 0:
                shake(self.climb, int(self.at.rng.integers(SHAKEN[0], SHAKEN[1] + 1)))
            if self.climb:
                ascend(self.climb)
            found = engine.totals()[0]
            fruitless = 0 if found > height + LEAST_GAIN else fruitless + 1
            if found > height:
                height = found
                self.given |= engine.take(value_of)
                self.at.evaluator.attempt(self.given, self.at.evaluator.engine)
            engine.reset(value_of, only_own=True)
        return self.given

    def _anneal(self, tours: Tours) -> None:
        """Ages that are pressed together can only be rearranged together, which no climb does."""
        tours.follow_shapes(self.at)
        for power in in_time(POWERS):
            self.at.set_mode(power, is_tuning=True)
            tours.run(self.at, 1.0, 1)
        self.at.set_mode(1.0, is_tuning=True)
        if self.climb:
            self.climb.is_awake[:] = True


def ascent_for(
    whole: Evaluator, variable: Variable, counted: Collection[Variable], rng: np.random.Generator
) -> Ascent | None:
    """If the engine has any term that reads the tree, but its constraints. The evaluator is at the start."""
    engine = TreeEngine(whole, [variable], counted, keeps_topology=False)
    if variable not in engine.trees or all(each.kind == "constraint" for each in engine.lowered):
        return None
    return Ascent(engine, variable, whole.given, rng)
