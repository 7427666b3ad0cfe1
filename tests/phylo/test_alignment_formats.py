import pytest

from spforth.phylo.alphabets import NUCLEOTIDES
from spforth.phylo.formats import read_alignment
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source

CLEAN = {"Lynx": "ACGTAC-TACGA", "Otter": "ACCTACGTAC?T", "Stoat": "TCGTACGTACGT"}
ROWS = "".join(f"{name} {text}\n" for name, text in CLEAN.items())
BLOCKS = "Lynx ACGTAC\nOtter ACCTAC\nStoat TCGTAC\n\nLynx -TACGA\nOtter GTAC?T\nStoat GTACGT\n"
LABELS = "begin taxa; dimensions ntax=3; taxlabels Lynx Otter Stoat; end;"


def read(text):
    return read_alignment(Source("file", text))


def content(text):
    alignment = read(text)
    return dict(zip(alignment.names, alignment.sequences()))


def nexus(matrix=ROWS, format="", before="", after="", size="ntax=3 nchar=12"):
    return f"#NEXUS {before}\nbegin data; dimensions {size}; format {format}; matrix\n{matrix};\nend; {after}"


SAME = {
    "FASTA": ">Lynx\nACGTAC-TACGA\n>Otter\nACCTACGTAC?T\n>Stoat\nTCGTACGTACGT\n",
    "FASTA, untidy": "\n; old\n> Lynx cytb > 1\nacgtac\xa0-ta\n\ncga>Otter\tx\nACCTAC GTAC?T\n#\n>Stoat\nTCGTACGTACGT",
    "PHYLIP": "3 12\n" + ROWS,
    "PHYLIP, strict": " 3 12\nLynx      ACGTAC-TACGA\nOtter     ACCTACGTAC?T\nStoat     TCGTACGTACGT",
    "PHYLIP, interleaved": "3 12\nLynx ACG TAC\nOtter ACC TAC\nStoat TCG TAC\n-TA CGA\nGTA C?T\nGTA CGT",
    "PHYLIP, names in each block": "3 12\n" + BLOCKS,
    "PHYLIP, wrapped": "3 12\nLynx\nACGTAC\n-TACGA\nOtter\nACCTAC\nGTAC?T\nStoat\nTCGTAC\nGTACGT",
    "PAML": "3 12 I\nLynx\nOtter\nStoat\n1\nACG TAC\n..C ...\nT.. ...\n7\n-TA CGA\nG.. .?T\nG.. ..T",
    "PAML, coding": "3 12 GC\n" + ROWS,
    "PAML, counts": "3 12\nLynx  ACGTAC 6\n-TACGA 12\nOtter  ACCTAC 6\nGTAC?T 12\nStoat  TCGTAC 6\nGTACGT 12",
    "NEXUS": nexus(),
    "NEXUS, unmarked": nexus().removeprefix("#NEXUS"),
    "NEXUS, title": nexus(before="Three carnivores [don't; edit [this]]"),
    "NEXUS, one line": nexus(ROWS.replace("\n", " ")),
    "NEXUS, comments and quotes": nexus(ROWS.replace("ACG", "A[;]CG").replace("Lynx", "'Lynx'")),
    "NEXUS, curly quotes": nexus(ROWS.replace("Lynx", "‘Lynx’")),
    "NEXUS, interleaved": nexus(BLOCKS, "Interleave = Yes"),
    "NEXUS, not interleaved": nexus(ROWS.replace("AC", "A\nC"), "interleave=no"),
    "NEXUS, match": nexus("Lynx ACGTAC-TACGA Otter ..C...G...?T Stoat T.....G....T", "matchchar=."),
    "NEXUS, own symbols": nexus(ROWS.replace("-", "_").replace("?", "z"), "gap=_ missing=Z"),
    "NEXUS, equate": nexus(ROWS.replace("G", "1"), 'equate="1=G"'),
    "NEXUS, no labels": nexus("\n".join(CLEAN.values()), "nolabels", LABELS, size="nchar=12"),
    "NEXUS, transposed": nexus("\n".join(map("".join, zip(*CLEAN.values()))), "transpose nolabels", LABELS),
    "NEXUS, other blocks": nexus(after="begin distances; format nolabels; matrix 0 1 0; end; begin x; exset e=1; end;"),
    "Stockholm": f"# STOCKHOLM 1.0\n#=GF ID x\n{BLOCKS.replace('-', '.')}#=GC SS_cons <<..>>\n//\n",
    "Clustal": "CLUSTAL W\n\n" + BLOCKS.replace("C\n", "C 6\n").replace("\n\n", "\n   \xa0 *\xa0:.\n\n"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_dialect_gives_the_same_alignment(text):
    assert content(text) == CLEAN


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("2 4\nOtter_SkyeACGT\nBadger 2  ACGT", ["Otter_Skye", "Badger 2"]),
        ("2 4\nLutra lutra lutra  ACGT\nMeles meles  ACGT", ["Lutra lutra lutra", "Meles meles"]),
        ("2 4\n1 0101\n2 0011", ["1", "2"]),
        (">Martes foina\nA\n>Martes martes\nA\n>Lynx lynx\nA", ["Martes foina", "Martes martes", "Lynx lynx"]),
        (">a_b c\nA\n>a b\nA\n>a c\nA", ["a_b c", "a b", "a c"]),
        (nexus("'Keeper''s; [2]' A otter-3 A O'Hara A", size="nchar=1"), ["Keeper's; [2]", "otter-3", "O'Hara"]),
    ],
)
def test_names(text, names):
    assert list(read(text).names) == names


