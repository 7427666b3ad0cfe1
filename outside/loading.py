"""Make a Supply part of a graph."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from spforth.model import types
from spforth.model.catalogue import Component
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, fixed_value, unaliased
from spforth.outside import Supply, forms, rates, stale, targets
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, blame, warn
from spforth.text.files import read_source
from spforth.text.source import Origin


class Offer(NamedTuple):
    value: Any
    origin: Origin | None = None  # its place in a values file


def _itself(value: types.Anything) -> types.Anything:
    return value


GIVEN = Component("given", _itself, is_source=True)


def load(graph: ModelGraph, supply: Supply, used_by_macros: Collection[str], replaced: Mapping[Call, Path]) -> None:
    """The `replaced` reads have had their files already."""
    offers = _stored(graph, supply)
    files = _files(graph, supply, used_by_macros)
    rated = {clock: _tree_of_rates(clock, offers) for clock in stale.relaxed_clocks(graph)}
    for read, path in replaced.items():
        if not any(targets.source_of(variable) is read for variable in files):
            raise Error(f"it is not clear which variable {path} is for", read.origin, "say which, with NAME=FILE")
    for variable, path in files.items():
        offers.pop(variable, None)
        if targets.source_of(variable) in replaced:
            stale.warn_if_idle(graph, variable, path)
        else:
            offers[targets.settable(graph, variable.name)] = Offer(path)
            stale.warn_of_leftover_data(variable)
    for name, value in (entry for mapping in supply.mappings for entry in forms.free_values(mapping).items()):
        if (variable := targets.settable(graph, name)).observed:
            raise Error(f'"{name}" is observed, so it cannot be set', variable.observed.origin)
        if variable in files:
            raise Error(f'"{name}" is given both a file and a value')
        offers[variable] = Offer(value)
        rated.pop(variable, None)
    for variable, offer in offers.items():
        with _placed(offer.origin):
            _attach(graph, variable, offer.value)
    for clock, before in rated.items():
        if before and (now := _tree_of_rates(clock, {})) and now.topology != before.topology:
            stale.warn_of_rate_order(clock, "were given for a tree that lists its branches otherwise")
    trees, valued = _starting_trees(graph), [clock for clock in stale.relaxed_clocks(graph) if clock.initial]
    rates.warn_of_unused(graph, trees, valued)
    for clock, found in rates.of_clocks(graph, trees, valued).items():
        graph.initialise(clock.name, found, None)


def _starting_trees(graph: ModelGraph) -> dict[Node, Any]:
    """Those that the model uses as they are read, and those that its variables observe or start from."""
    nodes = [node for node in graph.network if node.type.family == "tree"]
    attached = {v: x.value for v in nodes if isinstance(v, Variable) and (x := v.observed or v.initial)}
    reads = [node for node in nodes if isinstance(node, Call) and node.fixed and node.component.is_source]
    starts = [unaliased(value) for value in attached.values()]
    pairs = [*attached.items(), *((read, read) for read in reads if not any(read is start for start in starts))]
    return {node: fixed_value(value) for node, value in pairs}


def _stored(graph: ModelGraph, supply: Supply) -> dict[Variable, Offer]:
    offers = {}
    for source in map(read_source, supply.value_files):
        for name, value in forms.read_values(source).items():
            with _placed(place := source.at(max(0, source.text.find(f'"{name}"')), len(name) + 2)):
                variable = targets.settable(graph, name)
            offers[variable] = Offer(value, place)
            if variable.observed:
                warn(f'this replaces the data that "{name}" observes', place)
    return offers


def _files(graph: ModelGraph, supply: Supply, used_by_macros: Collection[str]) -> dict[Variable, Path]:
    found = {}
    for kind, files in supply.files.items():
        for name, path in files.items():
            if not name and kind in used_by_macros and len(targets.candidates(graph, kind)) != 1:
                continue
            if not (variable := graph[name] if name else targets.only_candidate(graph, kind)):
                read_source(path)
                warn(f"nothing uses the {kind} {path}", hint="no macro asks for it, and no variable is of its type")
            elif types.file_kind(variable.type) != kind:
                raise Error(f'"{variable.name}" is {variable.type}, so it takes no {kind}', variable.origin)
            else:
                found[variable] = path
    return found


def _attach(graph: ModelGraph, variable: Variable, value: Any) -> None:
    """Giving data is observing them."""
    value = forms.reader(variable, value) if isinstance(value, Path) else forms.convert(variable, value)
    content = fixed_value(value)  # read now, so that a fault in the file is reported as that
    with blame(variable.origin):
        if read := targets.source_of(variable):
            variable.type.check(content)
            graph.redefine(read, value if isinstance(value, Call) else Call(GIVEN, {"value": value}, None))
        elif variable.observed or variable.type in (types.ALIGNMENT, types.TRAITS):
            variable.observed, variable.type = None, types.support_of(variable.definition)
            graph.observe(variable.name, value, None)
        else:
            graph.initialise(variable.name, value, None, "set")


def _tree_of_rates(clock: Variable, stored: Mapping[Variable, Offer]) -> Tree | None:
    """The tree that a clock's rates came with, in a values file or in the program, if they have a value."""
    tree = stale.tree_under(clock)
    if not tree or not (clock.initial or clock in stored):
        return None
    if clock in stored and tree in stored:
        with _placed(stored[tree].origin):
            found = forms.convert(tree, stored[tree].value)
    else:
        attached = tree.observed or tree.initial
        found = tree.value if tree.fixed else attached and fixed_value(attached.value)
    return found if isinstance(found, Tree) else None


@contextmanager
def _placed(place: Origin | None) -> Iterator[None]:
    try:
        yield
    except Error as error:
        error.origin = place or error.origin
        raise
