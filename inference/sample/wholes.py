"""The engine's moves of numbers and of whole trees, which come after each tour."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from spforth.inference.engine.trees import HeldTree
from spforth.inference.gradient import is_continuous
from spforth.inference.sample.joint import ACCEPTANCE
from spforth.inference.sample.moves import LOGNORMAL
from spforth.inference.sample.parameters import Charts, Joint, Maker, blocks, single_moves
from spforth.inference.sample.ridges import origin_of, ridges_of, up_down_name
from spforth.inference.sample.rows import Row
from spforth.inference.sample.split import SplitPosition
from spforth.inference.sample.tip_dates import whole_moves
from spforth.inference.sample.walk_blocks import AnchoredWalk
from spforth.inference.sample.walks import is_walk
from spforth.kernels.trees.moves import rates
from spforth.kernels.trees.moves.chance import Random
from spforth.kernels.trees.moves.move import Move
from spforth.kernels.trees.moves.reflection import reflect
from spforth.kernels.trees.moves.up_down import UpDown, up_down
from spforth.model import types
from spforth.model.nodes import Variable, family_of, unaliased

BESIDE_REFLECTIONS = 0.25  # the chance of a joint step


class Wholes:
    def __init__(self, at: SplitPosition, random: Random, make_move: Maker) -> None:
        self.at = at
        self.engine = at.engine
        self.random = random
        self.make_move = make_move
        self.ridges: list[tuple[list[Variable], UpDown]] = []
        self.joints: list[Joint | AnchoredWalk] = []

    def _stretches(self) -> Iterator[Row]:
        for variable, (tree, column) in self.engine.columns.items():
            prior = unaliased(variable.definition)
            spread = unaliased(prior.input(1)) if family_of(prior) in LOGNORMAL else None
            if isinstance(spread, Variable) and spread in self.engine.numbers:
                (slot,) = self.engine.numbers[spread]
                fields = {"column": column, "branches": tree.branches, "slot": slot}
                move = self.make_move(rates.Stretch, rates.stretch, tree, [(tree, column), slot], **fields)
                yield Row(f"stretch of {spread.name} and {variable.name}", move, repeats=3)

    def _up_downs(self) -> Iterator[tuple[list[Variable], Row]]:
        engine = self.engine
        numbers = [variable for variable in engine.numbers if not isinstance(variable.type, types.SimplexType)]
        for variable, tree in engine.trees.items():
            if tree.is_timed:
                yield [variable], Row(f"scale of {variable.name}", self._up_down([variable], tree))
        for ridge in ridges_of(engine.graph, [*engine.trees, *engine.columns, *numbers]):
            tree = engine.trees.get(ridge[0]) or engine.columns[ridge[0]][0]
            own = [v for v in ridge if v not in engine.columns or engine.columns[v][0] is tree]
            self.ridges.append((own, move := self._up_down(own, tree)))
            yield own, Row(up_down_name(own), move)

    def _reflections(self) -> Iterator[tuple[list[Variable], Row]]:
        """Along the ridge of a tree whose histories make trials cheap, and of each rate or size on it."""
        for variables, ridge in self.ridges:
            if (tree := self.engine.trees.get(variables[0])) and self.engine.differenced_on(tree):
                move = self._up_down(variables, tree, reflect)
                move.powers, move.column_powers = ridge.powers, ridge.column_powers  # which the warm-up tunes
                yield variables[:1], Row(f"reflected {up_down_name(variables)}", move)
                for number in (v for v in variables if v in self.engine.numbers and v.type is types.POSITIVE):
                    yield [number], Row(f"reflection of {number.name}", self._up_down([number], tree, reflect))

    def _up_down(self, variables: list[Variable], tree: HeldTree, make: Any = up_down) -> UpDown:
        slots = [slot for variable in variables for slot in self.engine.numbers.get(variable, ())]
        logs = [slot for variable in filter(is_walk, variables) for slot in self.engine.numbers.get(variable, ())]
        fields = {
            "is_log": np.isin(slots, logs),
            "is_origin": np.isin(slots, [*(self.engine.numbers[v] for v in variables if v is origin_of(variables[0]))]),
            "slots": np.array(slots, dtype=np.int64),
            "powers": np.zeros(len(slots)),
            "before": np.zeros(len(slots)),
            "column_powers": np.zeros(tree.kernel.values.shape[1]),
        }
        sources = slots if variables[0] in self.engine.numbers else [tree, *slots]
        move = self.make_move(UpDown, make, tree, sources, branches=tree.branches, **fields)
        self.set_powers(variables, move, np.eye(len(variables))[0])
        return move

    def set_powers(self, variables: Sequence[Variable], move: UpDown, powers: np.ndarray) -> None:
        of_slots = []
        for variable, power in zip(variables, powers.tolist()):
            if variable in self.engine.trees:
                move.tree_power = power
            elif variable in self.engine.columns:
                move.column_powers[self.engine.columns[variable][1]] = power
            else:
                of_slots += [power] * len(self.engine.numbers[variable])
        move.powers[:] = of_slots

    def rows(self) -> Iterator[Row]:
        """Each alone, and then jointly."""
        tree, charts = self.engine.held[0], Charts(self.at, self.random)

        def make(kind: type[Move], function: Any, sources: Sequence[Any], **fields: Any) -> Move:
            return self.make_move(kind, function, tree, sources, **fields)

        singles = list(self._up_downs())
        singles += [([v], Row(*each)) for v in self.engine.numbers for each in single_moves(v, charts, make)]
        yield from (row for _, row in singles)
        yield from self._stretches()
        reflections = list(self._reflections())
        yield from (row for _, row in reflections)
        reflected = {variable for variables, _ in reflections for variable in variables}
        yield from (Row(*each) for each in whole_moves(self.at, self.make_move))
        dates = [variable for each in self.engine.random_dates for variable in each.variables]
        numbers = [v for v in self.engine.free if is_continuous(v) and v not in (*self.engine.columns, *dates)]
        for block in blocks(charts, numbers):
            covered = [row.move for variables, row in singles if set(variables) <= set(block)]
            chance = 1.0
            if reflected.intersection(block):  # random steps would undo what the reflections gain
                covered = [row.move for variables, row in singles if variables[0] in reflected.intersection(block)]
                chance = BESIDE_REFLECTIONS
            self.joints.append(joint := Joint(block, charts, partial(make, aim=ACCEPTANCE, chance=chance), covered))
            yield Row(joint.name, joint.move, repeats=1 + joint.size // 8)
        for variable in (v for v in self.engine.numbers if v in self.engine.circuit.walks):
            self.joints.append(walk := AnchoredWalk(variable, charts, make))
            yield Row(walk.name, walk.move)
