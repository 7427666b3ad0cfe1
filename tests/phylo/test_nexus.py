"""NEXUS files of several blocks, and their continuous matrices."""

import math
from pathlib import Path

import pytest

import spforth
from spforth.phylo.formats import read_alignment, read_traits, read_tree
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source
from support.programs import error_of

TWO_TAXA = """begin taxa; title 'In group'; dimensions ntax=3; taxlabels a b c; end;
begin taxa; title other; dimensions ntax=4; taxlabels d c b a; end;
"""
SEVERAL = f"""#NEXUS {TWO_TAXA}
begin characters; title cox1; link taxa=in_group; dimensions nchar=2; format datatype=dna nolabels gap=_;
matrix AC A_ AG; end;
begin characters; title 'Skull shape'; link taxa=other; dimensions nchar=3; matrix a 0_1 b 011 c 110 d 111; end;
begin characters; title size; link taxa='In group'; dimensions nchar=1; format datatype=continuous;
matrix a 1 b 2 c 4; end;
begin sets; link characters=cox1; charset end = 2; charset end (characters='Skull shape') = 3; end;
"""
NUMBERED = "begin trees; {} tree t = (1:1,2:1,3:1); end;"


def source(text):
    return Source("file", text if text.startswith("#") else f"#NEXUS {text}")


def tips(text):
    return "".join(read_tree(source(text)).topology.taxa)


def continuous(matrix, format="", names="charstatelabels 1 tail / short long, 2 'body mass';"):
    return f"""begin taxa; dimensions ntax=2; taxlabels Lynx Otter; end; begin characters; dimensions nchar=2;
    format datatype=continuous {format}; {names} matrix\n{matrix}; end;"""


@pytest.mark.parametrize(
    ("before", "link", "names"),
    [
        (TWO_TAXA, "link taxa = IN_GROUP;", "abc"),
        (TWO_TAXA, "link taxa = other;", "dcb"),
        (TWO_TAXA, "link taxa = gone; translate 1 x, 2 y, 3 z;", "xyz"),
        ("begin taxa; taxlabels b a c; end;", "link taxa = any;", "bac"),
        (
            "begin data; dimensions ntax=3 nchar=2; format interleave; matrix c A\na A\nb A\nc C\na C\nb C; end;",
            "",
            "cab",
        ),
        ("begin data; dimensions nchar=1; format datatype=continuous; matrix b 0.5 c 1 a 2; end;", "", "bca"),
        ("begin data; dimensions nchar=1; matrix 3 A 1 A 2 A; end;", "", "123"),
        ("begin taxa; taxlabels a b c; end; begin characters; dimensions nchar=1; matrix c A b A a A; end;", "", "abc"),
    ],
)
def test_what_numbered_tips_stand_for(before, link, names):
    assert tips(before + NUMBERED.format(link)) == names


def test_numbered_tips_need_to_know_their_taxa():
    with pytest.warns(ModelWarning, match="LINK TAXA"):
        assert tips(TWO_TAXA + NUMBERED.format("")) == "dcb"
    with pytest.raises(Error, match=r"(?s)file:3:14.*title otter.*did you mean other"):
        tips(TWO_TAXA + NUMBERED.format("link taxa=otter;"))


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("Lu[sic]tra ", "Lutra"),
        ("L[a][b[c]]u[;]tra[d] ", "Lutra"),
        ("'Lutra\n   lutra' ", "Lutra lutra"),
        ("'Lutra[1]s' ", "Lutra[1]s"),
    ],
)
def test_a_name_is_the_same_wherever_it_stands(written, name):
    for format in ("", "interleave"):
        data = f"begin data; dimensions nchar=2; format {format}; matrix[x]{written}A[1]C\nb AC; end;"
        assert read_alignment(source(data)).names == (name, "b")
    for text in (
        f"begin trees; tree t = ({written}:1,b:1);",
        f"begin trees; translate 1 {written}, 2 b; tree t = (1,2);",
        f"begin taxa; taxlabels {written} b; end; begin trees; tree t = (1,2);",
    ):
        assert read_tree(source(text)).topology.taxa == (name, "b")
    assert read_tree(Source("file", f"({written}:1,b:1);")).topology.taxa == (name, "b")


def test_a_comment_may_be_all_that_follows_a_name():
    data = "begin data; dimensions ntax=2[taxa]nchar=2; matrix a[1]AC\nb[2]AG; end;"
    assert read_alignment(source(data)).sequences() == ["AC", "AG"]


