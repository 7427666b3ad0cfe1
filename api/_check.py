"""Every problem that can be found in a program without a likelihood."""

import sys
import warnings
from collections.abc import Iterator
from typing import Unpack

from spforth._options import Options, PathLike
from spforth._programs import Program, source_of
from spforth.text.errors import Diagnostic, Error, ModelWarning
from spforth.text.limits import limited


def check(program: PathLike, **options: Unpack[Options]) -> list[Diagnostic]:
    """Every Error and ModelWarning that can be found without a likelihood, in the order of the source."""
    return problems(Program(source_of(program), options))


def problems(program: Program) -> list[Diagnostic]:
    found: list[Diagnostic] = []
    with limited(program.limits), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        try:
            found.extend(_search(program))
        except Error as error:
            found.append(error)
    found += [warning.message for warning in caught if isinstance(warning.message, ModelWarning)]
    distinct = {(each.file or "", each.line or 0, each.column or 0, each.message): each for each in reversed(found)}
    return [distinct[place] for place in sorted(distinct)]


def _search(program: Program) -> Iterator[Diagnostic]:
    from spforth.model import review
    from spforth.outside.stale import warn_of_displaced_files

    forth, errors = program.recipe().build_past_errors(sys.stderr.write)
    if errors:
        yield from errors
        # Parts of the model are missing, so a warning about it might be false.
        yield from (fault for fault in review.faults(forth.graph) if isinstance(fault, Error))
    else:
        warn_of_displaced_files(forth.graph, program.data)
        yield from review.faults(forth.graph) + review.idle_parts(forth.graph)
