"""The two ways to a Model. They are apart from `expand` and `run`, which need no NumPy."""

from typing import Unpack

from spforth._model import Model
from spforth._options import Options, PathLike
from spforth._programs import Program, source_of
from spforth.text.files import read_source
from spforth.text.limits import limited


def load(path: PathLike, **options: Unpack[Options]) -> Model:
    """The model that a file defines. Its data files are read now."""
    with limited(options.get("limits", {})):
        return Program(read_source(path), options).load()


def loads(text: str, **options: Unpack[Options]) -> Model:
    """The model that a string defines. Paths in it start from the working directory."""
    return Program(source_of(text), options).load()
