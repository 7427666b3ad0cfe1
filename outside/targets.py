"""Which variable a value or a file is for."""

from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable
from spforth.model.types import file_kind
from spforth.text.errors import Error, listing


def source_of(variable: Variable) -> Call | None:
    """The read that a constant names. Replacing that reaches every use of the data, under any name or none."""
    read = variable.definition
    return read if variable.fixed and isinstance(read, Call) and read.component.is_source else None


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


def named_data(graph: ModelGraph, kind: str) -> list[Variable]:
    return [
        variable for variable in graph.variables.values() if file_kind(variable.type) == kind and source_of(variable)
    ]


def candidates(graph: ModelGraph, kind: str) -> list[Variable]:
    """The variables that a tree or an alignment with no name may be meant for."""
    random = [variable for variable in graph.stochastic() if file_kind(variable.type) == kind]
    return [v for v in random if not v.observed] or named_data(graph, kind) or random


def only_candidate(graph: ModelGraph, kind: str) -> Variable | None:
    found = candidates(graph, kind)
    if len(found) > 1:
        names = listing([variable.name for variable in found])
        raise Error(f"the {kind} could be for any of {names}", hint=f"say which, as in --{kind} {found[0].name}=FILE")
    return found[0] if found else None
