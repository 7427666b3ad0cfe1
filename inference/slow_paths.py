"""Tell the user where a run cannot go at full speed."""

from collections.abc import Sequence

from spforth.model.nodes import Variable
from spforth.text.errors import listing, warn


def _names(variables: Sequence[Variable]) -> str:
    return listing([f'"{variable.name}"' for variable in variables], 3)


def warn_of_unlowered(variables: Sequence[Variable]) -> None:
    if variables:
        message = f"this run is slower than it might be, because there is no compiled form of {_names(variables)}"
        warn(message, variables[0].origin, "the result is right all the same; docs/sample.md lists what is compiled")


def warn_of_plain_moves(variables: Sequence[Variable]) -> None:
    if variables:
        message = f"this run is slower than it might be, because there are no compiled moves for {_names(variables)}"
        warn(message, variables[0].origin, "the result is right all the same; docs/sample.md lists what is compiled")