def test_sets_of_states_are_one_site_each():
    assert content(nexus("a 0{1 0}(2,1){0~3}", size="nchar=4")) == {"a": "0{01}{12}{0123}"}


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (" \n", None, "file is empty"),
        ("\nLOCUS AB01", 2, "not FASTA, NEXUS"),
        ("(a,b);", 1, "holds a tree"),
        (">a\nAC\n>b\nACG\n>c\nACG", 1, "a has 2 sites, but b has 3"),
        (">a b\nAC\n>a_b\nAC", 3, "a_b is in the alignment twice"),
        (">a\nAC\n>\nAC", 3, "no name"),
        (">a\n>b\n", 1, "are empty"),
        (">a\nAC\nA–", 3, "character – at site 4"),
        ("4 12\n" + ROWS, 4, "promises 4 sequences, but the file has 3"),
        ("2 12\n" + ROWS, 4, "end before this line"),
        ("3 12\n" + ROWS.replace("?", ""), 3, "Otter has 11 sites"),
        ("3 11\n" + ROWS, 2, "Lynx has 12 sites"),
        ("2 4\na 01?1 0101\nb 0?11 0011", 2, "a has 8 sites"),
        ("2 3\nA A\nC G\nG T\nT A", 1, "two ways"),
        ("3 12 G\n" + ROWS, 1, "option G"),
        ("2 2\na A.\nb AC", 2, "no row above"),
        (nexus(size="ntax=4 nchar=12"), 2, "3 taxa, but NTAX=4"),
        (nexus(size="ntax=2 nchar=12"), 5, "Stoat would be taxon 3"),
        (nexus(size="ntax=3"), 2, "NCHAR"),
        (nexus(ROWS.replace("?", "")), 4, "Otter has 11 sites"),
        (nexus(BLOCKS), 3, "needs FORMAT INTERLEAVE"),
        (nexus(BLOCKS.replace("Otter G", "Oter G"), "interleave"), 8, "Oter would be taxon 4"),
        (nexus(ROWS + "Lynx ACGTAC-TACGA", "interleave"), 6, "Lynx is in the alignment twice"),
        (nexus(ROWS.replace("Stoat", "''")), 5, "no name"),
        (nexus(""), 2, "matrix is empty"),
        (nexus()[:-12], 2, "ends inside this matrix"),
        (nexus(ROWS + "[oops"), 6, "never closed"),
        (nexus(format="datatype=continuous"), 2, "measurements"),
        (nexus() + nexus(), 8, "several matrices"),
        ("#NEXUS\nbegin sets; charset a = 1-3; end;", 1, "no matrix"),
        (f"# STOCKHOLM 1.0\n{ROWS}Lynx ACGTAC-TACGA\n//", 5, "Lynx is in the alignment twice"),
        ("CLUSTAL\n\na AC GT", 3, "no other spaces"),
        ("CLUSTAL\n", 1, "no sequences"),
    ],
)
def test_a_fault_has_its_line_and_cause(text, line, cause):
    with pytest.raises(Error, match=cause) as caught:
        read(text)
    assert caught.value.line == line


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SAME["PHYLIP"] * 2, "several alignments"),
        (SAME["PHYLIP"] + "\nFrom Brown et al. (1982).", "not part of the alignment"),
        (SAME["Stockholm"] * 2, "several alignments"),
        (SAME["Stockholm"].removesuffix("//\n"), "cut short"),
        (nexus(after="begin assumptions; exset * bad = 1-3; end;"), "EXSET is not applied"),
        (nexus(after="begin assumptions; wtset w = 2: 1-3; end;"), "WTSET is not applied"),
        (nexus(after="begin mrbayes; delete Lynx; end;"), "DELETE is not applied"),
        (nexus(after="begin assumptions; typeset * t = unord: 1, ORD: 2-3; end;"), "TYPESET is not applied"),
        (nexus(after="begin mrbayes; ctype ordered: 2; end;"), "CTYPE is not applied"),
    ],
)
def test_what_is_left_out_gets_a_warning(text, cause):
    with pytest.warns(ModelWarning, match=cause):
        assert content(text) == CLEAN


