"""Objects that Python and compiled code share. Each is one pointer, which compiles far sooner than a tuple of arrays.

A subclass of `Struct` annotates its fields: numbers, arrays, other structs, lists of those, and compiled functions.
"""

import collections.abc
import ctypes
import typing
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_cast, lower_getattr_generic, lower_setattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing import signature
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model

from spforth.kernels.compiled.indexing import Unwrapped

Floats = Annotated[np.ndarray, Unwrapped(types.float64, 1)]
Ints = Annotated[np.ndarray, Unwrapped(types.int64, 1)]
Flags = Annotated[np.ndarray, Unwrapped(types.boolean, 1)]
FloatTable = Annotated[np.ndarray, Unwrapped(types.float64, 2)]
IntTable = Annotated[np.ndarray, Unwrapped(types.int64, 2)]
FlagTable = Annotated[np.ndarray, Unwrapped(types.boolean, 2)]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.none}
_C_SCALARS = {types.float64: ctypes.c_double, types.int64: ctypes.c_int64, types.boolean: ctypes.c_bool}


class Struct:
    """A field that is not given is 0 or empty. An array is shared, not copied, so both sides see a change in it."""

    def __init__(self, **values: Any) -> None:
        kind: type = type(self)
        layout = _layout(kind)
        memory = layout.memory()
        vars(self).update(_fields=layout.fields, _memory=memory, _kept={}, address=ctypes.addressof(memory))
        vars(self)["_as_parameter_"] = ctypes.c_void_p(self.address)  # what ctypes passes for it
        for name, value in values.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        """Only numbers come here, since compiled code may have changed them."""
        return getattr(self._memory, name)

    def __setattr__(self, name: str, value: Any) -> None:
        kind, _, is_number = self._fields[name]
        if is_number:
            setattr(self._memory, name, value)
            return
        vars(self)[name] = value
        if not isinstance(kind, types.Array):
            setattr(self._memory, name, value.address)
            return
        if isinstance(kind.dtype, StructType):
            value = self._kept[name] = np.array([item.address for item in value], dtype=np.int64)
        elif not (value.flags.c_contiguous and value.ndim == kind.ndim and value.dtype == str(kind.dtype)):
            raise TypeError(f"{name} must be {kind}")
        getattr(self._memory, name)[:] = _as_numba_holds(value)


def _as_numba_holds(array: np.ndarray) -> list[int]:
    """The first two words would be its owners."""
    return [0, 0, array.size, array.itemsize, array.ctypes.data, *array.shape, *array.strides]


class Field(NamedTuple):
    type: Any
    offset: int
    is_number: bool


class Layout(NamedTuple):
    memory: Any
    fields: dict[str, Field]


@cache
def _layout(struct: type) -> Layout:
    """A subclass starts with its base's fields, so it can stand for the base."""
    hints = typing.get_type_hints(struct, include_extras=True)
    kinds = {name: numba_type(annotation) for name, annotation in hints.items()}
    members = [(name, c_type(kind)) for name, kind in kinds.items()]
    memory = type(struct.__name__, (ctypes.Structure,), {"_fields_": members})
    return Layout(
        memory, {name: Field(kind, getattr(memory, name).offset, kind in _C_SCALARS) for name, kind in kinds.items()}
    )


def c_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return ctypes.c_int64 * (5 + 2 * kind.ndim)
    return None if kind is types.none else _C_SCALARS.get(kind, ctypes.c_void_p)


def numba_type(annotation: Any) -> Any:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return parts[1]
    if origin in (list, collections.abc.Sequence):
        return types.Array(StructType(parts[0]), 1, "C")
    if origin is collections.abc.Callable:
        return FunctionType(signature_of(*parts))
    return _SCALARS.get(type(None) if annotation is None else annotation) or StructType(annotation)


def signature_of(inputs: list[Any], result: Any) -> Any:
    return signature(numba_type(result), *map(numba_type, inputs))


class StructType(types.Type):
    def __init__(self, struct: type) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.struct.__name__, ()

    def can_convert_to(self, _: Any, other: Any) -> Any:
        is_base = isinstance(other, StructType) and issubclass(self.struct, other.struct)
        return Conversion.safe if is_base else None


class FunctionType(types.ExternalFunctionPointer):
    """A function that is called by its address."""

    def __init__(self, declared: Any) -> None:
        super().__init__(declared, get_pointer=id)


register_model(StructType)(models.OpaqueModel)
register_model(FunctionType)(models.ExternalFuncPointerModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        field = _layout(kind.struct).fields.get(name)
        return field and field.type


def _place(context: Any, builder: Any, struct: Any, field: Field) -> Any:
    start = builder.gep(struct, [ir.IntType(64)(field.offset)])
    return builder.bitcast(start, context.get_data_type(field.type).as_pointer())


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: StructType, struct: Any, name: str) -> Any:
    field = _layout(kind.struct).fields[name]
    stored = builder.load(_place(context, builder, struct, field))
    if not field.is_number:  # only Python sets these, so LLVM need not load one again after each store
        stored.set_metadata("invariant.load", builder.module.add_metadata([]))
    return context.data_model_manager[field.type].from_data(builder, stored)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, declared: Any, arguments: Any, name: str) -> None:
    struct, value = arguments
    field = _layout(declared.args[0].struct).fields[name]
    assert field.is_number
    value = context.cast(builder, value, declared.args[1], field.type)
    context.pack_value(builder, field.type, value, _place(context, builder, struct, field))


@lower_cast(StructType, StructType)
def _as_base(context: Any, builder: Any, own: StructType, base: StructType, struct: Any) -> Any:
    return struct
