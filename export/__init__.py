"""One writer for each format. They read only the model graph, and write no file."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from spforth.text.errors import Error, listing

if TYPE_CHECKING:
    from spforth.model.graph import ModelGraph

FORMATS = ("dot", "svg", "png", "pdf", "json", "phylospec", "codephy")


@dataclass(frozen=True)
class Exported:
    content: str | bytes
    companions: dict[Path, str] = field(default_factory=dict)  # FASTA files that belong beside the output


def format_for(path: Path) -> str | None:
    """The format that a file's extension asks for."""
    name = path.name.lower()
    extension = "codephy" if name.endswith(".codephy.json") else Path(name).suffix[1:]
    return extension if extension in FORMATS else {"gv": "dot"}.get(extension)


def export(graph: ModelGraph, format: str, *, name: str, output: Path | None, plates: bool = True) -> Exported:
    """The model in one of the FORMATS. Paths in it are relative to `output`, or without one to the working folder."""
    if format not in FORMATS:
        raise Error(f"there is no export format {format}", hint=f"choose from {listing(FORMATS)}")
    if format in ("json", "phylospec"):
        from spforth.export.phylospec import printing, translate

        statements, companions = translate(graph, output)
        return Exported(
            printing.as_json(statements) if format == "json" else printing.as_source(statements), companions
        )
    if format == "codephy":
        from spforth.export import codephy

        return Exported(codephy.write(graph, name))
    from spforth.export import dot

    source = dot.write(graph, name, plates)
    return Exported(source if format == "dot" else dot.render(source, format))
