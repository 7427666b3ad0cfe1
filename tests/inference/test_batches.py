import gzip
import math
import os
import pickle
import sys
import tracemalloc
from pathlib import Path

import pytest

import spforth
from spforth.phylo.formats import forest
from support.processes import needs_signals, started
from support.programs import column, rows

MODEL = '10 Exponential BranchLengths "tree" ~ "(a:0.1,b:0.2);" newick "tree" init "tree" var JC69 PhyloCTMC "seqs" ~ '
SEEN = MODEL + '[ "a" "AAAA" sequence "b" "AAAC" sequence ] "seqs" observe'
LOCI = ["-e", MODEL, "--each", "seqs=loci/*.fa"]


def jukes_cantor(distance, same, different):
    change = 0.25 - 0.25 * math.exp(-4 * distance / 3)
    return same * math.log((1 - 3 * change) / 4) + different * math.log(change / 4)


def write_loci(number):
    """Locus i has i + 3 sites that agree, and one that does not."""
    Path("loci").mkdir()
    for i in range(number):
        Path(f"loci/{i:04}.fa").write_text(f">a\n{'A' * (i + 4)}\n>b\n{'A' * (i + 3)}C\n")


def write_trees(number):
    Path("trees.nwk").write_text("".join(f"(a:0.1,b:{i / number});\n" for i in range(number)))


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_locus_gets_its_error_and_the_rest_go_on(command, folder, jobs):
    write_loci(5)
    Path("loci/0001.fa").write_text(">a\nAC\n>z\nAC\n")
    Path("loci/0003.fa").write_bytes(bytes(99))
    done = command("eval", *LOCI, "--jobs", jobs, "--sites", "sites.tsv")
    assert (done.status, "2 of 5 items failed" in done.err) == (1, True)
    assert [row["item"] for row in rows(done.out)] == [f"loci/{i:04}.fa" for i in range(5)]
    expected = [None if i % 2 else pytest.approx(jukes_cantor(0.3, i + 3, 1)) for i in range(5)]
    assert column(done.out, "logLikelihood") == expected
    assert "only in the tree: b" in rows(done.out)[1]["error"]
    fourth = [jukes_cantor(0.3, 0, 1), None, jukes_cantor(0.3, 1, 0), None, jukes_cantor(0.3, 1, 0)]
    assert column(Path("sites.tsv").read_text(), "seqs.4") == pytest.approx(fourth)
    assert column(Path("sites.tsv").read_text(), "seqs.8")[:4] == [None] * 4


def test_each_locus_brings_its_own_tree(command, folder):
    write_loci(3)
    write_trees(3)
    done = command("eval", *LOCI, "--each", "tree=trees.nwk")
    assert column(done.out, "logLikelihood") == pytest.approx([jukes_cantor(0.1 + i / 3, i + 3, 1) for i in range(3)])
    assert [row["tree.item"] for row in rows(done.out)] == ["trees.nwk:1", "trees.nwk:2", "trees.nwk:3"]
    write_trees(2)
    assert "loci/*.fa has 3, trees.nwk has 2" in command("eval", *LOCI, "--each", "tree=trees.nwk").err


def test_each_run_has_its_own_burnin(command, folder):
    for run, size in (("a", 4), ("b", 8)):
        Path(f"{run}.t").write_text("".join(f"(a:0.1,b:{tree / 10});\n" for tree in range(size)))
    arguments = ["eval", "-e", SEEN, "--each", "tree=*.t", "--burnin", "50%", "-o", "out.tsv", "--resume"]
    for _ in range(2):
        command(*arguments)
        text = Path("out.tsv").read_text()
        assert [row["item"] for row in rows(text)] == ["a.t:3", "a.t:4", "b.t:5", "b.t:6", "b.t:7", "b.t:8"]
        Path("out.tsv").write_text("".join(text.splitlines(keepends=True)[:4]))


