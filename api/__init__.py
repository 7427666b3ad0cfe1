"""Phylogenetic models as short stack programs.

The names in `__all__` are the public interface. The subpackages are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from spforth._check import check
from spforth._programs import Run, expand, run
from spforth.text.errors import Error, ModelWarning

if TYPE_CHECKING:
    from spforth._batch import Batch, Row
    from spforth._loading import load, loads
    from spforth._model import Model
    from spforth._posterior import Posterior
    from spforth._result import Fit, Result

__all__ = [
    "Batch",
    "Error",
    "Fit",
    "Model",
    "ModelWarning",
    "Posterior",
    "Result",
    "Row",
    "Run",
    "check",
    "expand",
    "load",
    "loads",
    "run",
]
# These need NumPy, which `expand` does not.
_LAZY = {
    "Batch": "_batch",
    "Fit": "_result",
    "Model": "_model",
    "Posterior": "_posterior",
    "Result": "_result",
    "Row": "_batch",
    "load": "_loading",
    "loads": "_loading",
}

if not TYPE_CHECKING:  # or a type checker would take any name for an attribute

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'spforth' has no attribute {name!r}")
        globals()[name] = found = getattr(import_module(f"spforth.{_LAZY[name]}"), name)
        return found


def __dir__() -> list[str]:
    return __all__
