"""The items of a batch. Each holds its own data, unparsed, so that a worker needs no disk."""

import glob
import os
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from spforth.model import types
from spforth.model.nodes import Variable
from spforth.phylo.formats import read_alignment
from spforth.phylo.formats.forest import stream_trees
from spforth.phylo.formats.newick import TreeText
from spforth.text.errors import Error
from spforth.text.files import read_source
from spforth.text.source import Source

Pattern = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
TREE_STATE = re.compile(r"(?:gen\.|STATE_)(\d{1,18})")


@dataclass
class Item:
    names: list[str] = field(default_factory=list)  # one from each input
    values: dict[str, Any] = field(default_factory=dict)  # an alignment is a Source, and a tree a TreeText
    fault: str = ""

    @property
    def size(self) -> int:
        return sum(len(getattr(value, "text", "")) for value in self.values.values())

    def parsed(self) -> dict[str, Any]:
        return {
            name: read_alignment(x) if isinstance(x, Source) else x.parse() if isinstance(x, TreeText) else x
            for name, x in self.values.items()
        }


def one_line(error: Error) -> str:
    place = f"{error.origin}: " if error.origin else ""
    return "; ".join([place + error.message, *(note for note in error.notes if not note.startswith("needed at"))])


class Files:
    """`--each NAME=PATTERN`: each alignment file that matches, or each tree in each file."""

    def __init__(self, variable: Variable, pattern: Pattern) -> None:
        self.variables, self.kind = [variable.name], types.file_kind(variable.type)
        if not self.kind:
            raise Error(f'"{variable.name}" is {variable.type}, but --each takes trees or alignments', variable.origin)
        self.title = str(pattern) if isinstance(pattern, str | os.PathLike) else f"the list for {variable.name}"
        self.paths = matches(self.title) if isinstance(pattern, str | os.PathLike) else list(map(str, pattern))
        if not self.paths:
            raise Error(f"{self.title} is empty")
        self.states = array("q")  # of the items that have one
        sizes = [1 if self.kind == "alignment" else self._counted(path) for path in self.paths]
        self.length = sum(sizes)
        self.runs = sizes if self.length > len(sizes) else [self.length]  # each file of several trees is a run

    def items(self, start: int) -> Iterator[Item]:
        if self.kind == "alignment":
            return map(self._alignment, self.paths[start:])
        return islice((item for path in self.paths for item in self._trees(path)), start, None)

    def _counted(self, path: str) -> int:
        number = 0
        for item in self._trees(path):
            number += 1
            self.states.extend(int(found[1]) for x in item.values.values() if (found := TREE_STATE.fullmatch(x.name)))
        return number

    def _alignment(self, path: str) -> Item:
        try:
            return Item([path], {self.variables[0]: read_source(path)})
        except Error as error:
            return Item([path], fault=one_line(error))

    def _trees(self, path: str) -> Iterator[Item]:
        """Among several files a bad one is a bad item, so that the others still pair up."""
        number = 0
        try:
            for number, tree in enumerate(stream_trees(Path(path)), 1):
                yield Item([f"{path}:{number}"], {self.variables[0]: tree})
            if not number:
                raise Error(f"{path} holds no tree")
        except Error as error:
            if number or len(self.paths) == 1:
                raise
            yield Item([path], fault=one_line(error))


def matches(pattern: str) -> list[str]:
    found = [pattern] if os.path.isfile(pattern) else sorted(glob.glob(os.path.expanduser(pattern), recursive=True))
    if not (files := [path for path in found if not os.path.isdir(path)]):
        hint = f"for the files in a folder, write '{pattern}/*'" if os.path.isdir(pattern) else ""
        raise Error(f"no file matches {pattern}", hint=hint)
    return files
