"""What a newcomer meets first: `new`, the help pages, and the answers to a wrong start."""

import shlex
import shutil
from pathlib import Path

import click
import pytest

import spforth
from spforth.cli import help as help_pages
from spforth.cli import spforth as commands
from support.programs import EXAMPLES

FILES = {
    "dna.fa": ">a_2001\nACGTACGTA\n>b_2005\nACGTACGAA\n>c_2011\nACGAACGTC\n",
    "stop.fa": ">a\nTGAACG\n>b\nTGAACT\n>c\nTGGACG\n",
    "two.fa": ">a\nACGT\n>b\nACGA\n",
    "ragged.fa": ">a\nACGT\n>b\nACG\n>c\nACGT\n",
    "both.fa": ">a\nACGTEFIL\n>b\nACGAEFLL\n>c\nACGTEPIL\n",
    "states.fa": ">a\n0100\n>b\n0121\n>c\n1110\n",
    "same.fa": ">a\n01\n>b\n01\n>c\n01\n",
    "mixed.nex": "#NEXUS\nbegin data; dimensions ntax=3 nchar=2; format datatype=mixed(dna:1,standard:2);\n"
    "matrix\na A0\nb C1\nc A1\n; end;\n",
    "halves.txt": "DNA, left = 1-4\nLG, right = 5-8\n",
    "dates.csv": "taxon,year\na_2001,2001\nb_2005,2005\nc_2011,2011\n",
    "wide.csv": "taxon,length,year\na_2001,9,2001\nb_2005,8,2005\nc_2011,7,2011\n",
    "short.csv": "taxon,year\na_2001,2001\nb_2005,2005\n",
}


@pytest.fixture(autouse=True)
def data(folder):
    shutil.copytree(EXAMPLES, folder / "examples")
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("examples/primates.nex", "read as DNA"),
        ("examples/protein.fasta", " LG "),
        ("examples/codons.fasta --type codons", "GY94"),
        ("stop.fa --type codons --genetic-code 2", '2 "geneticCode"'),
        ("examples/morphology.fasta", "120 of 120"),
        ("states.fa", "3 of 4"),
        ("examples/primates.nex --partitions examples/primates.nex", "{ GTR+G } byPartition"),
        ("both.fa --partitions halves.txt --type protein", "{ LG+G } byPartition"),
        (r"examples/dated.fasta --dates-in-names '(\d\d)$'", "from 56 to 94"),
        ("dna.fa --dates dates.csv", "from 2001 to 2011"),
        ("dna.fa --dates wide.csv --date-column year --type codons", "from 2001 to 2011"),
    ],
)
def test_a_model_suits_its_data(command, arguments, said):
    Path("models").mkdir()
    assert command("new", *shlex.split(arguments), "-o", "models/m.sp").status == 0
    assert said in Path("models/m.sp").read_text()
    assert [problem for problem in spforth.check(Path("models/m.sp")) if "looks like DNA" not in problem.message] == []
    assert "log-likelihood" in command("eval", "models/m.sp").out


@pytest.mark.filterwarnings("ignore:(?s).*at the lower bound")
def test_the_morphological_model_reaches_the_maximum_of_iq_tree(command):
    """IQ-TREE 2.0.7: -te morphology.nwk -st BIN -m JC2+ASC+G4 -me 0.00001"""
    command("new", "examples/morphology.fasta", "-o", "m.sp")
    fitted = spforth.load("m.sp", tree="examples/morphology.nwk").fit()
    assert fitted.log_likelihood == pytest.approx(-1291.3033, abs=1e-3)


def test_the_commands_at_the_end_run(command):
    command("new", "dna.fa", "-o", "my model.sp")
    search, sample = (shlex.split(line)[2:] for line in Path("my model.sp").read_text().splitlines()[-2:])
    assert command(*search, "--backend", "numpy").status == 0
    assert command(*sample, "--help").status == 0