@pytest.mark.parametrize("name", [name for name in SAME if "GTACGT" in SAME[name]])
def test_a_bad_character_is_pointed_at(name):
    before, _, after = SAME[name].rpartition("GTACGT")
    with pytest.raises(Error, match="Stoat has J at site 11") as caught:
        NUCLEOTIDES.encode(read(f"{before}GTACJT{after}").select(slice(3, None)))
    assert caught.value.origin.start == len(before) + 4


@pytest.mark.parametrize(
    ("definition", "sites"),
    [
        ("x = 1-3 7", [1, 2, 3, 7]),
        ("X = 2 - . \\ 5, 1", [1, 2, 7, 12]),
        ("'x' (CHARACTERS = m) = 28S 4-5", [4, 5, 6]),
        ("* x (vector) = 0110 00000001", [2, 3, 12]),
        ("x = all", list(range(1, 13))),
    ],
)
def test_charsets(definition, sites):
    part = read(nexus(after=f"begin sets; charset 28S = 5-6; charset {definition}; end;")).charset("x")
    assert part.sequences() == ["".join(text[site - 1] for site in sites) for text in CLEAN.values()]


@pytest.mark.parametrize(
    ("name", "cause"), [("long", "run from 1 to 12"), ("odd", "neither a range"), ("lang", "did you mean long")]
)
def test_a_bad_charset_fails_only_when_asked_for(name, cause):
    alignment = read(nexus(after="begin sets; charset long = 1-13; charset odd = what; end;"))
    with pytest.raises(Error, match=cause):
        alignment.charset(name)


def test_a_charset_with_two_meanings_is_refused():
    sets = "begin sets; charset x = 1-4; charset y = 1; charset X = 5-6; charset y = 1; end;"
    alignment = read(nexus(after=sets))
    assert alignment.charset("y").width == 1
    with pytest.raises(Error, match="defined twice"):
        alignment.charset("x")
