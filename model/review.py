"""What can be found wrong with a model without computing a likelihood."""

from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx

from spforth.kernels.engine import Engine
from spforth.model import types
from spforth.model.evaluation import Evaluator
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Node, Variable, depended_on, is_fixed
from spforth.phylo.alignment import Alignment
from spforth.text.errors import Diagnostic, ModelWarning


def faults(graph: ModelGraph) -> list[Diagnostic]:
    """The errors and the zero densities that evaluation would meet. A value that is only lacking is a warning."""
    evaluator = Evaluator(graph, densities=False)
    state = evaluator.attempt({}, Engine())
    found: list[Diagnostic] = []
    for node in [node for node in state.faults if not evaluator.excused(node)]:
        fault = state.faults.pop(node)
        lacking = isinstance(node, Variable) and state.sources.get(node) == "default" and not node.fixed
        found.append(ModelWarning(fault.message, fault.origin, fault.hint) if lacking else fault)
    return found + list(state.reasons())


def faults_in_values(graph: ModelGraph) -> list[ModelWarning]:
    """What is wrong with the data and the values that were given, whatever the defaults are."""
    state = Evaluator(graph, densities=False).attempt({}, Engine())
    given = [variable for variable, source in state.sources.items() if source != "default"]
    found = [ModelWarning(fault.message, fault.origin, fault.hint) for fault in map(state.faults.get, given) if fault]
    found += _reread_tables({variable: state.values.get(variable) for variable in given})
    state.densities = {v: state.densities[v] for v in given if is_fixed(v.definition)}
    state.broken, state.faults, state.terms = {}, {}, {}
    return found + state.reasons()


def _reread_tables(values: Mapping[Variable, Any]) -> Iterator[ModelWarning]:
    """An export that does not evaluate the model takes a table of states as it stands."""
    for variable, used in values.items():
        if isinstance(used, Alignment) and used.table:
            whole = used.table.unchecked()
            if (used.names, used.categories) != (whole.names, whole.categories):
                message = f'"{variable.name}" is exported with all of {used.title}, not with the data that it uses'
                hint = "export from a table of just its taxa's names and states, with none spelt as a missing value"
                yield ModelWarning(message, variable.origin, hint)


def idle_parts(graph: ModelGraph) -> list[Diagnostic]:
    observed = [variable for variable in graph.stochastic() if variable.observed]
    found: list[Diagnostic] = []
    if not observed:
        found.append(ModelWarning("the model has no data", hint="attach some with observe, or give --alignment"))
    found += _codon_mixtures(graph)
    for variable in graph.variables.values():
        if variable.observed and variable.initial:
            found.append(
                ModelWarning(f'"{variable.name}" is observed, so its init is not used', variable.initial.origin)
            )
        awaits_data = variable.kind == "stochastic" and variable.type is types.ALIGNMENT
        counts = variable.observed or variable.kind in ("constraint", "term")
        if not (counts or awaits_data or _is_used(graph.network, variable)):
            found.append(ModelWarning(f'nothing uses the variable "{variable.name}"', variable.origin))
    return found


def _codon_mixtures(graph: ModelGraph) -> list[ModelWarning]:
    message = "a Mixture scales each GY94 to a mean rate of 1, so this is not one of codeml's site models"
    return [
        ModelWarning(message, call.origin, "for those, give one PhyloCTMC the matrices' SiteClasses")
        for call in graph.calls("Mixture")
        if len(depended_on([call]).intersection(graph.calls("GY94"))) > 1
    ]


def _is_used(network: "nx.DiGraph[Node]", variable: Variable) -> bool:
    """A deterministic summary of something random is a result in itself."""
    return bool(
        variable.consulted or network.out_degree(variable) or (variable.kind != "stochastic" and _is_summary(variable))
    )


def _is_summary(variable: Variable) -> bool:
    return not variable.fixed and variable.type.family == "number"