@pytest.mark.parametrize("note", ["'in\n[0, 1); it''s\nso'", '"a;\n[b"', "'tis so"])
def test_a_quote_in_a_note_hides_nothing(note):
    text = f"begin notes; text text={note};\nend; begin trees; tree t = (a,b'); end;"
    assert tips(text) == "ab'"


@pytest.mark.parametrize(
    ("choices", "rows", "last"),
    [((1, "COX1"), ["AC", "A-", "AG"], "C-G"), ((2, "skull_shape"), ["0_1", "011", "110", "111"], "1101")],
)
def test_each_matrix_has_its_own_format_taxa_and_charsets(choices, rows, last):
    for choice in choices:
        alignment = read_alignment(source(SEVERAL), choice)
        assert (alignment.names[:3], alignment.sequences()) == (("a", "b", "c"), rows)
        assert "".join(alignment.charset("end").sequences()) == last


def test_a_program_chooses_a_matrix(folder):
    Path("m.nex").write_text(SEVERAL)
    model = '"(a:99,b:99,c:99);" newick JC69 PhyloCTMC "s" ~ "m.nex" readAlignment {} "s" observe'
    chosen = spforth.loads(model.format('"cox1" "matrix" with'))
    assert chosen.evaluate().log_likelihood == pytest.approx(5 * math.log(1 / 4))  # five independent bases
    with pytest.warns(ModelWarning, match="needs its sequences"):
        assert "m.nex" not in chosen.export("json")
    for option, cause in (
        ("", "several matrices"),
        ('4 "matrix" with', "no matrix 4"),
        ('"x" "matrix" with', "no matrix x"),
    ):
        error = str(error_of(model.format(option), lambda text: spforth.loads(text).evaluate()))
        assert cause in error
        assert "matrix 1: cox1 (dna, NCHAR=2)\n  matrix 2: Skull shape (standard, NCHAR=3)" in error
    assert "NameOrNumber" in str(error_of('"m.nex" readAlignment 1.5 "matrix" with'))


def test_a_program_chooses_traits(folder):
    Path("m.nex").write_text(SEVERAL + "begin data; dimensions nchar=1; format datatype=continuous; matrix a 0; end;")
    assert "3 taxa" in spforth.run('"m.nex" 1 readTraits "size" "matrix" with print').output
    assert "several matrices" in str(error_of('"m.nex" 1 readTraits print'))


def test_only_nexus_offers_a_choice():
    with pytest.raises(Error, match="no matrix 2"):
        read_alignment(Source("file", ">a\nAC"), 2)


def test_the_only_matrix_of_its_kind_needs_no_choice():
    assert read_traits(source(SEVERAL), "any name").values.tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    "text",
    [
        continuous("Lynx 20 3.05 Otter\n? -2e0"),
        continuous("Lynx 20 3.05\nOtter x -2", "missing=X items=(average)", "charlabels tail body_mass;"),
        continuous("Lynx 20\nOtter ?\n\nLynx 3.05\nOtter -2", "interleave"),
        continuous("20 3.05\n? -2", "nolabels"),
        continuous("tail 20 ?\nbody_mass 3.05 -2", "transpose", ""),
        continuous("20 ?\n3.05 -2", "transpose nolabels"),
    ],
)
def test_continuous_characters_are_traits(text):
    for column in ("Body mass", 2):
        traits = read_traits(source(text), column)
        assert (traits.names, traits.values.tolist()) == (("Lynx", "Otter"), [3.05, -2])
    assert math.isnan(read_traits(source(text), "tail").values[1])


@pytest.mark.parametrize(
    ("text", "column", "line", "cause"),
    [
        (continuous("Lynx 20\nOtter 1 2"), 1, 4, "value 2 of Lynx is Otter"),
        (continuous("Lynx 20 3\nOtter 1"), 1, 4, "Otter has 1 value"),
        (continuous("Lynx 20 3\nLynx 1 2"), 1, 4, "twice"),
        (continuous("Lynx 20 3"), 1, 2, "NTAX=2"),
        (continuous("Lynx (1 2) (3 4)", "items=(min max)"), 1, 2, "several ITEMS"),
        (continuous("Lynx 20 3 Otter 1 2"), "legs", 2, "it has 1 tail, 2 body mass"),
        (continuous("Lynx 20 3 Otter 1 2"), 3, 2, "no character 3"),
        ("begin data; dimensions nchar=1; matrix a 1; end;", 1, 1, "not DATATYPE=CONTINUOUS"),
    ],
)
def test_a_fault_in_continuous_characters(text, column, line, cause):
    with pytest.raises(Error, match=cause) as caught:
        read_traits(source(text), column)
    assert caught.value.line == line
