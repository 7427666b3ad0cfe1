"""The trees of a NEXUS file."""

import re
from collections.abc import Iterable, Iterator

from spforth.phylo.formats import nexus_matrix, nexus_traits
from spforth.phylo.formats.newick import TreeText
from spforth.phylo.formats.nexus_commands import NAME, Command, commands_across
from spforth.phylo.formats.nexus_outline import Outline, warn_if_unlinked
from spforth.phylo.formats.scanning import QUOTED, unquote
from spforth.text.errors import Error
from spforth.text.source import Origin, Source

NUMBERED_TIP = re.compile(r"""[(,]\s*+['"]?[0-9]++['"]?\s*+[:,)#$]""")


def tree_texts(pieces: Iterable[Source]) -> Iterator[TreeText]:
    """A file may come in several pieces, each of whole commands."""
    outline = Outline()
    translation: dict[str, str] | None = None
    for command in commands_across(pieces):
        outline.follow(command)
        if command.block != "trees" or command.name == "begin":
            translation = None
        elif command.name == "translate":
            translation = command.read_with(_translation) or None
        elif command.name in ("tree", "utree"):
            text = command.closed_up().text
            if not (found := re.match(rf"[\s*]*+({QUOTED}|[^=]*+)\s*=", text)):
                raise Error("a tree needs a name and an =", command.origin)
            if translation is None and NUMBERED_TIP.search(text, found.end()):
                translation = _numbered(_taxa(outline, command.origin))
            start, name = command.origin.end + found.end(), unquote(found[1].strip() or "tree")
            yield TreeText(command.origin.source, start, text[found.end() :], name, translation or {})


def _taxa(outline: Outline, origin: Origin) -> list[str]:
    """Those that the current block numbers: from TAXLABELS, or failing that from the rows of a matrix."""
    layouts = {layout.block: layout for layout in outline.layouts}
    if not (candidates := [block for block in outline.taxa if block.labels] or list(layouts)):
        return []
    warn_if_unlinked(outline.block, candidates, origin)
    if (block := outline.block.linked_taxa(candidates)).labels:
        return block.labels
    if layouts[block].is_continuous:
        return nexus_traits.measurements(layouts[block])[0]
    return list(nexus_matrix.alignment_of(layouts[block]).names)


def _numbered(names: list[str]) -> dict[str, str]:
    """Where a name is itself a number, numbers are names."""
    return {} if any(name.isdigit() for name in names) else {str(n): name for n, name in enumerate(names, 1)}


def _translation(command: Command) -> dict[str, str]:
    entries = re.findall(rf"(?:(?:{NAME})\s*+)++", command.text)  # the stretches between commas
    words = command.words()
    translation = dict(zip(words[::2], words[1::2]))
    if 2 * len(translation) != len(words) or len(entries) not in (1, len(translation)):
        raise Error("TRANSLATE needs one name for each key", command.origin, "quote names with spaces")
    return translation
