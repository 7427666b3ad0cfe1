"""Tips whose dates are ranges or variables.

BEAST's ages run back from where its youngest tip starts, and ours from wherever the youngest is now. They agree only
if no such tip can become the youngest.
"""

from typing import NamedTuple

import numpy as np

from spforth.export.analysis import Analysis
from spforth.export.reading import Inexpressible, underlying
from spforth.model.nodes import Variable, is_fixed
from spforth.model.random_dates import random_dates
from spforth.phylo.dates import Dates

INSIDE = 1e-3  # of a range's width: how far a start is kept from its ends


class MovingTip(NamedTuple):
    tree: Variable
    taxon: str
    youngest: float  # of the ages that it may have
    oldest: float
    variable: Variable | None  # its date, unless that is a range


def moving_tips(analysis: Analysis, tree: Variable) -> list[MovingTip]:
    """It may give the tree another start."""
    dates, taxa = analysis.value(tree.definition).tip_dates, analysis.value(tree).topology.taxa
    variables = _variables(analysis, tree)
    if not (dates and analysis.unknown(tree)):
        return []
    firsts, lasts = dates.ends(taxa)
    for taxon, variable in variables.items():
        firsts[taxa.index(taxon)], lasts[taxa.index(taxon)] = analysis.value(variable.definition).bounds
    moves = firsts < lasts
    latest = lasts[~moves].max(initial=-np.inf)
    if (lasts > latest).any():
        taxon = taxa[lasts.argmax()]
        what = f'the date "{variables[taxon].name}"' if taxon in variables else "a range of dates"
        raise Inexpressible(f"{what} may make {taxon} the youngest tip, and BEAST's ages would not follow that")
    for variable in (variable for variable in variables.values() if analysis.value(variable) == latest):
        raise Inexpressible(f'the date "{variable.name}" starts as the latest, from which it could not move')
    _start_inside(analysis, tree, dates)
    return [
        MovingTip(tree, taxa[tip], latest - lasts[tip], latest - firsts[tip], variables.get(taxa[tip]))
        for tip in np.flatnonzero(moves)
    ]


def _variables(analysis: Analysis, tree: Variable) -> dict[str, Variable]:
    """By taxon. In BEAST the tip's age is in the state, so the variable must be that one date and nothing else."""
    free = [variable for variable in analysis.counted if variable.is_random and analysis.unknown(variable)]
    every = random_dates(analysis.graph, free)
    found: dict[str, Variable] = {}
    for taxon, date in (pair for own in every if own.tree is tree for pair in own.by_taxon(analysis.state).items()):
        if not isinstance(date, Variable):
            raise Inexpressible(f"the date of {taxon} is computed from a variable, but must be the variable itself")
        if date in found.values() or any(date in other.variables for other in every if other.tree is not tree):
            raise Inexpressible(f'"{date.name}" dates several tips, which it cannot move together')
        if underlying(date.definition).component.name == "Uniform" and not is_fixed(date.definition):
            raise Inexpressible(f'the date "{date.name}" needs bounds that are constants')
        found[taxon] = date
    return found


def _start_inside(analysis: Analysis, variable: Variable, dates: Dates) -> None:
    """On an end of its range, rounding may leave a tip with no density, and no factor moves one from the age 0."""
    tree = analysis.value(variable)
    firsts, lasts = dates.ends(tree.topology.taxa)
    own, margins = tree.dates[tree.topology.tips], INSIDE * (lasts - firsts)
    inside = np.clip(own, firsts + margins, lasts - margins)
    if ((inside != own) & (margins > 0)).any():
        start = tree.with_tips_at(tree.topology.tips, inside) or dates.imposed_on(tree)
        analysis.restart(variable, start, "with no tip on an end of its range of dates")
