"""The search of one tree in the engine: a climb if it is unrooted, and otherwise the sampler's moves as it cools."""

from abc import ABC, abstractmethod
from collections.abc import Collection

import numpy as np

from spforth.inference.engine import TreeEngine
from spforth.inference.sample.schedule import FEW_CHANGES, Schedule
from spforth.inference.sample.split import SplitPosition
from spforth.inference.sample.tours import Tours
from spforth.kernels.trees.climbing import Climb, ascend, shake
from spforth.kernels.trees.moves.chance import random_of
from spforth.kernels.trees.scope import NO_COLUMN
from spforth.model.evaluation import Evaluator, Given
from spforth.model.nodes import Variable

SHORTEST, LONGEST = 1e-3, 20  # in expected changes over all sites, and at each
LEAST_GAIN = 0.05
SHAKEN = 3, 12  # the fewest and the most NNIs
POWERS = np.geomspace(0.7, 3000, 40).tolist()  # of the objective, as it cools


class Ascent(ABC):
    def __init__(self, engine: TreeEngine, variable: Variable, given: Given, rng: np.random.Generator) -> None:
        self.engine = engine
        self.variable = variable
        self.at = SplitPosition(engine)
        self.at.rng = rng
        self.given = dict(given)
        for term in engine.whole.terms:
            term.is_data = True  # so that the power raises them all
        self.at.go_to(self.given)

    @abstractmethod
    def _attempt(self, is_first: bool) -> None: ...

    def best(self, patience: int) -> Given:
        """Go on from the best so far, until so many tries in a row gain nothing."""
        engine, value_of = self.engine, self.at.evaluator.state.value_of
        height, fruitless, is_first = engine.totals()[0], 0, True
        while is_first or fruitless < patience:
            engine.rehang(self.at.rng)
            self._attempt(is_first)
            found = engine.totals()[0]
            fruitless = 0 if is_first or found > height + LEAST_GAIN else fruitless + 1
            if found > height:
                height = found
                self.given |= engine.take(value_of)
                self.at.evaluator.attempt(self.given, self.at.evaluator.engine)
            engine.reset(value_of, only_own=True)
            is_first = False
        return self.given


class Climbing(Ascent):
    def __init__(self, engine: TreeEngine, variable: Variable, given: Given, rng: np.random.Generator) -> None:
        super().__init__(engine, variable, given, rng)
        tree, (low, high) = engine.trees[variable], self.at.prior_of(variable).bounds
        sites = sum(alignment.sites for alignment in engine.alignments)
        changes = sum(alignment.changes() for alignment in engine.alignments)
        self.climb = Climb(
            scope=engine.scope_of([tree]),
            unsloped=engine.scope_of([tree], alignments=False),
            tree=tree.kernel,
            random=random_of(rng),
            column=NO_COLUMN,
            branches=tree.branches,
            step=FEW_CHANGES / changes,
            shortest=max(low * (1 + 1e-9), SHORTEST / changes),
            longest=min(high * (1 - 1e-9), LONGEST * sites / changes),
            most_lost=20 + sites**0.5,
            slack=8 + sites**0.5 / 5,
            **{name: np.ones(tree.nodes, dtype=bool) for name in ("is_awake", "is_rising")},
            **{name: np.zeros(tree.nodes, dtype=np.int64) for name in ("waiting", "distances")},
        )

    def _attempt(self, is_first: bool) -> None:
        if not is_first:
            shake(self.climb, int(self.at.rng.integers(SHAKEN[0], SHAKEN[1] + 1)))
        ascend(self.climb)


class Annealing(Ascent):
    def __init__(self, engine: TreeEngine, variable: Variable, given: Given, rng: np.random.Generator) -> None:
        super().__init__(engine, variable, given, rng)
        self.tours = Tours(Schedule(self.at, changes_ancestors=False))
        self.tours.follow_shapes(self.at)

    def _attempt(self, is_first: bool) -> None:
        for power in POWERS:
            self.at.set_mode(power, is_tuning=True)
            self.tours.run(self.at, 1.0, 1)


def ascent_for(
    whole: Evaluator, variable: Variable, counted: Collection[Variable], rng: np.random.Generator
) -> Ascent | None:
    """If the engine has any term that reads the tree, but its constraints. The evaluator is at the start."""
    engine = TreeEngine(whole, [variable], counted, keeps_topology=False)
    if variable not in engine.trees or all(each.kind == "constraint" for each in engine.lowered):
        return None
    tree = engine.trees[variable]
    can_climb = tree.is_rearranged and not tree.is_rooted and engine.alignments
    return (Climbing if can_climb else Annealing)(engine, variable, whole.given, rng)
