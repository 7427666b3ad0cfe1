"""Maximise over topologies too, from several starts, and find the clades' bootstrap supports."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from spforth.inference.fit import Fitted, fit
from spforth.inference.fit.objective import free_variables
from spforth.inference.slow_paths import warn_of_unlowered
from spforth.inference.topology.searcher import NOISE, Attempt, Found, Searcher, Task, alignments_below
from spforth.inference.workers import Workers
from spforth.kernels.engine import Engine
from spforth.kernels.threads import serial_blas
from spforth.model.branches import in_text_order, require_rates_that_follow
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.phylo.clades import clades_of, listed
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error, warn
from spforth.text.limits import REPLICATES
from spforth.text.stopping import cause, is_due

STARTS, MOST_TIPS_FOR_STARTS = 3, 100
PATIENCE = 12  # shakes in a row that gain nothing, or fewer on a small tree; a replicate has a quarter of it
FEW_CELLS = 15_000  # of DNA; the fits of so little take less time than their kernels take to compile
Tell = Callable[[str], object]
Apply = Callable[[Iterable[Attempt]], Iterator[Found]]
Values = Mapping[int, Any]  # by each node's place in the graph's order


@dataclass(frozen=True)
class Plan:
    load: Callable[[], ModelGraph]  # in a worker
    limits: Mapping[str, int]
    seed: int = 0
    bootstrap: int = 0
    workers: Workers = Workers()  # noqa: RUF009  (it is frozen)
    tell: Tell = len

    def __post_init__(self) -> None:
        REPLICATES.check(self.bootstrap, f"a bootstrap of {self.bootstrap:,} replicates")

    def rng(self, attempt: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, attempt])


@serial_blas
@np.errstate(all="ignore")
def search(
    evaluator: Evaluator,
    given: Given,
    engine: Engine,
    posterior: bool,
    fixed: Collection[Variable],
    plan: Plan,
    errors: bool = False,
) -> Fitted:
    graph, sources = evaluator.graph, dict(evaluator.attempt(given, engine).sources)
    observed = [variable for variable, source in sources.items() if source == "observed"]
    trees = [v for v in free_variables(graph, observed, posterior) if v.type.family == "tree" and v not in fixed]
    if not trees:
        warn("there is no topology to search: no random tree that is free bears on the result")
    if not (trees and (observed or posterior)):
        return fit(evaluator, given, engine, posterior, fixed, None, errors)
    compiles = engine.backend != "numpy"
    if engine.backend == "auto":  # chosen once, so that every worker gives the same digits
        engine = replace(
            engine, backend="numba" if _cells(evaluator.state) * (1 + plan.bootstrap) > FEW_CELLS else "numpy"
        )
    names = tuple(variable.name for variable in fixed), tuple(variable.name for variable in trees)
    searcher = Searcher(Task(plan.load, plan.limits, engine, compiles, posterior, *names), graph)
    state = searcher.state(given := searcher.started(given))
    if plan.bootstrap:
        _require_resampling(state)
    plan.tell("fitting a first tree")
    given = {**given, **{v: state.values[v] for v, source in sources.items() if source != "observed"}}
    for variable in trees:
        require_rates_that_follow(graph, state, variable, set(graph.stochastic()) - {*observed, *fixed})
        if sources[variable] == "default":
            given[variable] = searcher.joined(given, variable, 0, np.random.default_rng(0))
    ascents = filter(None, (searcher.ascent(given, variable, np.random.default_rng(0)) for variable in trees))
    warn_of_unlowered(list(dict.fromkeys(each for ascent in ascents for each in ascent.engine.unlowered)))
    first = searcher.fitted(given, is_thorough=True)[1]
    tips = max(len(given[variable].topology.tips) for variable in trees)
    can_differ = 4 <= tips <= MOST_TIPS_FOR_STARTS and any(given[v].topology.degrees[-1] == 3 for v in trees)
    patience = min(PATIENCE, 2 * (tips - 3))
    with plan.workers.holding(searcher) as apply:
        # A worker's work is lost at a stop, so a lone start, which may take hours, stays here.
        starts, climb = (STARTS, apply) if can_differ else (1, partial(map, searcher))
        best = _best_of_starts(climb, searcher.by_place(first), starts, patience, plan)
        plan.tell("fitting the best tree")
        found = fit(evaluator, in_text_order(graph, searcher.by_node(best)), engine, posterior, fixed, None, errors)
        replicates = _replicates(apply, best, patience // 4, plan)
        drawn = [[values[evaluator.rank[v]].topology for v in trees] for values in replicates]
    found.state.sources.update({v: sources[v] for v, source in found.state.sources.items() if source != "fitted"})
    if len(drawn) < plan.bootstrap:
        supports = "the supports rest on those" if drawn else "there are no supports"
        warn(f"the bootstrap finished {len(drawn):,} of {plan.bootstrap:,} replicates before {cause()}, so {supports}")
    clades = {variable: _supported(found.state, variable, own) for variable, own in zip(trees, zip(*drawn))}
    return replace(found, clades=clades, replicates=len(drawn) if plan.bootstrap else None)


def _best_of_starts(apply: Apply, first: Values, starts: int, patience: int, plan: Plan) -> Values:
    """Every start climbs before any is shaken, so that a search which is stopped early has a good tree."""
    attempts = [Attempt(plan.rng(n), first, NOISE if n else None, (0,)) for n in range(starts)]
    climbed = list(_told(apply(attempts), "climbing from each start", starts, plan.tell))
    attempts = [Attempt(each.rng, each.values, None, (patience,)) for each in climbed]
    shaken = list(_told(apply(attempts), "shaking each start's tree", starts, plan.tell))
    found = shaken + climbed if is_due() else shaken
    return max(found, key=lambda each: each.height).values if found else first


def _replicates(apply: Apply, best: Values, patience: int, plan: Plan) -> Iterator[Values]:
    attempts = (Attempt(plan.rng(STARTS + n), best, 0.0, (0, patience), True) for n in range(plan.bootstrap))
    finished = takewhile(lambda found: found.is_finished, apply(attempts))
    return (found.values for found in _told(finished, "bootstrap", plan.bootstrap, plan.tell))


def _cells(state: State) -> float:
    """Of the alignments, each as so many of DNA as it has states to match."""
    found = ((state.values[v], state.value_of(v.definition)) for v in alignments_below(state))
    return sum(data.cells.size * len(model.alphabet.states) / 4 for data, model in found if data is not None and model)


def _told(outcomes: Iterator[Found], stage: str, total: int, tell: Tell) -> Iterator[Found]:
    tell(f"{stage}, 0 of {total:,} done")
    for done, outcome in enumerate(outcomes, 1):
        tell(f"{stage}, {done:,} of {total:,} done")
        yield outcome


def _require_resampling(state: State) -> None:
    if not (alignments := alignments_below(state)):
        raise Error("a bootstrap resamples the sites of alignments, and none is observed")
    for variable in alignments:
        if not state.value_of(variable.definition).has_alike_sites:
            message = (
                f'the sites of "{variable.name}" cannot be resampled, as each has its own rate or depends on the last'
            )
            raise Error(message, variable.origin)


def _supported(state: State, variable: Variable, drawn: Collection[Topology]) -> list[dict[str, Any]]:
    """The clades of the replicates. The tree in the state gets its own supports, in percent, as labels."""
    tree: Tree = state.values[variable]
    taxa, is_rooted = sorted(tree.topology.taxa), tree.topology.degrees[-1] == 2
    bits = {name: bit for bit, name in enumerate(taxa)}
    counts = Counter(mask for topology in drawn for mask in set(clades_of(topology, bits, is_rooted)))
    supports = (f"{100 * counts[mask] / len(drawn):.4g}" for mask in clades_of(tree.topology, bits, is_rooted)[:-1])
    labels = [
        support if degree else label
        for support, degree, label in zip(supports, tree.topology.degrees, tree.topology.labels)
    ]
    state.values[variable] = replace(tree, topology=Topology(tree.topology.parents, (*labels, "")))
    return listed({mask: count / len(drawn) for mask, count in counts.items()}, taxa, is_rooted)
