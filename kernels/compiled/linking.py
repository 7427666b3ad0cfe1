"""Functions that are compiled and cached one by one, and call each other by address, as C's do.

Numba would copy each callee into its callers and optimise it again there. This way nothing compiles twice, and only
what a model uses compiles at all. The annotations are the signature: numbers and structs.
"""

import ctypes
import sys
import threading
import typing
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import cgutils, event
from numba.core.imputils import lower_constant
from numba.extending import typeof_impl

from spforth.kernels.compiled.jit import mark_with_sources
from spforth.kernels.compiled.structs import FunctionType, c_type, signature_of

Function = TypeVar("Function", bound=Callable[..., Any])
_LOCK = threading.RLock()


class Linked:
    def __init__(self, function: Any, **options: Any) -> None:
        self.function, self.options = function, options
        self.symbol = f"{function.__module__}.{function.__name__}"

    @cached_property
    def signature(self) -> Any:
        hints = typing.get_type_hints(self.function, include_extras=True)
        result = hints.pop("return")
        return signature_of(list(hints.values()), result)

    @cached_property
    def address(self) -> int:
        """Asking for it compiles the function, and all that it calls, or loads them from Numba's cache."""
        with _LOCK, event.install_listener("numba:run_pass", _NOTICE):
            for callee in _callees(self.function):
                binding.add_symbol(callee.symbol, callee.address)
            mark_with_sources(self.function)
            options = {"_nrt": False, "error_model": "numpy", **self.options}
            try:
                self._code = numba.cfunc(self.signature, cache=True, **options)(self.function)
            except Exception:  # nowhere to write, a full disk or a damaged cache; any other fault comes again
                self._code = numba.cfunc(self.signature, **options)(self.function)
        return self._code.address

    @cached_property
    def _from_python(self) -> Any:
        kinds = map(c_type, (self.signature.return_type, *self.signature.args))
        return ctypes.CFUNCTYPE(*kinds)(self.address)

    def __call__(self, *arguments: Any) -> Any:
        return self._from_python(*arguments)


def compiled(function: Function) -> Function:
    """A caller must import it by its name, not through its module."""
    return cast(Function, Linked(function))


def vectorised(function: Function) -> Function:
    """As `compiled`, but its sums may be taken in any order, and so in SIMD lanes."""
    return cast(Function, Linked(function, fastmath={"reassoc", "contract", "nsz", "nnan"}))


def _callees(function: Any) -> Iterator[Linked]:
    for name in function.__code__.co_names:
        found = function.__globals__.get(name)
        if isinstance(found, Linked) and found.function is not function:
            yield found
        elif hasattr(found, "py_func"):  # it is inlined
            yield from _callees(found.py_func)


@typeof_impl.register(Linked)
def _type_of(function: Linked, _: Any) -> FunctionType:
    return FunctionType(function.signature)


@lower_constant(FunctionType)
def _declared(context: Any, builder: Any, kind: FunctionType, function: Linked) -> Any:
    return cgutils.get_or_insert_function(builder.module, context.get_value_type(kind).pointee, function.symbol)


class _Notice(event.Listener):
    is_given = False

    def on_start(self, _: Any) -> None:
        if not self.is_given:
            print("spforth: compiling for this machine, which takes some seconds and is done once", file=sys.stderr)
        self.is_given = True

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _Notice()
