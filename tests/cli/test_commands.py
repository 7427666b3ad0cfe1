import io
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support.processes import DEADLINE, needs_signals, started
from support.programs import EXAMPLES

NORMAL = '0 1 Normal "x" ~ '
PAIR = '10 Exponential BranchLengths "tree" ~ "tree" var JC69 PhyloCTMC "seqs" ~ '
ENDLESS = ["run", "-e", "begin 1 print false until"]
COMMAND = [str(Path(sys.executable).with_name("spforth"))]


def jukes_cantor(distance, same, different):
    change = 0.25 - 0.25 * math.exp(-4 * distance / 3)
    return same * math.log((1 - 3 * change) / 4) + different * math.log(change / 4)


@pytest.fixture
def pair(folder):
    Path("a.fasta").write_text(">a\nACGT\n>b\nACGA\n")
    Path("t.nwk").write_text("(a:0.1,b:0.2);")
    return pytest.approx(jukes_cantor(0.3, 3, 1))


def test_eval_prints_strict_json(command):
    done = command("eval", "--json", "-e", NORMAL + '2 "x" init "x" var 1 + "y" = "x" var 1 LessThan "small" =')
    density = pytest.approx(-2 - math.log(2 * math.pi) / 2)
    assert done.json == {
        "logLikelihood": 0,
        "logPrior": "-inf",
        "logPosterior": "-inf",
        "variables": {
            "x": {"kind": "stochastic", "source": "init", "value": 2, "logDensity": density},
            "y": {"kind": "deterministic", "value": 3},
        },
        "constraints": {"small": False},
    }
    assert 'warning: the constraint "small" is broken' in done.err


@pytest.mark.parametrize(
    ("arguments", "value", "source"),
    [([], 1, "init"), (["--values", "v.json"], 2, "set"), (["--set", "x=3.", "--values", "v.json"], 3, "set")],
)
def test_where_a_value_comes_from(command, folder, arguments, value, source):
    Path("v.json").write_text('{"x": 2}')
    row = command("eval", "--json", "-e", NORMAL + '1 "x" init', *arguments).json["variables"]["x"]
    assert (row["value"], row["source"]) == (value, source)


@pytest.mark.parametrize(
    "arguments",
    [
        ["--alignment", "a.fasta", "--tree", "t.nwk"],
        ["--alignment", "seqs=a.fasta", "--tree", "tree=t.nwk", "--strict"],
        ["--alignment", "a.fasta", "--set", "tree=(a:0.3,b:0);"],
        ["--values", "v.json", "--tree", "t.nwk"],
    ],
)
def test_data_from_the_command_line(command, pair, arguments):
    Path("v.json").write_text('{"tree": "(a:1,b:1);", "seqs": {"a": "ACGT", "b": "ACGA"}}')
    assert command("eval", "--json", "-e", PAIR, *arguments).json["logLikelihood"] == pair


@pytest.mark.parametrize(
    "use",
    [
        '"data" = "data" var',
        'dup "data" =',
        'dup "data" = dup length constant n 1 n 1 sites',
        'dup "data" = 1 &COLUMNS 1 sites',
    ],
)
def test_named_data_are_replaced_wherever_they_are_used(command, pair, use):
    Path("old.fasta").write_text(">a\nAA\n>b\nCC\n")
    program = f'"(a:1,b:1);" newick dup "t" = JC69 PhyloCTMC "seqs" ~ "old.fasta" readAlignment {use} "seqs" observe'
    for tree in (["--tree", "t.nwk"], ["--set", "t=(a:0.3,b:0);"]):
        assert command("eval", "--json", "--alignment", "a.fasta", *tree, "-e", program).json["logLikelihood"] == pair
        assert command("export", "--codephy", "--alignment", "a.fasta", *tree, "-e", program).out.count("ACGA") == 1


def test_data_that_were_computed_on_are_not_replaced_later(command, pair):
    program = '"t.nwk" readTree dup "t" = dup TreeHeight print JC69 PhyloCTMC "seqs" ~'
    assert "cannot be replaced" in command("eval", "-e", program, "--alignment", "a.fasta", "--each", "t=t.nwk").err
    scaled = '"t.nwk" readTree 2 StrictClock "t" = "t" var JC69 PhyloCTMC "seqs" ~'
    assert "nothing uses the tree" in command("eval", "-e", scaled, "--alignment", "a.fasta", "--tree", "t.nwk").err


