"""The catalogue. Importing a module here declares its components."""

from spforth.model.components import (
    arithmetic,
    chains,
    clocks,
    constraints,
    data,
    distributions,
    mixtures,
    sequences,
    site_rates,
    substitution,
    tables,
    traits,
    tree_priors,
    trees,
)

__all__ = [
    "arithmetic",
    "chains",
    "clocks",
    "constraints",
    "data",
    "distributions",
    "mixtures",
    "sequences",
    "site_rates",
    "substitution",
    "tables",
    "traits",
    "tree_priors",
    "trees",
]
