"""Tell the user where a run cannot go at full speed."""

from collections.abc import Sequence

from spforth.model.nodes import Variable
from spforth.text.errors import listing, warn


def _warn(lack: str, variables: Sequence[Variable]) -> None:
    if variables:
        names = listing([f'"{variable.name}"' for variable in variables], 3)
        warn(f"this run takes a slow path, because {lack} {names}", variables[0].origin, "that costs only time")


def warn_of_unlowered(variables: Sequence[Variable]) -> None:
    _warn("there is no compiled form of", variables)


def warn_of_plain_moves(variables: Sequence[Variable]) -> None:
    _warn("there are no compiled moves for", variables)


def warn_of_pruned(variables: Sequence[Variable]) -> None:
    _warn("only a plain process on a time tree can be held as differences, so it prunes", variables)
