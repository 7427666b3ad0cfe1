"""Constraints. One that is named with `=` adds nothing to the log-prior while it holds, and -inf once broken."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from spforth.kernels.tolerances import AGE_ROUNDING
from spforth.model import types, values
from spforth.model.catalogue import component, never
from spforth.model.types import Anything, Constraint, Real, TaxonSet
from spforth.model.values import brief, equal, is_number, items_of
from spforth.phylo.taxa import find
from spforth.phylo.tree import Topology, Tree
from spforth.text.errors import Error, listing

Shape = Annotated[Tree, types.Type("Tree", Tree, "tree")]  # it needs no lengths


def _exact(value: object) -> str:
    return brief(value, digits=12)


@component("LessThan", lowering=("below", "left", "right"))
def less_than(left: Real, right: Real) -> Constraint:
    """Requires that left < right."""
    return values.Constraint(left < right, f"{_exact(left)} is less than {_exact(right)}", (right - left,))


@component("GreaterThan", lowering=("below", "right", "left"))
def greater_than(left: Real, right: Real) -> Constraint:
    """Requires that left > right."""
    return values.Constraint(left > right, f"{_exact(left)} is greater than {_exact(right)}", (left - right,))


def _leaves(left: Any, right: Any) -> Iterator[tuple[Any, Any]]:
    """What stands in the same places, as far down as two values have the same form."""
    if isinstance(left, Tree) and isinstance(right, Tree) and left.topology == right.topology and left.has_lengths:
        left, right = left.lengths, right.lengths
    these, those = items_of(left), items_of(right)
    if these is None or those is None or len(these) != len(those):
        yield left, right
    else:
        for pair in zip(these, those):
            yield from _leaves(*pair)


@component("Equals")
def equals(left: Anything, right: Anything) -> Constraint:
    """Requires that two values are equal; numbers need agree only to 12 digits."""
    pairs = list(_leaves(left, right))
    numbers = [(a, b) for a, b in pairs if is_number(a) and is_number(b)]
    holds = all(
        math.isclose(a, b, rel_tol=AGE_ROUNDING) if is_number(a) and is_number(b) else equal(a, b) for a, b in pairs
    )
    return values.Constraint(holds, f"{_exact(left)} equals {_exact(right)}", gaps=tuple(a - b for a, b in numbers))


@component("Bounded", lowering=("between", "value", "lower", "upper"))
def bounded(value: Real, lower: Real, upper: Real) -> Constraint:
    """Requires that lower <= value <= upper."""
    if lower > upper:
        raise Error(f"Bounded needs lower at most upper, but got {brief(lower)} and {brief(upper)}")
    slack = AGE_ROUNDING * abs(value)
    claim = f"{_exact(value)} lies between {_exact(lower)} and {_exact(upper)}"
    return values.Constraint(lower - slack <= value <= upper + slack, claim, (value - lower, upper - value))


def _is_clade(topology: Topology, names: Sequence[str]) -> bool:
    """In postorder a subtree is a range that ends at its root."""
    first = last = topology.common_ancestor(names)
    while topology.children[first]:
        first = topology.children[first][0]
    return int((topology.degrees[first : last + 1] == 0).sum()) == len(names)


@component("Monophyly", sees_root=never, lowering=("clade", "tree", "taxa"), release=2)
def monophyly(tree: Shape, taxa: TaxonSet) -> Constraint:
    """Requires that the taxa are a clade. If the root has three or more children, one side of any branch will do."""
    topology = tree.topology
    holds = _is_clade(topology, taxa.names)
    clade = tuple(topology.taxa[tip] for tip in find(taxa.names, topology.taxa) if tip is not None)
    if not holds and topology.degrees[-1] > 2:
        holds = _is_clade(topology, list(set(topology.taxa).difference(clade)))
    return values.Constraint(holds, f"{listing(clade)} are a clade", clade=clade)
