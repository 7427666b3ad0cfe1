"""The types of the language. A type checks a value, puts it in the form that components use, and words the fault.

The aliases at the end let a component's Python signature serve as its declaration.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from spforth.model import values
from spforth.model.values import brief, is_number, items_of
from spforth.phylo import alignment, taxa, traits, tree
from spforth.text.errors import Error, count

SIMPLEX_TOLERANCE = 1e-3
LONGEST_BRANCH = 1e300  # so that no sum of lengths overflows


class Mismatch(Error):
    """A value of the wrong type. The message completes "... needs a Simplex, but"."""


@dataclass(frozen=True)
class Type:
    name: str
    python: type | tuple[type, ...] = object
    family: str = ""  # types of one family differ only in which values they allow

    def check(self, value: Any) -> Any:
        if not isinstance(value, self.python):
            raise self.mismatch(value)
        return value

    def before_check(self, slope: Any, value: Any) -> Any:
        """The slope of a value, from the slope of what `check` makes of it."""
        return slope

    def admits(self, other: Type) -> bool:
        """Whether a value of the other type might pass the check."""
        return ANY in (self, other) or (self.family or self.name) in other.serves_as()

    def serves_as(self) -> tuple[str, ...]:
        return (self.family or self.name,)

    def mismatch(self, value: Any) -> Mismatch:
        found = type_of(value)
        plain = (
            self.admits(found)
            or isinstance(value, values.RateMatrix)
            or not isinstance(value, str | tuple | int | float)
        )
        return Mismatch(f"got {brief(value)}" if plain else f"got the {found.name} {brief(value)}")

    def __str__(self) -> str:
        return f"{'an' if self.name[0] in 'AEIO' else 'a'} {self.name}"


@dataclass(frozen=True)
class NumberType(Type):
    family: str = "number"
    allows: Callable[[Any], Any] = lambda x: True
    convert: Callable[[Any], Any] = float

    def check(self, value: Any) -> Any:
        if not (
            (type(value) is float or is_number(value))
            and abs(value) <= sys.float_info.max
            and self.allows(float(value))
        ):
            raise self.mismatch(value)
        return self.convert(value)


@dataclass(frozen=True)
class FlagType(Type):
    """A condition: a Boolean, or a number that is true unless it is 0."""

    def check(self, value: Any) -> bool:
        if not isinstance(value, int | float):
            raise self.mismatch(value)
        return bool(value)

    def admits(self, other: Type) -> bool:
        return super().admits(other) or other.family == "number"


@dataclass(frozen=True)
class VectorType(Type):
    family: str = "vector"
    item: Type = Type("Any")
    size: int | None = None

    def check(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.ndim == 1 and self._allows_all(value):
            return self._sized(value)
        if (items := items_of(value)) is None:
            raise self.mismatch(value)
        if set(map(type, items)) == {float} and self._allows_all(array := np.array(items)):
            return self._sized(array)
        checked = []
        for index, item in enumerate(items):
            try:
                checked.append(self.item.check(item))
            except Mismatch as fault:
                why = f"is {brief(item)}" if fault.message.startswith("got") else f"is wrong: {fault.message}"
                raise Mismatch(f"item {index} of {brief(value)} {why}") from None
        return self._sized(np.array(checked, dtype=float) if self._is_array else checked)

    @property
    def _is_array(self) -> bool:
        return isinstance(self.item, NumberType) and self.item.convert is float

    def _allows_all(self, array: np.ndarray) -> bool:
        """An item type allows a range, so the ends tell. A sum is finite only if every item is."""
        if not (self._is_array and (items := array.tolist())):
            return False
        return math.isfinite(sum(items)) and self.item.allows(min(items)) and self.item.allows(max(items))  # type: ignore[attr-defined]

    def _sized(self, items: Any) -> Any:
        if self.size not in (None, len(items)):
            raise Mismatch(f"{brief(items)} has {count(len(items), 'item')}")
        return items

    def admits(self, other: Type) -> bool:
        return super().admits(other) or (other is Q_MATRIX and not isinstance(self.item, NumberType))

    def sized(self, size: int | None) -> VectorType:
        return replace(self, size=size)

    def __str__(self) -> str:
        return super().__str__() + (f" of {count(self.size, 'item')}" if self.size is not None else "")


@dataclass(frozen=True)
class SimplexType(VectorType):
    def check(self, value: Any) -> np.ndarray:
        vector = super().check(value)
        if abs((total := sum(vector.tolist())) - 1) > SIMPLEX_TOLERANCE + 1e-12:
            raise Mismatch(f"{brief(vector)} sums to {total:g}", hint="add `normalize` after the vector to rescale it")
        return vector if abs(total - 1) < 1e-15 else vector / total

    def before_check(self, slope: Any, value: Any) -> Any:
        vector = np.asarray(value if isinstance(value, np.ndarray) else items_of(value))
        return (slope - slope @ vector / (total := vector.sum())) / total


@dataclass(frozen=True)
class BranchRatesType(VectorType):
    """A relaxed clock's rates, which also serve as the tree that they scale."""

    def serves_as(self) -> tuple[str, ...]:
        return ("vector", "tree")


