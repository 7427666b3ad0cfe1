"""Values as Python, the command line and files hold them, put in the model's own form."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import CATALOGUE
from spforth.model.nodes import Call, Variable
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.dates import with_root_date
from spforth.phylo.formats import newick
from spforth.text.errors import Error, blame, shorten
from spforth.text.limits import NESTING
from spforth.text.source import Source

READERS = {"tree": "readTree", "alignment": "readAlignment"}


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
    if not (kind := types.file_kind(variable.type)):
        raise Error(f'"{variable.name}" is {variable.type}, so it takes no tree or alignment file', variable.origin)
    return Call(CATALOGUE[READERS[kind]], {"path": str(path)}, None)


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
    return {name: with_place(row) for name, row in free.items() if row.get("source") != "observed"}


def with_place(row: Mapping[str, Any]) -> Any:
    """A result's value. If every date of a tree is a range, its lengths do not place it, so its root gets a date."""
    value, ranged = row.get("value"), row.get("dates")
    if not (isinstance(value, str) and isinstance(ranged, dict) and "rootDate" in row):
        return value
    is_floating = len(ranged) == len(newick.parse(value).topology.tips)
    return with_root_date(value, row["rootDate"]) if is_floating else value
