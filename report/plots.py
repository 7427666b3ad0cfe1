"""Numbers along the sites, and along the chains."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from spforth.report.figures import FAINT, colour, label

WIDTH = 9  # inches
MOST_POINTS = 1000  # along a line; the eye sees no more, and the page stays small
BINS = 200


def sites(figure: Figure, name: str, logs: np.ndarray, classes: Mapping[str, np.ndarray]) -> None:
    """Each site's log-likelihood, above the probabilities of its classes if it has any."""
    window = math.ceil(len(logs) / MOST_POINTS)
    bounds = np.append(np.arange(0, len(logs), window), len(logs))

    def means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, bounds[:-1]) / np.diff(bounds)

    figure.set_size_inches(WIDTH, 2.8 if classes else 1.4)
    panels = figure.subplots(1 + bool(classes), sharex=True, squeeze=False, gridspec_kw={"left": 0, "right": 1})[:, 0]
    heights = np.nan_to_num(means(logs), nan=np.nan, neginf=np.nan)
    panels[0].stairs(heights, bounds + 0.5, baseline=None, color=colour(0), linewidth=0.7)
    panels[0].set(title=label(name), ylabel="log-likelihood", xlim=(0.5, len(logs) + 0.5))
    panels[-1].set_xlabel("site" if window == 1 else f"site, in means of {window:,}")
    panels[-1].locator_params(axis="x", integer=True)
    if classes:
        tops = np.cumsum([np.zeros(len(heights)), *map(means, classes.values())], axis=0)
        bands = [
            panels[1].stairs(top, bounds + 0.5, baseline=bottom, fill=True, color=colour(index), linewidth=0)
            for index, (bottom, top) in enumerate(pairwise(tops))
        ]
        panels[1].set(ylabel="probability of class", ylim=(0, 1))
        panels[1].legend(bands, list(map(label, classes)), loc="upper left", bbox_to_anchor=(0, -0.4), ncols=8)


def chains(figure: Figure, quantities: Mapping[str, np.ndarray], draws: int) -> None:
    """A row for each array of chains x draws, which may be thinned from `draws`: its traces, and their densities."""
    figure.set_size_inches(WIDTH, 1.45 * len(quantities) - 0.5)
    grid = {"width_ratios": (4, 1), "wspace": 0.03, "hspace": 0.53, "left": 0, "right": 1, "bottom": 0, "top": 1}
    rows = figure.subplots(len(quantities), 2, sharey="row", squeeze=False, gridspec_kw=grid)
    for (trace, density), (name, drawn) in zip(rows, quantities.items()):
        step, span = math.ceil(drawn.shape[1] / MOST_POINTS), (drawn.min(), drawn.max())
        for index, chain in enumerate(drawn):
            places = np.linspace(1, draws, len(chain))
            trace.plot(places[::step], chain[::step], color=colour(index), linewidth=0.5, alpha=0.75)
            density.plot(_density(chain, span), np.linspace(*span, BINS), color=colour(index), linewidth=1)
        trace.set(title=label(name), xlim=(0, draws))
        trace.locator_params(nbins=4, axis="y")
        density.set_xlim(left=0)
        density.set_axis_off()
    rows[-1, 0].set_xlabel("draw, after the warm-up")
    lines = rows[0, 1].lines
    names = [f"chain {index + 1}" for index in range(len(lines))]
    figure.legend(lines, names, loc="lower right", bbox_to_anchor=(1, 1), ncols=6, labelcolor=FAINT)


def _density(chain: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """A kernel estimate with Silverman's width, reflected at the ends, which may be the bounds of a parameter."""
    places = (chain - span[0]) / (span[1] - span[0]) * BINS
    spread = min(places.std(), np.ptp(np.percentile(places, [25, 75])) / 1.34)
    counts = np.histogram(places, BINS, (0, BINS))[0]
    return gaussian_filter1d(counts / len(chain), max(1, 0.9 * spread * len(chain) ** -0.2))
