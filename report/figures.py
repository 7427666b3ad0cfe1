"""The look that all figures share, and their files."""

import io
import warnings
from collections.abc import Callable

from matplotlib import style
from matplotlib.figure import Figure

from spforth.text.errors import printable, shorten, warn

INK, FAINT, RULE = "#1a1a1a", "#5c5c5c", "#e4e4e4"
# Okabe and Ito's, which the colour-blind can tell apart, and then some more.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c510a", "#999999", "#bcbd22")
POINTS = 72  # in an inch
DOTS, MOST_DOTS = 200, 16_000  # of a PNG: in an inch, and along a side
LONGEST_NAME = 100
STYLE = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # a $ in a name is a $
    "text.hinting": "none",
    "svg.fonttype": "none",  # text can be searched and edited
    "pdf.fonttype": 42,
    "svg.hashsalt": "spforth",  # with no date either, a result always gives the same file
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "axes.linewidth": 0.6,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "legend.frameon": False,
}
UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(name: str) -> str:
    return shorten(printable(name), LONGEST_NAME)


def rendered(draw: Callable[[Figure], None], format: str) -> bytes:
    """As "svg", "png" or "pdf", whatever the user's own settings for matplotlib are."""
    file = io.BytesIO()
    with style.context(["default", STYLE]), warnings.catch_warnings(record=True, action="always") as caught:
        draw(figure := Figure())
        dots = min(DOTS, MOST_DOTS / figure.get_size_inches().max())
        figure.savefig(file, format=format, dpi=dots, bbox_inches="tight", metadata=UNDATED.get(format))
    if format != "svg" and any("missing from" in str(each.message) for each in caught):
        warn(f"the font lacks some letters of the names, so the {format.upper()} has boxes", hint="draw to .svg")
    return file.getvalue()
