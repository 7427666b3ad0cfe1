import pytest

from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.formats import states
from spforth.phylo.formats.partitions import with_charsets
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source

NINE = Alignment.from_rows([Row("a", "ACGTACGTA")])
SETS = "#nexus\nbegin sets;\n{}\nend;\n"
HALVES = {"p": [1, 2, 4, 5, 7, 8], "q": [3, 6, 9]}


def sets_of(text, partition=False, alignment=NINE):
    found = with_charsets(alignment, Source("sets", text), partition)
    return {name: (found.charset(name).columns + 1).tolist() for name in found.charsets}


@pytest.mark.parametrize("partition", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "DNA, p = 1-9\\3, 2-9\\3\nDNA, q = 3-9\\3\n",
        "# a remark\n\n  GTR{1,2}+G, p=1 - 9 / 3,2-9/3 # another\nq = 3,6,9",
        SETS.format("charset p = 1-9\\3 2-.\\3; charset q = 3-9\\3; charpartition m = GTR{1,2}+G:p, HKY: q{2};"),
        SETS.format("charset p = DNA, 1-2, 4-5, 7-8; charset q = 3-9\\3; partition m = 2: p, q;"),
    ],
)
def test_dialects(text, partition):
    assert sets_of(text, partition) == HALVES


@pytest.mark.parametrize(
    "text, line, message",
    [
        ("DNA, p = 1-5\nDNA, q =\n", 2, "q is empty"),
        ("DNA, p = 1-5\nDNA, q = 5-9", 2, "p and q overlap: both have site 5"),
        ("DNA, p = 1-5\nDNA, P = 6-9", 2, "P is defined twice"),
        ("DNA, p = 1-10", 1, "run from 1 to 9"),
        ("DNA, p = 1-9\\0", 1, "run from 1 to 9"),
        ("DNA, p = one", 1, "neither a range"),
        (">a\nACGT", 1, "no line of a RAxML"),
        ("", 1, "defines no set"),
        (SETS.format("charset p = ;"), 3, "p is empty"),
        (SETS.format("charset p 1-3;"), 3, "needs a name and an ="),
        (SETS.format("charset p = a.phy: 1-3;\ncharset q = b.phy: *;"), 4, "several alignments"),
    ],
)
def test_faults(text, line, message):
    with pytest.raises(Error, match=message) as caught:
        sets_of(text)
    assert caught.value.line == line


def test_nexus_sets_may_overlap_but_not_in_a_partition():
    sets = "charset whole = 1-9;\ncharset p = 1-9\\3 2-9\\3; charset q = 3-9\\3;"
    assert list(sets_of(SETS.format(sets))) == ["whole", "p", "q"]
    assert sets_of(SETS.format(sets + "charpartition m = 1:p, 2:q;"), True) == HALVES
    with pytest.raises(Error, match="whole and p overlap"):
        sets_of(SETS.format(sets), True)
    with pytest.raises(Error, match="one is 1-3"):
        sets_of(SETS.format(sets + "charpartition m = a:1-3, b:q;"), True)


def test_doubts():
    with pytest.warns(ModelWarning, match="leaves out 2 sites"):
        sets_of("DNA, p = 1-7", True)
    with pytest.warns(ModelWarning, match="charsets for other.phy"):
        assert sets_of(SETS.format("charset p = other.phy: *;")) == {"p": [*range(1, 10)]}
    with pytest.warns(ModelWarning, match="takes the place"):
        assert sets_of("DNA, P = 1", alignment=with_charsets(NINE, Source("s", "DNA, p = 2"), False)) == {"P": [1]}


def test_sites_keep_their_numbers_after_a_cut():
    assert sets_of("DNA, p = 1-9\\2", alignment=NINE.select(slice(3, 7))) == {"p": [5, 7]}


@pytest.mark.parametrize(
    "text, column, categories, cells",
    [
        ("species,care\na,none\nb,both\nc,NA\n", "care", ("both", "none"), "10?"),
        ("species\tn\na\t10\nb\t9\nc\t\n", 2, ("9", "10"), "10?"),
        ('"diet"\n"a" "seeds"\n"b" "fruit"\n"c" "seeds"\n', "diet", ("fruit", "seeds"), "101"),
        ("a seeds\nb fruit\nc seeds\n", 2, ("fruit", "seeds"), "101"),
        ("Diets\n,diet\na,seeds\nb,fruit\nc,?\n", 2, ("fruit", "seeds"), "10?"),
    ],
)
def test_tables_of_states(text, column, categories, cells):
    found = states.read(Source("table", text), column)
    assert (found.names, found.categories, "".join(found.sequences())) == (tuple("abc"), categories, cells)


@pytest.mark.parametrize(
    "text, column, message",
    [
        ("species,diet\na,NA\n", "diet", "only missing"),
        ("species,diet\na,x\n", "deit", "no column deit"),
        ("species,diet\na,x\n", 3, "no column 3"),
        ("species,diet\na,x\na,y\n", "diet", "twice"),
        ("species,mass\n" + "".join(f"t{n},{n}\n" for n in range(251)), "mass", "251 categories"),
        ("words", 1, "no table"),
    ],
)
def test_faults_in_tables_of_states(text, column, message):
    with pytest.raises(Error, match=message):
        states.read(Source("table", text), column).table.whole()


def test_doubts_in_tables_of_states():
    with pytest.warns(ModelWarning, match="only in case"):
        states.read(Source("table", "species,diet\na,Seeds\nb,seeds\n"), "diet").table.whole()
    with pytest.warns(ModelWarning, match="taken for the header"):
        states.read(Source("table", "a,fruit\nb,seeds\nc,seeds\n"), 2).table.whole()
