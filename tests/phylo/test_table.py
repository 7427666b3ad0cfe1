import math

import pytest

from spforth.phylo.formats import read_traits
from spforth.text.errors import Error, ModelWarning
from spforth.text.source import Source

PLAIN = "species,tail,mass\nLynx,20,3.05\nOtter,41.5,-2\n"


def read(text, column="mass"):
    traits = read_traits(Source("file", text), column)
    traits = traits.of(traits.names)
    return {name: None if math.isnan(value) else value for name, value in zip(traits.names, traits.values)}


SAME = {
    "commas": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "aligned": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , ").replace("\n", ",,\n,,,\n\n"),
    "decimal commas": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'species,mass\nLynx,"3,05"\nOtter,−2',
    "write.csv": '"","tail","mass"\n"Lynx",20,3.05\n"Otter",41.5,-2',
    "write.csv, numbered": '"","species","mass"\n"1","Lynx",3.05\n"2","Otter",-2',
    "write.table": '"tail" "mass"\n"Lynx" 20 3.05\n"Otter" 41.5 -2',
    "write.table, one column": "mass\nLynx 3.05\nOtter -2",
    "write.table, numbered": "species\tmass\n1\tLynx\t3.05\n2\tOtter\t-2",
    "write.table, commas": "tail,mass\nLynx,20,3.05\nOtter,41.5,-2",
    "names last": "family,mass,Species\nFelidae,3.05,Lynx\nMustelidae,-2,Otter",
    "title": "Table 2, mass\n" + PLAIN,
    "title and spaces": "The body mass of two carnivores\n" + PLAIN.replace(",", " "),
    "remarks": "# mass in kg\n" + PLAIN + "# from a book\n",
    "header again": PLAIN.replace("Otter", "species,tail,mass\nOtter"),
    "capitals": PLAIN.replace("mass", "MASS"),
    "exact heading first": PLAIN.replace("tail", "Mass"),
    "line break in a cell": PLAIN.replace("20", '"long,\nthin"'),
    "very wide": PLAIN.replace("\n", ",abcdefgh" * 15_000 + "\n"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_layout_gives_the_same_traits(text):
    assert read(text) == {"Lynx": 3.05, "Otter": -2}


@pytest.mark.parametrize("cell", ["", "NA", "#N/A", "?", "NaN"])
def test_missing_values(cell):
    assert read(PLAIN.replace("-2", cell)) == {"Lynx": 3.05, "Otter": None}


@pytest.mark.parametrize(
    "text", ["name;mass\nLynx;1,203", "name;mass\nLynx;1.203", "name\ttail\tmass\nLynx\t0,5\t1,203"]
)
def test_three_decimals_are_no_thousands_where_the_table_says_so(text):
    assert read(text) == {"Lynx": 1.203}


def test_a_short_row_gets_a_warning():
    with pytest.warns(ModelWarning, match="file:3:1.*2 cells"):
        assert read(PLAIN.replace(",-2", "")) == {"Lynx": 3.05, "Otter": None}


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", None, "file is empty"),
        ("species,mass", 1, "no rows"),
        ("Lynx\nOtter", 1, "no table"),
        (PLAIN.replace("mass", "weight"), 1, "no column mass; it has species, tail, weight"),
        ("species,log mass\nLynx lynx,3\nLutra lutra,2", 1, "no column mass; it has species, log mass"),
        ("The mass of two\n" + PLAIN.replace("mass", "kg"), 2, "no column mass; it has species, tail, kg"),
        (PLAIN.replace("tail", "mass"), 1, "two columns"),
        (PLAIN.replace("Otter", "Lynx"), 3, "twice"),
        ("family,animal,mass\ncat,Lynx,3\ncat,Puma,4", 3, "column 1 is taken for the taxa"),
        (PLAIN.replace("Otter", ""), 3, "no taxon name"),
        (PLAIN.replace("-2", "2 kg"), 3, "2 kg is not a plain number"),
        (PLAIN.replace("-2", "1e999"), 3, "not a plain number"),
        ('species,mass\nLynx,"1,203"\nOtter,2', 2, "1,203 is not a plain number"),
        ("species;tail;mass\nLynx;20,5;1.203\nOtter;41,5;950", 2, "1.203 is not a plain number"),
        ("species;tail;mass\nLynx;20.5;1,203\nOtter;41.5;950", 2, "1,203 is not a plain number"),
        ("animal,mass\nLynx,3,05\nOtter,2,21", 2, "3 cells, but the header has 2"),
        ("species\tmass\nLynx\t3.05\t12\nOtter\t2.21\t7", 2, "3 cells, but the header has 2"),
        ("species tail mass\nLynx 20 3\nOtter 2", 3, "2 cells, but the header has 3"),
        ('species,mass,note\nLynx,3,"big\nOtter,2,small\n', 2, "quote is never closed"),
    ],
)
def test_a_fault_has_its_line_and_cause(text, line, cause):
    with pytest.raises(Error, match=cause) as caught:
        read(text)
    assert caught.value.line == line


@pytest.mark.parametrize("delimiter", ["\t", ",", ";", "  "])
def test_a_table_with_no_header(delimiter):
    wide, narrow = (text.replace(",", delimiter) for text in (PLAIN.partition("\n")[2], "Lynx,3.05\nOtter,-2"))
    assert read(wide, 3) == read(narrow, 2) == read(narrow, "any name") == {"Lynx": 3.05, "Otter": -2}
    with pytest.raises(Error, match=r"(?s)no header.*2 readTraits"):
        read(wide)


@pytest.mark.parametrize("name", ["commas", "padded", "decimal commas", "write.csv", "write.table", "title", "remarks"])
def test_a_column_by_number_leaves_out_the_header(name):
    assert read(SAME[name], 3) == {"Lynx": 3.05, "Otter": -2}


@pytest.mark.parametrize(
    "text", ["animal|kg\nLynx|3,05\nOtter|-2,0", "Table 2, cats\nLynx\t3,05\nOtter\t-2,0", "Lynx;3,05\nOtter;-2,0"]
)
def test_decimal_commas_are_no_delimiters(text):
    assert read(text, 2) == {"Lynx": 3.05, "Otter": -2}


@pytest.mark.parametrize("cell", ["", "NA"])
def test_a_first_row_with_no_value_is_no_header(cell):
    assert read(f"Lynx,{cell}\nOtter,2", 2) == {"Lynx": None, "Otter": 2}


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [("a,1\nb,2", 1, "holds no numbers"), ("a,1\nb,2", 3, "it has 2"), ("a 1\nb c 2\nd 3", 2, "most have 2")],
)
def test_a_column_number_that_does_not_fit(text, column, cause):
    with pytest.raises(Error, match=cause):
        read(text, column)
