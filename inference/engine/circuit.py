"""The engine's numbers and dependents as they are made, with what each reads and how the evaluator feeds them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spforth.inference.engine.trees import HeldTree
from spforth.kernels.trees.scope import Dependent, State, Term
from spforth.model.nodes import Lookup

Source = Hashable  # what a move can change: a slot, a tree, a column of values on it, or an alignment's process
Made = TypeVar("Made", bound=Dependent)


class NotLowered(Exception):
    """The engine has no family for some part of a term."""


class Feed(NamedTuple):
    """Brings values that the evaluator has into the engine."""

    nodes: Sequence[Any]
    sources: Sequence[Source]
    load: Callable[[Lookup], None]


def once(table: dict[Any, Any], key: Hashable, make: Callable[[], Any]) -> Any:
    if key not in table:
        table[key] = make()
    return table[key]


class Circuit:
    def __init__(self) -> None:
        self.state = State(power=1.0)
        self.numbers: list[float] = []
        self.feeds: list[Feed] = []
        self.reads: dict[Dependent, frozenset[Source]] = {}  # each after those that it reads
        self.slots_of: dict[Any, list[int]] = {}  # by node
        self.trees: dict[Any, HeldTree] = {}  # by node
        self.columns: dict[tuple[HeldTree, Any], int] = {}  # by tree and node
        self.alignments: dict[Any, Any] = {}  # by variable
        self.walks: dict[Any, Term] = {}  # by variable
        self.shared: dict[Hashable, Any] = {}  # whatever else several terms may use
        self.requirements: dict[Term, str] = {}  # with what is wrong if one refuses
        self._formulas: dict[int, Dependent] = {}  # by the slots of their results

    def slots(self, values: Iterable[float]) -> list[int]:
        first = len(self.numbers)
        self.numbers += values
        return list(range(first, len(self.numbers)))

    def add(self, dependent: Made, *others: Source) -> Made:
        """`others` are the sources and dependents that it reads besides its inputs."""
        sources: set[Source] = set()
        for each in (*(self._formulas.get(slot, slot) for slot in dependent.inputs.tolist()), *others):
            sources |= self.reads[each] if isinstance(each, Dependent) else {each}
        self.reads[dependent] = frozenset(sources)
        return dependent

    def sources_of(self, slot: int) -> frozenset[Source]:
        return self.reads[self._formulas[slot]] if slot in self._formulas else frozenset([slot])

    def formula(self, make: Callable[[int], Dependent], *others: Source) -> int:
        """Gives the slot of its result, which `make` is told."""
        (slot,) = self.slots([0.0])
        self._formulas[slot] = self.add(make(slot), *others)
        return slot

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """If a part is not lowered, all that was made on the way to it is dropped."""
        tables: list[dict[Any, Any]] = [self.reads, self.requirements, self.shared]
        tables += [self.slots_of, self.trees, self.columns, self.alignments]
        sizes, feeds = list(map(len, tables)), len(self.feeds)
        try:
            yield
        except NotLowered:
            for table, size in zip(tables, sizes):
                while len(table) > size:
                    table.popitem()
            del self.feeds[feeds:]
            raise

    def finish(self) -> None:
        self.state.numbers = np.array(self.numbers, dtype=float)
