"""Check the rules of docs/architecture.md that a machine can."""

import ast
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import spforth.model.components  # noqa: F401  (fills the catalogue)
from spforth.model.catalogue import CATALOGUE

ROWS = ["cli", "api", "inference", "outside", "forth export report", "macros model", "phylo kernels", "text"]
ROW = {folder: row for row, folders in enumerate(ROWS) for folder in folders.split()}
ROOT = Path(__file__).parents[1]
KNOW_NO_COMPONENT = ("inference/", "model/evaluation.py", "model/backward.py", "model/slopes.py")
NAMES = {name for name, component in CATALOGUE.items() if not (component.folds or name.islower())}
CHANGE_A_GRAPH = {"redefine", "initialise", "observe"}  # only words and outside/ may


def module_of(path: Path) -> str:
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(part for part in ("spforth", *parts) if part not in ("api", "__init__"))


PATHS = {module_of(path): path for folder in ROW for path in sorted((ROOT / folder).rglob("*.py"))}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in PATHS.items()}


def imported(node: ast.AST) -> list[str]:
    """The modules of spforth that a statement names."""
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return []
    names = (f"{node.module}.{each.name}" if isinstance(node, ast.ImportFrom) else each.name for each in node.names)
    return [name if name in PATHS else name.rpartition(".")[0] for name in names if name.startswith("spforth")]


def faults_in(module: str) -> Iterator[str]:
    path = PATHS[module].relative_to(ROOT)
    folder, knows_none = path.parts[0], path.as_posix().startswith(KNOW_NO_COMPONENT)
    for node in ast.walk(TREES[module]):
        place = f"{path}:{getattr(node, 'lineno', 1)}"
        for target in imported(node):
            other = PATHS[target].relative_to(ROOT).parts[0]
            is_core = folder not in ("api", "cli") and "dialects" not in path.parts
            is_upward = other != folder and ROW[other] <= ROW[folder]
            if is_upward or (is_core and "dialects" in target) or (knows_none and "components" in target):
                yield f"{place}: this may not import {target}"
        if knows_none and isinstance(node, ast.Constant) and node.value in NAMES:
            yield f"{place}: this may not name the component {node.value}; let the component declare what is needed"
        if isinstance(node, ast.Attribute) and node.attr in CHANGE_A_GRAPH and folder not in ("outside", "forth"):
            yield f"{place}: values from outside reach a graph only through outside/"


def cycles() -> Iterator[str]:
    """An import inside a function counts too."""
    needs = {module: {name for node in ast.walk(tree) for name in imported(node)} for module, tree in TREES.items()}
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as cycle:
        yield f"these import in a circle: {', '.join(cycle.args[1])}"


if __name__ == "__main__":
    sys.exit("\n".join([*(fault for module in PATHS for fault in faults_in(module)), *cycles()]) or None)
