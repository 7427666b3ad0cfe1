"""Look for the highest maximum at which the constraints hold.

A likelihood is flat wherever a length, rate or shape is far too large or too small, and may have several peaks. So each
place where a climb stops is tested by powers of ten, and where there is cause for doubt the climb starts elsewhere too.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import cycle, islice

import networkx as nx
import numpy as np

from spforth.inference.coordinates import Coordinates, Lengths, Numbers
from spforth.inference.fit import strides
from spforth.inference.fit.climbing import NEGLIGIBLE, Climber, Progress, Summit
from spforth.inference.fit.conditions import Conditions
from spforth.inference.fit.objective import Objective
from spforth.inference.fit.strides import Stride
from spforth.kernels.engine import foreseen
from spforth.model.nodes import Call
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, listing
from spforth.text.stopping import cause, in_time, is_due

MOST_ESCAPES = 10
MOST_DECADES = 30
MOST_STRIDES = 60  # with more coordinates to test, they move together
MOST_TO_RESTART = 400  # coordinates, other than those of trees
MOST_STARTS = 16
FRUITLESS_STARTS = 4  # in a row, for each peak that is known, before the search ends
SPREADS = (1.2, 3)  # of random starts, in turn
FEWEST_GRADIENTS = 50  # that a fit takes
SATURATED = 3  # a length, in its tree's units, that may be the wrong peak's


class Search:
    def __init__(self, objective: Objective, progress: Progress | None) -> None:
        self.progress, self.rng = progress, np.random.default_rng(0)
        self.peaks: list[float] = []  # the costs at which climbs have ended, each once
        self._adopt(objective)

    def _adopt(self, objective: Objective) -> None:
        self.objective, self.conditions = objective, Conditions(objective)
        self.climber = Climber(objective, self.conditions, self.progress)
        self.trees, self.others, self.ridges = objective.trees, objective.others, strides.declared(objective)
        self.scales = [strides.along(objective, objective.mask([tree])) for tree in self.trees]

    def run(self) -> Summit:
        x = self._start()
        with foreseen(FEWEST_GRADIENTS):
            self.objective.slopes(x)
        best = self._from(x, None)
        if self.objective.mask(self.others).sum() <= MOST_TO_RESTART and not is_due():
            if not best or self._is_doubtful(best):
                best = self._from(self._ordinary(x), best)
            fruitless = 0
            for start in in_time(self._scattered(best.x if best else x, self._peaked(best))):
                before, best = best, self._from(start, best)
                fruitless = 0 if best and (not before or best.cost < before.cost - 10 * NEGLIGIBLE) else fruitless + 1
                if fruitless >= FRUITLESS_STARTS * max(1, len(self.peaks)):
                    break
        if is_due():
            return self._cut_short(best)
        if not best:
            raise self._unmet(self.conditions.projected(x))
        return best

    def resumed(self) -> Summit | None:
        """From a start that is already near the highest peak."""
        return self._from(self.objective.start, None)

    def _cut_short(self, best: Summit | None) -> Summit:
        """A search sets out from near its start, so the start itself may still be the better."""
        start = self.objective.start
        points = [best.x] if best else []
        if self.conditions.hold(start) and self.objective.cost(start) < math.inf:
            points.append(start)
        if not points:
            raise Error(f"fit found no values that satisfy the constraints before {cause()}")
        x = min(points, key=self.objective.cost)
        return Summit(x, self.objective.cost(x), False, np.zeros(len(x), dtype=bool))

    def _start(self) -> np.ndarray:
        """The given one, with its trees and rates on the right scale, and the coordinates made to suit that."""
        for _ in range(MOST_ESCAPES):
            x = self._rescaled(self._possible())
            if all(0.1 < max(1, tree.lengths.mean()) / unit < 10 for tree, unit in self._unclocked(x)):
                break
            self._adopt(self.objective.centred(x))
        return x

    def _unclocked(self, x: np.ndarray) -> list[tuple[Tree, float]]:
        """The trees whose lengths are free, each with the unit of its coordinates."""
        return [(p.value(x[self.objective.spans[p]]), p.unit) for p in self.trees if isinstance(p, Lengths)]

    def _possible(self) -> np.ndarray:
        objective = self.objective
        shaken = objective.changed(objective.start, objective.parts, lambda part, x: part.scattered(x, self.rng, 0.1))
        for x in (shaken, objective.start):  # equal parts of a mixture would stay equal
            if objective.cost(x) < math.inf or objective.cost(x := self.conditions.projected(x)) < math.inf:
                return x
        reasons = objective.evaluator.evaluate(objective.values(objective.start), objective.engine).reasons()
        first = reasons[0] if reasons else Error("the density is zero")
        raise Error(f"fit cannot start, because {first.message}", first.origin, "start elsewhere, with init or --set")

    def _rescaled(self, x: np.ndarray) -> np.ndarray:
        """Trees whose own proportions are worse than plain ones lose them."""
        plain = self.objective.changed(x, self.trees, lambda part, _: part.ordinary())
        starts = [x, plain] if not np.allclose(x, plain) else [x]
        walked = (self._walked(start, self.ridges + self.scales, False, across=True) for start in starts)
        return min(walked, key=self.objective.cost)

    def _ordinary(self, x: np.ndarray) -> np.ndarray:
        plain = self.objective.changed(x, self.objective.parts, lambda p, _: p.scattered(p.ordinary(), self.rng, 0.2))
        return self._walked(plain, self.ridges + self.scales, False, across=True)

    def _is_doubtful(self, summit: Summit) -> bool:
        is_long = any(tree.longest > SATURATED * unit for tree, unit in self._unclocked(summit.x))
        is_inside = (summit.x > self.objective.lower) & (summit.x < self.objective.upper)
        return not summit.converged or bool((summit.flat & is_inside).any()) or is_long

    def _peaked(self, best: Summit | None) -> list[Coordinates]:
        """The variables in which there may be other peaks: where a component says so, or a constraint is in the way."""
        objective, found = self.objective, set[Coordinates]()
        for call in objective.evaluator.order:
            if isinstance(call, Call) and objective.above(call.arguments.get(name) for name in call.component.peaks_in):
                found.update(objective.above([call]))
        if not best or self.conditions.tight(best.x):
            found.update(self.conditions.parts)
        return [part for part in self.others if part in found]

    def _scattered(self, x: np.ndarray, parts: list[Coordinates]) -> Iterator[np.ndarray]:
        """Random starts, inside the constraints if a few tries find that."""
        for spread in islice(cycle(SPREADS), MOST_STARTS if parts else 0):
            for _ in range(30):
                start = x.copy()
                for part in parts:
                    start[self.objective.spans[part]] = part.scattered(part.ordinary(), self.rng, spread)
                start = np.clip(start, self.objective.lower, self.objective.upper)
                if self.conditions.hold(start):
                    break
            yield self._walked(start, self.scales, False)

    def _from(self, x: np.ndarray, best: Summit | None) -> Summit | None:
        """The better of `best` and what this start leads to. Most constraints do not bind, so they come second."""
        objective, conditions = self.objective, self.conditions
        if objective.cost(x) == math.inf and objective.cost(x := conditions.projected(x)) == math.inf:
            return best
        found = self._settled(x, False)
        if conditions.sizes and not (conditions.hold(found.x) and found.converged):
            if best and found.converged and found.cost > best.cost - NEGLIGIBLE:
                return best
            if not conditions.hold(x := conditions.projected(found.x)) or objective.cost(x) == math.inf:
                return best
            found = self._settled(self._walked(x, self.ridges + self.scales, True, across=True), True)
        if found.converged and all(abs(found.cost - peak) > 100 * NEGLIGIBLE for peak in self.peaks):
            self.peaks.append(found.cost)
        if not best:
            return found
        is_better = found.cost < best.cost - NEGLIGIBLE * (-1 if found.converged > best.converged else 1)
        return self._crossed(found, best) if is_better else self._crossed(best, found)

    def _crossed(self, best: Summit, other: Summit) -> Summit:
        """Variables that bear on different data find their peaks apart, so each group takes the better of its two."""
        objective = self.objective
        links: nx.Graph[object] = nx.Graph()
        for variable in objective.observed:
            links.add_edges_from(
                (variable, part) for part in objective.above([variable.definition]) if part in self.others
            )
        groups = [[part for part in self.others if part in group] for group in nx.connected_components(links)]
        x, cost = best.x, best.cost
        for group in sorted(groups, key=lambda group: group[0].variable.name) if len(groups) > 1 else ():
            trial = np.where(objective.mask(group), other.x, x)
            if self.conditions.hold(trial) and (found := objective.cost(trial)) < cost - NEGLIGIBLE:
                x, cost = trial, found
        return best if x is best.x else self._from(x, None) or best

    def _settled(self, x: np.ndarray, constrained: bool) -> Summit:
        """Climb, and climb again for as long as a stride leads higher."""
        objective = self.objective
        for _ in range(MOST_ESCAPES):
            summit = self.climber.climb(x, constrained)
            x = self._walked(summit.x, self._escapes(summit), constrained)
            x = self._walked(x, self.ridges, constrained, across=True)
            if (cost := objective.cost(x)) > summit.cost - NEGLIGIBLE:
                return replace(summit, x=x, cost=cost)
        return replace(summit, x=x, cost=cost, converged=False)

    def _escapes(self, summit: Summit) -> list[Stride]:
        objective, flat = self.objective, summit.flat
        numbers = objective.mask(part for part in self.others if isinstance(part, Numbers))
        masks = [flat & objective.mask([tree]) for tree in self.trees]
        if (alone := flat | numbers).sum() > MOST_STRIDES:
            slopes = objective.slopes(summit.x)
            masks += [flat & numbers & (slopes > 0) & (summit.x < 0), flat & numbers & (slopes < 0) & (summit.x < 0)]
            masks += [flat & numbers & (summit.x >= 0)]
            alone = flat & (flat.sum() <= MOST_STRIDES)
        masks += [np.arange(len(flat)) == index for index in np.flatnonzero(alone)]
        return [strides.along(objective, mask) for mask in masks if mask.any()]

    def _walked(self, x: np.ndarray, ways: Iterable[Stride], constrained: bool, across: bool = False) -> np.ndarray:
        """Follow each stride while it loses nothing, or `across` dips. A bound as good as anything is taken."""
        objective, best = self.objective, self.objective.cost(x)
        for stride in in_time(ways):
            ends = []
            for sign in (-1, 1):
                trial = x
                for _ in range(MOST_DECADES):
                    before, trial = trial, stride(trial, sign)
                    if np.allclose(trial, before, rtol=0, atol=1e-12):
                        ends.append(trial)
                        break
                    cost = math.inf if constrained and not self.conditions.hold(trial) else objective.cost(trial)
                    if cost < best - NEGLIGIBLE:
                        x, best = trial, cost
                    elif not cost <= best + (100 + 0.3 * abs(best) if across else NEGLIGIBLE) or cost == math.inf:
                        break
            if not across and len(ends) == 1 and (cost := objective.cost(ends[0])) <= best + 1e-9:
                x, best = ends[0], cost
        return x

    def _unmet(self, x: np.ndarray) -> Error:
        unmet = sorted(self.objective.state(x).broken or self.conditions.sizes, key=lambda variable: variable.serial)
        hint = self.objective.left_as_given(unmet[0]) or "start where they hold, with --set"
        return Error(f"fit found no values that satisfy {listing([v.name for v in unmet])}", unmet[0].origin, hint)
