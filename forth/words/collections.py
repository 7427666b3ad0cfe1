"""Vectors, and the words that treat an alignment as one of sites."""

from collections.abc import Sequence
from typing import Any

from spforth.forth.code import Effect, Marker
from spforth.forth.dictionary import primitive, word
from spforth.forth.effects import top_count
from spforth.forth.interpreter import Forth
from spforth.forth.machine import Machine, known
from spforth.model import types
from spforth.model.building import apply
from spforth.model.catalogue import CATALOGUE
from spforth.model.components.data import SITE_COUNT
from spforth.model.components.partitions import JOINED, WITH_STATE_COUNT, state_counts
from spforth.model.nodes import Node, VectorNode, as_argument, fixed_value, is_fixed, plain, unaliased
from spforth.model.values import Vector, is_number, items_of, show, to_stack
from spforth.phylo.taxa import TaxonSet
from spforth.text.errors import Error
from spforth.text.limits import ITEMS
from spforth.text.source import Literal


def elements(machine: Machine, vector: Any, name: str) -> Sequence[Any]:
    """The items of a vector. Those of a random one are nodes, so its length has to be known."""
    if isinstance(inner := unaliased(vector), VectorNode):
        return inner.items
    vector = plain(vector)
    if isinstance(vector, Node) and isinstance(vector.type, types.VectorType) and vector.type.size is not None:
        element, origin = CATALOGUE["vectorElement"], machine.here()
        ITEMS.check(vector.type.size, "this vector")
        return [apply(element, {"vector": vector, "index": index}, origin) for index in range(vector.type.size)]
    if isinstance(vector, TaxonSet):
        return vector.names
    if (items := items_of(vector)) is None:
        items = known(vector, types.VECTOR, name, "vector")
    return items if type(items) is Vector else to_stack(list(items))


@primitive("[", "( -- ... )", example=("[ 1 2 + 4 ]", "[3 4]"))
def open_vector(forth: Forth) -> None:
    """Start a vector."""
    forth.stack.append(Marker(forth.code.origins[forth.counter - 1]))


@primitive("]", "( ... -- vector )")
def close_vector(forth: Forth) -> None:
    """Make a vector of all that lies above the `[`."""
    stack = forth.stack
    for index in reversed(range(len(stack))):
        if type(stack[index]) is Marker:
            stack[index:] = [Vector(stack[index + 1 :])]
            return
    raise Error("this ] has no [ before it", hint="a [ is an item on the stack, which a stack word can drop")


@word("length", "( vector -- n )", example=("[ 5 6 7 ] length", "3"))
def length(forth: Forth, vector: Any) -> Any:
    """The number of items in a vector, characters in a string or sites in an alignment."""
    found = types.type_of(vector)
    if found is types.ALIGNMENT:
        return apply(SITE_COUNT, {"alignment": vector}, forth.here())
    if found is types.STRING:
        return len(known(vector, types.STRING, "length", "string"))
    return getattr(found, "size", None) or len(elements(forth, vector, "length"))


@word("range", "( n:NonNegativeInteger -- vector )", example=("4 range", "[0 1 2 3]"))
def range_(forth: Forth, n: int) -> Vector:
    """The integers from 0 to n - 1."""
    ITEMS.check(n, "this vector")
    return Vector(range(n))


@word("concat", "( a b -- ab )", example=('[ 1 ] [ 2 3 ] concat "gene" 2 concat', "[1 2 3] gene2"))
def concat(forth: Forth, a: Any, b: Any) -> Any:
    """Join two vectors, a string and a string or number, or two alignments, whose taxa are matched by name."""
    if types.ALIGNMENT in (types.type_of(a), types.type_of(b)):
        return apply(JOINED, {"first": a, "second": b}, forth.here())
    if types.type_of(a) is types.STRING:
        a, b = known(a, types.STRING, "concat", "a"), plain(b)
        b = show(int(b) if b == int(b) else b) if is_number(b) else known(b, types.STRING, "concat", "b")
        ITEMS.check(len(a) + len(b), "this string")
        return Literal.within(a.folder, a + b) if isinstance(a, Literal) else a + b
    these, those = elements(forth, a, "concat"), elements(forth, b, "concat")
    ITEMS.check(len(these) + len(those), "this vector")
    return Vector((*these, *those))


@word(
    "byStateCount",
    "( alignment -- pairs )",
    example=('[ "a" "0202" sequence "b" "1412" sequence ] byStateCount { unpack length 2 pack } each', "[[1 1] [2 3]]"),
    release=2,
)
def by_state_count(forth: Forth, alignment: Any) -> Vector:
    """[ k part ] for each number k of states seen in a character. Each character is recoded from 0, in their order."""
    data = as_argument(alignment, forth.here())
    # Each part checks the counts again, so the data are not marked as consulted and may still be replaced.
    counts = state_counts(
        known(fixed_value(data) if is_fixed(data) else data, types.ALIGNMENT, "byStateCount", "alignment")
    )
    given = {"alignment": data, "counts": Vector(counts)}
    return Vector(Vector((k, apply(WITH_STATE_COUNT, given | {"states": k}, forth.here()))) for k in counts)


@word(
    "pack",
    "( ... k:NonNegativeInteger -- tuple )",
    effect_on=lambda items: None if (k := top_count(items)) is None else Effect(k + 1, 1),
    example=("1 2 3 2 pack", "1 [2 3]"),
)
def pack(forth: Forth, k: int) -> None:
    """Make a vector of the top k items."""
    forth.stack.append(Vector(forth.take(k, "pack")))


@word("unpack", "( tuple -- ... )", example=("[ 1 2 ] unpack", "1 2"))
def unpack(forth: Forth, vector: Any) -> None:
    """Push the items of a vector."""
    items = elements(forth, vector, "unpack")
    ITEMS.check(len(forth.stack) + len(items), "the stack")
    forth.stack += items
