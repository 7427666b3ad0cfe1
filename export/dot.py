"""DOT in the conventions of graphical models, and pictures drawn from it by Graphviz."""

import html
import math
import subprocess
import unicodedata
from collections import defaultdict
from typing import NamedTuple

import graphviz

from spforth.export.diagram import Shape, shapes_of
from spforth.export.plates import Plate, stack
from spforth.export.reading import Identifiers
from spforth.model.graph import ModelGraph
from spforth.text.errors import Error, shorten

FONT = "Helvetica,Arial,sans-serif"
INK, FAINT, PLATE, SHADE = "#1a1a1a", "#4d4d4d", "#999999", "#d4d4d4"
NAME_SIZE, DETAIL_SIZE, LEADING = 13, 9, 3
USUAL_CIRCLE, LARGEST_CIRCLE = 112, 150  # in points; words that need more get an ellipse
LONGEST_NAME = 200
STYLES = {
    "constant": {"shape": "box", "style": "filled"},
    "random": {"shape": "circle", "style": "filled"},
    "observed": {"shape": "circle", "style": "filled", "fillcolor": SHADE},
    "deterministic": {"shape": "ellipse", "style": "filled,dashed"},
    "constraint": {"shape": "hexagon", "style": "filled", "penwidth": "2"},
    "term": {"shape": "hexagon", "style": "filled"},
}
INSTALL = "install Graphviz (apt install graphviz, brew install graphviz, or see graphviz.org), or export --dot"


class Line(NamedTuple):
    text: str
    size: int
    colour: str = INK


def write(graph: ModelGraph, name: str, plates: bool) -> str:
    shapes = shapes_of(graph)
    placed = stack(shapes) if plates else {shape: [] for shape in shapes}
    names = Identifiers([])
    ids = {shape: names.fresh(shorten(shape.name or shape.lines[0].partition("(")[0])) for shape in placed}
    picture = graphviz.Digraph(
        Identifiers([]).fresh(name),
        graph_attr={"fontname": FONT, "nodesep": "0.3", "ranksep": "0.3", "pad": "0.1"},
        node_attr={"fontname": FONT, "color": INK, "fillcolor": "white", "margin": "0.1,0.06", "height": "0.4"},
        edge_attr={
            "fontname": FONT,
            "fontsize": str(DETAIL_SIZE),
            "fontcolor": FAINT,
            "color": INK,
            "arrowsize": "0.7",
        },
    )
    _add_shapes(picture, placed, ids)
    for shape in placed:
        labels = defaultdict(list)
        for arrow in shape.arrows:
            labels[arrow.source, arrow.attaches].append(arrow.label)
        for (source, attaches), parameters in labels.items():
            text = ", ".join(filter(None, parameters))
            style = {"style": "dotted", "arrowhead": "empty"} if attaches else {}
            if placed[source] != placed[shape] and not attaches:  # kept short, its label stays off the plate's edge
                style["weight"] = "3"
            picture.edge(ids[source], ids[shape], f"  {text} " if text else None, **style)
    return picture.source


def _add_shapes(picture: graphviz.Digraph, placed: dict[Shape, list[Plate]], ids: dict[Shape, str]) -> None:
    clusters: dict[Plate, graphviz.Digraph] = {}
    nesting = []
    words = {shape: _lines(shape) for shape in placed}
    needed = [_diameter(lines) for shape, lines in words.items() if STYLES[shape.role]["shape"] == "circle"]
    circle = max((diameter for diameter in needed if diameter <= USUAL_CIRCLE), default=0)  # one size for most
    for shape, plates in placed.items():
        holder = picture
        for plate in plates:
            if plate not in clusters:
                clusters[plate] = graphviz.Digraph(f"cluster_{len(clusters) + 1}", graph_attr=_plate_attributes(plate))
                nesting.append((holder, clusters[plate]))
            holder = clusters[plate]
        holder.node(ids[shape], **_attributes(shape, words[shape], circle))
    for holder, cluster in reversed(nesting):  # a subgraph is copied as it is added, so the inner ones go first
        holder.subgraph(cluster)


def _plate_attributes(plate: Plate) -> dict[str, str]:
    label = _label([Line(plate.label, 11)])
    return {"label": label, "labelloc": "b", "labeljust": "r", "style": "rounded", "color": PLATE, "margin": "12"}


def _attributes(shape: Shape, lines: list[Line], circle: float) -> dict[str, str]:
    attributes = {"label": _label(lines), **STYLES[shape.role]}
    if shape.initial:
        attributes["tooltip"] = _tooltip(f"init {shape.initial}")
    return attributes | _outline(attributes["shape"], lines, circle)


