"""Values that come from outside a program: from Python, the command line or a values file."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import CATALOGUE, Component
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.formats import newick
from spforth.text.errors import Error, blame, listing, shorten
from spforth.text.limits import NESTING
from spforth.text.source import Source

READERS = {"tree": "readTree", "alignment": "readAlignment"}
SOURCES = ("readTree", "newick", "readAlignment", "readTraits", "given")


def _itself(value: types.Anything) -> types.Anything:
    return value


GIVEN = Component("given", _itself)


def kind_of(variable: Variable) -> str | None:
    """The kind of file that can give the variable its value."""
    return "tree" if variable.type.family == "tree" else "alignment" if variable.type is types.ALIGNMENT else None


def source_of(variable: Variable) -> Call | None:
    """The read that a constant names. Replacing that reaches every use of the data, under any name or none."""
    read = variable.definition
    return read if variable.fixed and isinstance(read, Call) and read.component.name in SOURCES else None


def settable(graph: ModelGraph, name: str) -> Variable:
    variable = graph[name]
    if variable.kind != "stochastic":
        if not (read := source_of(variable)):
            hint = "only a random variable, or data named as they are read, take a value; -D changes a &define"
            raise Error(f'"{name}" is deterministic, so it cannot be set', variable.origin, hint)
        if read.consulted:
            message = f'"{name}" cannot be replaced once the program has run, as it printed, counted or branched on it'
            raise Error(message, variable.origin, "--tree and --alignment can replace it before")
    return variable


def for_evaluation(graph: ModelGraph, values: Mapping[str, Any]) -> dict[Any, Any]:
    """Each value, under the node that is to take it."""
    chosen = {}
    for name, value in values.items():
        variable = settable(graph, str(name))
        chosen[variable if variable.kind == "stochastic" else source_of(variable)] = convert(variable, value)
    return chosen


def named_data(graph: ModelGraph, kind: str) -> list[Variable]:
    return [variable for variable in graph.variables.values() if kind_of(variable) == kind and source_of(variable)]


def candidates(graph: ModelGraph, kind: str) -> list[Variable]:
    """The variables that a tree or an alignment with no name may be meant for."""
    random = [variable for variable in graph.stochastic() if kind_of(variable) == kind]
    return [v for v in random if not v.observed] or named_data(graph, kind) or random


def only_candidate(graph: ModelGraph, kind: str) -> Variable | None:
    found = candidates(graph, kind)
    if len(found) > 1:
        names = listing([variable.name for variable in found])
        raise Error(f"the {kind} could be for any of {names}", hint=f"say which, as in --{kind} {found[0].name}=FILE")
    return found[0] if found else None


def convert(variable: Variable, value: Any) -> Any:
    """A Python or JSON value in the model's own form. Arrays are copied, as the caller may change them later."""
    if type(value) is float:
        return value
    if isinstance(value, os.PathLike):
        return reader(variable, Path(value)).value
    if isinstance(value, str) and variable.type.family == "tree":
        if not ("(" in value or value.rstrip().endswith(";")):
            raise Error(
                f'"{variable.name}" needs Newick text, but got {shorten(value)}',
                hint="give a file with --tree, or in Python as a Path",
            )
        with blame(None, f'in the tree given for "{variable.name}", '):
            return newick.parse(value)
    if isinstance(value, Mapping) and variable.type is types.ALIGNMENT:
        if not all(isinstance(text, str) for entry in value.items() for text in entry):
            raise Error(f'"{variable.name}" needs an object of taxa and their sequences', variable.origin)
        return Alignment.from_rows([Row(name, text) for name, text in value.items()])
    converted = _plain(list(value.items()) if isinstance(value, Mapping) else value, variable.name, 1)
    return types.TRAITS.check(converted) if variable.type is types.TRAITS else converted


def _plain(value: Any, name: str, depth: int) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        is_vector = value.ndim == 1 and value.dtype.kind in "fiu"
        return value.astype(float) if is_vector else value.tolist()
    if isinstance(value, list | tuple):
        NESTING.check(depth, f'the value of "{name}"')
        return [_plain(item, name, depth + 1) for item in value]
    if value is None and depth == 1:
        raise Error(f'the value given for "{name}" is null')
    return value


def reader(variable: Variable, path: Path) -> Call:
    if not (kind := kind_of(variable)):
        raise Error(f'"{variable.name}" is {variable.type}, so it takes no tree or alignment file', variable.origin)
    return Call(CATALOGUE[READERS[kind]], {"path": str(path)}, None)


def supply(graph: ModelGraph, variable: Variable, value: Any) -> None:
    """Make a value part of the model. Giving data is observing them."""
    value = reader(variable, value) if isinstance(value, Path) else convert(variable, value)
    if isinstance(value, Call):
        value.value  # noqa: B018  (read now, so that a fault in the file is reported as that)
    with blame(variable.origin):
        if read := source_of(variable):
            variable.type.check(value.value if isinstance(value, Call) else value)
            graph.redefine(read, value if isinstance(value, Call) else Call(GIVEN, {"value": value}, None))
        elif variable.observed or variable.type in (types.ALIGNMENT, types.TRAITS):
            variable.observed, variable.type = None, types.support_of(variable.definition)
            graph.observe(variable.name, value, None)
        else:
            graph.initialise(variable.name, value, None, "set")


def parse_json(source: Source) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if found.setdefault(name, value) is not value:
                raise Error(
                    f'"{name}" is given twice', source.at(max(0, source.text.rfind(f'"{name}"')), len(name) + 2)
                )
        return found

    def finite(text: str) -> float:
        if not abs(number := float(text)) < np.inf:
            raise Error(f"{shorten(text)} is not a finite number", source.at(source.text.find(text), len(text)))
        return number

    def integer(text: str) -> float:
        return int(text) if len(text) < 19 else finite(text)

    try:
        return json.loads(
            source.text, object_pairs_hook=unique, parse_constant=finite, parse_float=finite, parse_int=integer
        )
    except json.JSONDecodeError as fault:
        raise Error(f"this is not JSON: {fault.msg.lower().removesuffix(' at')}", source.at(fault.pos)) from None
    except RecursionError:
        raise NESTING.exceeded("this JSON", source.at(0)) from None


def read_values(source: Source) -> dict[str, Any]:
    """A JSON object of names and values, or the values of the unobserved variables in a result."""
    plain_text = source.text.translate({0xA0: " "} | ({} if '"' in source.text else dict.fromkeys(map(ord, "“”"), '"')))
    values = parse_json(Source(source.name, plain_text))
    if not isinstance(values, dict):
        raise Error("a values file holds one JSON object of names and values", source.at(0))
    with blame(source.at(0)):
        return free_values(values)


def free_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """From a result, the unobserved random variables' values. Any other mapping is itself one of values."""
    rows = values.get("variables")
    if not (
        isinstance(rows, dict)
        and all(isinstance(row, dict) for row in rows.values())
        and (rows or "logPrior" in values)
    ):
        return dict(values)
    for name, row in rows.items():
        if row.get("kind", "stochastic") not in ("stochastic", "deterministic"):
            raise Error(f'in this result, the kind of "{name}" is neither "stochastic" nor "deterministic"')
    free = {n: row for n, row in rows.items() if row.get("kind", "stochastic") == "stochastic"}
    return {name: row.get("value") for name, row in free.items() if row.get("source") != "observed"}
