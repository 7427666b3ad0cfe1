"""Alignments of several genes, and of morphology."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from spforth.model import types
from spforth.model.catalogue import CATALOGUE, Arguments, Component, component
from spforth.model.components.data import Choice
from spforth.model.nodes import Call, fixed_value, unaliased
from spforth.model.prepared import patterns_of
from spforth.model.types import Alignment, Boolean, Count, Numbers, String
from spforth.phylo import alphabets, joining
from spforth.phylo.cells import symbol_of_state
from spforth.phylo.formats import partitions, states
from spforth.text.errors import Error, listing
from spforth.text.files import read_source
from spforth.text.source import locate


@component("readCharsets", release=2)
def read_charsets(alignment: Alignment, path: String, partition: Boolean = False) -> Alignment:
    """The alignment with the sets of a NEXUS SETS file or a RAxML partition file added, for charset.

    With partition true it has only the sets of the file's partition, and these must not overlap.
    """
    return partitions.with_charsets(alignment, read_source(locate(path)), partition)


def _apart_from_the_data(arguments: Arguments) -> Arguments:
    """Names that all come from a file of sets hold for any data, which a batch then stays free to replace."""
    read = unaliased(arguments["alignment"])
    if isinstance(read, Call) and read.fixed and read.component is CATALOGUE["readCharsets"]:
        before = types.ALIGNMENT.check(fixed_value(read.arguments["alignment"]))
        if not before.charsets or fixed_value(read.arguments.get("partition")):
            return {"alignment": read.value}
    return arguments


@component(revise=_apart_from_the_data, release=2)
def charsets(alignment: Alignment) -> Annotated[list[str], types.vector_of(types.STRING)]:
    """The names of the alignment's sets of sites, in the order of their files."""
    return list(alignment.charsets)


def joined(first: Alignment, second: Alignment) -> Alignment:
    return joining.joined(first, second)


JOINED = Component("concat", joined)


@component("variableSites", release=2)
def variable_sites(alignment: Alignment) -> Alignment:
    """Without the sites that ascertainment "variable" refuses: those where all taxa have one state or are missing."""
    patterns = patterns_of(alignment, alphabets.guess(alignment))
    if not (kept := np.delete(patterns.columns, patterns.constant_sites)).size:
        raise Error(f"none of these sites of {alignment.title} is variable")
    return alignment.select(np.isin(alignment.columns, kept))


def _states_seen(alignment: Alignment) -> np.ndarray:
    """Sites x states. The members of a set count, unless it allows every state."""
    patterns = patterns_of(alignment, alphabets.guess(alignment))
    seen = np.zeros((patterns.codes.shape[1], patterns.table.shape[1]), dtype=bool)
    for code, allowed in enumerate(patterns.table > 0):
        if not allowed.all():
            seen[(patterns.codes == code).any(axis=0)] |= allowed
    return seen[patterns.sites]


def state_counts(alignment: Alignment) -> list[int]:
    return sorted(set(_states_seen(alignment).sum(axis=1).tolist()) - {0})


def with_state_count(alignment: Alignment, states: Count, counts: Numbers) -> Alignment:
    """The model has a part for each of `counts`, so other data must have just those, or characters would be lost."""
    if (found := state_counts(alignment)) != counts:
        message = f"{alignment.title} has characters of {listing(found, 12) or 0} states"
        raise Error(f"{message}, but the model was built for {listing(counts, 12)}", hint="--alignment builds it anew")
    seen, encoding = _states_seen(alignment), alphabets.guess(alignment).encode(alignment)
    sites = np.flatnonzero(seen.sum(axis=1) == states)
    part = alignment.select(np.isin(alignment.columns, encoding.columns[sites]))
    texts = np.empty(part.cells.shape, dtype=object)
    for kept in np.unique(seen[sites], axis=0):
        alike = (seen[sites] == kept).all(axis=1)
        spellings = np.array([_spelt(allowed, kept) for allowed in encoding.table > 0], dtype=object)
        texts[:, alike] = spellings[encoding.codes[:, sites[alike]]]
    is_unchanged = states == len(part.categories) and seen[sites].all()
    return replace(part.respelt(map("".join, texts)), categories=part.categories if is_unchanged else ())


def _spelt(allowed: np.ndarray, kept: np.ndarray) -> str:
    members = [symbol_of_state(state) for state in np.flatnonzero(allowed[kept]).tolist()]
    if allowed.all() or not members:
        return "?"
    return members[0] if len(members) == 1 else "{" + "".join(members) + "}"


WITH_STATE_COUNT = Component("byStateCount", with_state_count)


@component("readStates", release=2)
def read_states(path: String, column: Choice, names: Choice | None = None) -> Alignment:
    """One site from a table's column, by its name or number. Its categories, sorted, are the states 0, 1, ...

    names is the column of the taxa's names, where several could be.
    """
    return states.read(read_source(locate(path)), column, names)
