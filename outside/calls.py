"""Values that hold for one call, or one item of a batch."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from spforth.model import types
from spforth.model.evaluation import Given
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.outside import forms, rates, stale, targets
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, listing
from spforth.text.files import read_source


def given(
    graph: ModelGraph, values: Mapping[str, Any] | str | os.PathLike[str], macro_files: Mapping[str, Path]
) -> Given:
    """Each value of a mapping, a result or a values file, under the node that is to take it."""
    if type(values) is not dict and isinstance(values, str | os.PathLike):
        values = forms.read_values(read_source(values))
    elif "variables" in values:
        values = forms.free_values(values)
    chosen = converted(graph, values, macro_files)
    if Tree in map(type, chosen.values()):
        rates.warn_of_unused(graph, chosen, chosen)
        chosen |= rates.of_clocks(graph, chosen, chosen)
    return chosen


def of_item(graph: ModelGraph, values: Mapping[str, Any]) -> Given:
    """As `given`, for an item of a batch, which has given its warnings once for all."""
    chosen = converted(graph, values)
    return chosen | rates.of_clocks(graph, chosen, chosen)


def converted(
    graph: ModelGraph, values: Mapping[str, Any], macro_files: Mapping[str, Path] | None = None
) -> dict[Any, Any]:
    chosen: dict[Any, Any] = {}
    for name, value in values.items():
        variable = targets.settable(graph, str(name))
        chosen[variable if variable.is_random else targets.source_of(variable)] = forms.convert(variable, value)
        if variable.type is types.ALIGNMENT:
            if isinstance(value, Path):
                stale.warn_of_leftover_data(variable)
            if variable.fixed and macro_files:
                stale.warn_of_macros(macro_files, [variable])
    return chosen


def refuse_defaults(graph: ModelGraph, chosen: Collection[Variable]) -> None:
    if bare := [v for v in graph.stochastic() if not (v.observed or v.initial or v in chosen)]:
        names = listing([variable.name for variable in bare], 20)
        message = f"strict evaluation takes no defaults, but no value is given for {names}"
        raise Error(message, bare[0].origin, "use init, --set, --tree or --values")
