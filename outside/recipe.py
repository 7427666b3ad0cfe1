"""All that a model is built from, so that another process can build it again with no file at hand."""

import hashlib
import json
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from spforth.forth.interpreter import Forth
from spforth.forth.recovery import Recovery
from spforth.model.graph import ModelGraph
from spforth.model.values import to_json
from spforth.outside import Supply, loading
from spforth.outside.rehearsal import rehearse
from spforth.text.errors import Error
from spforth.text.files import recording, replaying
from spforth.text.limits import limited
from spforth.text.source import Origin, Source, Token

Write = Callable[[str], object]


@dataclass
class Recipe:
    tokens: list[Token]
    supply: Supply
    used_by_macros: Collection[str]  # the kinds of the supply's files
    limits: Mapping[str, int]
    files: list[Source | None] = field(default_factory=list)  # in the order in which they were read

    def build(self, write: Write, trace: Callable[[Origin, str], None] | None = None) -> Forth:
        """Run the program, and give the graph its supply."""
        substitution = rehearse(self.tokens, self.supply)
        forth = Forth(substitution.words(), write, trace)
        forth.feed(self.tokens)
        forth.finish()
        loading.load(forth.graph, self.supply, self.used_by_macros, substitution.replaced)
        return forth

    def build_past_errors(self, write: Write) -> tuple[Forth, list[Error]]:
        """As `build`, but the program goes on after an error. If there is any, the graph gets no supply."""
        substitution = rehearse(self.tokens, self.supply)
        forth = Forth(substitution.words(), write)
        if not (errors := Recovery(forth).run(self.tokens)):
            forth.warn_of_leftovers()
            loading.load(forth.graph, self.supply, self.used_by_macros, substitution.replaced)
        return forth, errors

    def record(self, write: Write) -> Forth:
        """As `build`, keeping the files for `replay`."""
        with recording() as self.files:
            return self.build(write)

    def replay(self) -> ModelGraph:
        with limited(self.limits), replaying(self.files), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they were given when the model was first loaded
            return self.build(len).graph

    def fingerprint(self) -> str:
        """The same for two recipes that differ only in layout, comments or where their files lay."""
        texts = [token.text for token in self.tokens], [file and file.text for file in self.files]
        names = {kind: list(files) for kind, files in self.supply.files.items()}
        parts = [*texts, list(map(dict, self.supply.mappings)), names]
        return hashlib.sha256(json.dumps(parts, default=to_json).encode()).hexdigest()