def _lines(shape: Shape) -> list[Line]:
    drawn = shape.role in ("random", "observed")
    lines = [Line(text, NAME_SIZE) for text in shorten(shape.name, LONGEST_NAME).split("\n") if shape.name]
    details = [f"~ {shape.lines[0]}", *shape.lines[1:]] if drawn else shape.lines
    if not shape.name:
        lines, details = [Line(details[0], 11)], details[1:]
    lines += [Line(text, DETAIL_SIZE) for detail in details for text in _wrapped(detail, 24 if drawn else 36)]
    return lines + [Line(shape.data, DETAIL_SIZE, FAINT)] * bool(shape.data)


def _wrapped(text: str, width: int) -> list[str]:
    """A long line is broken once, where its value or its arguments start."""
    if len(text) > width:
        for mark, before, after in ((" = ", "", "= "), ("(", "", "(")):
            head, found, tail = text.partition(mark)
            if found and head.removeprefix("~ ").isidentifier() and len(head) > 4:
                return [head + before, after + tail]
    return [text]


def _outline(shape: str, lines: list[Line], circle: float) -> dict[str, str]:
    """Graphviz fits a round shape to the corners of the label's box, which leaves it far larger than its words."""
    if shape == "box":
        return {}
    width = height = max(circle, _diameter(lines))
    if shape != "circle" or width > LARGEST_CIRCLE:
        shape, corners = shape.replace("circle", "ellipse"), _corners(lines)
        half = corners[0][1] * (1 if shape == "hexagon" else 1.35) + 7
        room = [1 - y / half / 2 if shape == "hexagon" else math.sqrt(1 - (y / half) ** 2) for _, y in corners]
        width, height = 2 * max(1.3 * half, *(x / share for (x, _), share in zip(corners, room))), 2 * half
    return {"shape": shape, "fixedsize": "shape", "width": f"{width / 72:.2f}", "height": f"{height / 72:.2f}"}


def _diameter(lines: list[Line]) -> float:
    return 2 * max(math.hypot(x, y) for x, y in _corners(lines)) + 4


def _corners(lines: list[Line]) -> list[tuple[float, float]]:
    """How far each line reaches from the centre, across and up or down."""
    corners, top = [], -sum(line.size + LEADING for line in lines) / 2
    for line in lines:
        bottom = top + line.size + LEADING
        corners.append((_width(line) / 2 + 4, max(-top, bottom)))
        top = bottom
    return corners


def _width(line: Line) -> float:
    """Roughly, and the same on every machine."""

    def ems(character: str) -> float:
        if character in "mwMW@%" or unicodedata.east_asian_width(character) in "WF":
            return 0.95
        return 0.3 if character in " .,:;'!|()[]fijlrtI" else 0.7 if character.isupper() else 0.57

    return line.size * sum(map(ems, _visible(line.text)))


def _label(lines: list[Line]) -> str:
    cells = (
        f'<tr><td><font point-size="{line.size}" color="{line.colour}">{_markup(line.text)}</font></td></tr>'
        for line in lines
    )
    return f'<<table border="0" cellspacing="1" cellpadding="0">{"".join(cells)}</table>>'


def _markup(text: str) -> str:
    return html.escape(_visible(text)).replace("\\", "\\\\").replace("]", "&#93;") or " "


def _tooltip(text: str) -> str:
    """Graphviz decodes a tooltip's entities, and then its backslashes twice."""
    return _visible(text).replace("&", "&amp;").replace('"', "&quot;").replace("\\", "\\" * 4)


def _visible(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def render(source: str, format: str) -> str | bytes:
    if format == "png":  # sharp enough to print
        source = source.replace("{\n", "{\n\tdpi=200\n", 1)
    try:
        picture = graphviz.pipe("dot", format, source.encode(), quiet=True)
    except graphviz.ExecutableNotFound:
        raise Error(f"{format.upper()} is drawn by Graphviz's dot, which is not on the PATH", hint=INSTALL) from None
    except subprocess.CalledProcessError as failure:
        reason = shorten(failure.stderr.decode(errors="replace").strip(), 300) or f"exit status {failure.returncode}"
        raise Error(f"Graphviz could not draw the model: {reason}") from None
    except OSError as fault:
        raise Error(f"cannot run Graphviz's dot: {fault.strerror}", hint=INSTALL) from None
    return picture.decode() if format == "svg" else picture
