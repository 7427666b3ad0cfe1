"""The blocks of a NEXUS file: their titles, what they link to, and their matrices, not yet read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from spforth.phylo import taxa
from spforth.phylo.formats.nexus_commands import Command
from spforth.text.errors import Error, suggestion, warn
from spforth.text.source import Origin, Source

DATA_BLOCKS = ("data", "characters")


class OpenChoice(Error):
    """A file has several matrices, and none was chosen."""


@dataclass(eq=False)
class Block:
    title: str = ""
    links: dict[str, str] = field(default_factory=dict)
    link_origin: Origin | None = None
    settings: dict[str, str] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    character_names: Command | None = None

    def is_titled(self, title: str) -> bool:
        return bool(self.title) and taxa.key(self.title).casefold() == taxa.key(title).casefold()

    def linked_taxa(self, blocks: Sequence["Block"]) -> "Block":
        """The one of these whose taxa this block numbers: that of its LINK, or else the last."""
        if (title := self.links.get("taxa")) and (len(blocks) > 1 or blocks[0].title):
            if found := [block for block in blocks if block.is_titled(title)]:
                return found[-1]
            titles = [block.title for block in blocks if block.title]
            raise Error(f"no TAXA block before this has the title {title}", self.link_origin, suggestion(title, titles))
        return blocks[-1]


@dataclass(eq=False)
class Layout:
    """A MATRIX, and what the commands before it say of it."""

    matrix: Command
    block: Block
    earlier: Sequence[Block]  # those that list taxa

    @property
    def settings(self) -> dict[str, str]:
        return self.block.settings

    @property
    def is_continuous(self) -> bool:
        return self.settings.get("datatype", "").lower() == "continuous"

    @property
    def is_labelled(self) -> bool:
        return not self.is_on("nolabels") and self.settings.get("labels", "").lower() != "no"

    def labels(self) -> list[str]:
        """The taxa in order, for a matrix whose rows do not name them."""
        if self.block.labels or not self.earlier:
            return self.block.labels
        warn_if_unlinked(self.block, self.earlier, self.matrix.origin)
        return self.block.linked_taxa(self.earlier).labels

    def is_on(self, name: str) -> bool:
        return self.settings.get(name, "no").lower() not in ("no", "false")

    def size(self) -> tuple[int | None, int]:
        """The numbers of taxa, if that is known, and of characters."""
        if not self.matrix.complete:
            raise Error("the file ends inside this matrix", self.matrix.origin, "is it cut short?")
        height = self._number("ntax", self.block)
        linked = [block for block in self.earlier if block.is_titled(self.block.links.get("taxa", ""))]
        if not height and len(blocks := linked or self.earlier) == 1:
            height = self._number("ntax", blocks[0])
        if not (width := self._number("nchar", self.block)):
            raise Error("this matrix has no DIMENSIONS NCHAR before it", self.matrix.origin)
        return height, width

    def _number(self, name: str, block: Block) -> int | None:
        text = block.settings.get(name)
        if text is not None and not re.fullmatch(r"0*[1-9][0-9]{0,17}", text):
            raise Error(f"this matrix has {name.upper()}={text}, which is no positive number", self.matrix.origin)
        return int(text) if text else None

    def __str__(self) -> str:
        kind, width = self.settings.get("datatype", "standard"), self.settings.get("nchar", "?")
        return f"{self.block.title or 'untitled'} ({kind}, NCHAR={width})"


class Outline:
    """What the commands so far have declared."""

    def __init__(self) -> None:
        self.block = Block()
        self.taxa: list[Block] = []
        self.layouts: list[Layout] = []

    def follow(self, command: Command) -> None:
        block, is_data = self.block, command.block in DATA_BLOCKS
        match command.name:
            case "begin":
                self.block = Block()
                if command.block == "taxa":
                    self.taxa.append(self.block)
            case "title":
                block.title = " ".join(command.words())
            case "link":
                block.links |= command.settings()
                block.link_origin = command.origin
            case "dimensions" | "format":
                block.settings |= command.settings()
            case "taxlabels":
                block.labels = command.closed_up().words()
                if block not in self.taxa:
                    self.taxa.append(block)
            case "charlabels" | "charstatelabels":
                block.character_names = command.closed_up()
            case "matrix" if is_data:
                self.layouts.append(Layout(command, block, tuple(self.taxa)))

    def choose(self, source: Source, choice: str | int | None, continuous: bool) -> Layout:
        """The matrix of this title or number. With no choice, the only one of the kind that is wanted."""
        if not (layouts := self.layouts):
            raise Error(f"{source.name} is a NEXUS file with no matrix of characters", source.at(0))
        if choice is None:
            found = [layout for layout in layouts if layout.is_continuous == continuous] or layouts[:1]
        elif isinstance(choice, str):
            found = [layout for layout in layouts if layout.block.is_titled(choice)]
        else:
            found = [layout for number, layout in enumerate(layouts, 1) if number == choice]
        if len(found) == 1:
            return found[0]
        word = "readTraits" if continuous else "readAlignment"
        hint = f'choose by title or number, as in: {word} {layouts.index((found or layouts)[0]) + 1} "matrix" with'
        if found:
            message = f"{source.name} holds several matrices, and it is not clear which is meant"
            error: Error = OpenChoice(message, found[1].matrix.origin, hint)
        else:
            error = Error(f"{source.name} has no matrix {choice}", hint=hint)
        error.notes += [f"matrix {number}: {layout}" for number, layout in enumerate(layouts, 1)]
        raise error


def warn_if_unlinked(block: Block, candidates: Sequence[Block], origin: Origin) -> None:
    if "taxa" not in block.links and any(
        not other.labels or other.labels != candidates[-1].labels for other in candidates[:-1]
    ):
        warn(
            "several blocks list taxa, and those of the last are used here", origin, "say which with LINK TAXA = title"
        )
