"""What a long run keeps when it is stopped, and what it says meanwhile."""

import json
import re
import shutil
import signal
from pathlib import Path

import pytest

import spforth
from spforth import _ancestors
from spforth.inference.sample.marginal import Stones
from spforth.phylo.formats import newick
from spforth.text import stopping
from support.processes import TALKATIVE, needs_signals, started
from support.programs import EXAMPLES

pytestmark = [needs_signals, pytest.mark.usefixtures("folder")]
NORMAL = '0 1 Normal "mu" ~ "mu" var 1 Normal "y" ~ 1 "y" observe'
ENDLESS = ["sample", "-e", NORMAL, "--ess", 1e6, "--chains", 2, "-o", "run", "--json"]
SITES = '10 Exponential BranchLengths "tree" ~ "tree" var JC69 PhyloCTMC "s" ~'
QUARTET = f'{SITES} "four.fa" readAlignment "s" observe'
PRIMATES = f'{SITES} "{(EXAMPLES / "primates.nex").as_posix()}" readAlignment "s" observe'
STOPS = [(signal.SIGINT, 1), (signal.SIGTERM, 2)]  # with so many jobs


def write_quartet():
    Path("four.fa").write_text(">a\nAAAACCGT\n>b\nAAAACGGT\n>c\nCCAAGCGA\n>d\nCCATGGGT\n")


def lines_in(path):
    return Path(path).read_text().count("\n") if Path(path).exists() else 0


@pytest.mark.parametrize(("number", "jobs"), STOPS)
def test_a_stopped_sample_gives_its_summary_so_far(number, jobs):
    with started(*ENDLESS, "--jobs", jobs, setup=TALKATIVE) as run:
        run.wait_until(lambda: lines_in("run/chain2.log") > 20)
        run.signal(number)
        done = run.finish()
    summary = json.loads(done.out)
    assert (done.status, summary["converged"]) == (128 + number, False)
    assert summary["draws"] == lines_in("run/chain1.log") - 1
    assert summary == json.loads(Path("run/summary.json").read_text())
    assert re.search(r"^spforth: 0:0\d:\d\d (warming up|draw)", done.err, re.MULTILINE)


def test_a_folder_takes_one_run_and_a_killed_run_leaves_no_lock(command):
    with started(*ENDLESS, "--jobs", 2) as run:
        run.wait_until(lambda: lines_in("run/chain2.log") > 2)
        for more in ([], ["--resume"]):
            refused = command(*ENDLESS, "--draws", 1, *more)
            assert (refused.status, "run is in use by another run" in refused.err) == (1, True)
        run.signal(signal.SIGKILL, with_workers=False)
        run.finish()
    draws = lines_in("run/chain1.log") + 5
    assert command(*ENDLESS, "--resume", "--draws", draws).json["draws"] == lines_in("run/chain2.log") - 1 == draws


def test_a_batchs_file_takes_one_run_and_a_killed_run_leaves_no_lock(command):
    write_quartet()
    Path("trees.nwk").write_text("".join(f"(a:1,b:1,(c:1,d:{1 + i / 900}):1);\n" for i in range(900)))
    batch = ["eval", "-e", QUARTET, "--each", "tree=trees.nwk", "-o", "out.tsv"]
    with started(*batch, "--jobs", 2, setup=TALKATIVE) as run:
        run.wait_to_say("of 900 items done")
        run.wait_until(lambda: lines_in("out.tsv") > 2)
        run.signal(signal.SIGSTOP)
        for more in ([], ["--resume"]):
            assert "out.tsv is in use by another run" in command(*batch, *more).err
        run.signal(signal.SIGKILL, with_workers=False)
        run.signal(signal.SIGCONT)
        run.finish()
    assert command(*batch, "--resume").status == 0
    assert Path("out.tsv").read_text() == command(*batch[:-2]).out


