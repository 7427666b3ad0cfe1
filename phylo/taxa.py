"""Taxon names, and how the names in two files are matched."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spforth.text.errors import Error, closest, listing
from spforth.text.source import Origin


@dataclass(frozen=True)
class Taxon:
    name: str

    def __str__(self) -> str:
        return f"taxon {self.name}"


@dataclass(frozen=True)
class TaxonSet:
    names: tuple[str, ...]

    def __str__(self) -> str:
        return f"taxa {listing(self.names, 3)}"


def key(name: str) -> str:
    """Space and underscore match each other, as do the two ways to encode an accent."""
    return (name if name.isascii() else unicodedata.normalize("NFC", name).replace("\xa0", " ")).replace(" ", "_")


def require_unique(names: Sequence[str], what: str, place: Callable[[int], Origin | None]) -> None:
    seen = set()
    for index, name in enumerate(map(key, names)):
        if name in seen:
            raise Error(f"the name {names[index]} is in {what} twice", place(index))
        seen.add(name)


def find(wanted: Sequence[str], names: Sequence[str], aliases: Sequence[str] = ()) -> list[int | None]:
    """For each wanted taxon, the row that answers to it, by its name or by its other spelling."""
    rows: dict[str, int] = {}
    for spellings in (names, aliases):
        rows.update((key(name), row) for row, name in enumerate(spellings))
    found = [rows.get(key(name)) for name in wanted]
    first = {row: index for index, row in reversed(list(enumerate(found)))}
    return [row if first[row] == index else None for index, row in enumerate(found)]


def match(
    tips: Sequence[str], names: Sequence[str], what: str, aliases: Sequence[str] = (), spare: bool = False
) -> list[int]:
    """The row of the data for each tip. With `spare`, the data may have rows left over."""
    rows = [row for row in find(tips, names, aliases) if row is not None]
    if len(rows) == len(tips) and (spare or len(rows) == len(names)):
        return rows
    raise mismatch(tips, names, what, aliases)


def mismatch(tips: Sequence[str], names: Sequence[str], what: str, aliases: Sequence[str] = ()) -> Error:
    found = find(tips, names, aliases)
    used = {key(names[row]) for row in found if row is not None}
    only_tree = [name for name, row in zip(tips, found) if row is None]
    only_data = [name for name in names if key(name) not in used]
    error = Error(f"the tree and {what} have different taxa")
    for side, lone in (("the tree", only_tree), (what, only_data)):
        if lone:
            error.notes.append(f"only in {side}: {listing(lone, 12)}")
    pairs = ((name, _likely(name, only_data[:2000])) for name in only_tree[:12])
    if likely := [f"{name} ~ {other}" for name, other in pairs if other]:
        error.notes.append(f"likely pairs: {listing(likely, 12)}")
    if len(only_tree) == len(tips) and all(tip.isdigit() for tip in tips):
        error.notes.append("numbers in a tree are names, not rows: replace them, or add a NEXUS TRANSLATE table")
    return error


def _likely(name: str, others: list[str]) -> str | None:
    cut_short = (other for other in others if other.startswith(name) or name.startswith(other))
    return closest(name, others) or next(cut_short, None)
