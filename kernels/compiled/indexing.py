"""Arrays whose indices never count from the end. Numba tests each for that, which takes a sixth of a move's time."""

import operator
from typing import Any

from numba import types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model


class Unwrapped(types.Array):
    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"unwrapped({dtype}, {ndim}d)")

    @property
    def plain(self) -> Any:
        return types.Array(self.dtype, self.ndim, "C")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == self.plain else None


register_model(Unwrapped)(models.ArrayModel)


@lower_cast(types.Array, Unwrapped)
def _from_plain(context: Any, builder: Any, given: Any, wanted: Any, array: Any) -> Any:
    return array


@lower_builtin(operator.getitem, Unwrapped, types.Integer)
@lower_builtin(operator.getitem, Unwrapped, types.BaseTuple)
def _get(context: Any, builder: Any, declared: Any, arguments: Any) -> Any:
    return _unsigned(operator.getitem, context, builder, declared, arguments)


@lower_builtin(operator.setitem, Unwrapped, types.Any, types.Any)
def _set(context: Any, builder: Any, declared: Any, arguments: Any) -> Any:
    return _unsigned(operator.setitem, context, builder, declared, arguments)


def _unsigned(operation: Any, context: Any, builder: Any, declared: Any, arguments: Any) -> Any:
    """Numba's own operation, which takes an unsigned index as it stands."""
    (array, given, *value), index = declared.args, arguments[1]
    kind = types.UniTuple(types.uintp, len(given)) if isinstance(given, types.BaseTuple) else types.uintp
    own = declared.return_type(array.plain, kind, *value)
    index = context.cast(builder, index, given, kind)
    return context.get_function(operation, own)(builder, [arguments[0], index, *arguments[2:]])
