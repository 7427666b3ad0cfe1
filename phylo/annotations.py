"""The rates that a relaxed-clock run leaves on the branches of its trees."""

import re

import numpy as np

from spforth.phylo.tree import Tree
from spforth.text.errors import Error, listing, shorten
from spforth.text.spelling import parse_number

SCALED_LENGTH = re.compile(r"\w+Brlens(?:\{.*\})?")  # MrBayes gives the length times the rate
RATE = re.compile(rf"(?:default\.)?rate|branch_rates|{SCALED_LENGTH.pattern}")  # BEAST's, RevBayes' and MrBayes'


def keys(tree: Tree) -> list[str]:
    return list(dict.fromkeys(key for notes in tree.notes.values() for key in notes))


def rate_keys(tree: Tree) -> list[str]:
    return [key for key in keys(tree) if RATE.fullmatch(key)]


def rates(tree: Tree, key: str) -> np.ndarray:
    """By the branches' numbers."""
    if key not in (known := keys(tree)):
        hint = f"it has {listing(known)}" if known else ""
        raise Error(f"no branch of the tree has the annotation {key}", tree.origin, hint)
    found = []
    for node, text in enumerate(tree.noted(key)):
        if text is None or (number := parse_number(text)) is None or not 0 <= number < np.inf:
            fault = f"no {key}" if text is None else f"{shorten(text)} for its {key}, which is no rate"
            raise Error(f"the branch to {tree.topology.describe(node)} has {fault}", tree.place(node))
        found.append(float(number))
    if SCALED_LENGTH.fullmatch(key):
        return tree.by_number(np.divide(found, tree.lengths, out=np.ones(len(found)), where=tree.lengths > 0))
    return tree.by_number(np.array(found))
