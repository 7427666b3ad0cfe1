"""Alignments of different genes, whose taxa need not be the same."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spforth.phylo import alphabets, taxa
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.cells import FIRST_NUMBERED, FIRST_SET, MOST_SETS
from spforth.text.errors import Error, listing, warn
from spforth.text.limits import FILE_BYTES


class Union(NamedTuple):
    names: tuple[str, ...]
    short_names: tuple[str, ...]
    headers: list[str]
    rows: list[list[int]]  # for each alignment, where its taxa are among the names


def union(alignments: Sequence[Alignment]) -> Union:
    """The taxa of all the alignments, in the order in which they first appear."""
    names: list[str] = []
    headers: list[str] = []
    rows = []
    cut: set[int] = set()  # the taxa that only a first word finds everywhere
    for alignment in alignments:
        found = taxa.find(alignment.headers, names, headers)
        taken = set(found)
        rows.append(own := list[int]())
        for name, header, row, by_name in zip(
            alignment.short_names, alignment.headers, found, taxa.find(alignment.short_names, names, headers)
        ):
            if row is not None:
                if taxa.key(names[row]) not in (taxa.key(name), taxa.key(header)):
                    names[row] = headers[row]  # only the whole header finds it in both
            elif by_name is not None and by_name not in taken:
                row = by_name
            else:
                row = len(names)
                names.append(name if by_name is None else header)
                headers.append(header)
            if taxa.key(headers[row]) != taxa.key(header):
                cut.add(row)
            own.append(row)
    short_names = tuple(names)
    if any(alignment.names != alignment.short_names for alignment in alignments):
        names = [name if row in cut else header for row, (name, header) in enumerate(zip(names, headers))]
    return Union(tuple(names), short_names, headers, rows)


def joined(left: Alignment, right: Alignment) -> Alignment:
    """The sites of one and then of the other, numbered anew. A taxon that one side lacks is missing there."""
    left, right = (side.table.whole() if side.table else side for side in (left, right))
    both = union([left, right])
    _require_one_kind(left, right)
    _warn_of_doubtful_taxa(left, right, both)
    sets = tuple(dict.fromkeys(left.sets + right.sets))
    if len(sets) > MOST_SETS:
        raise Error(f"an alignment may hold only {MOST_SETS} different sets of states")
    kind = np.promote_types(left.cells.dtype, right.cells.dtype)
    renumbered = np.arange(max(FIRST_NUMBERED, int(right.cells.max()) + 1), dtype=kind)
    renumbered[FIRST_SET : FIRST_SET + len(right.sets)] = [FIRST_SET + sets.index(each) for each in right.sets]
    shape = len(both.names), left.width + right.width
    FILE_BYTES.check(shape[0] * shape[1], "the joined alignment")
    cells = np.full(shape, ord("?"), dtype=kind)
    cells[both.rows[0], : left.width] = left.cells
    cells[both.rows[1], left.width :] = renumbered[right.cells]
    cells.flags.writeable = False
    return Alignment(
        both.names,
        cells,
        np.arange(shape[1]),
        [Row(header, "") for header in both.headers],
        "joined",
        sets,
        datatype=left.datatype if left.datatype == right.datatype else "",
        symbols=left.symbols if left.symbols == right.symbols else "",
        categories=left.categories if left.categories == right.categories else (),
        parts=((left, both.rows[0]), (right, both.rows[1])),
        title_of_parts=_title(left, right),
        first_words=both.short_names,
    )


def _title(left: Alignment, right: Alignment) -> str:
    first = left.title.removesuffix(" and more")
    return left.title if right.title == left.title else f"{first} and more"


def _require_one_kind(left: Alignment, right: Alignment) -> None:
    """One model reads all the sites, and one for proteins would take DNA without complaint."""
    these, those = alphabets.guess(left), alphabets.guess(right)
    if these.name != those.name:
        message = f"{these.name} data of {left.title} to {those.name} data of {right.title}"
        hint = "give each its own PhyloCTMC on one tree"
        if {left.datatype, right.datatype} == {"nucleotide", "protein"}:
            raise Error(f"concat cannot join {message}", hint=hint)
        warn(f"concat joins what look like {message}", hint=hint)
    elif these.name == "symbol" and alphabets.own_letters(left) != alphabets.own_letters(right):
        raise Error(f"concat cannot join {left.title} and {right.title}, which declare different symbols")
    if left.categories != right.categories and all(side.categories or not side.parts for side in (left, right)):
        lists = " and ".join(f"({listing(side.categories)})" for side in (left, right) if side.categories)
        warn(f"concat drops the names of the categories {lists}; each character keeps its own numbers from 0")


def _warn_of_doubtful_taxa(left: Alignment, right: Alignment, both: Union) -> None:
    if len(both.names) == len(left.names) + len(right.names):
        warn(f"{left.title} and {right.title} have no taxon in common", hint="concat matches taxa by name")
    for name, header, row in zip(right.short_names, right.headers, both.rows[1]):
        if name != header and taxa.key(both.headers[row]) not in (taxa.key(name), taxa.key(header)):
            warn(f"concat takes {both.headers[row]} and {header} for one taxon, {name}, by their first word")
            return
