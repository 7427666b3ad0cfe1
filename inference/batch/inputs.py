"""A batch's inputs, paired up, after a burn-in."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from itertools import accumulate, chain, compress, islice, pairwise
from itertools import count as naturals

import numpy as np

from spforth.inference.batch.items import Files, Item, Pattern
from spforth.inference.batch.samples import Samples
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.outside import calls, rates, stale, targets
from spforth.text.errors import Error, count, warn

Part = Files | Samples


class Inputs:
    """Samples and trees that have states pair up by those, and anything else in order."""

    def __init__(
        self,
        graph: ModelGraph,
        each: Mapping[str, Pattern],
        logs: Pattern | None,
        renamed: Mapping[str, str],
        burnin: float,
    ) -> None:
        if renamed and not logs:
            raise Error("--column names a column of --samples, which is not given")
        samples = [Samples(graph, logs, renamed, list(each))] if logs else []
        self.parts: list[Part] = [*samples, *(Files(targets.settable(graph, name), x) for name, x in each.items())]
        if not (parts := self.parts):
            raise Error("a batch needs --each or --samples")
        self.variables = [graph[name] for part in parts for name in part.variables]
        self.paired = _by_state(parts) if samples else {}  # which of a part's items have partners, unless all do
        runs = {part: _runs(part, self.paired.get(part)) for part in parts}
        if len({sum(sizes) for sizes in runs.values()}) > 1:
            sizes = ", ".join(f"{part.title} has {sum(runs[part]):,}" for part in parts)
            raise Error(f"these inputs cannot be paired up, as their numbers of items differ: {sizes}")
        leader = max(parts, key=lambda part: len(part.runs))
        self.kept = _after_burnin(leader, runs[leader], burnin)
        self.length = sum(map(len, self.kept))
        clocks = self._clocks_in_trees(graph)
        stale.warn_of_batch(graph, self.variables, clocks)
        for part in samples:
            part.warn_of_missing(clocks)
        self.variables += clocks
        self.columns_used = {name: columns for part in samples for name, columns in part.columns_used.items()}
        self.columns_used |= {clock.name: ["the trees' annotations"] for clock in clocks}

    def _clocks_in_trees(self, graph: ModelGraph) -> list[Variable]:
        """Those whose rates come with the trees. The first item speaks for all, and any fault of its own can wait."""
        names = {variable.name for variable in self.variables if variable.type.family == "tree"}
        with suppress(Error):
            for item in islice(self.items(), bool(names)):
                values = Item(values={name: x for name, x in item.values.items() if name in names}).parsed()
                trees = calls.converted(graph, values)
                rates.warn_of_unused(graph, trees, self.variables)
                return list(rates.of_clocks(graph, trees, self.variables))
        return []

    def items(self, start: int = 0) -> Iterator[Item]:
        if (first := next(islice(chain(*self.kept), start, None), None)) is None:
            return
        streams = zip(naturals(first), *(self._paired_items(part, first) for part in self.parts))
        for wanted in islice(chain(*self.kept), start, None):  # and no more, though a run may still be adding some
            if not (members := next((members for index, *members in streams if index == wanted), None)):
                return
            values = {name: value for member in members for name, value in member.values.items()}
            fault = next((member.fault for member in members if member.fault), "")
            yield Item([member.names[0] for member in members], values, fault)

    def _paired_items(self, part: Part, start: int) -> Iterator[Item]:
        if (paired := self.paired.get(part)) is None:
            return part.items(start)
        start = int(np.flatnonzero(paired)[start])
        return compress(part.items(start), paired[start:])


def _by_state(parts: Sequence[Part]) -> dict[Part, np.ndarray]:
    """A new run begins wherever the states start again."""
    states = {part: np.array(part.states) for part in parts if len(part.states) == part.length}
    if parts[0] not in states or all(part.states == parts[0].states for part in states):
        return {}
    runs = {part: np.split(each, np.flatnonzero(np.diff(each) <= 0) + 1) for part, each in states.items()}
    titles = " and ".join(part.title for part in states)
    if len(set(map(len, runs.values()))) > 1:
        sizes = ", ".join(f"{part.title} has {len(each)}" for part, each in runs.items())
        raise Error(f"these inputs cannot be paired up, as their numbers of runs differ: {sizes}")
    shared = [reduce(np.intersect1d, run) for run in zip(*runs.values())]
    for common, run in zip(shared, zip(*runs.values())):
        if not len(common):
            raise Error(f"{titles} cannot be paired up, as they have no state in common")
        if len(common) < min(map(len, run)) or max(x[-1] for x in run) > common[-1] + np.diff(common).max(initial=0):
            warn(
                f"{titles} have only {count(len(common), 'state')} in common, up to {common[-1]}; the rest are left out"
            )
    return {part: np.concatenate(list(map(np.isin, each, shared))) for part, each in runs.items()}


def _runs(part: Part, paired: np.ndarray | None) -> list[int]:
    if paired is None:
        return part.runs
    return [int(paired[start:end].sum()) for start, end in pairwise(accumulate(part.runs, initial=0))]


def _after_burnin(part: Part, runs: list[int], burnin: float) -> list[range]:
    """The items that are left of each run."""
    if not (0 <= burnin < 1 or (burnin >= 1 and float(burnin).is_integer())):
        raise Error(f"a burn-in is a fraction below 1 or a number of items, but got {burnin}")
    kept = []
    for number, (size, end) in enumerate(zip(runs, accumulate(runs))):
        kept.append(range(end - size + int(round(burnin * size, 6) if burnin < 1 else burnin), end))
        if not kept[-1]:
            title = part.paths[number] if len(runs) == len(part.paths) else f"run {number + 1} of {part.title}"
            raise Error(
                f"{title if runs[1:] else part.title} has {count(size, 'item')}, so none is left after the burn-in"
            )
    return kept
