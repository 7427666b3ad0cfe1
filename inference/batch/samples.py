"""`--samples`: each row of some logs is an item."""

import os
from array import array
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from spforth.inference.batch.items import Item, Pattern, matches, one_line
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.outside import targets
from spforth.phylo.formats.trace import Header, Trace
from spforth.text.errors import Error, blame, count, listing, shorten, warn
from spforth.text.spelling import parse_number

Columns = dict[Variable, list[int]]


class Samples:
    def __init__(self, graph: ModelGraph, logs: Pattern, renamed: Mapping[str, str], supplied: Sequence[str]) -> None:
        patterns = [str(logs)] if isinstance(logs, str | os.PathLike) else list(map(str, logs))
        self.paths = [
            path for each in patterns for path in (matches(each) if set(each) & set("*?[") else [str(Path(each))])
        ]
        self.title, self.traces = listing(patterns), [Trace(Path(path)) for path in self.paths]
        self.named = {targets.settable(graph, name): column for name, column in renamed.items()}
        free = [v for v in graph.stochastic() if not (v.observed or v.name in supplied or v.type is types.ALIGNMENT)]
        self.wanted = list(dict.fromkeys(free + list(self.named)))
        header = self.traces[0].header
        self.first = self._columns(header)
        self.missing = [variable for variable in free if variable not in self.first]
        self.variables = [variable.name for variable in self.first]
        self.columns_used = {v.name: [header.columns[index] for index in found] for v, found in self.first.items()}
        self.states, self.runs = array("q"), list[int]()
        for trace in self.traces:
            self._survey(trace)
        self.length = sum(self.runs)

    def warn_of_missing(self, supplied: Sequence[Variable]) -> None:
        if names := [variable.name for variable in self.missing if variable not in supplied]:
            message = f"{self.paths[0]} has no column for {listing(names, 20)}, so every row has the model's own value"
            warn(message, hint=_choice(self.traces[0].header))

    def _columns(self, header: Header) -> Columns:
        path, matched = header.origin.source.name, {}
        for variable in self.wanted:
            column = self.named.get(variable, variable.name)
            if found := header.find(column, isinstance(variable.type, types.VectorType)):
                matched[variable] = found
            elif variable in self.named:
                raise Error(f"{path} has no column {column}; it has {listing(header.columns, 20)}", header.origin)
            if found and (size := getattr(variable.type, "size", None)) not in (None, len(found)):
                message = f'"{variable.name}" has {size} items, but {path} has {count(len(found), "column")} for it'
                raise Error(message, header.origin)
        if not matched and self.wanted:
            raise Error(f"no column of {path} is named for a variable of the model", hint=_choice(header))
        return matched

    def _survey(self, trace: Trace) -> None:
        before = len(self.runs)
        for header, rows in groupby(trace.rows(), itemgetter(0)):
            if unshared := [variable.name for variable in self._columns(header).keys() ^ self.first.keys()]:
                raise Error(f"only some of the runs have a column for {listing(sorted(unshared))}", header.origin)
            self.runs.append(0)
            for _, row in rows:
                self.runs[-1] += 1
                if header.has_states and (state := header.cells(row)[0]).isdecimal() and len(state) < 19:
                    self.states.append(int(state))
        if trace.cut:
            warn("the log ends in the middle of this row, so it is left out", trace.cut.at(len(trace.cut.text) - 1))
        if len(self.runs) == before:
            raise Error(f"{trace.path} has 0 items, so there is no sample to score")

    def items(self, start: int) -> Iterator[Item]:
        rows = ((header, row, number) for trace in self.traces for number, (header, row) in enumerate(trace.rows(), 1))
        for header, run in groupby(islice(rows, start, None), itemgetter(0)):
            columns = self._columns(header)
            for _, row, number in run:
                cells = header.cells(row)
                item = Item([cells[0] if header.has_states else str(number)])
                try:
                    with blame(row.at(0)):
                        item.values = _values(header, columns, cells)
                except Error as error:
                    item.fault = one_line(error)
                yield item


def _choice(header: Header) -> str:
    return f"its columns are {listing(header.columns, 20)}; --column NAME=COLUMN pairs them"


def _values(header: Header, columns: Columns, cells: list[str]) -> dict[str, Any]:
    if len(cells) != len(header.columns):
        raise Error(f"this row has {count(len(cells), 'cell')}, but the header has {len(header.columns)}")
    values: dict[str, Any] = {}
    for variable, found in columns.items():
        if variable.type.family == "tree":
            values[variable.name] = cells[found[0]]
            continue
        numbers = [parse_number(cells[index]) for index in found]
        if None in numbers:
            index = found[numbers.index(None)]
            raise Error(f"{header.columns[index]} is {shorten(cells[index]) or 'empty'}, not a number")
        values[variable.name] = numbers if isinstance(variable.type, types.VectorType) else numbers[0]
    return values
