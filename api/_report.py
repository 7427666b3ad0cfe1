"""What goes on a result's page, and in a notebook's cell."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from spforth._tables import Table
from spforth.export import dot
from spforth.model.graph import ModelGraph
from spforth.report import page, plots
from spforth.report.figures import rendered
from spforth.report.trees import Drawing
from spforth.text.errors import Error, count
from spforth.text.files import write_file
from spforth.text.source import Source

MOST_TREES, MOST_ALIGNMENTS, MOST_TRACES = 8, 24, 40
MOST_NOTEBOOK_ROWS = 60
MOST_DOT_LINES = 1500  # beyond which Graphviz may take minutes, for a picture that no one can read


def save(
    path: Path,
    command: str,
    graph: ModelGraph | None,
    warnings: Iterable[object],
    tables: Iterable[Table | str],
    trees: Mapping[str, Drawing],
    plotted: Mapping[str, Iterable[str]],
) -> None:
    """`plotted` has the sections that only this kind of result has."""
    sources = _sources(graph) if graph else []
    sections = {
        "Warnings": [page.element("pre", text) for text in dict.fromkeys(map(str, warnings))],
        "Estimates": _tables(tables),
        "Trees": _trees(trees, page.figure),
        **plotted,
        "Program": [page.element("h3", x.name) + page.element("pre", x.text.rstrip()) for x in sources],
        "Graph": [_graph(graph)] if graph and sources else [],
    }
    title = " ".join(["spforth", command, *(Path(source.name).name for source in sources[:1])])
    write_file(path, page.page(title, sections))


def cell(tables: Iterable[Table | str], trees: Mapping[str, Drawing]) -> str:
    return "\n".join([*_tables(tables, MOST_NOTEBOOK_ROWS), *_trees(trees, page.image)])


def sites(logs: Mapping[str, np.ndarray], classes: Mapping[str, Mapping[str, np.ndarray]]) -> Iterator[str]:
    for name, own in islice(logs.items(), MOST_ALIGNMENTS):
        if len(own):
            yield page.figure(_svg(partial(plots.sites, name=name, logs=own, classes=classes.get(name, {}))))
    yield from _left_out(len(logs) - MOST_ALIGNMENTS, "more variable", "--sites has them all")


def chains(series: Mapping[str, np.ndarray], statistics: Mapping[str, dict[str, Any]], draws: int) -> Iterator[str]:
    moving = [name for name, drawn in series.items() if np.isfinite(drawn).all() and np.ptp(drawn)]
    slowest = sorted(moving, key=lambda name: statistics[name]["ess"] or math.inf)[:MOST_TRACES]
    if shown := {name: series[name] for name in moving if name in slowest}:
        yield page.figure(_svg(partial(plots.chains, quantities=shown, draws=draws)))
    yield from _left_out(len(moving) - MOST_TRACES, "more trace", "these have the smallest effective sizes")


def _tables(tables: Iterable[Table | str], most: int | None = None) -> Iterator[str]:
    for table in tables:
        if isinstance(table, str):
            yield page.element("p", table)
            continue
        yield page.table(table.headers, shown := table.rows[:most], table.alignment)
        yield from _left_out(len(table.rows) - len(shown), "more row", "as_dict() has them all")
        if table.footnote:
            yield page.element("p", table.footnote)


def _trees(trees: Mapping[str, Drawing], embedded: Callable[[str], str]) -> Iterator[str]:
    for name, drawing in islice(trees.items(), MOST_TREES):
        yield page.element("h3", name) * (len(trees) > 1) + embedded(_svg(drawing))
    yield from _left_out(len(trees) - MOST_TREES, "more tree", "--out-tree draws any")


def _left_out(number: int, noun: str, remedy: str) -> list[str]:
    return [page.element("p", f"Not shown: {count(number, noun)}; {remedy}.")] * (number > 0)


def _svg(draw: Callable[[Any], None]) -> str:
    return rendered(draw, "svg").decode()


def _sources(graph: ModelGraph) -> list[Source]:
    """The program, and then each included file that makes a variable."""
    origins = (variable.origin for variable in graph.variables.values() if variable.origin)
    trails = ([origin, *(step.origin for step in origin.steps())] for origin in origins)
    return list({place.source.name: place.source for trail in trails for place in reversed(trail)}.values())


def _graph(graph: ModelGraph) -> str:
    if (source := dot.write(graph, "model", plates=True)).count("\n") > MOST_DOT_LINES:
        return page.element("p", "The graph is too large for this page; spforth export draws it.")
    try:
        return page.figure(str(dot.render(source, "svg")))
    except Error as error:
        return page.element("p", f"The graph is left out: {error.message}.")
