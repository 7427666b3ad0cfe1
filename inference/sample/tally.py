"""The summaries of the chains. Means and shares count every draw; the rest use a bounded, evenly thinned set."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.sample.draws import ROOT_DATE, Draw, Quantity, Recorder, TreeColumn
from spforth.phylo.clades import clades_of, from_clades, listed, names_in
from spforth.phylo.tree import Tree
from spforth.text.errors import listing

FEWEST_KEPT = 4096  # draws of each chain, before half are dropped
FEWEST_JUDGED = 8
UNSURE = 0.05  # a clade or an outcome is judged if its probability is at least this far from 0 and 1
MASS = 0.95


class Health(NamedTuple):
    name: str
    ess: float
    rhat: float


def health(names: Sequence[str], draws: np.ndarray, by_rank: bool) -> list[Health]:
    """`draws` is quantities x chains x draws. What never varies has no effective size, and is left out."""
    varies = np.ptp(draws, axis=(1, 2)) > 1e-12 * abs(draws).max(axis=(1, 2), initial=0)
    if draws.shape[2] < FEWEST_JUDGED or not varies.any():
        return []
    from arviz_stats.base import array_stats

    draws, half = draws[varies], draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    scores = _normal_scores(halves) if by_rank else halves
    with np.errstate(all="ignore"):
        sizes, ratios = array_stats.ess(scores, method="identity"), array_stats.rhat(scores, method="identity")
        if by_rank:  # the folded half finds chains that agree in their middles but not in their spreads
            folded = _normal_scores(abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
            ratios = np.fmax(ratios, array_stats.rhat(folded, method="identity"))
    found = zip(np.nan_to_num(sizes, nan=1).tolist(), np.nan_to_num(ratios, nan=1e3, posinf=1e3).tolist())
    return [Health(name, *each) for name, each in zip(np.array(names)[varies].tolist(), found)]


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Of their ranks, over all chains."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    return ndtri((ranks - 0.375) / (ranks.shape[1] + 0.25)).reshape(draws.shape)


def interval(draws: np.ndarray) -> list[float]:
    """The narrowest that holds the mass. A large tree has one for each node, and ArviZ's is too slow for that."""
    ranked = np.sort(draws, axis=None).astype(float)
    span = int(MASS * len(ranked))
    first = int((ranked[span:] - ranked[: len(ranked) - span]).argmin())
    return ranked[[first, first + span]].tolist()


class Features:
    """Things that a draw has or lacks, such as clades."""

    def __init__(self) -> None:
        self.numbers: dict[Any, int] = {}
        self.counts: Counter[int] = Counter()

    def add(self, present: Iterable[Hashable]) -> np.ndarray:
        found = [self.numbers.setdefault(feature, len(self.numbers)) for feature in present]
        self.counts.update(set(found))
        return np.array(found, dtype=np.int32)

    def presence(self, chosen: Sequence[Hashable], table: np.ndarray) -> np.ndarray:
        """Chosen x chains x draws, as 0 or 1, from a table of chains x draws x the numbers of what each has."""
        rows = np.full(len(self.numbers), len(chosen), dtype=np.int32)  # the rest share a last row
        rows[[self.numbers[feature] for feature in chosen]] = np.arange(len(chosen))
        present = np.zeros((*table.shape[:2], len(chosen) + 1))
        np.put_along_axis(present, rows[table], 1, axis=2)
        return np.moveaxis(present[..., :-1], 2, 0)

    def shares(self, draws: int) -> dict[Any, float]:
        return {feature: self.counts[number] / draws for feature, number in self.numbers.items()}


