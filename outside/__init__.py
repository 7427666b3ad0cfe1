"""Values and data that reach a model from outside its program.

They come in two ways. A `Supply` comes with the options, and a `Recipe` makes it part of the graph. The values of one
call, or one item of a batch, go through `calls.given` and leave the graph as it is. Both find their variables in
`targets`, are put in the model's own form by `forms`, and are warned of by `stale` where the program no longer fits.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Supply:
    """A tree or an alignment wins over a values file, and a mapping of values over both."""

    files: Mapping[str, Mapping[str, Path]]  # by their kind, and their variable's name or else ""
    value_files: Sequence[str | os.PathLike[str]]
    mappings: Sequence[Mapping[str, Any]]
