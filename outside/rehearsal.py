"""Let `--tree` and `--alignment` stand in for the file behind a named constant, from the moment that it is read.

Only a whole run shows which variable a file is for, so a silent rehearsal comes first.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from spforth.forth.code import Word
from spforth.forth.interpreter import Forth
from spforth.forth.words import BUILT_IN
from spforth.model.nodes import Call
from spforth.model.types import file_kind
from spforth.outside import Supply, targets
from spforth.phylo.formats.unchosen import UnchosenAlignment
from spforth.text.errors import Error
from spforth.text.source import Token

# The words that read data, and for each the word that reads a file in its place.
SOURCES = {"readAlignment": "readAlignment", "readTree": "readTree", "newick": "readTree"}


class Substitution:
    def __init__(self, files: Mapping[int, Path]) -> None:
        self.files = files  # by the number of the read that each replaces
        self.reads: list[Call] = []

    def words(self) -> dict[str, Word]:
        return (
            BUILT_IN
            | {name: self._watched(name) for name in SOURCES}
            | {"with": replace(BUILT_IN["with"], run=self._with)}
        )

    def _with(self, forth: Forth) -> None:
        """An option makes a read anew. It was meant for the program's file, so another takes it only if it must."""
        read = forth.stack[-3] if len(forth.stack) > 2 else None
        number = (
            self.reads.index(read)
            if isinstance(read, Call) and read.component.is_source and read in self.reads
            else None
        )
        if number in self.files and not isinstance(read.value, UnchosenAlignment):  # type: ignore[union-attr]
            forth.drop(2)
            return
        BUILT_IN["with"].run(forth)
        if number is not None:
            self.reads[number] = forth.stack[-1]

    def _watched(self, name: str) -> Word:
        def run(forth: Forth) -> None:
            if (file := self.files.get(len(self.reads))) and forth.stack:
                forth.stack[-1] = str(file)
            BUILT_IN[SOURCES[name] if file else name].run(forth)
            self.reads.append(forth.stack[-1])

        return replace(BUILT_IN[name], run=run)

    @property
    def replaced(self) -> dict[Call, Path]:
        return {self.reads[number]: path for number, path in self.files.items() if number < len(self.reads)}


def rehearse(tokens: list[Token], supply: Supply) -> Substitution:
    files, texts = supply.files, {token.text.lower() for token in tokens}
    if not (any(files.values()) and "=" in texts and texts.intersection(map(str.lower, SOURCES))):
        return Substitution({})
    watcher, found = Substitution({}), {}
    forth = Forth(watcher.words(), len)
    is_whole = False
    with warnings.catch_warnings(), suppress(Error):  # the fault may be one that the new data will cure
        warnings.simplefilter("ignore")
        forth.feed(tokens)
        is_whole = True
    for kind, named in files.items():
        for name, path in named.items():
            unnamed = targets.candidates(forth.graph, kind) if is_whole else targets.named_data(forth.graph, kind)
            meant = [forth.graph.variables.get(name)] if name else unnamed
            variable = meant[0] if len(meant) == 1 else None
            if variable and file_kind(variable.type) == kind and (read := targets.source_of(variable)):
                found[watcher.reads.index(read)] = path
    return Substitution(found)
