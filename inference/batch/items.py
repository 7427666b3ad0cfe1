"""The items of a batch. Each holds its own data, unparsed, so that a worker needs no disk."""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain, islice
from itertools import count as naturals
from pathlib import Path
from typing import Any

from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.outside import stale, targets
from spforth.phylo.formats import read_alignment
from spforth.phylo.formats.forest import stream_trees
from spforth.phylo.formats.newick import TreeText
from spforth.phylo.formats.trace import Trace
from spforth.text.errors import Error, blame, count, listing, shorten, warn
from spforth.text.files import read_source
from spforth.text.source import Source
from spforth.text.spelling import parse_number

Pattern = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
TREE_STATE = re.compile(r"(?:gen\.|STATE_)(\d+)")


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
        self.paths = _matches(self.title) if isinstance(pattern, str | os.PathLike) else list(map(str, pattern))
        if not self.paths:
            raise Error(f"{self.title} is empty")
        sizes = [1 if self.kind == "alignment" else sum(1 for _ in self._trees(path)) for path in self.paths]
        self.length = sum(sizes)
        self.runs = sizes if self.length > len(sizes) else [self.length]  # each file of several trees is a run

    def items(self, start: int) -> Iterator[Item]:
        if self.kind == "alignment":
            return map(self._alignment, self.paths[start:])
        return islice((item for path in self.paths for item in self._trees(path)), start, None)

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


def _matches(pattern: str) -> list[str]:
    found = [pattern] if os.path.isfile(pattern) else sorted(glob.glob(os.path.expanduser(pattern), recursive=True))
    if not (files := [path for path in found if not os.path.isdir(path)]):
        hint = f"for the files in a folder, write '{pattern}/*'" if os.path.isdir(pattern) else ""
        raise Error(f"no file matches {pattern}", hint=hint)
    return files


class Samples:
    """`--samples LOG`: each row of a trace."""

    def __init__(self, graph: ModelGraph, path: Path, renamed: Mapping[str, str], supplied: Sequence[str]) -> None:
        self.trace, self.title, self.paths = Trace(path), str(path), [str(path)]
        self.matched: dict[Variable, list[int]] = {}
        named = {targets.settable(graph, name): column for name, column in renamed.items()}
        free = [v for v in graph.stochastic() if not (v.observed or v.name in supplied or v.type is types.ALIGNMENT)]
        for variable in dict.fromkeys(free + list(named)):
            column = named.get(variable, variable.name)
            if found := self.trace.find(column, isinstance(variable.type, types.VectorType)):
                self.matched[variable] = found
            elif variable in named:
                raise Error(
                    f"{path} has no column {column}; it has {listing(self.trace.columns, 20)}", self.trace.origin
                )
            if found and (size := getattr(variable.type, "size", None)) not in (None, len(found)):
                message = f'"{variable.name}" has {size} items, but {path} has {count(len(found), "column")} for it'
                raise Error(message, self.trace.origin)
        hint = f"its columns are {listing(self.trace.columns, 20)}; --column NAME=COLUMN pairs them"
        if not self.matched:
            raise Error(f"no column of {path} is named for a variable of the model", hint=hint)
        if missing := [variable.name for variable in free if variable not in self.matched]:
            warn(f"{path} has no column for {listing(missing, 20)}, so every row has the model's own value", hint=hint)
        self.variables = [variable.name for variable in self.matched]
        self.length = sum(1 for _ in self.trace.rows())
        self.runs = [self.length]

    @property
    def columns_used(self) -> dict[str, list[str]]:
        return {v.name: [self.trace.columns[index] for index in found] for v, found in self.matched.items()}

    def items(self, start: int) -> Iterator[Item]:
        for number, row in islice(zip(naturals(1), self.trace.rows()), start, None):
            cells = self.trace.cells(row)
            item = Item([cells[0] if self.trace.has_states else str(number)])
            try:
                with blame(row.at(0)):
                    item.values = self._values(cells)
            except Error as error:
                item.fault = one_line(error)
            yield item

    def _values(self, cells: list[str]) -> dict[str, Any]:
        if len(cells) != len(self.trace.columns):
            raise Error(f"this row has {count(len(cells), 'cell')}, but the header has {len(self.trace.columns)}")
        values: dict[str, Any] = {}
        for variable, found in self.matched.items():
            if variable.type.family == "tree":
                values[variable.name] = cells[found[0]]
                continue
            numbers = [parse_number(cells[index]) for index in found]
            if None in numbers:
                index = found[numbers.index(None)]
                raise Error(f"{self.trace.columns[index]} is {shorten(cells[index]) or 'empty'}, not a number")
            values[variable.name] = numbers if isinstance(variable.type, types.VectorType) else numbers[0]
        return values


def _after_burnin(part: Files | Samples, burnin: float) -> list[range]:
    """The items that are left of each run."""
    if not (0 <= burnin < 1 or (burnin >= 1 and float(burnin).is_integer())):
        raise Error(f"a burn-in is a fraction below 1 or a number of items, but got {burnin}")
    kept = []
    for path, size, end in zip(part.paths, part.runs, accumulate(part.runs)):
        kept.append(range(end - size + int(round(burnin * size, 6) if burnin < 1 else burnin), end))
        if not kept[-1]:
            title = path if len(part.runs) > 1 else part.title
            raise Error(f"{title} has {count(size, 'item')}, so none is left after the burn-in")
    return kept


class Inputs:
    """Several inputs, paired up in order, after a burn-in."""

    def __init__(
        self,
        graph: ModelGraph,
        each: Mapping[str, Pattern],
        samples: Path | None,
        renamed: Mapping[str, str],
        burnin: float,
    ) -> None:
        if renamed and not samples:
            raise Error("--column names a column of --samples, which is not given")
        parts: list[Files | Samples] = [Samples(graph, samples, renamed, list(each))] if samples else []
        self.parts = parts = parts + [Files(targets.settable(graph, name), pattern) for name, pattern in each.items()]
        self.variables = [graph[name] for part in parts for name in part.variables]
        stale.warn_of_batch(graph, self.variables)
        if not parts:
            raise Error("a batch needs --each or --samples")
        if len({part.length for part in parts}) > 1:
            sizes = ", ".join(f"{part.title} has {part.length:,}" for part in parts)
            raise Error(f"these inputs cannot be paired up, as their numbers of items differ: {sizes}")
        self.kept = _after_burnin(max(parts, key=lambda part: len(part.runs)), burnin)
        self.length = sum(map(len, self.kept))

    def items(self, start: int = 0) -> Iterator[Item]:
        if (first := next(islice(chain(*self.kept), start, None), None)) is None:
            return
        streams = zip(naturals(first), *(part.items(first) for part in self.parts))
        for wanted in islice(chain(*self.kept), start, None):  # and no more, though a run may still be adding some
            if not (members := next((members for index, *members in streams if index == wanted), None)):
                return
            values = {name: value for member in members for name, value in member.values.items()}
            fault = next((member.fault for member in members if member.fault), "") or self._mismatch(members[0], values)
            yield Item([member.names[0] for member in members], values, fault)

    def _mismatch(self, first: Item, values: dict[str, Any]) -> str:
        if isinstance(self.parts[0], Samples) and self.parts[0].trace.has_states:
            for tree in values.values():
                found = isinstance(tree, TreeText) and TREE_STATE.fullmatch(tree.name)
                if found and found[1] != first.names[0]:
                    return f"the sample of state {first.names[0]} is paired with the tree {tree.name}"
        return ""