def test_an_input_is_not_overwritten(command, pair):
    Path("m.sp").write_text(PAIR)
    for option, name in (("-o", "m.sp"), ("--sites", "a.fasta")):
        before = Path(name).read_text()
        assert "is an input" in command("eval", "m.sp", "--alignment", "a.fasta", option, name).err
        assert Path(name).read_text() == before
    Path("v.json").write_text("{}")
    assert command("eval", "m.sp", "--alignment", "a.fasta", "--values", "v.json", "--json", "-o", "v.json").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "-D", "k=3", "-e", "(&define K 2) K"], "did you mean K?"),
        (["run", "-e", "( &foreach X (1) X)"], "a comment, not a macro"),
        (["run", "-e", "TN93"], "(&include recipes.sp)"),
        (
            ["export", "--codephy", "--alignment", "a.fasta", "-e", '"(x:1,y:1);" newick JC69 PhyloCTMC "s" ~'],
            "different taxa",
        ),
        (["export", "--phylospec", "--set", "k=-7", "-e", '1 Exponential "k" ~'], "outside the support"),
    ],
)
def test_a_likely_slip_is_mentioned(command, pair, arguments, message):
    assert message in command(*arguments).err


def test_a_define_is_not_cut_at_a_comment_mark(command):
    assert command("run", "-D", "F=data//a#1.fa", "-e", "F print").out == "data//a#1.fa\n"


def test_a_result_gives_itself_again(command, folder):
    command("eval", EXAMPLES / "primates.sp", "--set", "kappa_ND4=3", "--json", "-o", "first.json")
    again = command("eval", EXAMPLES / "primates.sp", "--values", "first.json", "--json", "--strict").json
    assert again["logPosterior"] == json.loads(Path("first.json").read_text())["logPosterior"]


def test_sites_are_written_with_their_columns(command, pair):
    program = PAIR + '"a.fasta" readAlignment 2 4 2 sites "seqs" observe'
    command("eval", "-e", program, "--tree", "t.nwk", "--sites", "sites.tsv")
    header, *rows = (line.split("\t") for line in Path("sites.tsv").read_text().splitlines())
    assert header == ["variable", "site", "column", "logLikelihood"]
    assert [row[:3] for row in rows] == [["seqs", "1", "2"], ["seqs", "2", "4"]]
    assert [float(row[3]) for row in rows] == pytest.approx([jukes_cantor(0.3, 1, 0), jukes_cantor(0.3, 0, 1)])


@pytest.mark.parametrize(
    ("program", "arguments", "message"),
    [
        (NORMAL, ["--strict"], "no value is given for x"),
        (NORMAL, ["--set", "y=1"], 'no variable "y"'),
        (NORMAL, ["--set", "x=abc"], "not JSON"),
        (NORMAL, ["--set", "x=NaN"], "not a finite number"),
        (NORMAL, ["--set", "x=true"], '"x" needs a Real'),
        (NORMAL, ["--tree", "x=t.nwk"], "takes no tree"),
        (NORMAL, ["--tree", "missing.nwk"], "no file missing.nwk"),
        (NORMAL + '1 "x" observe', ["--set", "x=2"], "is observed"),
        ('2 "two" =', ["--set", "two=3"], "is deterministic"),
        (PAIR, ["--tree", "t.nwk"], '"seqs" has no data'),
        (PAIR, ["--set", "tree=(a:1,b;"], 'in the tree given for "tree"'),
        (PAIR + '1 Yule "other" ~', ["--tree", "t.nwk"], "any of tree, other"),
        (NORMAL, ["-o", "nowhere/out.txt"], "there is no folder nowhere"),
    ],
)
def test_a_fault_has_status_1(command, pair, program, arguments, message):
    done = command("eval", "-e", program, *arguments)
    assert (done.status, done.out) == (1, "")
    assert message in done.err


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ('{"x": 1,\n "x": 2}', "2:2", "given twice"),
        ('{"x": 1,}', "1:", "not JSON"),
        ('{\n"y": 1}', "2:1", 'no variable "y"'),
        ('{\n"x": "high"}', "2:1", "needs a Real"),
        ('{"x": 1e999}', "1:7", "finite"),
        ('{"x": null}', "1:2", "null"),
        ("[1]", "1:1", "one JSON object"),
        ("[" * 100_000, "1:", ""),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_values_file_is_placed(command, folder, text, place, message):
    Path("v.json").write_text(text)
    first_line = command("eval", "-e", NORMAL, "--values", "v.json").err.split("\n")[0]
    assert first_line.startswith(f"v.json:{place}")
    assert message in first_line


