"""Warn of what no longer fits when a tree or an alignment is replaced from outside the program."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from spforth.macros.data import MacroData
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, depended_on
from spforth.outside.forms import READERS
from spforth.outside.targets import source_of
from spforth.text.errors import warn

CUTS = ("sites", "charset", "concat", "variableSites", "byStateCount")


def warn_of_leftover_data(variable: Variable) -> None:
    """A variable is about to get new data. What the program did with the old, such as a cut, is not done again."""
    if not (variable.observed and isinstance(data := variable.observed.value, Node)):
        return
    above = sorted({data, *depended_on([data])}, key=lambda node: node.serial)
    calls = [node for node in above if isinstance(node, Call)]
    named = [node.name for node in above if isinstance(node, Variable) and source_of(node)]
    hint = (
        f"give the file to {named[0]} instead" if named else "name the data with = as they are read, and replace those"
    )
    reads = {call for call in calls if call.component.is_source or call.component.name == "readStates"}
    if cuts := [call.component.name for call in calls if call.component.name in CUTS]:
        warn(f'"{variable.name}" observes the whole of its new data: {cuts[0]} is not applied', data.origin, hint)
    if reads & depended_on([variable.definition]):
        warn(f'"{variable.name}" gets new data, but its distribution still uses the old', variable.origin, hint)


def warn_if_idle(graph: ModelGraph, variable: Variable, path: Path) -> None:
    read, uses = variable.definition, graph.network.out_degree
    if not (read.consulted or uses(variable) or uses(read) > 1):
        warn(
            f'nothing uses the {types.file_kind(variable.type)} {path}, which replaces "{variable.name}"',
            variable.origin,
        )


def warn_of_displaced_files(graph: ModelGraph, data: MacroData) -> None:
    """An option's file has fed the macros, in place of one that the program names for them and still reads."""
    for kind in data.used & data.named.keys():
        own, other = data.named[kind].path, data.given[kind].path
        for read in graph.calls(READERS[kind]):
            if read.fixed:
                path = Path(read.value.title if kind == "alignment" else read.value.origin.source.name)
                if path.resolve() == own.resolve() != other.resolve():
                    warn(f"the macros read {other} in place of {own}, but the model still holds {own}", read.origin)


def relaxed_clocks(graph: ModelGraph) -> list[Variable]:
    return [variable for variable in graph.stochastic() if variable.type is types.BRANCH_RATES]


def tree_under(clock: Variable) -> Variable | None:
    """The named tree whose branches a relaxed clock has rates for."""
    trees = (node for node in depended_on([clock.definition]) if isinstance(node, Variable))
    return min((node for node in trees if node.type.family == "tree"), key=lambda node: node.serial, default=None)


def warn_of_rate_order(clock: Variable, circumstance: str) -> None:
    hint = "they go to the branches in the order of the Newick text's lengths"
    warn(f'the rates of "{clock.name}" {circumstance}', clock.origin, hint)


def warn_of_macros(macro_files: Mapping[str, Path], replaced: Iterable[Variable]) -> None:
    for kind in sorted(macro_files.keys() & {types.file_kind(variable.type) for variable in replaced}):
        hint = "length, unlike &COLUMNS, follows the data" * (kind == "alignment")
        warn(f"the macros have read {macro_files[kind]}, and are not expanded again for a new {kind}", hint=hint)


def warn_of_batch(graph: ModelGraph, replaced: Collection[Variable], in_trees: Collection[Variable]) -> None:
    """Each item of a batch has its own value for these variables, and in its trees for those clocks."""
    for variable in replaced:
        is_set = variable.initial and variable.initial.source == "set"
        if is_set or (variable.observed and not variable.observed.origin):
            warn(f'each item has its own "{variable.name}", so the one that an option gives is not used')
        warn_of_leftover_data(variable)
    for clock in relaxed_clocks(graph):
        if clock in replaced:
            warn_of_rate_order(clock, "come from a log, whose program may number the branches otherwise")
        elif clock.initial and clock not in in_trees and tree_under(clock) in replaced:
            warn_of_rate_order(clock, "stay the same for every tree")
