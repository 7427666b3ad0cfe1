"""An alignment's term, and the rate matrices and site rates that the evaluator feeds it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.engine.circuit import Feed, NotLowered
from spforth.inference.engine.parts import Clocked, Parts, family_of
from spforth.kernels.trees.alignments.likelihood import Likelihood, likelihood, rows_needed
from spforth.kernels.trees.alignments.partials import Partials, new_partials, padded
from spforth.kernels.trees.alignments.processes import Process, SiteClass
from spforth.kernels.trees.alignments.transitions import Series, load_series, new_series
from spforth.model.nodes import Call, Formula, Lookup, Node, Variable, depended_on, unaliased
from spforth.model.prepared import place
from spforth.model.values import RateMatrix, SiteRates
from spforth.model.variation import BranchRates, Selection, classes_in, matrices_in

ONE_RATE = SiteRates(np.ones(1), np.ones(1))
UNSELECTED = BranchRates((), [1.0])
FED = ("Q", "siteRates", "rootFrequencies")


class Part(NamedTuple):
    """One process, in any mixtures."""

    call: Call
    clocked: Clocked
    shares: list[tuple[Call, int]]  # each mixture that it is in, and its place there


class Values(NamedTuple):
    """Of a part."""

    classes: list[Any]
    class_weights: np.ndarray
    site_rates: SiteRates
    branch_rates: BranchRates
    root: np.ndarray | None
    weight: float

    @property
    def form(self) -> tuple[Any, ...]:
        """All that decides the sizes of its arrays. A discrete variable may change it."""
        selections = tuple(getattr(each, "selections", ()) for each in (*self.classes, self.branch_rates))
        return self.classes[0].alphabet, len(self.site_rates.rates), selections


class Arrays(NamedTuple):
    processes: list[Process]
    roots: np.ndarray
    partials: list[Partials]  # for each of its terms


class HeldAlignment:
    def __init__(self, variable: Variable, parts: Parts) -> None:
        self.variable = variable
        self.data = parts.start.values[variable]
        self.parts = list(_parts_of(variable.definition, parts, []))
        self.tree = self.parts[0].clocked.tree
        distributions = [parts.start.values[part.call] for part in self.parts]
        is_conditioned = any(each.ascertainment for each in distributions)
        if any(part.clocked.tree is not self.tree for part in self.parts) or (is_conditioned and len(self.parts) > 1):
            raise NotLowered
        self.placement = distributions[0].placement(self.data)
        self.sites = len(self.placement.sites)
        fed = [node for part in self.parts for node in _fed_nodes(part)]
        for node in fed:
            parts.feedable(node)
        self.selections = {each: parts.selection(self.tree, each) for each in _selections(fed, parts)}
        self._checked = Formula(variable.definition, fed)
        self._fed = fed
        self._arrays: dict[Any, Arrays] = {}
        self._loaded: dict[Series, RateMatrix] = {}
        rates = [part.clocked.rate for part in self.parts]
        sources = [source for part in self.parts for source in part.clocked.sources]
        self.terms: list[Likelihood] = [
            parts.circuit.add(likelihood(parts.state, rates, self.tree.kernel, conditioned), self, *sources)
            for conditioned in ((0, self.sites) if is_conditioned else (0,))
        ]
        parts.circuit.feeds.append(Feed(fed, [self], self.load))

    def changes(self) -> float:
        """That a branch of length 1 expects, over all sites."""
        clocked = self.parts[0].clocked
        rates = [self.tree.column(column).mean() for column in clocked.columns]
        return self.sites * self.terms[0].state.numbers[clocked.rate] * float(np.prod(rates))

    def load(self, value_of: Lookup) -> None:
        found = [_values_of(part, value_of) for part in self.parts]
        if (form := tuple(values.form for values in found)) not in self._arrays:
            self._arrays[form] = self._allocated(found, value_of)
        arrays, category = self._arrays[form], 0
        for values, process in zip(found, arrays.processes):
            roots = self._load_process(values, process)
            arrays.roots[category : category + len(roots), : roots.shape[1]] = roots
            category += len(roots)
        for term, partials in zip(self.terms, arrays.partials):
            term.is_stale = True
            if vars(term).get("partials") is not partials:
                term.processes, term.roots, term.partials = arrays.processes, arrays.roots, partials

    def _load_process(self, values: Values, process: Process) -> np.ndarray:
        """Gives each category's weight times its frequencies at the root."""
        process.site_rates[:] = values.site_rates.rates
        process.selected_rates[:] = values.branch_rates.choices
        roots = []
        for model, weight, own in zip(values.classes, values.class_weights.tolist(), process.classes):
            own.weight = weight
            for matrix, series in zip(matrices_in(model), own.matrices):
                if self._loaded.get(series) is not matrix:
                    self._loaded[series] = matrix
                    load_series(series, matrix.chain, matrix.speed)
            roots.append(values.weight * weight * (matrix.frequencies if values.root is None else values.root))
        return np.multiply.outer(values.site_rates.weights, roots).reshape(-1, len(roots[0]))

    def _allocated(self, found: list[Values], value_of: Lookup) -> Arrays:
        if self._arrays:  # a new form may not suit the data
            self._checked({node: value_of(node) for node in self._fed}, value_of).accept(self.data)
        alphabet = found[0].classes[0].alphabet
        states = len(alphabet.states)
        processes = [self._process(part.clocked, values, padded(states, 4)) for part, values in zip(self.parts, found)]
        categories = sum(len(process.site_rates) * len(process.classes) for process in processes)
        placement = place(self.data, alphabet, self.placement.topology, may_lack_taxa=True)
        patterns = [placement.observed, *([placement.constant(1)] if len(self.terms) > 1 else [])]
        order, rows = np.argsort(placement.topology.taxa), rows_needed(self.tree.kernel, categories)
        partials = [new_partials(each.patterns[order], each.table, np.bincount(each.sites), rows) for each in patterns]
        return Arrays(processes, np.zeros((categories, padded(states, 4))), partials)

    def _process(self, clocked: Clocked, values: Values, states: int) -> Process:
        classes = [
            SiteClass(selections=self._columns(model), matrices=[new_series(states) for _ in matrices_in(model)])
            for model in values.classes
        ]
        return Process(
            classes=classes,
            site_rates=np.zeros(len(values.site_rates.rates)),
            clock_slot=clocked.rate,
            columns=np.array(clocked.columns, dtype=np.int64),
            selections=self._columns(values.branch_rates),
            selected_rates=np.zeros(len(values.branch_rates.choices)),
        )

    def _columns(self, model: Any) -> np.ndarray:
        return np.array([self.selections[each] for each in getattr(model, "selections", ())], dtype=np.int64)


