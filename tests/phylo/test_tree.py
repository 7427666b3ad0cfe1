import math

import pytest

from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.formats.newick import parse
from spforth.phylo.upgma import ladder, upgma
from spforth.text.errors import Error

TREE = parse("((a:1,b:1)ab:2,(c:0.5,d:2,e:2)cde:1)root;")


def alignment(**texts):
    return Alignment.from_rows([Row(name, text) for name, text in texts.items()])


def age(tree, *names):
    return tree.ages[tree.topology.common_ancestor(names)]


def test_ages_run_back_from_the_youngest_tip():
    assert TREE.ages.tolist() == [0, 0, 1, 1.5, 0, 0, 2, 3]
    assert TREE.fossils.tolist() == [3]


def test_rounding_makes_no_fossils():
    assert not parse("((a:0.166667,b:0.166666):0.166667,c:0.333333);").fossils.size


def test_preorder():
    assert [TREE.topology.labels[node] for node in TREE.topology.preorder()] == [
        "root",
        "ab",
        "a",
        "b",
        "cde",
        "c",
        "d",
        "e",
    ]


@pytest.mark.parametrize(("names", "label"), [("a", "a"), ("ba", "ab"), ("cd", "cde"), ("bc", "root")])
def test_common_ancestor(names, label):
    assert TREE.topology.labels[TREE.topology.common_ancestor(names)] == label


def test_common_ancestor_of_a_stranger():
    with pytest.raises(Error, match="no taxon z"):
        TREE.topology.common_ancestor("az")


def test_upgma_averages_jukes_cantor_distances_over_all_alignments():
    def distance(differing):
        return -0.75 * math.log(1 - differing / 10 / 0.75)

    tree = upgma([alignment(a="ACGTA-", b="ACGUAC", c="ACGTTN"), alignment(c="GGAAA", b="CAAAA", a="GAAAA")])
    assert age(tree, "a", "b") == pytest.approx(distance(1) / 2)
    assert age(tree, "a", "c") == pytest.approx((distance(2) + distance(3)) / 4)


@pytest.mark.parametrize("texts", [["AC", "AC", "AC"], ["AA", "CC", "GG"], ["A-", "-A", "--"]])
def test_upgma_gives_positive_lengths_whatever_the_data(texts):
    tree = upgma([alignment(**dict(zip("abc", texts)))])
    assert tree.has_lengths and tree.lengths.min() > 0 and not tree.fossils.size


def test_ladder():
    assert ladder("abc").newick() == "((a:0.5,b:0.5):0.5,c:1.0);"
    assert ladder("a").newick() == "a;"


@pytest.mark.parametrize(
    ("text", "fossils"),
    [
        ("((a:0.1667,b:0.16669):0.1667,c:0.33341);", []),
        ("((a:0.5,b:0.25):9999.5,c:10000);", ["b"]),  # a quarter of a year, on a tree of ten thousand
        ("((a:0.5000001,b:0.5):9999.5,c:10000);", []),
    ],
)
def test_a_real_date_is_not_taken_for_rounding(text, fossils):
    tree = parse(text)
    assert [tree.topology.labels[tip] for tip in tree.fossils] == fossils
