"""Plates: the turns of a macro loop that made the same shapes are drawn once."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import networkx as nx

from spforth.export.diagram import Shape
from spforth.text.errors import shorten
from spforth.text.source import Origin, Turn
from spforth.text.spelling import unquote

NUMBERS = re.compile(r"((?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?(?![\w.]))")


@dataclass(eq=False)
class Plate:
    label: str


@dataclass
class Copy:
    """The shapes that were made for one value of a loop's variable."""

    variable: str
    value: str
    shapes: list[Shape]


def stack(shapes: list[Shape]) -> dict[Shape, list[Plate]]:
    """The shapes that remain, each with the plates that it lies on, outermost first."""
    turns = {shape: _turns(shape.origin) for shape in shapes}
    plates: dict[Shape, list[Plate]] = {shape: [] for shape in shapes}
    for depth in reversed(range(max(map(len, turns.values()), default=0))):
        children = defaultdict(list)
        for shape in plates:
            for arrow in shape.arrows:
                children[arrow.source].append((shape, arrow.label))
        kept: dict[Shape, Shape] = {}
        for copies in _loops({shape: turns[shape][depth] for shape in plates if len(turns[shape]) > depth}):
            alike = defaultdict(list)
            for copy in copies:
                alike[_structure(copy, children, plates)].append(copy)
            for group in (group for group in alike.values() if len(group) > 1):
                plate = Plate(_plate_label(group))
                for twins in zip(*(copy.shapes for copy in group)):
                    _merge_words(twins, group)
                    plates[twins[0]].insert(0, plate)
                    kept |= dict.fromkeys(twins[1:], twins[0])
        plates = {shape: under for shape, under in plates.items() if shape not in kept}
        for shape in plates:
            shape.arrows = list(dict.fromkeys(replace(a, source=kept.get(a.source, a.source)) for a in shape.arrows))
    return plates


def _turns(origin: Origin | None) -> list[Turn]:
    """Outermost first, and one for each run of a loop."""
    steps = reversed(list(origin.steps())) if origin else ()
    found: dict[Origin, Turn] = {}
    for step in steps:
        if isinstance(step, Turn):
            found.setdefault(step.origin, step)
    return list(found.values())


def _loops(turn_of: dict[Shape, Turn]) -> list[list[Copy]]:
    """The copies of each loop. A loop that takes up what another made for the same values counts as part of it."""
    runs: dict[Origin, dict[Turn, int]] = defaultdict(dict)
    for turn in turn_of.values():
        runs[turn.origin].setdefault(turn, len(runs[turn.origin]))
    distinct: dict[Hashable, int] = {}
    values = {run: distinct.setdefault(tuple(t.value for t in turns), len(distinct)) for run, turns in runs.items()}
    joined = nx.utils.UnionFind(runs)
    for shape, turn in turn_of.items():
        for earlier in (turn_of[arrow.source] for arrow in shape.arrows if arrow.source in turn_of):
            siblings = _enclosing(earlier) is _enclosing(turn) and values[earlier.origin] == values[turn.origin]
            if siblings and earlier.value == turn.value:
                joined.union(earlier.origin, turn.origin)
    loops: dict[Origin, dict[int, Copy]] = defaultdict(dict)
    for shape, turn in turn_of.items():
        copies, position = loops[joined[turn.origin]], runs[turn.origin][turn]
        copies.setdefault(position, Copy(turn.variable, unquote(turn.value), [])).shapes.append(shape)
    return [list(copies.values()) for copies in loops.values()]


def _enclosing(turn: Turn) -> Turn | None:
    return next((step for step in turn.origin.steps() if isinstance(step, Turn)), None)


def _structure(
    copy: Copy, children: dict[Shape, list[tuple[Shape, str]]], plates: dict[Shape, list[Plate]]
) -> Hashable:
    """All that must agree between copies: their components, inner plates, and arrows within, in and out."""
    place = {shape: index for index, shape in enumerate(copy.shapes)}
    return tuple(
        (
            shape.role,
            shape.origin and (shape.origin.source.name, shape.origin.start),
            shape.components,
            len(shape.lines),
            tuple(plate.label for plate in plates[shape]),
            tuple((place.get(arrow.source, arrow.source), arrow.label) for arrow in shape.arrows),
            frozenset(use for use in children[shape] if use[0] not in place),
        )
        for shape in copy.shapes
    )


def _plate_label(copies: list[Copy]) -> str:
    values = [copy.value for copy in copies]
    if re.fullmatch(r"-?[0-9]{1,18}", values[0]) and values == [str(int(values[0]) + i) for i in range(len(values))]:
        values = [values[0], "...", values[-1]] if len(values) > 3 else values
    shown = [shorten(value, 20) for value in values]
    if len(values) > 5:
        return f"{copies[0].variable} = {shown[0]}, {shown[1]}, ..., {shown[-1]} ({len(values):,})"
    return f"{copies[0].variable} = {', '.join(shown)}"


def _merge_words(twins: Sequence[Shape], copies: list[Copy]) -> None:
    first = twins[0]
    first.name = _merged([twin.name for twin in twins], copies, is_name=True)
    first.lines = [_merged(lines, copies) for lines in zip(*(twin.lines for twin in twins))]
    first.data = _merged([twin.data for twin in twins], copies)
    first.initial = _merged([twin.initial for twin in twins], copies)


def _merged(texts: Sequence[str], copies: list[Copy], is_name: bool = False) -> str:
    """One text for all copies: the loop's variable where they hold its value, and a range where numbers differ."""
    if len(set(texts)) == 1:
        return texts[0]
    pieces = [NUMBERS.split(text) for text in texts]
    if not is_name and len(pieces[0]) > 1 and len(set(map(len, pieces))) == 1:
        return "".join(_merged_piece(column, copies, index % 2 == 1) for index, column in enumerate(zip(*pieces)))
    return _merged_piece(texts, copies, is_number=False, is_name=is_name)


def _merged_piece(texts: Sequence[str], copies: list[Copy], is_number: bool, is_name: bool = False) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    if parts := _around_value(texts, copies):
        if not any(parts):
            return copies[0].variable
        if not is_number:
            return f"[{copies[0].variable}]".join([part.removesuffix("_") for part in parts[:-1]] + parts[-1:])
    if is_number:
        ordered = sorted(texts, key=lambda text: float(text.replace(",", "")))
        return f"{ordered[0]}–{ordered[-1]}"
    start = texts[0][: next(i for i, column in enumerate(zip_longest(*texts)) if len(set(column)) > 1)]
    return f"{texts[0]} ... {texts[-1]}" if is_name or len(texts[0]) + len(texts[-1]) < 30 else f"{start}..."


def _around_value(texts: Sequence[str], copies: list[Copy]) -> list[str] | None:
    """The parts that give each copy's text when they are joined by its value."""
    parts = texts[0].split(value) if (value := copies[0].value) else []
    once = ([value.join(parts[:cut]), value.join(parts[cut:])] for cut in range(1, len(parts)))
    fitting = (guess for guess in (parts, *once) if all(c.value.join(guess) == t for c, t in zip(copies, texts)))
    return next(fitting, None)
