import numpy as np
import pytest

from spforth.phylo import taxa
from spforth.phylo.formats import read_alignment
from spforth.phylo.traits import Traits
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source

FASTA = read_alignment(Source("file", ">Lynx lynx\nA\n>AB01 Lutra lutra\nC\n"))


def test_spaces_and_accents_match_however_they_are_written():
    assert taxa.match(["a_b", "Leo\u0301n", "c\xa0d"], ["c d", "a b", "León"], "data") == [1, 2, 0]


def test_a_fasta_record_answers_to_its_header_or_first_word():
    assert FASTA.rows_for(["AB01", "Lynx_lynx"]) == [1, 0]


def test_two_tips_cannot_share_a_record():
    with pytest.raises(Error, match="only in file: AB01"):
        FASTA.rows_for(["Lynx", "Lynx_lynx"])


def test_a_mismatch_lists_both_sides_and_likely_pairs():
    with pytest.raises(Error) as caught:
        taxa.match(["lynx", "Otter", "Martes_martes_7"], ["Lynx", "Otter", "Martes_mar", "Vole"], "data")
    assert caught.value.notes == [
        "only in the tree: lynx, Martes_martes_7",
        "only in data: Lynx, Martes_mar, Vole",
        "likely pairs: lynx ~ Lynx, Martes_martes_7 ~ Martes_mar",
    ]


def test_numbered_tips_are_not_taken_for_rows():
    with pytest.raises(Error, match="TRANSLATE"):
        FASTA.rows_for(["1", "2"])


def test_only_a_table_may_have_spare_rows():
    with pytest.warns(ModelWarning, match="1 row that the tree lacks: b"):
        assert Traits(("a", "b", "c"), np.zeros(3), "file").rows_for(["c", "a"]) == [2, 0]
    with pytest.raises(Error, match="different taxa"):
        Traits(("a", "b", "c"), np.zeros(3)).rows_for(["c", "a"])
