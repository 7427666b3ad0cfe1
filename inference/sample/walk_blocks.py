"""The engine's update of a random walk with its sd."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spforth.inference.sample.parameters import Charts, Maker
from spforth.inference.sample.position import Move, Position, Usage
from spforth.inference.sample.walks import block_name, sd_parameters
from spforth.kernels.trees.moves.walk_block import WalkMove, update_walk
from spforth.kernels.trees.scope import Scope
from spforth.model.nodes import Variable

BY_ITEM = ("precisions", "tilts", "offsets", "pulls", "scales", "z", "start", "direction")
LEARNED = ("anchor", "spreads")


class AnchoredWalk(Move):
    """Holds what the compiled move learns. The tours make it."""

    def __init__(self, walk: Variable, charts: Charts, make: Maker) -> None:
        engine, items = charts.engine, charts.size(walk)
        variables = [walk, *sd_parameters(walk, engine.numbers)]
        x = np.zeros(items + len(variables) - 1)
        parts = np.split(x, range(items, len(x)))
        own = [chart for variable, part in zip(variables, parts) for chart in charts.of(variable, part)]
        fields = {"charts": own, "x": x, **{name: np.zeros(items) for name in BY_ITEM}}
        self.move = move = make(WalkMove, update_walk, charts.sources(variables), step=0.5, **fields)
        move.sd_share = 0.5 if len(variables) > 1 else 0.0
        move.walk = engine.circuit.walks[walk]
        others = [term for term in move.scope.terms if term is not move.walk]
        move.rest = Scope(state=engine.state, dependents=move.scope.dependents, terms=others)
        for chart in own:
            chart.locate(chart)
        super().__init__(block_name(variables), anchor=x.copy(), spreads=np.ones(len(x)))

    @property
    def tuning(self) -> dict[str, Any]:
        return {name: getattr(self.move, name) for name in LEARNED}

    @tuning.setter
    def tuning(self, values: dict[str, Any]) -> None:
        for name in LEARNED:
            setattr(self.move, name, values[name])

    def make(self, at: Position) -> None:
        pass

    def parts(self, whole: Usage) -> Iterator[Usage]:
        yield from ()