@pytest.mark.parametrize(("number", "jobs"), STOPS)
def test_a_stopped_bootstrap_keeps_the_replicates_that_it_finished(command, number, jobs):
    write_quartet()
    fit = ["fit", "-e", QUARTET, "--backend", "numpy", "--json", "--bootstrap"]
    with started(*fit, 100_000, "--jobs", jobs, "--out-tree", "best.nwk", setup=TALKATIVE) as run:
        run.wait_until(lambda: re.search("bootstrap, [1-9]", run.err.read_text()))
        run.signal(number)
        done = run.finish()
    kept = json.loads(done.out)
    assert done.status == 128 + number
    assert f"finished {kept['replicates']} of 100,000 replicates before it was interrupted" in done.err
    assert kept == command(*fit, kept["replicates"]).json
    assert Path("best.nwk").read_text().strip() == kept["variables"]["tree"]["value"]


def test_a_stopped_search_keeps_its_best_tree(command):
    taxa = newick.parse(command("eval", "-e", PRIMATES, "--json").json["variables"]["tree"]["value"]).topology.taxa
    ladder = "(" * 11 + f"{taxa[0]}:0.1" + "".join(f",{name}:0.1):0.1" for name in taxa[2::2] + taxa[1::2]) + ";"
    fit = ["fit", "-e", PRIMATES, "--set", f"tree={ladder}", "--backend", "numpy", "--json"]
    with started(*fit, "--search", "-o", "best.json", setup=TALKATIVE) as run:
        run.wait_to_say("climbing from each start, 1 of 3")
        run.signal(signal.SIGTERM)
        done = run.finish()
    kept = json.loads(Path("best.json").read_text())
    assert (done.status, kept["converged"], "best so far" in done.err) == (143, False, True)
    assert kept["logLikelihood"] > command(*fit).json["logLikelihood"] + 100
    again = command("eval", "-e", PRIMATES, "--values", "best.json", "--json").json
    assert again["logLikelihood"] == pytest.approx(kept["logLikelihood"])


@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
def test_in_python_ctrl_c_is_raised_with_the_best_so_far():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    told = []

    def progress(best):
        told.append(best)
        if len(told) == 3:
            signal.raise_signal(signal.SIGINT)

    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            spforth.loads(PRIMATES).fit(progress=progress, backend="numpy")
    finally:
        signal.signal(signal.SIGINT, before)
    assert not caught.value.fit.converged
    assert caught.value.fit.log_likelihood >= told[0]


@pytest.mark.parametrize("options", [[], ["--search"], ["--bootstrap", 5], ["--map", "--errors"]])
def test_a_fit_with_no_time_gives_its_start_and_says_so(command, options):
    done = command("fit", "-e", PRIMATES, "--seconds", 1e-9, "--backend", "numpy", "--json", *options)
    assert (done.json["converged"], "the fit stopped because the time ran out" in done.err) == (False, True)
    assert done.json["logLikelihood"] >= command("eval", "-e", PRIMATES, "--json").json["logLikelihood"] - 1e-6


@pytest.mark.parametrize("polls", [0, 1, 5, 20, 60, 200, 600])
@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
def test_a_stop_at_any_moment_leaves_true_numbers(monkeypatch, polls):
    """The clock is the number of times that it is read."""
    left = iter(range(polls, -(10**9), -1))
    monkeypatch.setattr(stopping.Deadline, "seconds_left", property(lambda _: next(left)))
    model = spforth.loads('1 1 LogNormal "k" ~ "k" var 3 LessThan "low" = ' + PRIMATES.replace("JC69", '"k" var K80'))
    fit = model.fit({"k": 2}, search=True, seconds=1)
    assert model.evaluate(fit).log_posterior == pytest.approx(fit.log_posterior)
    assert fit.as_dict()["constraints"] == {"low": True}


@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
def test_a_sample_that_runs_out_of_time_anywhere_resumes_to_the_same_draws(monkeypatch):
    model, settings = spforth.loads(PRIMATES), {"chains": 2, "draws": 12, "seed": 1}
    model.sample(folder="whole", **settings)
    with monkeypatch.context() as patch:
        for polls in (0, 3, 100, 250, 400, 1000, 1500):
            left = iter(range(polls, -(10**9), -1))
            patch.setattr(stopping.Deadline, "seconds_left", property(lambda _, left=left: next(left) / 1e4))
            assert not model.sample(folder="cut", resume=True, seconds=1, **settings).converged
    model.sample(folder="cut", resume=True, **settings)
    assert Path("cut/chain2.tree.trees").read_text() == Path("whole/chain2.tree.trees").read_text()