@pytest.mark.parametrize("option", ["--each", "--alignment"])
def test_frequencies_that_stay_with_the_old_data_are_a_warning(command, folder, option):
    write_loci(1)
    Path("old.fa").write_text(">a\nACGT\n>b\nACGT\n")
    program = '"old.fa" readAlignment "d" = ' + MODEL.replace("JC69", '"d" var empiricalFrequencies F81')
    said = {
        n: command("eval", "-e", program + '"d" var "seqs" observe', option, f"{n}=loci/0000.fa") for n in ("d", "seqs")
    }
    assert (said["d"].err, "still uses the old" in said["seqs"].err) == ("", True)


@pytest.mark.parametrize("option", ["--each", "--alignment"])
def test_a_cut_that_new_data_escape_is_a_warning(command, folder, option):
    write_loci(1)
    program = MODEL + '"loci/0000.fa" readAlignment 1 2 1 sites "seqs" observe'
    assert "sites is not applied" in command("eval", "-e", program, option, "seqs=loci/0000.fa").err


def test_a_terminal_is_shown_the_progress(command, folder, monkeypatch):
    write_loci(2)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "0/2" in command("eval", *LOCI, "-o", "out.tsv").err
    assert "fitting, log-likelihood" in command("fit", "-e", SEEN).err


def test_each_locus_is_fitted(command, folder):
    write_loci(3)
    done = command("fit", *LOCI)
    distances = [(i + 3, -0.75 * math.log(1 - 4 / 3 / (i + 4))) for i in range(3)]
    assert column(done.out, "logLikelihood") == pytest.approx([jukes_cantor(d, same, 1) for same, d in distances])
    assert list(rows(done.out)[0])[4:] == ["freeParameters", "AIC", "converged", "tree", "error"]
    assert rows(done.out)[0]["tree"].startswith("(a:")


def test_a_name_cannot_become_a_formula_or_break_a_row(command, folder):
    Path("=1+1\t.fa").write_text(">a\nA\n>b\nA\n")
    assert rows(command("eval", "-e", MODEL, "--each", "seqs=*.fa").out)[0]["item"] == "'=1+1 .fa"


def test_a_nexus_file_is_streamed_with_its_translation_and_its_line_numbers(folder, monkeypatch):
    monkeypatch.setattr(forest, "PIECE", 1)
    trees = "tree t1 = [&R;\n] (1:0.1,2:0.2);\ntree t2 = (1:0.1,2:0.4);\ntree t3 = (1:0.1,2:x);\ntree t4 = (1:0.1,"
    Path("t.gz").write_bytes(gzip.compress(f"#NEXUS\nbegin trees;\ntranslate 1 a,\n2 b;\n{trees}".encode("utf-16")))
    found = list(spforth.loads(SEEN).batch({"tree": "t.gz"}))
    assert [row.log_likelihood for row in found[:2]] == pytest.approx([jukes_cantor(d, 3, 1) for d in (0.3, 0.5)])
    assert [row.error[:7] for row in found] == ["", "", "t.gz:8:", "t.gz:9:"]


