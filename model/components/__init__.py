"""The catalogue. Importing a module here declares its components."""

from spforth.model.components import (
    arithmetic,
    clocks,
    constraints,
    data,
    distributions,
    mixtures,
    sequences,
    site_rates,
    substitution,
    traits,
    tree_priors,
    trees,
)

__all__ = [
    "arithmetic",
    "clocks",
    "constraints",
    "data",
    "distributions",
    "mixtures",
    "sequences",
    "site_rates",
    "substitution",
    "traits",
    "tree_priors",
    "trees",
]
