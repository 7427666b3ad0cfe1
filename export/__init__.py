"""One writer for each format. They read only the model graph, and write no file."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from spforth.text.errors import Error, listing

if TYPE_CHECKING:
    from spforth.export.reading import Refusal
    from spforth.model.graph import ModelGraph

FORMATS = ("dot", "svg", "png", "pdf", "json", "phylospec", "codephy", "beast", "mrbayes")
EXTENSIONS = {"gv": "dot", "xml": "beast", "nex": "mrbayes", "nexus": "mrbayes"}
ENGINES = ("beast", "mrbayes")


@dataclass(frozen=True)
class Exported:
    content: str | bytes
    companions: dict[Path, str] = field(default_factory=dict)  # FASTA files that belong beside the output


def format_for(path: Path) -> str | None:
    """The format that a file's extension asks for."""
    name = path.name.lower()
    extension = "codephy" if name.endswith(".codephy.json") else Path(name).suffix[1:]
    return extension if extension in FORMATS else EXTENSIONS.get(extension)


def export(graph: ModelGraph, format: str, *, name: str, output: Path | None, plates: bool = True) -> Exported:
    """The model in one of the FORMATS. Paths in it are relative to `output`, or without one to the working folder."""
    if format not in FORMATS:
        raise Error(f"there is no export format {format}", hint=f"choose from {listing(FORMATS)}")
    from spforth.export.reading import Refusal

    try:
        return _written(graph, format, name, output, plates)
    except Refusal as refusal:
        refusal.notes += _alternatives(graph, "phylospec" if format == "json" else format, refusal)
        raise


def _alternatives(graph: ModelGraph, format: str, refusal: Refusal) -> list[str]:
    """The other formats are tried, so that none is recommended in vain."""
    from spforth.export.reading import Refusal

    able, notes = [], []
    for other in (other for other in (*ENGINES, "phylospec", "codephy") if other != format):
        try:
            with warnings.catch_warnings(action="ignore"):
                _written(graph, other, "model", None, False)
            able.append(f"--{other}")
        except Error as error:
            has_word = other in ENGINES and refusal.word in import_module(f"{__name__}.{other}").WORDS
            if has_word and isinstance(error, Refusal) and error.variable is not refusal.variable:
                notes.append(f'--{other} has {refusal.word}, but refuses "{error.variable.name}"')
    return [f"this model can be exported with {' or '.join(able)}"] * bool(able) + notes


def _written(graph: ModelGraph, format: str, name: str, output: Path | None, plates: bool) -> Exported:
    if format in ENGINES:
        return Exported(import_module(f"{__name__}.{format}").write(graph))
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
