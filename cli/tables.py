"""Results for people to read, and for spreadsheets."""

from itertools import repeat

from tabulate import tabulate

from spforth._result import Fit, Result
from spforth.model.nodes import Variable
from spforth.model.values import brief
from spforth.text.errors import count, printable
from spforth.text.tsv import tsv_row


def result_table(result: Result) -> str:
    sums = {"likelihood": result.log_likelihood, "prior": result.log_prior, "posterior": result.log_posterior}
    head = [(f"log-{name}", f"{value:.6f}") for name, value in sums.items()]
    if isinstance(result, Fit):
        head += [("free parameters", str(result.free_parameters)), ("AIC", f"{result.aic:.6f}")]
        head += [("converged", "yes" if result.converged else "NO")]
    parts = [tabulate(head, tablefmt="plain", colalign=("left", "right"), disable_numparse=True)]
    if rows := [_row(result, variable) for variable in result._graph.variables.values()]:
        headers, alignment = ["variable", "source", "value", "log-density"], ["left", "left", "left", "right"]
        if isinstance(result, Fit) and (errors := result.standard_errors):
            cells = [_error(errors[name]) if name in errors else "" for name in result._graph.variables]
            for row, cell in zip([headers, alignment, *rows], ["standard error", "left", *cells]):
                row.insert(3, cell)
        parts.append(tabulate(rows, headers, colalign=alignment, disable_numparse=True))
    if defaults := list(result._state.sources.values()).count("default"):
        parts.append(f"Defaults stand in for {count(defaults, 'variable')}; give values with init, --set or --values.")
    return "\n".join(line.rstrip() for line in "\n\n".join(parts).split("\n")) + "\n"


def _row(result: Result, variable: Variable) -> list[str]:
    state, name = result._state, printable(variable.name)
    value = state.values[variable]
    if variable.kind == "constraint":
        return [name, "constraint", "undefined" if value is None else "holds" if value.holds else "BROKEN", ""]
    if variable.kind == "term":
        return [name, "term", "undefined" * (value is None), f"{state.terms[variable]:.6f}"]
    shown = "undefined" if value is None else printable(brief(value, 48))
    if variable.kind == "stochastic":
        return [name, state.sources[variable], shown, f"{state.densities[variable]:.6f}"]
    return [name, "constant" if variable.fixed else "computed", shown, ""]


def _error(error: float | list[float | None] | None) -> str:
    if not isinstance(error, list):
        return "none" if error is None else f"{error:.4g}"
    shown = ["none" if each is None else f"{each:.3g}" for each in error[:6]]
    return f"[{' '.join(shown)}]" if len(error) <= 6 else f"[{' '.join(shown[:3])} ...] ({count(len(error), 'item')})"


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