@dataclass(frozen=True)
class NumberOrVectorType(VectorType):
    """One number may stand for all of a vector's items."""

    def check(self, value: Any) -> Any:
        return self.item.check(value) if is_number(value) else super().check(value)

    def admits(self, other: Type) -> bool:
        return super().admits(other) or self.item.admits(other)

    def __str__(self) -> str:
        return f"{self.item} or a vector of them"


@dataclass(frozen=True)
class SummaryType(Type):
    """Rates that a value of its own class sums up, or else a plain vector with one for each site or branch."""

    def check(self, value: Any) -> Any:
        return value if isinstance(value, self.python) else vector_of(NON_NEGATIVE).check(value)


@dataclass(frozen=True)
class TreeType(Type):
    family: str = "tree"

    def check(self, value: Any) -> tree.Tree:
        super().check(value).require_lengths()
        if value.longest > LONGEST_BRANCH:
            raise Mismatch(f"a branch of length {value.longest:g} is too long to compute with")
        return value


@dataclass(frozen=True)
class TimeTreeType(TreeType):
    def check(self, value: Any) -> tree.Tree:
        topology = super().check(value).topology
        if len(topology.tips) < 2:
            raise Mismatch("the tree has a single tip")
        if len(odd := topology.forks):
            node = int(odd[-1])
            if node == topology.root and topology.degrees[node] == 3:
                raise Mismatch(
                    "the tree is unrooted", hint="it must be rooted and binary; BranchLengths takes any tree"
                )
            children = count(topology.degrees[node], "child", "children")
            raise Mismatch(f"the tree is not binary: {topology.describe(node)} has {children}")
        return value


@dataclass(frozen=True)
class CollectedType(Type):
    """A type whose value a program may also write out as a vector."""

    collect: Callable[[Any], Any] = tuple

    def check(self, value: Any) -> Any:
        items = items_of(value)
        return super().check(value) if items is None else self.collect(items)

    def admits(self, other: Type) -> bool:
        return super().admits(other) or type(other) is VectorType


@dataclass(frozen=True)
class OutcomeType(Type):
    """Whatever a table of probabilities lists."""

    def serves_as(self) -> tuple[str, ...]:
        return (self.name, "number", "vector", "String", "Boolean")

    def admits(self, other: Type) -> bool:
        return other is ANY or not set(self.serves_as()).isdisjoint(other.serves_as())


@dataclass(frozen=True)
class DistributionType(Type):
    family: str = "distribution"
    support: Type = Type("Any")

    def check(self, value: Any) -> Any:
        if not hasattr(value, "log_density"):
            raise self.mismatch(value)
        return value

    def serves_as(self) -> tuple[str, ...]:
        unbound_clock = self.support.serves_as() if isinstance(self.support, BranchRatesType) else ()
        return (self.family, *unbound_clock)


def vector_of(item: Type, size: int | None = None) -> VectorType:
    return VectorType("Vector" if item == ANY else f"Vector<{item.name}>", item=item, size=size)


def number_or_vector_of(item: Type) -> VectorType:
    return NumberOrVectorType(f"{item.name}|Vector", item=item)


def distribution_of(support: Type) -> DistributionType:
    return DistributionType(f"Distribution<{support.name}>", support=support)


def storage_type(support: Type) -> Type:
    """What a random variable can hold at all. A number outside its support is no error: its density is zero."""
    if isinstance(support, NumberType):
        return REAL
    if isinstance(support, VectorType) and isinstance(support.item, NumberType) and type(support) is not SimplexType:
        return vector_of(REAL, support.size)
    return support


def range_of(support: Type) -> tuple[float, float]:
    kind = support.item if isinstance(support, VectorType) else support
    return -math.inf if kind is REAL else 0, 1 if kind is PROBABILITY else math.inf


def file_kind(type: Type) -> str | None:
    """The kind of file that can hold a value of this type."""
    return "tree" if type.family == "tree" else "alignment" if type is ALIGNMENT else None


def _collect_taxa(items: Any) -> taxa.TaxonSet:
    names = [item if isinstance(item, str) else item.name for item in vector_of(_TAXON_OR_NAME).check(items)]
    if not names:
        raise Mismatch("got no taxa")
    taxa.require_unique(names, "the set of taxa", lambda _: None)
    return taxa.TaxonSet(tuple(map(str, names)))


def _collect_traits(items: Any) -> traits.Traits:
    pairs = vector_of(vector_of(ANY, 2)).check(items)
    names = _collect_taxa([name for name, _ in pairs]).names
    return traits.Traits(names, np.array([math.nan if x in (None, "NA") else REAL.check(x) for _, x in pairs]))


