"""Functions that are compiled and cached one by one, and call each other by address, as C's do.

Numba would copy each callee into its callers and optimise it again there. This way nothing compiles twice, and only
what a model uses compiles at all. The annotations are the signature: numbers and structs.
"""

import ctypes
import threading
import typing
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.core.imputils import lower_constant
from numba.extending import typeof_impl

from spforth.kernels.compiled.jit import build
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
        """Asking for it compiles the function, and all that it calls, or loads them from the cache."""
        with _LOCK:
            for callee in _callees(self.function):
                binding.add_symbol(callee.symbol, callee.address)
            options = {"_nrt": False, "error_model": "numpy", **self.options}
            self._code: Any = CFunc(self.function, (self.signature.args, self.signature.return_type), {}, options)
            build(self._code, self.function)
        return cast(int, self._code.address)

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