@pytest.mark.parametrize(
    "arguments",
    [
        ["eval"],
        ["eval", "a.sp", "-e", "1"],
        ["run", "-e", "1", "-D", "K"],
        ["run", "-e", "1", "--limit", "item=3"],
        ["run", "-e", "1", "--set", "x=1", "--set", "x=2"],
        ["export", "-e", "1"],
        ["export", "-e", "1", "--dot", "--json"],
        ["evaluate"],
    ],
)
def test_wrong_usage_has_status_2(command, arguments):
    assert command(*arguments).status == 2


def test_what_is_not_used_is_a_warning(command, pair):
    assert "nothing uses the tree t.nwk" in command("eval", "-e", NORMAL, "--tree", "t.nwk").err
    assert "no macro uses the tree t.nwk" in command("expand", "-e", NORMAL, "--tree", "t.nwk").err
    assert "leaves 1 item on the stack" in command("eval", "-e", "1 Exponential").err


def test_a_program_prints_apart_from_the_result(command):
    done = command("eval", "--json", "-e", NORMAL + '"hello" print')
    assert (list(done.json["variables"]), done.err) == (["x"], "hello\n")


def test_standard_input(command, monkeypatch, tmp_path):
    (tmp_path / "in").write_bytes("1 2 +".encode("utf-16"))
    with open(tmp_path / "in", "rb") as file:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(file))
        assert command("run", "--json", "-").json == {"output": "", "stack": [3]}


def test_trace_shows_the_stack_after_each_word(command):
    steps = command("run", "--trace", "-e", ": sq dup * ; 3 sq").err.splitlines()
    assert [step.split()[1:] for step in steps] == [["3", "3"], ["dup", "3", "3"], ["*", "9"], ["sq", "9"]]


def test_words(command):
    assert "( a b -- b a )" in command("words").out
    assert command("words", "hky").out.startswith("HKY ( kappa:PositiveReal baseFrequencies:Simplex -- QMatrix )")
    assert "did you mean HKY" in command("words", "HKKY").err


def test_a_failed_run_leaves_the_old_output(command, folder):
    Path("out.txt").write_text("old")
    assert command("run", "-e", "1 print frob", "-o", "out.txt").status == 1
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [("out.txt", "old")]


def test_expand_imports_no_numpy():
    script = (
        "import sys; from spforth.cli import main; main(['expand', '-e', '(&+ 1 2)']); print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "3\nFalse\n"


def test_an_endless_program_ends_when_its_reader_does():
    with subprocess.Popen([*COMMAND, *ENDLESS], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            process.stdout.close()
            assert (process.wait(DEADLINE), process.stderr.read()) == (141, "")
        finally:
            process.kill()


@needs_signals
def test_an_endless_program_ends_at_ctrl_c():
    with started(*ENDLESS) as run:
        run.wait_until(lambda: run.out.stat().st_size)
        run.signal(signal.SIGINT)
        done = run.finish()
    assert (done.status, done.err) == (130, "spforth: interrupted\n")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
def test_a_full_disk_is_an_error(command):
    assert "no space left" in command("expand", "-e", "1", "-o", "/dev/full").err
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "expand", "-e", "1"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        1,
        "spforth: error: cannot use the standard output: no space left on device\n",
    )


@pytest.mark.parametrize(("file", "sites"), [("one.fasta", 1), ("two.nex", 3)])
def test_a_file_replaces_a_matrix_that_was_chosen(command, folder, file, sites):
    block = "begin data; dimensions ntax=1 nchar=%d; format datatype=dna; matrix a %s; end;\n"
    (folder / "two.nex").write_text("#NEXUS\n" + block % (2, "AC") + block % (3, "ACG"))
    (folder / "one.fasta").write_text(">a\nA\n")
    program = '"two.nex" readAlignment 2 "matrix" with "d" = "d" var length print'
    assert command("run", "-e", program, "--alignment", file).out.strip() == str(sites)
