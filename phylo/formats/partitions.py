"""Sets of sites in a file of their own: NEXUS, as IQ-TREE and MrBayes write it, or RAxML's partitions."""

import re
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath

import numpy as np

from spforth.phylo.alignment import Alignment, sites_in
from spforth.phylo.formats import NEXUS
from spforth.phylo.formats.nexus_charsets import ASSIGNMENT, site_ranges
from spforth.phylo.formats.nexus_commands import Command, commands
from spforth.phylo.formats.scanning import QUOTED, unquote
from spforth.text.errors import Error, blame, count, listing, shorten, warn
from spforth.text.source import Origin, Source

RAXML_LINE = re.compile(r"(?:[^=]*,)?([^,=]*)=(.*)")
# IQ-TREE may put the alignment's file and a type of data before the ranges.
PREFIX = re.compile(rf"(?i)\s*(?:({QUOTED}|[^\s:]+)\s*:)?\s*(?:(?:DNA|AA|BIN|MORPH|(?:CODON|NT2AA)\d*)\s*,)?")


@dataclass(frozen=True)
class Definition:
    name: str
    text: str
    origin: Origin
    is_vector: bool = False


def with_charsets(alignment: Alignment, source: Source, as_partition: bool) -> Alignment:
    """Add a file's sets. As a partition they are the only ones, and may share no site."""
    is_nexus = bool(NEXUS.match(source.text))
    definitions = _nexus(source, alignment) if is_nexus else _raxml(source)
    if not definitions:
        raise Error(f"{source.name} defines no set of sites", source.at(0))
    sets = _resolved(definitions, alignment)
    if as_partition and is_nexus:
        definitions = _chosen(source, definitions)
    if as_partition or not is_nexus:
        covered = _require_disjoint(definitions, sets, alignment.whole_width)
    if not as_partition:
        return replace(alignment, charsets=_added(alignment, definitions, sets))
    if left := (alignment.columns[~covered[alignment.columns]] + 1).tolist():
        message = f"the partition leaves out {count(len(left), 'site')} of {alignment.title}: {listing(left, 5)}"
        warn(message, definitions[0].origin)
    return replace(alignment, charsets={each.name: sets[each.name] for each in definitions})


def _raxml(source: Source) -> list[Definition]:
    definitions = []
    for line in re.finditer(r"(?m)^[^\S\n]*+([^#\n]++)", source.text):
        origin = Origin(source, *line.span(1))
        if not (found := RAXML_LINE.fullmatch(line[1])) or not (name := found[1].strip()):
            message = f"{source.name} is not NEXUS, and this is no line of a RAxML partition file"
            raise Error(message, origin, r"write MODEL, NAME = SITES, as in DNA, third = 3-300\3")
        definitions.append(Definition(name, found[2].replace("/", "\\"), origin))
    return definitions


def _nexus(source: Source, alignment: Alignment) -> list[Definition]:
    definitions, files = [], {}
    for command in commands(source):
        if command.name == "charset":
            if not (found := ASSIGNMENT.match(command.text)):
                raise Error("a charset needs a name and an =", command.origin)
            prefix = PREFIX.match(command.text, found.end())
            assert prefix
            if prefix[1]:
                files[unquote(prefix[1])] = command.origin
            if len(files) > 1:
                message = f"these charsets are for several alignments: {listing(list(files))}"
                raise Error(message, command.origin, "read each alignment with readAlignment")
            text = command.text[prefix.end() :].replace("*", "all")
            definitions.append(
                Definition(unquote(found[1]), text, command.origin, "vector" in (found[2] or "").lower())
            )
    for file, origin in files.items():
        if PureWindowsPath(file).name != PureWindowsPath(alignment.title).name:
            warn(f"the charsets for {file} are applied to {alignment.title}", origin)
    return definitions


def _resolved(definitions: list[Definition], alignment: Alignment) -> dict[str, list[range]]:
    sets: dict[str, list[range]] = {}
    seen = set()
    for each in definitions:
        with blame(each.origin, f"the charset {shorten(each.name)} "):
            if each.name.lower() in seen:
                raise Error("is defined twice")
            seen.add(each.name.lower())
            sets[each.name] = site_ranges(
                each.text, each.is_vector, alignment.whole_width, {**alignment.charsets, **sets}
            )
    return sets


def _chosen(source: Source, definitions: list[Definition]) -> list[Definition]:
    """The sets that the file's CHARPARTITION or PARTITION lists, or else all of them."""
    found = [command for command in commands(source) if command.name in ("charpartition", "partition")]
    if not found:
        return definitions
    if len(found) > 1:
        warn(f"{source.name} has several partitions; the last is used", found[-1].origin)
    known = {each.name.lower(): each for each in definitions}
    for name in (names := _members(found[-1])):
        if name.lower() not in known:
            message = (
                f"each part of a partition must be one of the file's charsets, but one is {shorten(name) or 'empty'}"
            )
            raise Error(message, found[-1].origin)
    return [known[name.lower()] for name in names]


def _members(partition: Command) -> list[str]:
    """Before a colon stands a model, a label or a count; in braces, IQ-TREE's parameters."""
    parts = re.sub(r"\{[^{}]*\}", "", partition.text.partition("=")[2]).split(",")
    return [unquote(part.rpartition(":")[2].strip()) for part in parts]


def _require_disjoint(definitions: list[Definition], sets: dict[str, list[range]], width: int) -> np.ndarray:
    """Gives, for each site, whether a set has it."""
    owners = np.full(width, -1)
    for number, each in enumerate(definitions):
        sites = sites_in(sets[each.name])
        if (shared := sites[owners[sites] >= 0]).size:
            other = definitions[owners[shared[0]]].name
            message = f"the sets {other} and {each.name} overlap: both have site {shared[0] + 1}"
            raise Error(message, each.origin, "a partition may count a site only once")
        owners[sites] = number
    return owners >= 0


def _added(
    alignment: Alignment, definitions: list[Definition], sets: dict[str, list[range]]
) -> dict[str, list[range] | Error]:
    new, kept = {each.name.lower(): each for each in definitions}, {}
    for name, old in alignment.charsets.items():
        if not (rival := new.get(name.lower())):
            kept[name] = old
        elif isinstance(old, Error) or not np.array_equal(sites_in(old), sites_in(sets[rival.name])):
            warn(f"this takes the place of another charset {name} of {alignment.title}", rival.origin)
    return {**kept, **sets}
