"""Results for people to read, and for spreadsheets."""

from collections.abc import Iterable
from itertools import repeat

from tabulate import tabulate

from spforth._result import Result
from spforth._tables import Table
from spforth.text.tsv import tsv_row


def result_table(result: Result) -> str:
    return plain(result._tables())


def plain(tables: Iterable[Table | str]) -> str:
    text = "\n\n".join(table if isinstance(table, str) else _laid_out(table) for table in tables)
    return "".join(line.rstrip() + "\n" for line in text.split("\n"))


def _laid_out(table: Table) -> str:
    form = "simple" if table.headers else "plain"
    text = tabulate(table.rows, table.headers, form, colalign=table.alignment, disable_numparse=True)
    return f"{text}\n{table.footnote}" if table.footnote else text


def site_table(result: Result) -> str:
    """`site` counts within the variable, and `column` within the alignment's file; both from 1."""
    state, posteriors = result._state, result.state_posteriors
    hidden = list(dict.fromkeys(name for states in posteriors.values() for name in states))
    rows = [tsv_row(["variable", "site", "column", "logLikelihood", *(f"posterior.{name}" for name in hidden)])]
    for name, logs in result.site_log_likelihoods.items():
        variable, own = result._graph[name], posteriors.get(name, {})
        columns = state.value_of(variable.definition).columns(state.values[variable]) + 1
        shares = (own[each].tolist() if each in own else repeat(None) for each in hidden)
        rows += (
            tsv_row([name, site, *row]) for site, row in enumerate(zip(columns.tolist(), logs.tolist(), *shares), 1)
        )
    return "".join(rows)
