"""All that a model was built from, so that another process can build it with no file at hand."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from spforth._options import Options, data_files, value_layers
from spforth.model.graph import ModelGraph
from spforth.model.values import to_json
from spforth.text.files import replaying
from spforth.text.limits import limited
from spforth.text.source import Source, Token


@dataclass(frozen=True)
class Recipe:
    tokens: list[Token]
    files: list[Source | None]  # in the order in which they were read
    options: Options
    used_by_macros: set[str]

    def __call__(self) -> ModelGraph:
        from spforth._programs import build

        with limited(self.options.get("limits", {})), replaying(self.files), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they were given when the model was first loaded
            return build(self.tokens, self.options, self.used_by_macros, len).graph

    def fingerprint(self) -> str:
        """The same for two recipes that differ only in layout, comments or where their files lay."""
        set_here = [dict(layer) for layer in value_layers(self.options) if isinstance(layer, Mapping)]
        names = {kind: list(files) for kind, files in data_files(self.options).items()}
        parts = [[token.text for token in self.tokens], [file and file.text for file in self.files], set_here, names]
        return hashlib.sha256(json.dumps(parts, default=to_json).encode()).hexdigest()
