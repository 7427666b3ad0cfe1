"""The tables that people read, as cells of text, for a terminal, a page or a notebook."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import brief
from spforth.phylo.formats import newick
from spforth.text.errors import count, listing, printable, shorten

MOST_LISTED = 20  # clades, or outcomes


class Table(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    alignment: Sequence[str]
    footnote: str = ""


def of_result(
    graph: ModelGraph, state: State, head: Mapping[str, str], errors: Mapping[str, Any] | None, width: int
) -> Iterator[Table | str]:
    """`width` is that of a value."""
    yield Table((), list(head.items()), ("left", "right"))
    if rows := [_row(state, variable, width) for variable in graph.variables.values()]:
        headers, alignment = ["variable", "source", "value", "log-density"], ["left", "left", "left", "right"]
        if errors:
            cells = [_error(errors[name]) if name in errors else "" for name in graph.variables]
            for row, cell in zip([headers, alignment, *rows], ["standard error", "left", *cells]):
                row.insert(3, cell)
        yield Table(headers, rows, alignment)
    if defaults := list(state.sources.values()).count("default"):
        yield f"Defaults stand in for {count(defaults, 'variable')}; give values with init, --set or --values."


def _row(state: State, variable: Variable, width: int) -> list[str]:
    name, value = printable(variable.name), state.values[variable]
    if variable.kind == "constraint":
        return [name, "constraint", "undefined" if value is None else "holds" if value.holds else "BROKEN", ""]
    if variable.kind == "term":
        return [name, "term", "undefined" * (value is None), f"{state.terms[variable]:.6f}"]
    shown = "undefined" if value is None else printable(brief(value, width))
    if variable.kind == "stochastic":
        return [name, state.sources[variable], shown, f"{state.densities[variable]:.6f}"]
    return [name, "constant" if variable.fixed else "computed", shown, ""]


def _error(error: float | list[float | None] | None) -> str:
    if not isinstance(error, list):
        return "none" if error is None else f"{error:.4g}"
    shown = ["none" if each is None else f"{each:.3g}" for each in error[:6]]
    return f"[{' '.join(shown)}]" if len(error) <= 6 else f"[{' '.join(shown[:3])} ...] ({count(len(error), 'item')})"


def of_posterior(summary: Mapping[str, Any], statistics: Mapping[str, dict[str, Any]]) -> Iterator[Table]:
    head = [("converged", "yes" if summary["converged"] else "NO"), ("seed", str(summary["seed"]))]
    head.insert(1, ("draws", f"{summary['draws']:,} in each of {count(summary['chains'], 'chain')}"))
    yield Table((), head + of_marginal(summary), ("left", "left"))
    rows = [[printable(name), *_cells(found)] for name, found in statistics.items()]
    yield Table(("quantity", "mean", "sd", "95% from", "to", "ESS", "R-hat"), rows, ("left", *["right"] * 6))
    for name, found in summary["variables"].items():
        listed = _clades(found) if "clades" in found else []
        listed += [(str(outcome["value"]), outcome["probability"]) for outcome in found.get("outcomes", [])]
        if listed:
            title = printable(f"{'clades' if 'clades' in found else 'outcomes'} of {name}")
            shown = [(f"{share:.3f}", printable(text)) for text, share in listed[:MOST_LISTED]]
            more = f"--json has the other {len(listed) - MOST_LISTED}." * (len(listed) > MOST_LISTED)
            yield Table(("probability", title), shown, ("right", "left"), more)


def of_marginal(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not (marginal := summary.get("logMarginalLikelihood")):
        return []
    return [("log marginal likelihood", "{mean:.2f}, with a standard error of {se:.2f}".format(**marginal))]


def of_moves(moves: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        (printable(shorten(move["name"], 70)), f"{move['tries']:,}", f"{move['acceptance']:.1%}", f"{move['time']:.1%}")
        for move in moves
    ]
    return Table(("move", "tries", "accepted", "time"), rows, ("left", "right", "right", "right"))


def _clades(tree: dict[str, Any]) -> list[tuple[str, float]]:
    """On an unrooted tree, each by the smaller side of its branch."""
    topology, found = newick.parse(tree["newick"]).topology, []
    for clade in (clade for clade in tree["clades"] if clade["probability"] >= 0.1):
        side = clade["taxa"]
        if topology.degrees[-1] > 2 and 2 * len(side) > len(topology.taxa):
            side = sorted(set(topology.taxa).difference(side))
        found.append((listing(side, 6), clade["probability"]))
    return found


def _cells(found: dict[str, Any]) -> list[str]:
    numbers = [f"{x:.2f}" if 1000 <= abs(x) < 1e9 else f"{x:.4g}" for x in (found["mean"], found["sd"], *found["hpd"])]
    return numbers + (["", ""] if found["ess"] is None else [f"{found['ess']:.0f}", f"{found['rhat']:.3f}"])
