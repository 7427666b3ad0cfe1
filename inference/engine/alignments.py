"""An alignment's term, and the rate matrices and site rates that the evaluator feeds it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.engine.circuit import Feed, NotLowered, once
from spforth.inference.engine.differences import fields_of
from spforth.inference.engine.parts import Clocked, Parts
from spforth.kernels.trees.alignments.likelihood import likelihood, rows_needed
from spforth.kernels.trees.alignments.partials import new_partials, padded
from spforth.kernels.trees.alignments.processes import Process, SiteClass
from spforth.kernels.trees.alignments.substitution import GammaRates, Reversible, gamma_rates, reversible
from spforth.kernels.trees.alignments.transitions import Series, load_series, new_series
from spforth.kernels.trees.differences.cells import BASES, cells_of
from spforth.kernels.trees.differences.likelihood import differences
from spforth.kernels.trees.scope import Dependent
from spforth.model.nodes import Call, Formula, Lookup, Node, Variable, depended_on, family_of, unaliased, unscaled
from spforth.model.prepared import Patterns, patterns_of, place
from spforth.model.values import RateMatrix, SiteRates
from spforth.model.variation import BranchRates, Selection, classes_in, matrices_in

MOST_CHANGES = 200  # at a site over the whole tree; with more, a message of differences might underflow
ONE_RATE = SiteRates(np.ones(1), np.ones(1))
UNSELECTED = BranchRates((), [1.0])


class Part(NamedTuple):
    """One process, in any mixtures."""

    call: Call
    clocked: Clocked
    shares: list[tuple[Call, int]]  # each mixture that it is in, and its place there
    fed: list[str]  # the inputs that the evaluator gives it
    start: dict[str, Any]  # of all three
    matrix: Reversible | None  # if the engine computes it
    site_rates: GammaRates | None  # likewise

    @property
    def computed(self) -> list[Dependent]:
        return [each for each in (self.matrix, self.site_rates) if each]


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
        selections = tuple([getattr(each, "selections", ()) for each in (*self.classes, self.branch_rates)])
        return self.classes[0].alphabet, len(self.site_rates.rates), selections


class Arrays(NamedTuple):
    processes: list[Process]
    fields: list[dict[str, Any]]  # of each of its terms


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
        self._form: list[Any] = []
        self._forms: dict[Any, Arrays] = {}
        self._loaded: dict[Series, RateMatrix] = {}
        computed = [each for part in self.parts for each in part.computed]
        inputs = [part.clocked.rate for part in self.parts] + [slot for each in computed for slot in each.inputs]
        sources = [*computed, *(source for part in self.parts for source in part.clocked.sources)]
        patterns = patterns_of(self.data, distributions[0].alphabet)
        self.wants_differences = self._wants_differences(parts.likelihood, patterns)
        self.has_differences = (
            self.wants_differences and not is_conditioned and self._can_have_differences(parts, patterns)
        )
        made: list[Any]
        if self.has_differences:
            made = [differences(parts.state, inputs, self.tree.kernel)]
        else:
            conditioned = (0, self.sites) if is_conditioned else (0,)
            made = [likelihood(parts.state, inputs, self.tree.kernel, sites) for sites in conditioned]
        self.terms = [parts.circuit.add(term, self, *sources) for term in made]
        parts.circuit.feeds.append(Feed(fed, [self], self.load))

    def _wants_differences(self, likelihood: str, patterns: Patterns) -> bool:
        if likelihood == "pruning" or patterns.table.shape[1] != BASES or self.data.table:
            return False
        return likelihood == "differences" or (self.tree.is_timed and patterns.has_few_changes)

    def _can_have_differences(self, parts: Parts, patterns: Patterns) -> bool:
        """Only on a time tree, and if a branch's factor depends on nothing but that branch."""
        part, *others = self.parts
        inputs = [argument for name, argument in part.call.arguments.items() if name != "tree"]
        inputs += [call.arguments.get(call.component.scales_by) for call in unscaled(part.call.arguments["tree"])[1]]
        is_local = not (others or self.selections or any(map(parts.reads_trees, inputs)))
        return self.tree.is_timed and is_local and patterns.nearest_distance * len(self.tree.taxa) < MOST_CHANGES

    def changes(self) -> float:
        """That a branch of length 1 expects, over all sites."""
        clocked = self.parts[0].clocked
        rates = [self.tree.column(column).mean() for column in clocked.columns]
        return self.sites * self.terms[0].state.numbers[clocked.rate] * float(np.prod(rates))

    def load(self, value_of: Lookup) -> None:
        found = [_values_of(part, value_of) for part in self.parts]
        if (form := [values.form for values in found]) != self._form:
            self._take_form(form, found, value_of)
        for part, values, process in zip(self.parts, found, self._arrays.processes):
            self._load_process(part, values, process)
        for term in self.terms:
            term.is_stale = True

    def _load_process(self, part: Part, values: Values, process: Process) -> None:
        process.weight = values.weight
        process.selected_rates[:] = values.branch_rates.choices
        if values.root is not None:
            process.root[:] = values.root
        if not part.site_rates:
            process.site_rates[:] = values.site_rates.rates
            process.site_weights[:] = values.site_rates.weights
        for model, weight, own in zip(values.classes, values.class_weights.tolist(), process.classes):
            own.weight = weight
            for matrix, series in zip(matrices_in(model), own.matrices):
                if not part.matrix and self._loaded.get(series) is not matrix:
                    self._loaded[series] = matrix
                    load_series(series, matrix.rates, matrix.frequencies, matrix.speed)

    def _take_form(self, form: list[Any], found: list[Values], value_of: Lookup) -> None:
        if (key := tuple(form)) not in self._forms:
            self._forms[key] = self._allocated(found, value_of)
        self._form = form
        self._arrays = arrays = self._forms[key]
        for term, fields in zip(self.terms, arrays.fields):
            for name, value in fields.items():
                setattr(term, name, value)

    def _allocated(self, found: list[Values], value_of: Lookup) -> Arrays:
        if self._forms:  # a new form may not suit the data
            self._checked({node: value_of(node) for node in self._fed}, value_of).accept(self.data)
        alphabet = found[0].classes[0].alphabet
        states = len(alphabet.states)
        processes = [self._process(part, values, padded(states, 4)) for part, values in zip(self.parts, found)]
        categories = sum(len(process.site_rates) * len(process.classes) for process in processes)
        placement = place(self.data, alphabet, self.placement.topology, may_lack_taxa=True)
        order = np.argsort(placement.topology.taxa)
        if self.has_differences:
            cells = cells_of(placement.codes, np.take(placement.rows, order), placement.sites, placement.table)
            return Arrays(processes, [fields_of(self.tree.kernel, cells, processes[0])])
        patterns = [placement.observed, *([placement.constant(1)] if len(self.terms) > 1 else [])]
        rows = rows_needed(self.tree.kernel, categories)
        partials = [new_partials(each.patterns[order], each.table, np.bincount(each.sites), rows) for each in patterns]
        shared = {"processes": processes, "roots": np.zeros((categories, padded(states, 4)))}
        return Arrays(processes, [shared | {"partials": each} for each in partials])

    def _process(self, part: Part, values: Values, states: int) -> Process:
        def matrices(model: Any) -> list[Series]:
            return [part.matrix.series] if part.matrix else [new_series(states) for _ in matrices_in(model)]

        categories = len(values.site_rates.rates)
        return Process(
            classes=[SiteClass(selections=self._columns(model), matrices=matrices(model)) for model in values.classes],
            site_rates=part.site_rates.rates if part.site_rates else np.zeros(categories),
            site_weights=part.site_rates.weights if part.site_rates else np.zeros(categories),
            root=np.zeros(0 if values.root is None else len(values.root)),
            clock_slot=part.clocked.rate,
            columns=np.array(part.clocked.columns, dtype=np.int64),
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
        parts.of_one_kind(call.arguments.get("siteRates"))
        start = {name: call.checked(name, parts.start.value_of) for name in ("Q", "siteRates", "rootFrequencies")}
        matrix = _computed(call.arguments["Q"], "reversible", _reversible, parts)
        site_rates = _computed(call.arguments.get("siteRates"), "gamma rates", _gamma_rates, parts)
        fed = [name for name, own in zip(start, (matrix, site_rates, None)) if not own]
        yield Part(call, parts.clocked(call), shares, fed, start, matrix, site_rates)
    else:
        raise NotLowered


def _computed(argument: Any, family: str, make: Callable[[Call, Parts], Dependent], parts: Parts) -> Any:
    """The engine's own form of an input that moves, if it has one."""
    if family_of(call := unaliased(argument)) == family and call in parts.moving:
        with suppress(NotLowered), parts.circuit.tentatively():
            for name in call.arguments.keys() - set(call.component.lowering):
                parts.constant(call.arguments[name])
            return once(parts.circuit.shared, call, lambda: parts.circuit.add(make(call, parts)))
    return None


def _reversible(call: Call, parts: Parts) -> Reversible:
    return reversible(parts.state, parts.inputs(call))


def _gamma_rates(call: Call, parts: Parts) -> GammaRates:
    start, by_medians = parts.start.values[call], bool(parts.start.value_of(call.arguments.get("medians")))
    return gamma_rates(parts.state, parts.inputs(call), len(start.rates), start.at_rest, by_medians)


def _fed_nodes(part: Part) -> list[Node]:
    arguments = [part.call.arguments.get(name) for name in part.fed]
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
    model, site_rates, root = (part.start | {name: part.call.checked(name, value_of) for name in part.fed}).values()
    branch_rates, weight = UNSELECTED, 1.0
    for call in part.clocked.selected:
        branch_rates = call.checked(call.component.scales_by, value_of)
    for mixture, index in part.shares:
        weight *= mixture.checked(mixture.input_name(1), value_of)[index]
    return Values(*classes_in(model), site_rates or ONE_RATE, branch_rates, root, weight)