def test_paths_hold_through_a_link_and_with_odd_names(command):
    Path("deep/down").mkdir(parents=True)
    Path("link").symlink_to("deep/down")
    Path("dna.fa").rename(name := 'a "b" \\n $c.fa')
    assert command("new", name, "-o", "link/m.sp").status == 0
    assert spforth.check(Path("link/m.sp")) == spforth.check(Path("deep/down/m.sp")) == []


def test_with_no_file_the_model_is_printed(command):
    assert spforth.check(command("new", "dna.fa").out) == []


def test_nothing_is_overwritten(command):
    Path("dangling.sp").symlink_to("nowhere")
    for name in ("dna.fa", "two.fa", "dangling.sp"):
        assert "overwrites nothing" in command("new", "dna.fa", "-o", name).err
    assert Path("two.fa").read_text() == FILES["two.fa"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.fa", "there is no file absent.fa"),
        ("-", "is not a file"),
        ("examples/primates.nwk", "holds a tree"),
        ("two.fa", "at least 3"),
        ("ragged.fa", "must be aligned"),
        ("mixed.nex", "mixes types"),
        ("same.fa", "none of these sites"),
        ("stop.fa --type codons", "choose a code with --genetic-code"),
        ("dna.fa --genetic-code 2", "needs --type codons"),
        ("dna.fa --type morphology", "write the states as digits"),
        ("examples/protein.fasta --type dna", "looks like protein"),
        ("both.fa --partitions halves.txt", "look like other data: left"),
        ("dna.fa --partitions halves.txt --type codons", "is for DNA or protein"),
        ("dna.fa --dates wide.csv", "--date-column"),
        ("dna.fa --dates short.csv", "c_2011"),
        ("dna.fa --dates-in-names '_(20)'", "cannot calibrate"),
        ("dna.fa --dates-in-names '[0-9]+'", "has no group"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_file(command, arguments, cause):
    done = command("new", *shlex.split(arguments), "-o", "m.sp")
    assert done.status
    assert cause in done.err
    assert "m.sp" not in done.err
    assert not Path("m.sp").exists()


@pytest.mark.parametrize("name", ["eval", "check", "sample"])
@pytest.mark.parametrize("file", ["dna.fa", "examples/primates.nex", "examples/primates.nwk", "dna.phy"])
def test_data_run_as_a_program_point_to_new(command, name, file):
    Path("dna.phy").write_text("2 4\nant ACGT\nbee ACGA\n")
    done = command(name, file)
    assert done.status == 1
    assert "spforth new" in done.err.splitlines()[-1]


def test_a_program_that_would_pass_as_phylip_still_runs(command):
    Path("sum").write_text("2 3\n+ dup\n. abs\n")
    assert command("run", "sum").out == "5 "


@pytest.mark.parametrize(
    ("program", "printed", "answer"),
    [
        ("65 emit space 1 . CR", "A 1 \n", ""),
        (": CR 7 . ;  cr", "7 ", ""),
        (": \\ 7 . ;  \\ 8 .", "7 8 ", ""),
        ('1 ."a" .', "1 a ", ""),
        ("\\ a remark", "", "a comment starts with //"),
        (': hello ." Hello" cr ;  hello', "", 'write "text" print'),
        ('5 ." apples"', "5 ", 'write "text" print'),
        ("1 2 <>", "", "inequality is !="),
        ("55296 emit", "", "no character has the number"),
    ],
)
def test_a_habit_from_forth_works_or_is_answered(command, program, printed, answer):
    done = command("run", "-e", program)
    assert done.out == printed
    assert answer in done.err if answer else not done.err


@pytest.mark.parametrize("name", commands.commands)
def test_help_explains_each_option_once(command, name):
    page, first = command(name, "--help").out.partition(":\n")[2], command("--help").out
    for option in commands.commands[name].params:
        if isinstance(option, click.Option):
            lines = (first if option.opts[-1] in help_pages.READING else page).splitlines()
            assert sum(f"{line} ".startswith(f"  {', '.join(option.opts)} ") for line in lines) == 1, option.opts
