"""Give a model the values and the data files that came with its options."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from spforth._options import Options, data_files, value_layers
from spforth.model import given
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable
from spforth.text.errors import Error, warn
from spforth.text.files import read_source
from spforth.text.source import Origin


def supply_all(
    graph: ModelGraph, options: Options, used_by_macros: Collection[str], replaced: Mapping[Call, Path]
) -> None:
    """A tree or alignment file wins over a values file, and a mapping of values over both.

    The `replaced` reads have had their files already.
    """
    layers = value_layers(options)
    chosen: dict[Variable, tuple[Any, Origin | None]] = {}
    for path in (layer for layer in layers if not isinstance(layer, Mapping)):
        source = read_source(path)
        for name, value in given.read_values(source).items():
            place = source.at(max(0, source.text.find(f'"{name}"')), len(name) + 2)
            variable = _at(place, given.settable, graph, name)
            chosen[variable] = value, place
            if variable.observed:
                warn(f'this replaces the data that "{name}" observes', place)
    files = _files(graph, options, used_by_macros)
    for read, path in replaced.items():
        if not any(given.source_of(variable) is read for variable in files):
            raise Error(f"it is not clear which variable {path} is for", read.origin, "say which, with NAME=FILE")
    for variable, path in files.items():
        chosen.pop(variable, None)
        if given.source_of(variable) not in replaced:
            chosen[given.settable(graph, variable.name)] = path, None
            given.warn_of_leftover_data(variable)
        elif not _bears_on_anything(graph, variable):
            warn(
                f'nothing uses the {given.kind_of(variable)} {path}, which replaces "{variable.name}"', variable.origin
            )
    for mapping in (layer for layer in layers if isinstance(layer, Mapping)):
        for name, value in given.free_values(mapping).items():
            if (variable := given.settable(graph, name)).observed:
                raise Error(f'"{name}" is observed, so it cannot be set', variable.observed.origin)
            if variable in files:
                raise Error(f'"{name}" is given both a file and a value')
            chosen[variable] = value, None
    for variable, (value, origin) in chosen.items():
        _at(origin, given.supply, graph, variable, value)


def _bears_on_anything(graph: ModelGraph, variable: Variable) -> bool:
    read = variable.definition
    return bool(read.consulted or graph.network.out_degree(variable) or graph.network.out_degree(read) > 1)


def _at(place: Origin | None, action: Any, *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except Error as error:
        error.origin = place or error.origin
        raise


def _files(graph: ModelGraph, options: Options, used_by_macros: Collection[str]) -> dict[Variable, Any]:
    found = {}
    for kind, files in data_files(options).items():
        for name, path in files.items():
            if not name and kind in used_by_macros and len(given.candidates(graph, kind)) != 1:
                continue
            if not (variable := graph[name] if name else given.only_candidate(graph, kind)):
                read_source(path)
                warn(f"nothing uses the {kind} {path}", hint="no macro asks for it, and no variable is of its type")
            elif given.kind_of(variable) != kind:
                raise Error(f'"{variable.name}" is {variable.type}, so it takes no {kind}', variable.origin)
            else:
                found[variable] = path
    return found
