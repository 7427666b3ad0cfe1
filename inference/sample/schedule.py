"""The engine's moves for a model: a table of them for each kind of tree, and the tours that they make up."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.engine.climbing import FEW_CHANGES, changes_on
from spforth.inference.engine.trees import HeldTree
from spforth.inference.gradient import is_continuous
from spforth.inference.sample.joint import ACCEPTANCE
from spforth.inference.sample.moves import LOGNORMAL
from spforth.inference.sample.parameters import Charts, Joint, blocks, single_moves
from spforth.inference.sample.ridges import origin_of, ridges_of, up_down_name
from spforth.inference.sample.split import SplitPosition
from spforth.inference.sample.tip_dates import range_moves, whole_moves
from spforth.inference.sample.walk_blocks import AnchoredWalk
from spforth.inference.sample.walks import is_walk
from spforth.kernels.trees.moves import branch, interchange, node_age, rates, root
from spforth.kernels.trees.moves.ancestral_spr import AncestralMove, ancestral_spr
from spforth.kernels.trees.moves.chance import random_of
from spforth.kernels.trees.moves.extending_spr import extending_spr
from spforth.kernels.trees.moves.gibbs_spr import GibbsMove, gibbs_spr
from spforth.kernels.trees.moves.move import Move, Tour
from spforth.kernels.trees.moves.reflection import reflect
from spforth.kernels.trees.moves.sampled_ancestor import sampled_ancestor
from spforth.kernels.trees.moves.subtree_slide import subtree_slide
from spforth.kernels.trees.moves.timed_spr import timed_spr
from spforth.kernels.trees.moves.up_down import UpDown, up_down
from spforth.kernels.trees.scope import NO_COLUMN, Scope
from spforth.model import types
from spforth.model.nodes import Variable, family_of, unaliased

SMALL_TREE = 25  # inner branches; a larger tree gains less from Gibbs' SPR and from tempering, and gets fewer
FEWEST_SCANS, MOST_SCANS = 0.1, 12  # of Gibbs' SPR in a tour; the most are for a small tree of short branches
DOUBTFUL = 5  # times the length that the data can hardly tell from 0
SCANS_PER_DOUBT = 0.04
ROOT_STEPS = 20  # after each tour
GLOBAL_STEPS = 2  # and of the moves that change a whole tree or a number
FEW_GLOBAL_STEPS = 1  # where histories make the tour itself cheap
FIRST_STEP = 0.1
SELDOM = 0.03
BESIDE_REFLECTIONS = 0.25  # the chance of a joint step
WALKS = {
    "ancestral SPR": {"trials": 4, "most_extra": 16, "staying": 0.2, "going_on": 0.7},
    "far ancestral SPR": {"trials": 4, "most_extra": 16, "going_on": 0.95, "chance": 0.1},
}


class Shape(NamedTuple):
    """What the warm-up has shown of a tree."""

    short: float  # a branch up to this length is in doubt, so every move across it is tried
    typical: float  # the mean length
    ruggedness: float  # from 0 to 1, which is for a small tree whose inner branches are all short
    scans: float  # the chance of Gibbs' SPR at a node


class Row(NamedTuple):
    name: str
    move: Move
    step: Callable[[Shape], float] | None = None  # if it follows the tree's shape
    chance: Callable[[Shape], float] | None = None
    repeats: int = 1
    is_optional: bool = False  # it is tried less often if it is seldom accepted


class Round(NamedTuple):
    tour: Tour
    steps: int
    tree: HeldTree
    rows: list[Row]
    cheap: Tour  # without the moves that scan the tree


def shape_of(at: SplitPosition, tree: HeldTree) -> Shape:
    changes = changes_on(at.engine, tree) * at.power
    least, lengths = FEW_CHANGES / max(changes, 1e-100), tree.value.lengths
    short, inner = DOUBTFUL * least, lengths[tree.value.topology.inner[:-1]]
    if not (tree.is_rearranged and len(inner)):
        return Shape(short, float(lengths.mean()), 0.0, 0.0)
    unsure = np.count_nonzero(inner < 1.5 * least)
    share, smallness = unsure / len(inner), min(1.0, SMALL_TREE / len(inner))
    wanted = unsure * share + SCANS_PER_DOUBT * np.count_nonzero(inner < short)
    scans = FEWEST_SCANS if tree.is_timed else FEWEST_SCANS + min(wanted, MOST_SCANS * smallness)
    ruggedness = (share * smallness) ** 2 if unsure > 4 and changes else 0.0
    return Shape(short, float(lengths.mean()), ruggedness, scans / tree.nodes)


def _mean_of(tree: HeldTree, column: int, _: Shape) -> float:
    return float(tree.column(column).mean())


class Schedule:
    def __init__(self, at: SplitPosition, changes_ancestors: bool = True) -> None:
        self.at = at
        self.changes_ancestors = changes_ancestors
        self.engine = engine = at.engine
        self.random = random_of(at.rng)
        self.is_delayed = bool(engine.unlowered)  # a move may not then count on seeing the whole target
        self.ridges: list[tuple[list[Variable], UpDown]] = []
        self.joints: list[Joint | AnchoredWalk] = []
        self.rounds: list[Round] = []
        names = {tree: variable for variable, tree in engine.trees.items()}
        for tree in engine.held:
            local = [*(self._of_tree(names[tree], tree) if tree in names else ()), *self._of_columns(tree)]
            self._add(tree, local, tree.nodes)
            if tree.is_rearranged and tree.is_rooted and not tree.is_timed:
                self._add(tree, list(self._of_root(names[tree], tree)), ROOT_STEPS)
        self._add(engine.held[0], list(self._of_wholes()), FEW_GLOBAL_STEPS if engine.differenced else GLOBAL_STEPS)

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
        fields = {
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
        fields = {
            "scope": self.engine.scope_of([tree], without=alignments),
            "theirs": Scope(state=self.engine.state, trees=[tree.kernel], dependents=terms, terms=terms),
            "alignments": terms,
            "waiting": np.zeros(tree.nodes, dtype=np.int64),
        }
        for name, walk in WALKS.items():
            move = self._move(AncestralMove, ancestral_spr, tree, **walk, **fields)
            yield Row(name, move, attrgetter("typical"))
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

    def _stretches(self) -> Iterator[Row]:
        for variable, (tree, column) in self.engine.columns.items():
            prior = unaliased(variable.definition)
            spread = unaliased(prior.input(1)) if family_of(prior) in LOGNORMAL else None
            if isinstance(spread, Variable) and spread in self.engine.numbers:
                (slot,) = self.engine.numbers[spread]
                fields = {"column": column, "branches": tree.branches, "slot": slot}
                move = self._move(rates.Stretch, rates.stretch, tree, [(tree, column), slot], **fields)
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
        }
        column_powers = np.zeros(tree.kernel.values.shape[1])
        sources = slots if variables[0] in self.engine.numbers else [tree, *slots]
        move = self._move(UpDown, make, tree, sources, branches=tree.branches, column_powers=column_powers, **fields)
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

    def _of_wholes(self) -> Iterator[Row]:
        """Moves of numbers and of whole trees, each alone and then jointly."""
        tree, charts = self.engine.held[0], Charts(self.at, self.random)

        def make(kind: type[Move], function: Any, sources: Sequence[Any], **fields: Any) -> Move:
            return self._move(kind, function, tree, sources, **fields)

        singles = list(self._up_downs())
        singles += [([v], Row(*each)) for v in self.engine.numbers for each in single_moves(v, charts, make)]
        yield from (row for _, row in singles)
        yield from self._stretches()
        reflections = list(self._reflections())
        yield from (row for _, row in reflections)
        reflected = {variable for variables, _ in reflections for variable in variables}
        yield from (Row(*each) for each in whole_moves(self.at, self._move))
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
