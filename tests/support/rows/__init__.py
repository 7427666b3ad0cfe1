"""The table of every component: the rows of `components.py`, and those of each module here."""

from importlib import import_module
from pkgutil import iter_modules

from support import components

MODULES = [components, *(import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))]
DENSITIES, VALUES, OPERATIONS, CONSTRAINTS, OBSERVATIONS = (
    [row for module in MODULES for row in getattr(module, table, [])]
    for table in ("DENSITIES", "VALUES", "OPERATIONS", "CONSTRAINTS", "OBSERVATIONS")
)
FILES = {name: text for module in MODULES for name, text in getattr(module, "FILES", {}).items()}


def covered_words():
    return {row.word for row in DENSITIES + VALUES} | {row[0] for row in OPERATIONS + CONSTRAINTS + OBSERVATIONS}