def test_a_sample_with_no_time_says_that_it_shows_the_start(command):
    done = command("sample", "-e", NORMAL, "--set", "mu=3", "--seconds", 1e-9, "--json")
    assert (done.json["variables"]["mu"]["mean"], "only the starting values" in done.err) == (3, True)


def test_the_posterior_comes_before_the_marginal_likelihood_whose_stones_are_kept(command, monkeypatch):
    far = '0 30 Normal "mu" ~ "mu" var 1 Normal "y" ~ 1 "y" observe'
    sample = ["sample", "-e", far, "--ess", 100, "--chains", 2, "--seed", 1, "--marginal"]

    def stones():
        return (json.loads(Path("cut/checkpoint.json").read_text())["stones"] or {}).get("count", 0)

    with started(*sample, "-o", "cut") as run:
        run.wait_until(lambda: "converged  yes" in run.out.read_text())
        run.wait_until(lambda: stones() >= 2)
        run.signal(signal.SIGKILL)
        run.finish()
    assert json.loads(Path("cut/summary.json").read_text())["converged"]
    whole = command(*sample, "--json").json
    monkeypatch.delattr(Stones, "at_posterior")  # so it cannot begin again
    assert command(*sample, "-o", "cut", "--resume", "--json").json == whole
    last_line = command(*sample, "-o", "cut", "--resume").out.splitlines()[-1]
    assert last_line.startswith(f"log marginal likelihood  {whole['logMarginalLikelihood']['mean']:.2f}")


@pytest.mark.parametrize("subcommand", [["sample"], ["eval", "--backend", "numba"]])
def test_ctrl_c_is_heard_while_compiling(subcommand, tmp_path):
    with started(*subcommand, "-e", PRIMATES, NUMBA_CACHE_DIR=str(tmp_path / "cache")) as run:
        run.wait_to_say("compiling")
        run.signal(signal.SIGINT)
        done = run.finish()
    assert (done.status, done.out, done.err.endswith("spforth: interrupted\n")) == (130, "", True)


def test_sigterm_leaves_no_part_of_a_file():
    endless = "from spforth import _ancestors; import itertools; _ancestors.table = lambda *_: itertools.repeat('row')"
    with started("eval", "-e", PRIMATES, "--ancestors", "states.tsv", setup=endless) as run:
        run.wait_until(lambda: list(Path().iterdir()))
        run.signal(signal.SIGTERM)
        assert (run.finish().status, list(Path().iterdir())) == (143, [])


def test_jupyters_backend_does_not_stop_a_picture():
    with started("eval", "-e", PRIMATES, "--out-tree", "tree.svg", MPLBACKEND="inline") as run:
        assert (run.finish().status, "Homo_sapiens" in Path("tree.svg").read_text()) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (["sample", "-e", NORMAL, "--chains", 10**9], "chains"),
        (["sample", "-e", NORMAL, "--jobs", 10**9], "jobs"),
        (["fit", "-e", PRIMATES, "--bootstrap", 10**9], "replicates"),
        (["eval", "-e", '1 1000000 DiscreteGamma "r" ='], "categories"),
        (["eval", "-e", '1 1000000 DiscreteGammaVector "r" ='], "categories"),
        (["eval", "-e", '[ 1 2 3 ] [ 0.2 0.3 0.5 ] FreeRates "r" =', "--limit", "categories=2"], "categories"),
    ],
)
def test_an_absurd_number_is_refused_by_a_stated_limit(command, arguments, limit):
    done = command(*arguments)
    assert (done.status, f"--limit {limit}=N" in done.err) == (1, True)


def test_a_large_table_of_ancestors_is_announced_or_refused(command, monkeypatch):
    monkeypatch.setattr(_ancestors, "LARGE_BYTES", 1000)
    arguments = ["eval", "-e", PRIMATES, "--ancestors", "states.tsv"]
    said = re.search(r"will take about ([\d.]+) MB", command(*arguments).err)
    assert float(said[1]) == pytest.approx(Path("states.tsv").stat().st_size / 1e6, rel=0.3)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(0, 0, 1000))
    assert "its disk has" in command(*arguments).err
