"""The example files of Debian's mrbayes, paml, iqtree and beast2-mcmc-examples, where those are installed."""

import gzip
import warnings
from pathlib import Path

import dendropy
import pytest

from spforth.phylo import alphabets, taxa
from spforth.phylo.formats import read_alignment, tree_texts
from spforth.text.errors import Error, ModelWarning
from spforth.text.files import read_source

MRBAYES = Path("/usr/share/doc/mrbayes/examples")
PAML = Path("/usr/lib/paml/data")
IQTREE = Path("/usr/share/doc/iqtree/examples")
BEAST = Path("/usr/share/doc/beast2-mcmc/examples/nexus")


def installed(path):
    if not path.exists():
        pytest.skip(f"{path} is not installed")
    return read_source(path)


def read(path):
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return read_alignment(installed(path))


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        (MRBAYES / "avian_ovomucoids.nex", dendropy.ProteinCharacterMatrix),
        (MRBAYES / "replicase.nex", dendropy.RnaCharacterMatrix),
        (BEAST / "primate-mtDNA-interleaved.nex.gz", dendropy.DnaCharacterMatrix),
        (BEAST / "ML_analysis.nex", dendropy.DnaCharacterMatrix),
        (BEAST / "angiosperms.nex", dendropy.StandardCharacterMatrix),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_dendropy_reads_the_same(path, kind):
    ours = read(path)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        theirs = kind.get(data=file.read(), schema="nexus")
    assert [taxa.key(taxon.label) for taxon in theirs] == list(map(taxa.key, ours.names))
    for row, cells in zip(theirs.values(), ours.cells):
        spelt = [state.symbol or "{" + "".join(sorted(state.fundamental_symbols)) + "}" for state in row]
        assert spelt == list(map(ours.spell, cells))


# The sizes are those in each file's header.
@pytest.mark.parametrize(
    ("path", "shape", "last_name"),
    [
        (PAML / "abglobin.nuc", (5, 855), "marsupial"),
        (PAML / "brown.nuc", (5, 895), "Gibbon"),
        (PAML / "lysozymeSmall.nuc", (7, 390), "Cja_marmoset"),
        (PAML / "mtCDNApri123.txt", (7, 3331), "gibbon"),
        (PAML / "mtprim9.nuc", (9, 888), "lemur"),
        (PAML / "stewart.aa", (6, 130), "Horse"),
        (IQTREE / "example.phy", (17, 1998), "Opossum"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_phylip_examples(path, shape, last_name):
    alignment = read(path)
    assert (alphabets.guess(alignment).encode(alignment).codes.shape, alignment.names[-1]) == (shape, last_name)


def test_a_charset_chooses_one_type_from_a_mixed_matrix():
    alignment = read(MRBAYES / "cynmix.nex")
    assert alphabets.NUCLEOTIDES.encode(alignment.charset("28S")).codes.shape == (32, 1154)
    assert alphabets.symbols(10).encode(alignment.charset("morphology")).codes.shape == (32, 166)


@pytest.mark.parametrize("path", [MRBAYES / "codon.nex", IQTREE / "example.nex"], ids=str)
def test_files_of_commands_alone_are_refused(path):
    with pytest.raises(Error, match="no matrix"):
        read(path)


@pytest.mark.parametrize(
    ("name", "tips", "trees"),
    [
        ("5s", 5, 6),
        ("9s", 9, 1),
        ("brown.rooted", 5, 3),
        ("lysozymeSmall", 7, 2),
        ("mtCDNApri", 7, 1),
        ("stewart", 6, 2),
    ],
)
def test_paml_trees(name, tips, trees):
    assert [len(text.parse().topology.taxa) for text in tree_texts(installed(PAML / f"{name}.trees"))] == [tips] * trees
