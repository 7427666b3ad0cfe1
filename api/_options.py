"""The options that every way of running a program shares."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from spforth.macros.data import DataFile, MacroData
from spforth.outside import Supply
from spforth.text.errors import Error, listing
from spforth.text.spelling import is_word, parse_number, quote

PathLike = str | os.PathLike[str]
SYNTAXES = {"forth": ".sp", "xrate": ".eg", "apex": ".apex", "likely": ".likely", "lambda": ".lam"}
DIALECTS = {"apex": "apex", "likely": "likely", "lambda": "lambda_calculus"}  # packages of forth.dialects


class Options(TypedDict, total=False):
    defines: Mapping[str, Any]  # each wins over the program's own &define; a string is source text
    include: Sequence[PathLike]
    syntax: str | None
    alignment: PathLike | Mapping[str, PathLike] | None  # by the variable's name; "" is the only one of its type
    tree: PathLike | Mapping[str, PathLike] | None
    values: PathLike | Mapping[str, Any] | Sequence[PathLike | Mapping[str, Any]] | None  # later ones win
    limits: Mapping[str, int]
    allow_native: bool  # lets an APEX program call C functions and write files


def validate(options: Options) -> None:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"there is no option {min(unknown)!r}; choose from {listing(list(Options.__annotations__))}")


def syntax_of(name: str, options: Options) -> str:
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    syntax = options.get("syntax") or next((known for known, usual in SYNTAXES.items() if usual == suffix), "forth")
    if syntax not in SYNTAXES:
        raise Error(f"there is no syntax {syntax}", hint=f"choose from {listing(list(SYNTAXES))}")
    return syntax


def supply(options: Options) -> Supply:
    files = {}
    for kind, given in (("alignment", options.get("alignment")), ("tree", options.get("tree"))):
        named = given if isinstance(given, Mapping) else {} if given is None else {"": given}
        files[kind] = {name: Path(path) for name, path in named.items()}
    values = options.get("values") or []
    layers = values if isinstance(values, Sequence) and not isinstance(values, str) else [values]
    mappings = [layer for layer in layers if isinstance(layer, Mapping)]
    return Supply(files, [layer for layer in layers if not isinstance(layer, Mapping)], mappings)


def macro_data(supply: Supply) -> MacroData:
    """The macros use the file that has no name, or else the only one."""
    data = MacroData()
    for kind, files in supply.files.items():
        if "" in files or len(files) == 1:
            data.given[kind] = DataFile(files.get("") or next(iter(files.values())))
    return data


def defines(options: Options) -> dict[str, str]:
    for name in options.get("defines", {}):
        if not is_word(name) or name in "[]{}" or parse_number(name) is not None:
            raise Error(f"{name or 'an empty name'} cannot be defined: it is not a plain name")
    return {name: _as_source(value) for name, value in options.get("defines", {}).items()}


def include_path(options: Options) -> list[Path]:
    folders = options.get("include", ())
    return [Path(folders)] if isinstance(folders, str | os.PathLike) else [Path(folder) for folder in folders]


def _as_source(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_as_source, value))
    if isinstance(value, os.PathLike) or re.fullmatch(r'[^\s"]*(?://|#)[^\s"]*', str(value)):  # no comment was meant
        return quote(str(value))
    return str(value).lower() if isinstance(value, bool) else str(value)
