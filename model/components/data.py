"""Data from files or written inline. A relative path starts from the file that holds it."""

from collections.abc import Sized
from typing import Annotated, Any

from spforth.model import types
from spforth.model.catalogue import Component, component
from spforth.model.types import Alignment, Count, Simplex, String, TaxonSet, Traits, Tree
from spforth.phylo import alphabets, formats
from spforth.phylo.alignment import Row
from spforth.phylo.formats.nexus_outline import OpenChoice
from spforth.phylo.formats.scanning import squeeze
from spforth.phylo.formats.unchosen import UnchosenAlignment, UnchosenTraits
from spforth.phylo.taxa import Taxon
from spforth.text.errors import Error
from spforth.text.files import read_source
from spforth.text.source import locate


class ChoiceType(types.Type):
    """A name, or a number counted from 1."""

    def check(self, value: Any) -> str | int:
        if isinstance(value, str):
            return value
        try:
            return int(types.COUNT.check(value))
        except types.Mismatch:
            raise self.mismatch(value) from None

    def admits(self, other: types.Type) -> bool:
        return types.STRING.admits(other) or types.COUNT.admits(other)


Choice = Annotated[str | int, ChoiceType("NameOrNumber")]


@component("readAlignment", is_source=True)
def read_alignment(path: String, matrix: Choice | None = None) -> Alignment:
    """The alignment in a FASTA, NEXUS, PHYLIP, Stockholm or Clustal file.

    Of several in a NEXUS file, matrix chooses one by its title or number.
    """
    try:
        return formats.read_alignment(read_source(locate(path)), matrix)
    except OpenChoice as error:
        return UnchosenAlignment(error)


@component("readTree", is_source=True)
def read_tree(path: String) -> Tree:
    """The first tree in a Newick or NEXUS file."""
    return formats.read_tree(read_source(locate(path)))


@component(is_source=True)
def newick(text: String) -> Tree:
    """The tree that a Newick string describes."""
    return formats.newick.parse(text)


@component("readTraits", is_source=True)
def read_traits(path: String, column: Choice, matrix: Choice | None = None, names: Choice | None = None) -> Traits:
    """One column of numbers, by its name or number, from a table or a continuous NEXUS matrix.

    Of several in a NEXUS file, matrix chooses one by its title or number.
    names is the column of the taxa's names, where several could be.
    """
    try:
        return formats.read_traits(read_source(locate(path)), column, matrix, names)
    except OpenChoice as error:
        return UnchosenTraits(error)


@component()
def sites(alignment: Alignment, first: Count, last: Count, step: Count) -> Alignment:
    """Every step-th site from first to last, counted from 1 and with both ends included."""
    if not first <= last <= alignment.width:
        raise Error(f"sites cannot take {first} to {last} from an alignment of {alignment.width} sites")
    return alignment.select(slice(first - 1, last, min(step, last)))


@component()
def charset(alignment: Alignment, name: String) -> Alignment:
    """The sites of a CHARSET in the alignment's NEXUS file, or of a set from readCharsets."""
    return alignment.charset(name)


def site_count(alignment: Alignment) -> Count:
    return alignment.width


SITE_COUNT = Component("length", site_count)


def _all_but_one(frequencies: Sized) -> int:
    return len(frequencies) - 1


@component("empiricalFrequencies", estimates=_all_but_one)
def empirical_frequencies(alignment: Alignment) -> Simplex:
    """The share of each state among the unambiguous characters; under GY94, of each codon."""
    return alphabets.guess(alignment).encode(alignment).frequencies()


def codon_frequencies(alignment: Alignment, genetic_code: Count) -> Simplex:
    return alphabets.codons(genetic_code).encode(alignment).frequencies()


CODON_FREQUENCIES = Component("empiricalFrequencies", codon_frequencies, awaits_options=True, estimates=_all_but_one)


@component(folds=True)
def sequence(name: String, characters: String) -> Annotated[Row, types.SEQUENCE]:
    """One taxon's characters. A vector of these is an alignment."""
    return Row(taxon(name).name, squeeze(characters))


@component(folds=True)
def taxon(name: String) -> Annotated[Taxon, types.TAXON]:
    """The taxon of this name."""
    if not name.strip():
        raise Error("a taxon's name cannot be empty")
    return Taxon(str(name))


@component("taxonSet", folds=True)
def taxon_set(taxa: TaxonSet) -> TaxonSet:
    """The set of the taxa, or the names, in a vector."""
    return taxa
