"""Known values: literals, and the files or text from which PhyloSpec reads alignments, trees and traits."""

import math
import os
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from spforth.export.phylospec.dates import NEXUS_TYPES, ages_for_names
from spforth.export.phylospec.script import Script
from spforth.export.phylospec.syntax import Array, Call, Expression, Literal, call, string
from spforth.export.reading import Inexpressible, call_of, warn_about
from spforth.export.tips import Tips
from spforth.model import nodes, types
from spforth.model.nodes import Node, Variable, fixed_value
from spforth.model.values import brief, items_of
from spforth.phylo import alphabets, formats, taxa
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.traits import Traits
from spforth.phylo.tree import Topology, Tree, TreeNode
from spforth.text.files import GZIP
from spforth.text.source import Source, locate

READERS = {"FASTA": "fromFasta", "NEXUS": "fromNexus"}
DELIMITER = "|"
LAST_PART = "[|]([^|]+)$"


def is_alignment(value: Any) -> bool:
    return isinstance(value, Alignment) or (
        isinstance(value, tuple) and bool(value) and all(type(x) is Row for x in value)
    )


class Data:
    def __init__(self, script: Script, output: Path | None) -> None:
        self.script = script
        self.output = None if output and output.exists() and not output.is_file() else output  # a device has no folder
        self.tips = Tips(script.graph)
        self.ages = ages_for_names(script.graph, self.tips)
        self.companions: dict[Path, str] = {}
        self._alignments: dict[int, Expression] = {}  # by the identity of what the graph holds
        self._files: set[str] = set()
        self._traits: dict[int, dict[str, float]] = {}  # likewise
        for variable in script.graph.stochastic():
            for attachment in (variable.observed, variable.initial):
                if attachment and variable.type is types.TRAITS:
                    traits = types.TRAITS.check(fixed_value(attachment.value))
                    self._traits[id(attachment.value)] = dict(zip(map(taxa.key, traits.names), traits.values.tolist()))

    def term(self, argument: Any) -> Expression:
        """The expression for any argument of a component."""
        if isinstance(argument, Node) and argument in self.script.terms:
            return self.script.terms[argument]
        if not nodes.is_fixed(argument) or types.type_of(argument).family == "distribution":
            raise Inexpressible(f"it has no value that stands for {argument}")
        value = fixed_value(argument)
        if is_alignment(value):
            return self.alignment(argument)
        return self._tree(argument) if isinstance(value, Tree) else self.literal(value)

    def literal(self, value: Any) -> Expression:
        if isinstance(value, str):
            return string(value)
        if isinstance(value, int | float):
            return Literal(value)
        if isinstance(value, taxa.Taxon):
            return self.taxon(value.name)
        if isinstance(value, taxa.TaxonSet):
            return Array([self.taxon(name) for name in value.names])
        if isinstance(value, TreeNode):
            return Literal(float(value.tree.ages[value.index]))
        if isinstance(value, Tree):
            return self._newick(value)
        if (items := items_of(value)) is None:
            raise Inexpressible(f"it has no value that stands for {brief(value)}")
        return Array([self.literal(item) for item in items])

    def label(self, name: str) -> str:
        """Traits and ages are read only from the names of taxa, so a taxon that has some carries them everywhere."""
        label, age = self._with_traits(name), self.ages.get(taxa.key(name))
        return label if age is None else f"{taxa.key(label)}{DELIMITER}{age!r}"

    def _with_traits(self, name: str) -> str:
        values = [column.get(taxa.key(name), math.nan) for column in self._traits.values()]
        if all(map(math.isnan, values)):
            return name
        if DELIMITER in name:
            raise Inexpressible(f"traits follow a {DELIMITER} in the names of taxa, but {brief(name)} has one already")
        return DELIMITER.join([taxa.key(name), *("NA" if math.isnan(value) else repr(value) for value in values)])

    def taxon(self, name: str, age: float | None = None) -> Expression:
        return call("taxon", name=string(self.label(name)), age=None if age is None else Literal(age))

    def taxa_named(self, names: tuple[str, ...]) -> Expression:
        """Engines refuse a vector of taxa, but take those of any tree."""
        star = Topology((len(names),) * len(names), (*names, ""))
        return call("taxa", tree=self._newick(Tree(star, np.full(len(names), math.nan))))

    def traits(self, source: Any, tree: Expression, tips: tuple[str, ...]) -> Expression:
        traits: Traits = types.TRAITS.check(fixed_value(source))
        for name, value in zip(tips, traits.values[traits.rows_for(tips)]):
            if math.isnan(value):
                raise Inexpressible(f"a trait cannot be missing, as that of {brief(name)} is", "prune that tip")
        self.script.warn(f"has its data in the names of the taxa, as name{DELIMITER}value: PhyloSpec reads no table")
        parser = call("parse", delimiter=Literal(DELIMITER), part=Literal(list(self._traits).index(id(source)) + 2))
        return self.script.named(call("continuousTraitsFromTaxa", taxa=call("taxa", tree=tree), trait=parser), "data")

    def _tree(self, source: Any) -> Expression:
        tree, path = fixed_value(source), self._path(call_of(source, "readTree"))
        if path and tree.origin and _holds_just_a_tree(tree.origin.source):
            return call("fromTree", file=string(path))
        return self._newick(tree)

    def _newick(self, tree: Tree) -> Expression:
        topology = tree.topology
        labels = tuple(x if inner else self.label(x) for x, inner in zip(topology.labels, topology.degrees))
        for label in labels:
            string(label)
        return call("fromNewick", newickString=string(Tree(Topology(topology.parents, labels), tree.lengths).newick()))

    def alignment(self, source: Any, name: str = "", user: Variable | None = None) -> Expression:
        """A name for an alignment, which is declared when it is first needed."""
        if isinstance(source, Node) and source in self.script.terms and not name:
            return self.script.terms[source]
        if id(source) not in self._alignments or name:
            user = user or self.script.owner
            declared = name or self.script.names.fresh(f"{self.script.names.of[user]}_data")
            alignment = types.ALIGNMENT.check(fixed_value(source))
            if read := self._read(source, alignment):
                self._alignments[id(source)] = self.script.declare(declared, read)
            else:
                self._alignments[id(source)] = self._inline(alignment, declared, user)
        return self._alignments[id(source)]

    def _read(self, source: Any, alignment: Alignment) -> Expression | None:
        """The alignment as a part of one that has a name or a file, if PhyloSpec can select its sites."""
        whole = source
        while isinstance(whole, nodes.Call) and whole.component.name in ("sites", "charset", "readCharsets"):
            whole = whole.arguments["alignment"]
        if isinstance(whole, Variable):
            found = self.script.terms.get(whole)
        elif alignment.format in READERS and (path := self._path(call_of(whole, "readAlignment"))):
            described = list(alignment.names) != alignment.headers  # another reader may keep a whole FASTA header
            found = None if described else call(READERS[alignment.format], file=string(path))
        else:
            found = self._alignments.get(id(whole))
        if found is None or whole is source:
            return found
        columns = types.ALIGNMENT.check(fixed_value(whole)).columns
        return _subset(found, np.searchsorted(columns, alignment.columns), len(columns))

    def _inline(self, alignment: Alignment, name: str, user: Variable) -> Expression:
        """There is no literal for an alignment. A file holds it, or a comment if no file is written."""
        labels, sequences = [string(self.label(taxon)).value for taxon in alignment.names], alignment.sequences()
        stem = self.script.names.of[user]
        while stem.lower() in self._files:  # some file systems ignore case
            stem += "_"
        self._files.add(stem.lower())
        stem = f"{self.output.stem}.{stem}" if self.output else stem
        dated = all(taxa.key(taxon) in self.ages for taxon in alignment.names)
        if dated and (datatype := NEXUS_TYPES.get(alphabets.guess(alignment))):
            file, text = f"{stem}.nex", _nexus(labels, sequences, alignment.width, datatype)
            reader = call("fromNexus", file=string(file), age=call("parse", regex=Literal(LAST_PART)))
        else:
            file, text = f"{stem}.fasta", "".join(map(">{}\n{}\n".format, labels, sequences))
            reader = call("fromFasta", file=string(file))
        if not self.output:
            warn_about(user, f"needs its sequences in the file {file}", "export with -o FILE to write it")
            return self.script.declare(name, reader, comments=[f"{file} holds:", *text.splitlines()])
        warn_about(user, f"has its sequences in {file}, which must stay beside {self.output.name}")
        self.companions[self.output.with_name(file)] = text
        return self.script.declare(name, reader)

    def _path(self, reader: nodes.Call | None) -> str:
        """The way from the output to a data file, if an engine can read that as it stands."""
        if reader is None or "matrix" in reader.arguments or self._traits or self.ages:
            return ""
        path = locate(fixed_value(reader.arguments["path"]))
        try:
            if not path.is_file():
                return ""
            with path.open("rb") as file:
                if file.read(2) in (GZIP, b"\xff\xfe", b"\xfe\xff"):
                    return ""
            start = self.output.parent if self.output else Path()
            return Path(os.path.relpath(path.parent.resolve() / path.name, start.resolve())).as_posix()
        except (OSError, ValueError):  # it has gone, or lies on another drive
            return ""


def _nexus(labels: list[str], sequences: list[str], width: int, datatype: str) -> str:
    rows = "".join("'{}' {}\n".format(label.replace("'", "''"), text) for label, text in zip(labels, sequences))
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(labels)} nchar={width};\n"
        f"format datatype={datatype} missing=? gap=-;\nmatrix\n{rows};\nend;\n"
    )


def _holds_just_a_tree(file: Source) -> bool:
    return not formats.STOCKHOLM.match(file.text) and len(list(islice(formats.tree_texts(file), 2))) == 1


def _subset(whole: Expression, chosen: np.ndarray, width: int) -> Call | None:
    first, last, steps = int(chosen[0]), int(chosen[-1]), set(np.diff(chosen).tolist())
    if steps <= {1}:
        return call("subset", alignment=whole, start=Literal(first + 1), end=Literal(last + 1))
    if steps != {3}:
        return None
    position = first % 3
    start, end = Literal(first - position + 1), Literal(min(last - position + 3, width))  # whole codons
    return call("subset", alignment=whole, start=start, end=end, codonPosition=Literal(position + 1))
