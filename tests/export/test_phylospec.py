"""The JSON of a script, and the files that it refers to."""

import gzip
import json
from pathlib import Path

import pytest

from spforth.phylo import formats
from spforth.text.source import Source

HERE = Path(__file__).parent
PROGRAM = """0 1 Normal "y" ~  -2 "y" init  "y" var negate exp 0.5 2 Bounded "b" =
TREE JC69 [ 1 rate ] [ 0.5 0.5 ] FreeRates EVOLVE  "y" var 1 < not "f" ="""


def without_ranges(fields):
    return [(key, value) for key, value in fields if key != "range"]


def test_the_json_is_what_phylospecs_converter_makes_of_the_source(exported):
    """converted.json is the output of `org.phylospec.Tools to-json`, with its white space removed."""
    expected = json.loads((HERE / "converted.json").read_text(), object_pairs_hook=without_ranges, parse_float=str)
    text = exported(PROGRAM, "json")[0].content
    assert json.loads(text, object_pairs_hook=without_ranges, parse_float=str) == expected
    assert exported(PROGRAM, "phylospec")[0].content == json.loads(text)["phyloSpecModel"]


def test_paths_start_from_the_output(exported):
    result, _ = exported("TREE JC69 EVOLVE", "phylospec", Path("out/model.phylospec"))
    assert 'fromNexus(file="../abc.nex")' in result.content
    assert 'fromTree(file="../abc.nwk")' in result.content
    assert result.companions == {}


def test_inline_data_go_into_files_beside_the_output(exported):
    program = '[ "A" "AC" sequence "B" "AG" sequence ] "d" =  "d" var 2 2 1 sites "part" =  [ "A" "T" sequence ] "D" ='
    result, warned = exported(program, "phylospec", Path("out/m.phylospec"))
    assert result.companions == {Path("out/m.d.fasta"): ">A\nAC\n>B\nAG\n", Path("out/m.D_.fasta"): ">A\nT\n"}
    assert 'd = fromFasta(file="m.d.fasta")' in result.content
    assert "part = subset(alignment=d, start=2, end=2)" in result.content
    assert "m.d.fasta" in warned[0]
    assert "//" not in result.content
    assert exported(program, "phylospec")[0].companions == {}


@pytest.mark.parametrize(
    "content", [b"2 2\nA AC\nB AG\n", gzip.compress(b">A\nAC\n>B\nAG\n", mtime=0), b">A first\nAC\n>B second\nAG\n"]
)
def test_a_file_that_an_engine_may_misread_is_written_again(content, exported):
    Path("data").write_bytes(content)
    result, _ = exported('"data" readAlignment "d" =', "phylospec", Path("m.phylospec"))
    assert result.companions == {Path("m.d.fasta"): ">A\nAC\n>B\nAG\n"}


def test_a_chosen_matrix_is_written_again(exported):
    block = "begin data; dimensions ntax=2 nchar=1; format datatype=dna; matrix\nA {0}\nB {0}\n; end;\n"
    Path("two.nex").write_text("#NEXUS\n" + block.format("C") + block.format("G"))
    result, _ = exported('"two.nex" readAlignment 2 "matrix" with "d" =', "phylospec", Path("m.phylospec"))
    assert result.companions == {Path("m.d.fasta"): ">A\nG\n>B\nG\n"}


def test_dated_sequences_go_into_a_nexus_file(exported):
    program = """1 Coalescent "t" ~  "('a|1':1,'b''s':3);" newick "t" init
    "t" var JC69 PhyloCTMC "x" ~  [ "a|1" "AC" sequence "b's" "A-" sequence ] "x" observe"""
    result, _ = exported(program, "phylospec", Path("m.phylospec"))
    alignment = formats.read_alignment(Source("m.x.nex", result.companions[Path("m.x.nex")]))
    assert (alignment.names, alignment.sequences()) == (("a|1|2.0", "b's|0.0"), ["AC", "A-"])


def test_a_partition_file_gives_each_part_its_own_rate(exported):
    Path("parts").write_text("DNA, head = 1-2\nDNA, tail = 3-6\n")
    result, _ = exported('(&include partitions.sp) DATA "parts" YULE "p" { HKY+G } byPartition', "phylospec")
    assert "// tail.fasta holds:\n// >A\n// GTAC\n" in result.content
    assert "tail_branchRates = repeat(value=tail_rate, num=numBranches(tree=t))" in result.content


def test_taxa_that_are_spelt_in_two_ways_are_a_warning(exported):
    program = """"(a_b:1,c:1);" newick JC69 PhyloCTMC "x" ~ [ "a b" "A" sequence "c" "C" sequence ] "x" observe"""
    assert "a_b" in exported(program, "phylospec")[1][0]