def _parts_of(argument: Any, parts: Parts, shares: list[tuple[Call, int]]) -> Iterator[Part]:
    call = unaliased(argument)
    if family_of(call) == "mixture":
        for index, item in enumerate(parts.items(call.input(0))):
            yield from _parts_of(item, parts, [*shares, (call, index)])
    elif family_of(call) == "process" and parts.start.values[call].has_alike_sites:
        yield Part(call, parts.clocked(call), shares)
    else:
        raise NotLowered


def _fed_nodes(part: Part) -> list[Node]:
    arguments = [part.call.arguments.get(name) for name in FED]
    arguments += [call.arguments[call.component.scales_by] for call in part.clocked.selected]
    arguments += [mixture.input(1) for mixture, _ in part.shares]
    return [argument for argument in arguments if isinstance(argument, Node)]


def _selections(fed: Sequence[Node], parts: Parts) -> Iterator[Selection]:
    for node in sorted({*fed, *depended_on(fed)}, key=lambda node: node.serial):
        if isinstance(node, Call) and family_of(node) == "selection":
            parts.constant(node.input(0))
            parts.constant(node.input(1))
            yield parts.start.values[node].selections[0]


def _values_of(part: Part, value_of: Lookup) -> Values:
    model, site_rates, root = (part.call.checked(name, value_of) for name in FED)
    branch_rates, weight = UNSELECTED, 1.0
    for call in part.clocked.selected:
        branch_rates = call.checked(call.component.scales_by, value_of)
    for mixture, index in part.shares:
        weight *= mixture.checked(mixture.input_name(1), value_of)[index]
    return Values(*classes_in(model), site_rates or ONE_RATE, branch_rates, root, weight)