ANY = Type("Any")
NUMBER = NumberType("Real", convert=lambda number: number)  # an Integer stays one
REAL = NumberType("Real")
POSITIVE = NumberType("PositiveReal", allows=lambda x: x > 0)
NON_NEGATIVE = NumberType("NonNegativeReal", allows=lambda x: x >= 0)
PROBABILITY = NumberType("Probability", allows=lambda x: (x >= 0) & (x <= 1))
INTEGER = NumberType("Integer", allows=float.is_integer, convert=int)
COUNT = NumberType("PositiveInteger", allows=lambda x: x > 0 and x.is_integer(), convert=int)
INDEX = NumberType("NonNegativeInteger", allows=lambda x: x >= 0 and x.is_integer(), convert=int)
BOOLEAN = Type("Boolean", bool)
FLAG = FlagType("Boolean")
STRING = Type("String", str)
VECTOR = vector_of(ANY)
MATRIX = VectorType("Matrix", item=VECTOR)
SIMPLEX = SimplexType("Simplex", item=NON_NEGATIVE)
BRANCH_RATES = BranchRatesType("Vector<PositiveReal>", item=POSITIVE)
SITE_RATES = SummaryType("SiteRates", values.SiteRates, "vector")
Q_MATRIX = Type("QMatrix", values.RateMatrix)
TREE = TreeType("Tree", tree.Tree)
TIME_TREE = TimeTreeType("TimeTree", tree.Tree)
TREE_NODE = Type("TreeNode", tree.TreeNode)
TAXON = Type("Taxon", taxa.Taxon)
_TAXON_OR_NAME = Type("Taxon", (taxa.Taxon, str))
TAXON_SET = CollectedType("TaxonSet", taxa.TaxonSet, collect=_collect_taxa)
SEQUENCE = Type("Sequence", alignment.Row)
ALIGNMENT = CollectedType(
    "Alignment",
    alignment.Alignment,
    collect=lambda rows: alignment.Alignment.from_rows(vector_of(SEQUENCE).check(rows)),
)
TRAITS = CollectedType("Traits", traits.Traits, collect=_collect_traits)
CONSTRAINT = Type("Constraint", values.Constraint)
TERM = Type("Term", values.Term)
OUTCOME = OutcomeType("Outcome", (str, int, float, tuple, list, np.ndarray))
DISTRIBUTION = DistributionType("Distribution")

_BY_CLASS = (
    BOOLEAN,
    STRING,
    Q_MATRIX,
    SITE_RATES,
    TREE,
    TREE_NODE,
    TAXON,
    TAXON_SET,
    SEQUENCE,
    ALIGNMENT,
    TRAITS,
    CONSTRAINT,
    TERM,
)
_OTHERS = (
    REAL,
    POSITIVE,
    NON_NEGATIVE,
    PROBABILITY,
    INTEGER,
    COUNT,
    INDEX,
    VECTOR,
    MATRIX,
    SIMPLEX,
    OUTCOME,
    TIME_TREE,
    DISTRIBUTION,
)
NAMED = {known.name: known for known in (*_BY_CLASS, *_OTHERS)} | {"Number": REAL}


def named(name: str) -> Type | None:
    """The type that a name in a stack effect stands for."""
    outer, _, inner = name.removesuffix(">").partition("<")
    if inner and outer in ("Vector", "Matrix") and len(inner) < 100 and (item := named(inner)):
        return vector_of(item if outer == "Vector" else vector_of(item))
    return NAMED.get(outer)


def support_of(distribution: Any) -> Type:
    found = type_of(distribution)
    return found.support if isinstance(found, DistributionType) else found


def type_of(value: Any) -> Type:
    if isinstance(value, values.Symbolic):
        return value.type  # type: ignore[attr-defined]
    if is_number(value):
        return INTEGER if isinstance(value, int) else REAL
    if isinstance(value, tuple | list | np.ndarray):
        return vector_of(ANY, len(value))
    if hasattr(value, "log_density"):
        return DISTRIBUTION
    return next((known for known in _BY_CLASS if isinstance(value, known.python)), Type(type(value).__name__))


Anything = Annotated[Any, ANY]
Number = Annotated[float, NUMBER]
Real = Annotated[float, REAL]
PositiveReal = Annotated[float, POSITIVE]
NonNegativeReal = Annotated[float, NON_NEGATIVE]
Probability = Annotated[float, PROBABILITY]
Integer = Annotated[int, INTEGER]
Count = Annotated[int, COUNT]
Boolean = Annotated[bool, BOOLEAN]
String = Annotated[str, STRING]
Items = Annotated[list[Any], VECTOR]
Numbers = Annotated[list[float], vector_of(NUMBER)]
PositiveReals = Annotated[np.ndarray, vector_of(POSITIVE)]
NonNegativeReals = Annotated[np.ndarray, vector_of(NON_NEGATIVE)]
Simplex = Annotated[np.ndarray, SIMPLEX]
SiteRates = Annotated[values.SiteRates, SITE_RATES]
QMatrix = Annotated[values.RateMatrix, Q_MATRIX]
Tree = Annotated[tree.Tree, TREE]
TreeNode = Annotated[tree.TreeNode, TREE_NODE]
TaxonSet = Annotated[taxa.TaxonSet, TAXON_SET]
Alignment = Annotated[alignment.Alignment, ALIGNMENT]
Traits = Annotated[traits.Traits, TRAITS]
Constraint = Annotated[values.Constraint, CONSTRAINT]
Term = Annotated[values.Term, TERM]