class Tally:
    def __init__(self, recorder: Recorder, chains: int, ess: float) -> None:
        self.recorder, self.chains, self.most = recorder, chains, max(FEWEST_KEPT, int(4 * ess / chains))
        self.draws, self.stride = 0, 1
        self.origin, self.sums = np.zeros(len(recorder.quantities)), np.zeros((2, len(recorder.quantities)))
        self.features = [Features() for _ in (*recorder.trees, *recorder.discrete)]
        self.kept: list[list[tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]]] = []  # draws x chains

    def add(self, draws: Sequence[Draw]) -> None:
        """The next of each chain."""
        numbers = np.array([draw.numbers for draw in draws])
        self.origin = self.origin if self.draws else numbers[0]
        self.sums += (offsets := numbers - self.origin).sum(axis=0), (offsets * offsets).sum(axis=0)
        present: Iterable[list[Any]] = (
            [*(shape.clades for shape in draw.shapes), *([x] for x in draw.outcomes)] for draw in draws
        )
        found = [list(map(Features.add, self.features, own)) for own in present]
        if self.draws % self.stride == 0:
            self.kept.append([(x, own, [s.sizes for s in draw.shapes]) for x, own, draw in zip(numbers, found, draws)])
        if len(self.kept) > self.most:
            self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.draws += 1

    def numbers(self) -> np.ndarray:
        """Quantities x chains x draws."""
        return np.array([[draw[0] for draw in row] for row in self.kept]).transpose(2, 1, 0)

    def _table(self, index: int, part: int = 1) -> np.ndarray:
        """Chains x draws x nodes, of a tree's clades or, as part 2, of its sizes."""
        return np.array([[draw[part][index] for draw in row] for row in self.kept]).swapaxes(0, 1)

    def shares(self, index: int) -> dict[Any, float]:
        return self.features[index].shares(self.draws * self.chains)

    def health(self) -> list[Health]:
        numbers = self.numbers()
        found = health(self.recorder.columns[: len(self.origin)], numbers, by_rank=True)
        moving = {quantity.variable for quantity, x in zip(self.recorder.quantities, numbers) if np.ptp(x)}
        stuck = (v.name for v in self.recorder.numbers if v.is_random and v.name not in moving)
        found += [Health(name, 1.0, 1.0) for name in stuck if self.draws >= FEWEST_JUDGED]
        for index, (owner, features) in enumerate(zip((*self.recorder.trees, *self.recorder.discrete), self.features)):
            if unsure := [feature for feature, share in self.shares(index).items() if UNSURE <= share <= 1 - UNSURE]:
                present = features.presence(unsure, self._table(index))
                found += health([_title(owner, feature) for feature in unsure], present, by_rank=False)
        return found

    def statistics(self, healths: Sequence[Health]) -> list[dict[str, Any]]:
        """Of each quantity."""
        size, known = self.draws * self.chains, {each.name: each for each in healths}
        means = self.sums[0] / size
        spreads = np.sqrt(np.maximum(self.sums[1] - size * means**2, 0) / max(size - 1, 1))
        return [
            {"mean": mean, "sd": sd, "median": float(np.median(x)), "hpd": interval(x)}
            | {key: getattr(known.get(name), key, None) for key in ("ess", "rhat")}
            for name, mean, sd, x in zip(
                self.recorder.columns, (self.origin + means).tolist(), spreads.tolist(), self.numbers()
            )
        ]

    def clades(self, index: int) -> list[dict[str, Any]]:
        column = self.recorder.trees[index]
        return listed(self.shares(index), column.taxa, column.is_rooted)

    def summary_tree(self, index: int) -> tuple[Tree, dict[str, list[Any]]]:
        """The drawn topology of the highest clade credibility, with median ages or lengths, and its annotations."""
        column, shares, numbers = self.recorder.trees[index], self.shares(index), self.features[index].numbers
        table, sizes = (self._table(index, part).reshape(self.chains * len(self.kept), -1) for part in (1, 2))
        best, masks = table[np.log(list(shares.values()))[table].sum(axis=1).argmax()], list(shares)
        whole = (1 << len(column.taxa)) - 1
        topology = from_clades([masks[n] for n in best if column.is_rooted or masks[n] != whole - 1], column.taxa)
        clades = clades_of(topology, column.bits, column.is_rooted)
        order = np.argsort(table, axis=None, kind="stable")
        ranked = table.ravel()[order]
        places = [order[slice(*ranked.searchsorted([numbers[mask], numbers[mask] + 1]))] for mask in clades]
        drawn = [sizes.ravel()[own] for own in places]
        medians = np.array([float(f"{np.median(own):.7g}") for own in drawn])
        notes: dict[str, list[Any]] = {
            "posterior": [shares[m] if m.bit_count() > 1 and d else None for m, d in zip(clades, topology.degrees)]
        }
        if not column.is_timed:
            return Tree(topology, medians[:-1]), notes | {"length_95%_HPD": [tuple(interval(x)) for x in drawn[:-1]]}
        tree = Tree(topology, medians[:-1])
        if column.dates:  # the youngest tip may have moved, so the medians are taken back from one date
            latests = self._latest_dates(column)
            tree = tree.at(latest := float(np.median(latests)))
            before = [ages + (latest - latests[own // table.shape[1]]) for ages, own in zip(drawn, places)]
            medians = np.array([float(f"{np.median(own):.7g}") for own in before])
            notes["date_95%_HPD"] = [tuple(interval(latest - own)) for own in before]
        for node, parent in enumerate(topology.parents):
            medians[parent] = max(medians[parent], medians[node])
        tree = tree.rebased(medians)
        notes |= {"height": tree.ages.tolist(), "height_95%_HPD": [tuple(interval(own)) for own in drawn]}
        return tree, notes | ({"date": tree.dates.tolist()} if column.dates else {})

    def _latest_dates(self, column: TreeColumn) -> np.ndarray:
        """Of each draw's tree."""
        numbers = dict(zip(self.recorder.quantities, self.numbers()))
        return (numbers[Quantity(column.name, ROOT_DATE)] + numbers[Quantity(column.name, "height")]).ravel()


def _title(owner: Any, feature: Any) -> str:
    if isinstance(owner, TreeColumn):
        return f"the clade of {listing(names_in(feature, owner.taxa), 3)} in {owner.name}"
    return f"{owner.name} = {feature}"
