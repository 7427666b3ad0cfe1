"""What is written is read back, and what is damaged gives a result or an error with its place."""

import warnings

import dendropy
import numpy as np
import pytest
from Bio.Align import MultipleSeqAlignment
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from hypothesis import given
from hypothesis import strategies as st

from spforth.phylo import alphabets, taxa
from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.formats import newick, read_alignment, read_traits, read_tree
from spforth.phylo.tree import Tree
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source

ANY_NAME = st.text("ab1_ '\"‘’“”()[]:;,#$>é", min_size=1, max_size=8).map(str.strip).filter(bool)
PLAIN_NAME = st.text("abXY01_", max_size=8).map("t{}".format)


@st.composite
def alignments(draw, name, cells):
    names = draw(st.lists(name, min_size=1, max_size=5, unique_by=taxa.key))
    motif = st.lists(st.sampled_from(cells), min_size=1, max_size=6)
    width = draw(st.integers(1, 130))
    return {name: "".join((draw(motif) * width)[:width]) for name in names}


@st.composite
def trees(draw, name):
    labels = draw(st.lists(name, min_size=1, max_size=8, unique_by=taxa.key))
    children, roots = [[] for _ in labels], list(range(len(labels)))
    while len(roots) > 1:
        children.append(draw(st.lists(st.sampled_from(roots), min_size=2, max_size=3, unique=True)))
        roots = [root for root in roots if root not in children[-1]] + [len(labels)]
        labels.append(draw(st.just("") | name))
    tree = Tree.from_children(children, labels, [0] * len(labels))
    length = st.floats(0, allow_infinity=False) | st.just(np.nan)
    return tree.with_lengths(np.array([draw(length) for _ in tree.lengths]))


def content(text):
    alignment = read_alignment(Source("file", text))
    return dict(zip(alignment.headers, alignment.sequences()))


@given(alignments(ANY_NAME, [*"ACGTN-?*01", "{01}", "{AG}"]))
def test_fasta_is_read_back(rows):
    written = Alignment.from_rows([Row(*row) for row in rows.items()]).fasta()
    assert content(written) == rows
    assert read_alignment(Source("file", written)).fasta() == written


@pytest.mark.parametrize(
    "kind", ["fasta", "phylip", "phylip-sequential", "phylip-relaxed", "stockholm", "clustal", "nexus"]
)
@given(alignments(PLAIN_NAME, "ACGT-"))
def test_what_biopython_writes_is_read_back(kind, rows):
    records = [
        SeqRecord(Seq(text), name, name, "", annotations={"molecule_type": "DNA"}) for name, text in rows.items()
    ]
    assert content(format(MultipleSeqAlignment(records), kind)) == rows


@given(trees(ANY_NAME))
def test_newick_is_read_back(tree):
    for again in (newick.parse(tree.newick()), read_tree(Source("file", tree.newick()))):
        assert again.topology == tree.topology
        np.testing.assert_array_equal(again.lengths, tree.lengths)


@given(trees(st.text("ab1 '()[]:;,", max_size=6).map("t{}x".format)), st.booleans())
def test_a_tree_survives_dendropy_and_its_nexus(tree, translate):
    theirs = dendropy.Tree.get(data=tree.newick(), schema="newick")
    again = read_tree(Source("file", theirs.as_string("nexus", translate_tree_taxa=translate)))
    assert again.topology.parents == tree.topology.parents
    assert list(map(taxa.key, again.topology.labels)) == list(map(taxa.key, tree.topology.labels))
    np.testing.assert_array_equal(again.lengths, tree.lengths)


def use_alignment(source):
    alignment = read_alignment(source)
    for part in [alignment, *map(alignment.charset, alignment.charsets)]:
        alphabets.guess(part).encode(part)


def use_tree(source):
    read_tree(source).require_lengths()


def use_traits(source):
    traits = read_traits(source, "mass")
    traits.of(traits.names)


SAMPLES = {
    "FASTA": (use_alignment, ">a one\nACGT\nAC\n>b\nAC-T{AG}N\n"),
    "PHYLIP": (use_alignment, "2 6 I\na  ACG\nb  A.T\n4\nTAC\n..-\n"),
    "NEXUS": (
        use_alignment,
        "#NEXUS [x]\nbegin data; dimensions ntax=2 nchar=4; format datatype=dna matchchar=. interleave;\n"
        "matrix\n'a 1' AC\nb .(AG)\n'a 1' GT\nb -?\n; end;\nbegin sets; charset x = 1-.\\2; end;",
    ),
    "Stockholm": (use_alignment, "# STOCKHOLM 1.0\n#=GF ID x\na AC.\nb ACG\n\na T\nb T\n//\n"),
    "Clustal": (use_alignment, "CLUSTAL W\n\na AC- 2\nb ACG 3\n  **\n\na T\nb T\n"),
    "Newick": (use_tree, "[&R] (('a 1':0.1,b[&x=1]:2e-1)95 #1:0.3,c:4);\n(a,b,c);"),
    "NEXUS trees": (use_tree, "#NEXUS\nbegin trees; translate 1 a, 2 'b c';\ntree t = [&U] (1:1,2:2);\nend;"),
    "table": (use_traits, 'Title\nspecies,tail,mass\n"a 1",1,2.5\nb,NA,-3\n'),
}
INSERTS = st.sampled_from([*"()[]{}'\"“,:;.=\\#>/ \t\n09Aé²ß\0", "", "//", "9" * 30, " end; ", " transpose ", "''"])


@pytest.mark.parametrize(("use", "text"), SAMPLES.values(), ids=SAMPLES)
@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 4), INSERTS), min_size=1, max_size=4))
def test_a_damaged_file_gives_a_result_or_a_placed_error(use, text, edits):
    for start, length, insert in edits:
        start %= len(text) + 1
        text = text[:start] + insert + text[start + length :]
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        try:
            use(Source("file", text))
        except Error as error:
            assert str(error).startswith(f"file:{error.line}:")
