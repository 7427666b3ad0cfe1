"""Phylogenetic models as short stack programs.

The names in `__all__` are the public interface. The subpackages are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from spforth._programs import Run, check, expand, load, loads, run
from spforth.text.errors import Error, ModelWarning

if TYPE_CHECKING:
    from spforth._model import Model
    from spforth._result import Fit, Result

__all__ = ["Error", "Fit", "Model", "ModelWarning", "Result", "Run", "check", "expand", "load", "loads", "run"]
_LAZY = {"Fit": "_result", "Model": "_model", "Result": "_result"}  # they need NumPy, which `expand` does not


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'spforth' has no attribute {name!r}")
    return getattr(import_module(f"spforth.{_LAZY[name]}"), name)
