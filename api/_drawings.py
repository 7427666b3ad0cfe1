"""What is drawn on a result's tree."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from spforth.model import types
from spforth.model.nodes import Variable
from spforth.model.variation import marks_of
from spforth.phylo.tree import Tree
from spforth.report.figures import rendered
from spforth.report.trees import Drawing
from spforth.text.files import write_file


def of_value(variable: Variable, tree: Tree, bootstrapped: Collection[str]) -> Drawing:
    meaning = "bootstrap supports, in percent" * (variable.name in bootstrapped)
    labels = [f"{float(x):.0f}" if meaning and x[:1].isdigit() else x for x in _inner_labels(tree)]
    return Drawing(tree, variable.type is types.TIME_TREE, labels, meaning, marks=marks_of(tree))


def _inner_labels(tree: Tree) -> list[str]:
    return [label if degree else "" for label, degree in zip(tree.topology.labels, tree.topology.degrees)]


def of_summary(tree: Tree, notes: Mapping[str, list[Any]]) -> Drawing:
    """The root's clade is in every tree, so it gets no number."""
    supports = ["" if share is None else f"{round(share, 2):g}" for share in notes["posterior"][:-1]]
    return Drawing(tree, "height" in notes, [*supports, ""], "clade probabilities", notes.get("height_95%_HPD", ()))


def save(drawing: Drawing, path: Path) -> None:
    write_file(path, rendered(drawing, path.suffix[1:].lower()))
