"""Warn of what no longer fits when a tree or an alignment is replaced from outside the program."""

from spforth.model import types
from spforth.model.given import SOURCES, kind_of, source_of
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, above_likelihood
from spforth.text.errors import warn


def warn_of_leftover_data(variable: Variable) -> None:
    """A variable is about to get new data. What the program did with the old, such as a cut, is not done again."""
    if not (variable.observed and isinstance(data := variable.observed.value, Node)):
        return
    above = sorted({data, *above_likelihood([data])}, key=lambda node: node.serial)
    calls = [node for node in above if isinstance(node, Call)]
    named = [node.name for node in above if isinstance(node, Variable) and source_of(node)]
    hint = (
        f"give the file to {named[0]} instead" if named else "name the data with = as they are read, and replace those"
    )
    reads = {call for call in calls if call.component.name in SOURCES}
    if cuts := [call.component.name for call in calls if call.component.name in ("sites", "charset")]:
        warn(f'"{variable.name}" observes the whole of its new data: {cuts[0]} is not applied', data.origin, hint)
    if reads & above_likelihood([variable.definition]):
        warn(f'"{variable.name}" gets new data, but its distribution still uses the old', variable.origin, hint)


def relaxed_clocks(graph: ModelGraph) -> list[Variable]:
    return [variable for variable in graph.stochastic() if variable.type is types.BRANCH_RATES]


def tree_under(clock: Variable) -> Variable | None:
    """The named tree whose branches a relaxed clock has rates for."""
    trees = (node for node in above_likelihood([clock.definition]) if isinstance(node, Variable))
    return min((node for node in trees if kind_of(node) == "tree"), key=lambda node: node.serial, default=None)


def warn_of_rate_order(clock: Variable, circumstance: str) -> None:
    hint = "they go to the branches in the order of the Newick text's lengths"
    warn(f'the rates of "{clock.name}" {circumstance}', clock.origin, hint)
