"""Check that each folder imports only from itself and from the rows below its own."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

ROWS = [["cli"], ["api"], ["inference"], ["forth", "export"], ["macros", "model"], ["phylo", "kernels"], ["text"]]
ROW = {folder: row for row, folders in enumerate(ROWS) for folder in folders}
ROOT = Path(__file__).parents[1]


def imports(path: Path) -> Iterator[tuple[int, list[str]]]:
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            for alias in node.names:
                yield node.lineno, ".".join([*prefix, alias.name]).split(".")


def faults() -> Iterator[str]:
    for folder in ROW:
        for path in sorted((ROOT / folder).rglob("*.py")):
            is_core = folder not in ("api", "cli") and "dialects" not in path.parts
            for line, parts in imports(path):
                target = parts[1] if parts[1:] and parts[1] in ROW else "api"
                upward = target != folder and ROW[target] <= ROW[folder]
                if parts[0] == "spforth" and (upward or (is_core and "dialects" in parts)):
                    yield f"{path.relative_to(ROOT)}:{line}: {folder} may not import {'.'.join(parts)}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
