"""Dates of tips, for the option `dates` of a tree prior."""

from typing import Annotated, Any

from spforth.model import types
from spforth.model.catalogue import component
from spforth.model.components.data import Choice
from spforth.model.types import Alignment, String
from spforth.phylo import dates
from spforth.phylo.formats import calendar_dates
from spforth.phylo.formats.dates import from_names, from_table
from spforth.phylo.table import Cell
from spforth.text.files import read_source
from spforth.text.source import locate


def _collect(items: Any) -> dates.Dates:
    """Pairs of a taxon and a number, or a date in a string."""
    pairs = types.vector_of(types.vector_of(types.ANY, 2)).check(items)
    names = types.TAXON_SET.check([name for name, _ in pairs]).names
    if not any(isinstance(date, str) for _, date in pairs):
        return dates.Dates(names, [types.REAL.check(date) for _, date in pairs])
    texts = [date if isinstance(date, str) else repr(float(types.REAL.check(date))) for _, date in pairs]
    return dates.Dates(names, calendar_dates.parse(list(map(Cell, names, texts))))


DATES = types.CollectedType("Dates", dates.Dates, collect=_collect)
Dates = Annotated[dates.Dates, DATES]
UNDATED = dates.Dates()


@component("readDates", is_source=True, release=2)
def read_dates(path: String, column: Choice, names: Choice | None = None) -> Dates:
    """One column of a table, by its name or number: numbers, or calendar dates, which become decimal years.

    Dates may also be written inline, as in [ [ "A" 2019.5 ] [ "B" "2020-03-25" ] ]. A fossil's date is negative.
    names is the column of the taxa's names, where several could be.
    """
    return from_table(read_source(locate(path)), column, names)


@component("datesInNames", release=2)
def dates_in_names(alignment: Alignment, pattern: String) -> Dates:
    """The date in each sequence's name: what the first group of a regular expression matches."""
    return from_names(alignment, pattern)
