import pytest
from Bio.Data import CodonTable, IUPACData

from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.alphabets import AMINO_ACIDS, NUCLEOTIDES, codons, guess, symbols
from spforth.phylo.formats import read_alignment
from spforth.phylo.genetic_codes import DIFFERENCES, sense_codons
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source


def alignment(*texts):
    return Alignment.from_rows([Row(f"t{index}", text) for index, text in enumerate(texts)])


def meanings(alphabet, data):
    """The states that each site of the first row allows."""
    encoding = alphabet.encode(data)
    return [{state for state, on in zip(alphabet.states, row) if on} for row in encoding.table[encoding.codes[0]]]


def nexus(format, row):
    text = f"#NEXUS begin data; dimensions nchar={len(row)}; format {format}; matrix a {row}; end;"
    return read_alignment(Source("file", text))


def test_nucleotide_codes_are_biopythons():
    codes = IUPACData.ambiguous_dna_values | {"U": "T", "-": "ACGT", "?": "ACGT", "{AY}": "ACT"}
    assert meanings(NUCLEOTIDES, alignment("".join(codes).lower())) == list(map(set, codes.values()))


def test_amino_acid_codes_are_biopythons():
    codes = {code: states for code, states in IUPACData.extended_protein_values.items() if code not in "UO"}
    assert meanings(AMINO_ACIDS, alignment("".join(codes))) == list(map(set, codes.values()))


@pytest.mark.parametrize("table", DIFFERENCES)
def test_genetic_codes_are_biopythons(table):
    assert list(sense_codons(table).items()) == sorted(CodonTable.unambiguous_dna_by_id[table].forward_table.items())


def test_an_ambiguous_codon_is_the_sense_codons_that_it_allows():
    expected = [{"ATG"}, {"TAC", "TAT"}, {"AAA", "GAA"}, set(sense_codons(1))]
    assert meanings(codons(1), alignment("AUGTA-RAA---")) == expected
    assert meanings(codons(2), alignment("TGA")) == [{"TGA"}]


def test_symbols_are_digits_unless_the_file_gives_letters():
    assert meanings(symbols(3), alignment("2{01}?")) == [{"2"}, {"0", "1"}, {"0", "1", "2"}]
    assert meanings(symbols(2), nexus('symbols="p a"', "ap")) == [{"1"}, {"0"}]


@pytest.mark.parametrize(
    ("alphabet", "texts"),
    [
        (codons(1), ["ATGTAA", "ATG---"]),
        (codons(1), ["ATGTAA", "ATGTA-"]),
        (codons(2), ["ATGAGA", "ATGT--"]),
        (codons(2), ["ATGT", "ATG-"]),
        (codons(2), ["ATGTA", "ATGT-"]),
        (AMINO_ACIDS, ["M*", "M-"]),
    ],
)
def test_a_last_column_of_stops_is_dropped(alphabet, texts):
    with pytest.warns(ModelWarning, match="dropped"):
        assert alphabet.encode(alignment(*texts)).codes.shape == (2, 1)


def test_a_last_column_that_only_may_be_stops_is_kept():
    with pytest.warns(ModelWarning, match="may hold incomplete stops"):
        assert meanings(codons(1), alignment("ATGTA-", "ATGT--"))[1] == {"TAC", "TAT"}


def test_a_stop_inside_a_protein_is_missing():
    with pytest.warns(ModelWarning, match="t0 has the stop . at site 2"):
        assert meanings(AMINO_ACIDS, alignment("M*E", "ML*"))[1] == set(AMINO_ACIDS.states)


@pytest.mark.parametrize(("text", "cause"), [("ACGTACGT", "looks like DNA"), ("MLEUF", "holds U")])
def test_doubtful_protein_gets_a_warning(text, cause):
    with pytest.warns(ModelWarning, match=cause):
        AMINO_ACIDS.encode(alignment(text))


@pytest.mark.parametrize(
    ("alphabet", "data", "cause"),
    [
        (NUCLEOTIDES, alignment("MLEDF"), "(?s)t0 has L at site 2.*looks like protein"),
        (NUCLEOTIDES, alignment("AC", "A."), "a dot may be"),
        (NUCLEOTIDES, nexus("datatype=protein", "ACGT"), "declares protein"),
        (NUCLEOTIDES, nexus("datatype=mixed(standard:1,dna:2-3)", "0AC"), "choose a part"),
        (symbols(2), alignment("012"), "need 3 states"),
        (codons(1), alignment("ATGA"), "no whole number of codons"),
        (codons(1), alignment("ATGAAA", "TGAAAA"), "t1 has the stop codon TGA at site 1"),
        (codons(1), alignment("ATGC--", "ATGTAA"), "t1 has the stop codon TAA at site 4"),
        (codons(1), alignment("ATGAAA", "ATGTAA"), "t1 has the stop codon TAA at site 4"),
    ],
)
def test_characters_that_the_model_cannot_read(alphabet, data, cause):
    with pytest.raises(Error, match=cause):
        alphabet.encode(data)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (alignment("NNNNNNNNRA-?"), NUCLEOTIDES),
        (alignment("MLEDFSQPIKWE"), AMINO_ACIDS),
        (alignment("01?{13}"), symbols(4)),
        (nexus("datatype=protein", "ACGT"), AMINO_ACIDS),
        (nexus('datatype=standard symbols="abc"', "abca"), symbols(3)),
        (nexus('symbols="ACGT"', "ACGT"), NUCLEOTIDES),
    ],
)
def test_guess(data, expected):
    assert guess(data) is expected


def test_frequencies_count_unambiguous_characters():
    assert NUCLEOTIDES.encode(alignment("AAR-", "CUN?")).frequencies().tolist() == [0.5, 0.25, 0, 0.25]
    with pytest.raises(Error, match="no unambiguous"):
        NUCLEOTIDES.encode(alignment("N-")).frequencies()
