"""The alignment and the tree that the data-dependent macros loop over."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from spforth.text.errors import Error, warn
from spforth.text.files import read_source
from spforth.text.source import Source

if TYPE_CHECKING:
    from spforth.phylo.alignment import Alignment
    from spforth.phylo.tree import Tree

NODE_LOOPS = {"&foreach-node": "&NODES", "&foreach-branch": "&BRANCHES"}
NODE_LOOPS |= {"&foreach-leaf": "&LEAVES", "&foreach-ancestor": "&ANCESTORS"}
CONSTANTS = ("&TOKENS", "&COLUMNS", *NODE_LOOPS.values())


class NoData(Error):
    """A macro needs an alignment or a tree, and none was given."""


@dataclass
class DataFile:
    """A file that is read, and NumPy imported, only if a macro asks for it."""

    path: Path
    used: bool = False

    @cached_property
    def source(self) -> Source:
        self.used = True
        return read_source(self.path)

    @cached_property
    def alignment(self) -> Alignment:
        from spforth.phylo.formats import read_alignment

        return read_alignment(self.source)

    @cached_property
    def tree(self) -> Tree:
        from spforth.phylo.formats import read_tree

        return read_tree(self.source)

    @cached_property
    def holds_tree(self) -> bool:
        from spforth.phylo.formats import NEXUS, STOCKHOLM, tree_texts

        may = NEXUS.match(self.source.text) or STOCKHOLM.match(self.source.text)
        return bool(may and next(tree_texts(self.source), None))

    @cached_property
    def tokens(self) -> list[str]:
        from spforth.phylo.alphabets import guess

        return list(guess(self.alignment).states)

    @cached_property
    def node_names(self) -> dict[str, list[str]]:
        """The names in each class of nodes, in preorder, with "" for a node that has none."""
        topology = self.tree.topology
        order = topology.preorder()
        # As in xrate, a root with one child is a leaf.
        leaves = {*topology.tips.tolist(), *order[:1] * (len(topology.children[topology.root]) == 1)}
        classes = {
            "&NODES": order,
            "&BRANCHES": order[1:],
            "&LEAVES": [node for node in order if node in leaves],
            "&ANCESTORS": [node for node in order if node not in leaves],
        }
        return {name: [topology.labels[node] for node in nodes] for name, nodes in classes.items()}


@dataclass
class MacroData:
    """Files from the command line win over those that `&alignment` and `&tree` name."""

    given: dict[str, DataFile] = field(default_factory=dict)
    named: dict[str, DataFile] = field(default_factory=dict)

    def file(self, kind: str) -> DataFile | None:
        return self.given.get(kind) or self.named.get(kind)

    def require(self, kind: str, user: str) -> DataFile:
        found = self.file(kind)
        if not found and kind == "tree" and (alignment := self.file("alignment")) and alignment.holds_tree:
            return alignment
        if not found:
            article = "an" if kind == "alignment" else "a"
            raise NoData(f"{user} needs {article} {kind}", hint=f'give --{kind} FILE, or write (&{kind} "FILE") first')
        return found

    @property
    def used(self) -> set[str]:
        return {kind for kind, file in self.given.items() if file.used}

    @property
    def read(self) -> dict[str, Path]:
        """The file of each kind that some macro depends on."""
        return {kind: file.path for kind, file in (self.named | self.given).items() if file.used}

    def warn_of_unused(self) -> None:
        for kind, file in self.given.items():
            if not file.used:
                warn(f"no macro uses the {kind} {file.source.name}")

    def tokens(self) -> list[str]:
        alignment = self.file("alignment")
        return alignment.tokens if alignment else list("ACGT")

    def loop_values(self, loop: str) -> list[str]:
        return [name for name in self.require("tree", loop).node_names[NODE_LOOPS[loop]] if name]

    def constant(self, name: str) -> int:
        if name == "&TOKENS":
            return len(self.tokens())
        if name == "&COLUMNS":
            return self.require("alignment", name).alignment.width
        return len(self.require("tree", name).node_names[name])
