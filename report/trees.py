"""A tree, drawn from left to right with a row for each tip."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, Transform

from spforth.phylo.tree import Topology, Tree
from spforth.report.figures import COLOURS, FAINT, INK, POINTS, RULE, colour, label

MOST_NAMED = 1200  # tips; more rows would pass the 200 inches of a PDF's page
TALL = 60  # tips, beyond which the scale is at both ends
BARS = COLOURS[5]


@dataclass(frozen=True)
class Drawing:
    """The sequences go by node, and may be empty."""

    tree: Tree
    is_timed: bool
    supports: Sequence[str]
    meaning: str = ""  # of the supports
    intervals: Sequence[tuple[float, float]] = ()  # of the ages
    marks: Sequence[str] = ()

    @property
    def is_to_scale(self) -> bool:
        return self.tree.has_lengths and 1e-200 < self.tree.height < 1e200

    def __call__(self, figure: Figure) -> None:
        topology, tips = self.tree.topology, len(self.tree.topology.tips)
        row = float(np.interp(tips, (5, 50, 200), (24, 13, 11))) if tips <= MOST_NAMED else 1000 / tips
        figure.set_size_inches(np.interp(tips, (5, 50, 500), (5.5, 7.5, 8.5)), (tips + 1) * row / POINTS)
        axes = figure.add_axes((0, 0, 1, 1), ylim=(tips, -1), yticks=[])
        axes.spines["left"].set_visible(False)
        x, y = self._across(), _rows(topology)
        self._branches(axes, x, y, min(1.1, row / 3))
        if tips <= MOST_NAMED:
            self._names(axes, x, y, min(10, 0.68 * row))
        bars = [[(low, y[n]), (high, y[n])] for n, (low, high) in enumerate(self.intervals) if topology.degrees[n]]
        axes.add_collection(LineCollection(bars, colors=BARS, linewidths=min(6, 0.4 * row), alpha=0.55, zorder=1))
        if self.is_timed and self.is_to_scale:
            _time_axis(axes, max([x.max(), *(high for _, high in self.intervals)]), tips > TALL)
        else:
            axes.set_axis_off()
            axes.set_xlim(-0.02 * x.max(), x.max() or 1)
            for place in ([tips, -1] if tips > TALL else [tips]) * self.is_to_scale:
                _scale_bar(axes, x.max(), place)
        self._key(axes, 34 if tips > TALL else 2)

    def _across(self) -> np.ndarray:
        if self.is_to_scale:
            return self.tree.ages if self.is_timed else self.tree.depths
        steps = np.zeros(len(self.tree.topology.labels))
        for node, parent in enumerate(self.tree.topology.parents):
            steps[parent] = max(steps[parent], steps[node] + 1)
        return steps[-1] - steps

    def _colours(self) -> dict[str, str]:
        return {mark: colour(index) for index, mark in enumerate(sorted(set(self.marks[:-1]) - {""}), 1)}

    def _branches(self, axes: Axes, x: np.ndarray, y: np.ndarray, width: float) -> None:
        elbows = [[(x[up], y[up]), (x[up], y[n]), (x[n], y[n])] for n, up in enumerate(self.tree.topology.parents)]
        axes.add_collection(LineCollection(elbows, colors=INK, linewidths=width, capstyle="projecting", clip_on=False))
        for mark, shade in self._colours().items():
            marked = [elbow[1:] for elbow, own in zip(elbows, self.marks) if own == mark]
            axes.add_collection(LineCollection(marked, colors=shade, linewidths=2.5 * width, capstyle="projecting"))

    def _names(self, axes: Axes, x: np.ndarray, y: np.ndarray, size: float) -> None:
        """A support lies on the far side of its branch from the parent, where no line crosses it."""
        topology, shades = self.tree.topology, self._colours()
        right, above, below = (_shifted(axes, axes.transData, *by) for by in ((4, 0), (-2, 2.5), (-2, -2.5)))
        for tip, name in zip(topology.tips, topology.taxa):
            shade = shades.get(self.marks[tip], INK) if self.marks else INK
            axes.text(x[tip], y[tip], label(name), size=size, color=shade, va="center_baseline", transform=right)
        for node in (node for node in topology.inner if self.supports[node]):
            is_lower = node != topology.root and y[node] > y[topology.parents[node]]
            text, (side, shift) = label(self.supports[node]), ("top", below) if is_lower else ("baseline", above)
            axes.text(x[node], y[node], text, size=0.8 * size, color=FAINT, ha="right", va=side, transform=shift)

    def _key(self, axes: Axes, clearance: float) -> None:
        topology = self.tree.topology
        notes = {
            f"Numbers are {self.meaning}.": self.meaning and len(topology.tips) <= MOST_NAMED,
            "Bars hold 95% of each age.": self.intervals,
            "Branches are not to scale.": not self.is_to_scale,
            "The root may be arbitrary.": not self.is_timed and topology.degrees[-1] > 2,
            f"The names of the {len(topology.tips):,} tips are left out.": len(topology.tips) > MOST_NAMED,
        }
        text = " ".join(note for note, applies in notes.items() if applies)
        lines = [Line2D([], [], color=c, linewidth=2.75, label=label(f"#{m}")) for m, c in self._colours().items()]
        if text or lines:
            key = axes.legend(
                handles=lines, title=text, ncols=8, loc="lower left", alignment="left", borderpad=0, borderaxespad=0
            )
            key.set_bbox_to_anchor((0, 1), _shifted(axes, axes.transAxes, 0, clearance))
            key.get_title().set_color(FAINT)


def _shifted(axes: Axes, transform: Transform, right: float, up: float) -> Transform:
    """By points."""
    return transform + ScaledTranslation(right / POINTS, up / POINTS, axes.figure.dpi_scale_trans)


def _rows(topology: Topology) -> np.ndarray:
    """Smaller clades go first, which makes a ladder that the eye can follow."""
    sizes, first = (topology.degrees == 0).astype(int), np.zeros(len(topology.labels))
    for node, parent in enumerate(topology.parents):
        sizes[parent] += sizes[node]
    for node in topology.inner[::-1]:
        children = sorted(topology.children[node], key=sizes.__getitem__)
        first[children] = first[node] + np.cumsum(sizes[children]) - sizes[children]
    rows = first
    for node in topology.inner:
        below = rows[topology.children[node]]
        rows[node] = (below.min() + below.max()) / 2
    return rows


def _time_axis(axes: Axes, oldest: float, is_tall: bool) -> None:
    axes.set(xlim=(1.02 * oldest, 0), xlabel="time before the youngest tip", axisbelow=True)
    axes.grid(axis="x", color=RULE, linewidth=0.6)
    axes.tick_params(top=is_tall, labeltop=is_tall)
    axes.spines["top"].set_visible(is_tall)


def _scale_bar(axes: Axes, height: float, row: float) -> None:
    power = 10 ** math.floor(math.log10(height / 4))
    length = max(step * power for step in (0.5, 1, 2, 5) if step * power <= height / 4)
    axes.plot([0, length], [row, row], color=INK, linewidth=1, marker="|", markersize=4, clip_on=False)
    axes.annotate(f"{length:g}", (length, row), (5, 0), textcoords="offset points", va="center", annotation_clip=False)
