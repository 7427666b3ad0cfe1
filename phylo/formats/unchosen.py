"""Stand-ins for the data of a file that has several matrices.

A file is read at once, but the `with` that chooses a matrix comes later. So the lack of a choice is kept as its error,
which only a program that uses the data meets.
"""

from typing import NoReturn

from spforth.phylo.alignment import Alignment
from spforth.phylo.traits import Traits
from spforth.text.errors import Error


class Unchosen:
    _error: Error

    def __init__(self, error: Error) -> None:
        vars(self)["_error"] = error

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        error = Error(self._error.message, self._error.origin, self._error.hint)  # anew, as callers add to it
        error.notes += self._error.notes
        raise error


class UnchosenAlignment(Unchosen, Alignment):
    pass


class UnchosenTraits(Unchosen, Traits):
    pass
