"""A stretch of the compiled walk, as one proposal.

The walk draws under the alignments' likelihoods and an outline of the priors. The evaluator then accepts the stretch
by whatever that left out, such as a calibration or a trait. If nothing was, every stretch is accepted.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from spforth.inference.sample.position import Move, Position, tuned
from spforth.inference.walking import Walker, outline_of
from spforth.kernels.walk.sampling import LIKELIHOOD, LONGEST_SLIDE, PRIOR, Target, stretch
from spforth.kernels.walk.state import SLOT_SIZE
from spforth.model.nodes import Variable

KNOTS = np.arange(256) / np.arange(256, 0, -1)  # the ages of a tree prior's outline, over its scale
FEW_CHANGES = 8  # on a branch with fewer expected, every change of topology is tried
SMALL_TREE = 25  # inner branches; a larger tree gains less from scans and heat, and gets fewer
MOST_SCANS = 12  # in a tour, of a tree with many short branches
HEATINGS = 0.5, 0.05  # in a sweep, if every inner branch is short; fewer on a time tree, which has no scans
HOTTEST, RUNGS, HOT_TOURS = 0.8, 12, 8  # minus the log of the least heat; the steps to it, and the tours spent there
MOST_STRETCHES = 20  # in a sweep
# In doubles of a message. Where a tour is cheap, several share the cost of the Python around them.
STEP_COST, STRETCH_COST, MOST_TOURS = 500, 200_000, 6


class Stretches(Move):
    def __init__(self, walker: Walker, free: Collection[Variable]) -> None:
        work = len(walker.walk.ends) * (walker.walk.counts[SLOT_SIZE] + STEP_COST)
        tours = int(np.clip(STRETCH_COST // work, 1, MOST_TOURS))
        self.walker, self.free, self.most = walker, free, tours * 2 * len(walker.walk.ends)
        self.buffers = np.zeros(2), np.zeros((LONGEST_SLIDE, 4), dtype=np.intp), np.zeros(len(walker.walk.links))
        self.outlines: dict[Variable, tuple[Any, list[float]]] = {}
        super().__init__(steps=float(self.most), age=0, scale=0.0, scans=0.0, heatings=0.0)

    def refit(self, at: Position) -> None:
        tree = at[self.walker.variable]
        self.tuning["scale"] = tree.height if self.walker.is_timed else float(tree.lengths.mean())
        self.walker.load(at.evaluator.state)
        inner = tree.lengths[tree.topology.inner[:-1]]
        unsure = np.count_nonzero(inner * self.walker.changes < 1.5 * FEW_CHANGES) * (not self.walker.is_frozen)
        share = unsure / max(len(inner), 1)
        smallness = min(1.0, SMALL_TREE / len(inner)) if len(inner) else 1.0
        self.tuning["scans"] = 0.0 if self.walker.clocks else 0.1 + min(unsure * share, MOST_SCANS * smallness)
        is_rugged = unsure > 4 and bool(self.walker.alignments)
        self.tuning["heatings"] = HEATINGS[self.walker.is_timed] * (share * smallness) ** 2 * is_rugged

    def _prior(self, at: Position, variable: Variable) -> list[float]:
        prior = at.prior_of(variable)
        if variable not in self.free or prior.item_prior is None:
            return [0.0] * 5
        if self.outlines.get(variable, (None,))[0] is not prior:
            self.outlines[variable] = prior, outline_of(prior.item_prior)
        return self.outlines[variable][1]

    def _target(self, at: Position) -> Target:
        walker, scale, curves = self.walker, self.tuning["scale"], np.zeros((3, len(KNOTS)))
        if walker.is_timed:
            curves[0], curves[1], curves[2] = at.prior_of(walker.variable).outline(scale * KNOTS)
        priors = np.array([self._prior(at, variable) for variable in (walker.variable, *walker.clocks)], dtype=float)
        short = FEW_CHANGES / max(walker.changes * at.heat, 1e-100)
        compensates = bool(walker.clocks) and all(clock in self.free for clock in walker.alignments.values())
        settings = float(scale), float(short), float(self.tuning["scans"]), walker.is_timed, walker.stem, compensates
        return Target(float(at.heat), priors, np.nan_to_num(curves, posinf=0, neginf=0), *settings, *self.buffers)

    def make(self, at: Position) -> None:
        tuning = self.tuning
        if not tuning["scale"]:
            self.refit(at)
        for _ in range(min(round(self.most / tuning["steps"]), MOST_STRETCHES)):
            self.walker.load(at.evaluator.state)
            is_accepted = self._offer(at, -self._stretch(at, self._target(at), math.ceil(tuning["steps"])))
            if at.is_tuning:
                steps = tuned(tuning["steps"] / self.most, is_accepted, 0.5, tuning["age"]) * self.most
                tuning.update(steps=min(max(steps, 2.0), self.most), age=tuning["age"] + 1)
        if tuning["steps"] > self.most / 2 and at.heat == 1 and at.rng.random() < tuning["heatings"]:
            self.heat_and_cool(at)

    def heat_and_cool(self, at: Position) -> None:
        """Neal's tempered transition, which crosses valleys between peaks. Only its hottest tours scan."""
        self.walker.load(at.evaluator.state)
        target, tour = self._target(at), 2 * len(self.walker.walk.ends)
        ladder = np.exp(-np.linspace(0, min(HOTTEST, 8 / math.sqrt(tour)), RUNGS + 1)).tolist()
        self._stretch(at, target, 0)
        start, last, log_ratio = target.sums[LIKELIHOOD], 1.0, 0.0
        for heat in [*ladder[1:], *ladder[-1:] * HOT_TOURS, *ladder[-2:0:-1]]:
            log_ratio += (heat - last) * target.sums[LIKELIHOOD]
            scans, last = target.scans * (heat == ladder[-1]), heat
            self._stretch(at, target._replace(heat=heat, short=target.short / heat, scans=scans), tour)
            log_ratio -= target.sums[PRIOR]
        self._offer(at, log_ratio + start - last * target.sums[LIKELIHOOD])

    def _stretch(self, at: Position, target: Target, steps: int) -> float:
        return stretch(self.walker.walk, target, steps, int(at.rng.integers(1 << 32)))

    def _offer(self, at: Position, log_ratio: float) -> bool:
        return at.offer({v: value for v, value in self.walker.take().items() if v in self.free}, log_ratio)
