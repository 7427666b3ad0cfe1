"""The engine's moves for a model: a table of them for each kind of tree, and the tours that they make up."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.engine.trees import HeldTree
from spforth.inference.sample.rows import Row, Shape
from spforth.inference.sample.split import SplitPosition
from spforth.inference.sample.tip_dates import range_moves
from spforth.inference.sample.wholes import Wholes
from spforth.kernels.trees.moves import branch, interchange, node_age, rates, root
from spforth.kernels.trees.moves.ancestral_spr import ScanningMove, WalkingMove, ancestral_spr, scanning_spr
from spforth.kernels.trees.moves.chance import random_of
from spforth.kernels.trees.moves.extending_spr import extending_spr
from spforth.kernels.trees.moves.gibbs_spr import GibbsMove, gibbs_spr
from spforth.kernels.trees.moves.move import Move, Tour
from spforth.kernels.trees.moves.sampled_ancestor import sampled_ancestor
from spforth.kernels.trees.moves.subtree_slide import subtree_slide
from spforth.kernels.trees.moves.timed_spr import timed_spr
from spforth.kernels.trees.scope import NO_COLUMN, Scope
from spforth.model.nodes import Variable

ROOT_STEPS = 20  # after each tour
GLOBAL_STEPS = 2  # and of the moves that change a whole tree or a number
FEW_GLOBAL_STEPS = 1  # where histories make the tour itself cheap
FIRST_STEP = 0.1
SELDOM = 0.03
ANCESTRAL_SCANS, MOST_SCANNED = 16, 0.04  # in a tour; and as a share of the nodes


class Round(NamedTuple):
    tour: Tour
    steps: int
    tree: HeldTree
    rows: list[Row]
    cheap: Tour  # without the moves that scan the tree


def _mean_of(tree: HeldTree, column: int, _: Shape) -> float:
    return float(tree.column(column).mean())


class Schedule:
    def __init__(self, at: SplitPosition, changes_ancestors: bool = True) -> None:
        self.at = at
        self.changes_ancestors = changes_ancestors
        self.engine = engine = at.engine
        self.random = random_of(at.rng)
        self.is_delayed = bool(engine.unlowered)  # a move may not then count on seeing the whole target
        self.rounds: list[Round] = []
        names = {tree: variable for variable, tree in engine.trees.items()}
        for tree in engine.held:
            local = [*(self._of_tree(names[tree], tree) if tree in names else ()), *self._of_columns(tree)]
            self._add(tree, local, tree.nodes)
            if tree.is_rearranged and tree.is_rooted and not tree.is_timed:
                self._add(tree, list(self._of_root(names[tree], tree)), ROOT_STEPS)
        self.wholes = Wholes(at, self.random, self._move)
        self._add(engine.held[0], list(self.wholes.rows()), FEW_GLOBAL_STEPS if engine.differenced else GLOBAL_STEPS)

    def _add(self, tree: HeldTree, rows: list[Row], steps: int) -> None:
        if rows:
            tour = Tour(
                moves=[row.move for row in rows for _ in range(row.repeats)], tree=tree.kernel, random=self.random
            )
            cheap = Tour(moves=[row.move for row in rows if not row.chance], tree=tree.kernel, random=self.random)
            self.rounds.append(Round(tour, steps, tree, rows, cheap))

    def _move(self, kind: type[Move], make: Any, tree: HeldTree, sources: Sequence[Any] = (), **fields: Any) -> Any:
        defaults = {"scope": self.engine.scope_of(sources or [tree]), "chance": 1.0, "step": FIRST_STEP, "aim": 0.4}
        return kind(make=make, tree=tree.kernel, random=self.random, **defaults | fields)

    def _is_informed(self, tree: HeldTree) -> bool:
        """Whether the engine knows enough of the target for the moves that fit themselves to it."""
        return not self.is_delayed or any(alignment.tree is tree for alignment in self.engine.alignments)

    def _of_branches(self, name: str, tree: HeldTree, column: int, typical: Callable[[Shape], float]) -> Iterator[Row]:
        source = tree if column == NO_COLUMN else (tree, column)
        fields: dict[str, Any] = {
            "column": column,
            "branches": tree.branches,
            "unsloped": self.engine.scope_of([source], self.engine.alignments),
        }
        has_slopes = not self.engine.differenced_on(tree)
        if has_slopes and self._is_informed(tree):
            yield Row(name, self._move(branch.BranchMove, branch.fitted_gamma, tree, [source], **fields), typical)
        if not has_slopes:
            yield Row(name, self._move(branch.BranchMove, rates.by_other_rates, tree, [source], **fields), repeats=3)
            fields["chance"] = 3 * SELDOM
        if self.is_delayed or not has_slopes:
            yield Row(
                f"multiplier of {name}", self._move(branch.BranchMove, branch.multiplier, tree, [source], **fields)
            )

    def _of_tree(self, variable: Variable, tree: HeldTree) -> Iterator[Row]:
        clocks = np.array([column for on, column in self.engine.columns.values() if on is tree], dtype=np.int64)
        if tree.is_rearranged and self.engine.differenced_on(tree):
            rows = [*self._with_histories(tree, clocks)]
        else:
            rows = [*(self._of_ages if tree.is_timed else self._of_lengths)(tree, clocks), *self._scans(tree)]
        if tree.is_rearranged and tree.is_timed and self.changes_ancestors and self.at.prior_of(variable).has_ancestors:
            rows.append(Row("sampled ancestors", self._move(Move, sampled_ancestor, tree)))
        if tree.is_timed:
            rows += (Row(*each, attrgetter("typical")) for each in range_moves(self.at, variable, self._move))
        yield from (row._replace(name=f"{row.name} of {variable.name}") for row in rows)

    def _scans(self, tree: HeldTree) -> Iterator[Row]:
        if tree.is_rearranged and self._is_informed(tree):
            gibbs = self._move(GibbsMove, gibbs_spr, tree, targets=np.zeros(tree.nodes, dtype=np.int64))
            yield Row("Gibbs' SPR", gibbs, chance=attrgetter("scans"))

    def _with_histories(self, tree: HeldTree, clocks: np.ndarray) -> Iterator[Row]:
        """No other move of the topology takes the ancestors' sequences along."""
        alignments = self.engine.differenced_on(tree)
        terms = [each.terms[0] for each in alignments]
        fields: dict[str, Any] = {
            "scope": self.engine.scope_of([tree], without=alignments),
            "theirs": Scope(state=self.engine.state, trees=[tree.kernel], dependents=terms, terms=terms),
            "alignments": terms,
            "power": 1.0,
        }
        walk = self._move(WalkingMove, ancestral_spr, tree, waiting=np.zeros(tree.nodes, dtype=np.int64), **fields)
        yield Row("ancestral SPR", walk, attrgetter("typical"))
        fields |= {name: np.zeros(tree.nodes, dtype=np.int64) for name in ("distances", "all_added")}
        fields |= {"sums": np.zeros(tree.nodes), "chance": min(ANCESTRAL_SCANS / tree.nodes, MOST_SCANNED)}
        yield Row("scanning SPR", self._move(ScanningMove, scanning_spr, tree, **fields), attrgetter("typical"))
        yield Row("ages", self._move(branch.ClockedMove, node_age.slice_age, tree, clocks=clocks[:0], chance=SELDOM))
        if len(clocks):
            yield Row("ages and rates", self._move(branch.ClockedMove, node_age.nudge_age, tree, clocks=clocks))

    def _of_lengths(self, tree: HeldTree, clocks: np.ndarray) -> Iterator[Row]:
        yield from self._of_branches("lengths", tree, NO_COLUMN, attrgetter("typical"))
        if len(clocks):
            move = self._move(branch.ClockedMove, branch.length_against_rate, tree, clocks=clocks)
            yield Row("lengths and rates", move)
        if tree.is_rearranged:
            yield Row("NNI", self._move(Move, interchange.interchange, tree), attrgetter("short"))
            yield Row("extending SPR", self._move(Move, extending_spr, tree), attrgetter("short"))

    def _of_ages(self, tree: HeldTree, clocks: np.ndarray) -> Iterator[Row]:
        makers = {"ages": node_age.slice_age} if self._is_informed(tree) else {}
        if self.is_delayed:
            makers["multiplier of ages"] = node_age.nudge_age
        for name, make in makers.items():
            yield Row(name, self._move(branch.ClockedMove, make, tree, clocks=clocks[:0]))
            if len(clocks):
                yield Row(f"{name} and rates", self._move(branch.ClockedMove, make, tree, clocks=clocks))
        if not tree.is_rearranged:
            return
        yield Row("narrow exchange", self._move(Move, interchange.narrow_exchange, tree), attrgetter("short"))
        yield Row("subtree slide", self._move(Move, subtree_slide, tree), is_optional=True)
        yield Row("SPR", self._move(Move, timed_spr, tree), attrgetter("typical"), is_optional=True)

    def _of_columns(self, tree: HeldTree) -> Iterator[Row]:
        for variable, (on, column) in self.engine.columns.items():
            if on is tree:
                yield from self._of_branches(f"rates of {variable.name}", tree, column, partial(_mean_of, tree, column))

    def _of_root(self, variable: Variable, tree: HeldTree) -> Iterator[Row]:
        yield Row(f"root slide of {variable.name}", self._move(Move, root.slide_root, tree))
        yield Row(f"root step of {variable.name}", self._move(Move, root.step_root, tree))
