"""What APEX adds to the machine's values. Arrays and records are shared by reference."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from spforth.model.values import Vector, is_number, show
from spforth.text.errors import Error, count
from spforth.text.limits import ITEMS, NESTING

UNSET = object()


class Array(list[Any]):
    pass


class Written(Array):
    """An array that came from a literal. Running it reaches the literals in it, which are then made afresh."""

    def afresh(self) -> "Written":
        return Written([item.afresh() if isinstance(item, Written) else item for item in self])


@dataclass(eq=False)
class Record:
    name: str
    fields: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.name} record"


@dataclass(eq=False)
class Memory:
    """What `alloc` gives, or with a name, the one address of a variable."""

    cells: list[Any] | None  # None once it is freed
    name: str = ""


@dataclass(frozen=True)
class Pointer:
    memory: Memory
    offset: int = 0

    def _cells(self) -> list[Any]:
        if (cells := self.memory.cells) is None:
            raise Error("this pointer is used after free")
        if not 0 <= self.offset < len(cells):
            raise Error(
                f"offset {self.offset} is out of the bounds of a block of {count(len(cells), 'address', 'addresses')}"
            )
        return cells

    def load(self) -> Any:
        if (value := self._cells()[self.offset]) is UNSET:
            raise Error(f"the variable {self.memory.name} has no value yet")
        return value

    def store(self, value: Any) -> None:
        self._cells()[self.offset] = value

    def __str__(self) -> str:
        return f"pointer to {self.memory.name or 'the heap'}" + f" {self.offset:+}" * bool(self.offset)


@dataclass(frozen=True)
class Address:
    """A pointer that C gave, which only C can follow."""

    number: int

    def __str__(self) -> str:
        return f"address {self.number:#x}"


@dataclass(frozen=True)
class CType:
    name: str
    size: int | None
    holds: Callable[[Any], bool]

    def __str__(self) -> str:
        return f":{self.name}"


def _integers(bits: int) -> Callable[[Any], bool]:
    return lambda x: is_number(x) and x == int(x) and -(2 ** (bits - 1)) <= x < 2 ** (bits - 1)


TYPES = {
    known.name: known
    for known in (
        CType("i32", 4, _integers(32)),
        CType("i64", 8, _integers(64)),
        CType("f32", 4, lambda x: is_number(x) and abs(x) <= 3.4028234663852886e38),
        CType("f64", 8, is_number),
        CType("bool", 1, lambda x: isinstance(x, bool)),
        CType("char", 1, lambda x: isinstance(x, str) and len(x) == 1),
        CType("ptr", 8, lambda x: isinstance(x, Pointer | Address | str)),
        CType("array", None, lambda x: isinstance(x, Array)),
    )
}


def frozen(value: Any) -> Any:
    """A value as forth would hold it, to print or compare. A part that is shared is converted once."""
    done: dict[int, Any] = {}

    def freeze(value: Any, depth: int) -> Any:
        if not isinstance(value, Array | Record):
            return value
        if id(value) not in done:
            NESTING.check(depth, "this value")
            done[id(value)] = None
            items = Vector(
                [freeze(x, depth + 1) for x in (value if isinstance(value, Array) else value.fields.values())]
            )
            done[id(value)] = items if isinstance(value, Array) else _record_text(value, items)
        if done[id(value)] is None:
            raise Error("this value holds itself, so it cannot be shown or compared")
        return done[id(value)]

    return freeze(value, 1)


def _record_text(record: Record, items: Vector) -> str:
    text = f"{record.name}{{{' '.join(f'{name}={show(item)}' for name, item in zip(record.fields, items))}}}"
    ITEMS.check(len(text), "this record's text")
    return text
