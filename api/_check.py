"""Every problem that can be found in a program without a likelihood."""

import sys
import warnings
from collections.abc import Iterator

from spforth._programs import Program
from spforth._substitution import rehearse
from spforth._supply import supply_all, warn_of_displaced_files
from spforth.forth.interpreter import Forth
from spforth.forth.recovery import Recovery
from spforth.model import review
from spforth.text.errors import Diagnostic, Error, ModelWarning
from spforth.text.limits import limited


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
    substitution = rehearse(tokens := program.tokens(), program.options)
    forth = Forth(substitution.words(), sys.stderr.write)
    if errors := Recovery(forth).run(tokens):
        yield from errors
        # Parts of the model are missing, so a warning about it might be false.
        yield from (fault for fault in review.faults(forth.graph) if isinstance(fault, Error))
    else:
        forth.warn_of_leftovers()
        supply_all(forth.graph, program.options, program.data.used, substitution.replaced)
        warn_of_displaced_files(forth.graph, program.data)
        yield from review.faults(forth.graph) + review.idle_parts(forth.graph)