def test_memory_does_not_grow_with_the_number_of_trees(folder, monkeypatch):
    monkeypatch.setattr(forest, "PIECE", 1000)

    def peak(number):
        Path("trees.nwk").write_text(f"[{'x' * 20_000}] (a:1,b:1);\n" * number)
        model = spforth.loads(SEEN)
        tracemalloc.start()
        model.batch({"tree": "trees.nwk"}).write("out.tsv")
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(1)
    assert peak(200)[0] < 2 * peak(20)[0]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--each", "seqs=none/*"], 1, "no file matches"),
        (["--each", "sqs=loci/*"], 1, "did you mean seqs"),
        (["--each", "seqs=loci/*", "--burnin", "5"], 1, "none is left"),
        (["--each", "seqs=loci/*", "-o", "loci/0000.fa"], 1, "is an input"),
        (["--samples", "loci/0000.fa"], 1, "no column"),
        (["--each", "seqs=loci/*", "--resume"], 2, "needs -o"),
        (["--jobs", "2"], 2, "needs --each"),
    ],
)
def test_a_batch_that_cannot_start(command, folder, arguments, status, message):
    write_loci(2)
    done = command("eval", "-e", MODEL, *arguments)
    assert (done.status, done.out, message in done.err) == (status, "", True)


def test_resuming_from_any_byte_gives_the_same_files(command, folder):
    write_loci(4)
    Path("loci/0001.fa").write_text("oops")
    arguments = ["eval", *LOCI, "-o", "out.tsv", "--sites", "sites.tsv", "--resume"]
    assert command(*arguments).status == 1
    whole = {name: Path(name).read_bytes() for name in ("out.tsv", "sites.tsv")}
    for lost in ((0, 0), (1, 0), (0, 200), (100, 7), (250, 1), (10_000, 0)):
        for (name, data), size in zip(whole.items(), lost):
            Path(name).write_bytes(data[: max(0, len(data) - size)])
        assert command(*arguments).status == 1
        assert {name: Path(name).read_bytes() for name in whole} == whole


@pytest.mark.parametrize("change", ["locus", "data", "value", "command", "stamp"])
def test_resuming_other_work_is_refused(command, folder, change):
    write_loci(2)
    Path("t.nwk").write_text("(a:1,b:1);")
    arguments = ["eval", *LOCI, "--tree", "t.nwk", "-o", "out.tsv", "--resume"]
    command(*arguments)
    before = Path("out.tsv").read_text()
    edits = {
        "locus": ("loci/0001.fa", ">a\nA\n>b\nA\n"),
        "data": ("t.nwk", "(a:1,b:2);"),
        "stamp": ("out.tsv.resume", ""),
    }
    if change in edits:
        Path(edits[change][0]).write_text(edits[change][1])
    arguments[0] = "fit" if change == "command" else "eval"
    arguments[2] += ' 1 "one" =' * (change == "value")
    assert "cannot be resumed" in command(*arguments).err
    assert Path("out.tsv").read_text() == before


def test_an_edited_header_is_refused_and_the_rows_are_kept(command, folder):
    write_loci(2)
    arguments = ["eval", *LOCI, "-o", "out.tsv", "--resume"]
    command(*arguments)
    Path("out.tsv").write_text(edited := Path("out.tsv").read_text().replace("item", "locus"))
    assert "header has changed" in command(*arguments).err
    assert Path("out.tsv").read_text() == edited


def test_another_runs_sites_are_not_resumed(command, folder):
    write_loci(2)
    arguments = ["eval", *LOCI, "--sites", "sites.tsv", "-o"]
    command(*arguments, "first.tsv")
    command(*arguments, "second.tsv", "--set", "tree=(a:1,b:1);")
    assert "sites.tsv cannot be resumed" in command(*arguments, "first.tsv", "--resume").err


@needs_signals
def test_a_killed_run_is_resumed(command, folder):
    write_trees(1500)
    arguments = ["eval", "-e", SEEN, "--each", "tree=trees.nwk", "--jobs", "2", "-o", "out.tsv"]
    with started(*arguments) as run:
        run.wait_until(lambda: os.path.exists("out.tsv") and os.path.getsize("out.tsv") > 500)
        run.process.kill()
        run.finish()
    assert command(*arguments, "--resume").status == 0
    expected = [jukes_cantor(0.1 + i / 1500, 3, 1) for i in range(1500)]
    assert column(Path("out.tsv").read_text(), "logLikelihood") == pytest.approx(expected)


def test_a_model_is_rebuilt_with_no_file_at_hand(folder):
    Path("a.fa").write_text(">a\nAAAA\n>b\nAAAC\n")
    Path("v.json").write_text('{"tree": "(a:1,b:1);"}')
    model = spforth.loads(MODEL + "&COLUMNS drop", alignment="a.fa", values="v.json")
    packed = pickle.dumps(model)
    for path in folder.iterdir():
        path.unlink()
    assert pickle.loads(packed).evaluate().log_likelihood == pytest.approx(jukes_cantor(2, 3, 1))
