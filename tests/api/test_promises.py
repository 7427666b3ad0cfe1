"""What earlier releases offered and stored still works."""

import json
import shutil
from pathlib import Path

import pytest

import spforth
from spforth.forth.words import BUILT_IN
from support.programs import column

STORED = Path(__file__).with_name("stored")


def test_no_word_is_gone_and_a_new_one_has_a_later_release():
    assert {word.name for word in BUILT_IN.values() if word.release == 1} == set(
        (STORED / "words.txt").read_text().split()
    )


@pytest.mark.parametrize("name", ["eval.json", "fit.json"])
def test_a_stored_result_opens_whole(name):
    stored = json.loads((STORED / name).read_text())
    now = spforth.load(STORED / "model.sp", values=STORED / name).evaluate(strict=True)
    assert now.values == {key: pytest.approx(stored["variables"][key]["value"]) for key in ("kappa", "freqs", "tree")}


@pytest.mark.filterwarnings("ignore:(?s).*lower bound")
def test_the_keys_of_a_result_remain():
    stored, now = (
        json.loads((STORED / "fit.json").read_text()),
        spforth.load(STORED / "model.sp").fit(posterior=True).as_dict(),
    )
    assert stored.keys() <= now.keys()
    assert all(row.keys() <= now["variables"][name].keys() for name, row in stored["variables"].items())


def test_a_stored_values_file_opens_whole():
    stored = json.loads((STORED / "values.json").read_text())
    with pytest.warns(spforth.ModelWarning, match='replaces the data that "sequences" observes'):
        model = spforth.load(STORED / "model.sp", values=STORED / "values.json")
    assert model.evaluate().log_posterior == spforth.load(STORED / "model.sp").evaluate(stored).log_posterior


def test_a_stored_batch_is_resumed(command, folder):
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    stored = Path("batch.tsv").read_text().splitlines()
    assert command("eval", "model.sp", "--each", "tree=trees.nwk", "-o", "batch.tsv", "--resume").status == 0
    assert (now := Path("batch.tsv").read_text().splitlines())[: len(stored)] == stored
    assert (len(stored), len(now)) == (3, 4)


def test_a_stored_run_is_resumed_with_its_rows(command, folder):
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    before = {path: path.read_text().removesuffix("End;\n") for path in Path("run").glob("chain*")}
    for draws in (12, 15):
        assert command("sample", "sampled.sp", "--chains", 1, "--draws", draws, "-o", "run", "--resume").status == 0
    assert [path.read_text().startswith(text) for path, text in before.items()] == [True] * 3
    log = Path("run/chain1.log").read_text()
    assert column(log, "state") == list(range(15))
    trees = ["--each", "tree=run/chain1.tree.trees", "--each", "other=run/chain1.other.trees"]
    scored = command("eval", "sampled.sp", "--samples", "run/chain1.log", *trees).out
    assert column(scored, "logPosterior") == pytest.approx(column(log, "posterior"))
