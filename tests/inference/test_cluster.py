"""Workers, here and on real Dask clusters that the tests start on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from functools import partial
from pathlib import Path

import pytest

import spforth
from spforth.inference.workers import WorkerFailure, Workers, envoy, processes
from support.programs import ROOT, error_of

MODEL = '10 Exponential BranchLengths "tree" ~ "tree" var JC69 PhyloCTMC "seqs" ~'
EACH = {"seqs": "loci/*"}
LOCI = ["eval", "-e", MODEL, "--tree", "t.nwk", "--each", "seqs=loci/*"]
SERVER = """
import asyncio, distributed, sys
{prelude}
async def main():
    async with distributed.{server}, host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0") as server:
        print(server.address, flush=True)
        await server.finished()
asyncio.run(main())
"""


@pytest.fixture
def model(folder):
    """With more loci than are in flight at the start, and their rows in here.tsv."""
    Path("loci").mkdir()
    for i in range(150):
        Path(f"loci/{i:04}.fa").write_text(f">a\n{'A' * (i + 4)}\n>b\n{'A' * (i + 3)}C\n")
    Path("t.nwk").write_text("(a:1,b:1);")
    model = spforth.loads(MODEL, tree="t.nwk")
    model.batch(EACH).write("here.tsv")
    return model


class Cluster:
    def __init__(self, home):
        self.home, self.started = home, []

    def start(self, server, prelude):
        script = SERVER.format(server=server, prelude=prelude)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.started.append(process := subprocess.Popen([sys.executable, "-c", script], cwd=self.home, **pipes))
        return process, process.stdout.readline().decode().strip()

    def schedule(self, prelude=""):
        """A scheduler has no need of spforth."""
        self.scheduler, self.address = self.start("Scheduler(port=0", f"sys.modules['spforth'] = None; {prelude}")

    def hire(self, prelude=""):
        return self.start(f"Worker({self.address!r}, nthreads=1, local_directory='.'", prelude)


@pytest.fixture
def cluster(tmp_path_factory, monkeypatch):
    """Its processes work in a folder of their own, so they can find no file."""
    pytest.importorskip("distributed")
    monkeypatch.setattr("spforth.inference.workers.cluster.POLL_SECONDS", 0.05)
    yield (cluster := Cluster(tmp_path_factory.mktemp("cluster")))
    for process in cluster.started:
        process.kill()
        process.communicate()


def installed_copy(place, edit):
    """Code that makes a process import an edited copy of spforth, laid out as a wheel is."""
    for name in ("api", *envoy.FOLDERS):
        shutil.copytree(ROOT / name, place / "spforth" / name.replace("api", ""))
    edit(place / "spforth")
    return f"sys.path.insert(0, {str(place)!r})"


def failure_after(action, model, cluster):
    """The error of a batch during which something is done. The rows before it must be right, and resumable."""
    batch = model.batch(EACH, scheduler=cluster.address)
    error = error_of("there.tsv", batch.write, progress=lambda done: done == 1 and action())
    assert "--resume carries on" in str(error)
    assert 1 < Path("there.tsv").read_text().count("\n") < 151
    model.batch(EACH).write("there.tsv", resume=True)
    assert Path("there.tsv").read_text() == Path("here.tsv").read_text()
    return error.message


def test_a_cluster_gives_the_same_rows_with_other_line_ends_or_a_killed_worker(model, cluster):
    def as_on_windows(package):
        for path in (package / "model/components/wag.txt", package / "_model.py"):
            path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))

    cluster.schedule()
    victim, _ = cluster.hire()
    cluster.hire(installed_copy(cluster.home, as_on_windows))
    Path("loci/0007.fa").write_text("oops")
    model.batch(EACH).write("here.tsv")
    for progress in (None, lambda done: done == 20 and victim.kill()):
        assert model.batch(EACH, scheduler=cluster.address).write("there.tsv", progress=progress) == 1
        assert Path("there.tsv").read_text() == Path("here.tsv").read_text()
    outcomes = Workers(scheduler=cluster.address).map(spforth.run, ["1", "oops"])
    assert (next(outcomes).stack, error_of(outcomes, next).column) == ([1], 1)


@pytest.mark.filterwarnings("ignore:(?s).*has not converged")
def test_a_cluster_gives_the_same_draws(cluster):
    cluster.schedule()
    cluster.hire()
    model = spforth.loads('0 2 Normal "mu" ~ "mu" var 1 Normal "y" ~ 1.2 "y" observe')
    here, there = (model.sample(seed=1, draws=20, scheduler=where) for where in (None, cluster.address))
    assert here.as_dict() == there.as_dict()


def test_a_worker_that_joins_late_with_another_release_is_refused(model, cluster):
    def edit(package):
        path = package / "model/evaluation.py"
        path.write_text(path.read_text(encoding="utf-8").replace("+= density", "+= 2 * density"), encoding="utf-8")

    def replace_the_worker():
        first.kill()
        cluster.hire(installed_copy(cluster.home, edit))

    cluster.schedule()
    first, _ = cluster.hire()
    assert "has another release of spforth" in failure_after(replace_the_worker, model, cluster)


def test_a_worker_without_spforth_is_named(model, cluster, command):
    cluster.schedule()
    _, worker = cluster.hire("sys.modules['spforth'] = None")
    done = command(*LOCI, "--scheduler", cluster.address)
    assert (done.status, done.err.splitlines()[0]) == (1, f"spforth: error: the worker at {worker} has no spforth")


def test_the_loss_of_all_workers_is_an_error(model, cluster, monkeypatch):
    monkeypatch.setattr("spforth.inference.workers.cluster.WORKERLESS_SECONDS", 0.3)
    cluster.schedule()
    worker, _ = cluster.hire()
    assert "lost all its workers" in failure_after(worker.kill, model, cluster)


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_is_killed_or_falls_silent_is_an_error(model, cluster, monkeypatch, capfd, name):
    def stop():
        monkeypatch.setattr("spforth.inference.workers.cluster.SILENT_SECONDS", 0.5)
        cluster.scheduler.send_signal(getattr(signal, name))

    monkeypatch.setattr("spforth.inference.workers.cluster.CLOSE_SECONDS", 0.2)
    cluster.schedule()
    cluster.hire()
    assert "has stopped" in failure_after(stop, model, cluster)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("distributed.versions.get_package_info = lambda _: {'distributed': '2020.1'}", "has version 2020.1 of Dask"),
        ("distributed.Scheduler.identity = lambda self, older: 0", "does not understand version"),
    ],
)
def test_a_scheduler_of_another_version_is_refused(model, cluster, command, monkeypatch, prelude, message):
    cluster.schedule(prelude)
    monkeypatch.setattr("spforth.inference.workers.in_order", None)  # work would wait for a worker, and not fail
    done = command(*LOCI, "--scheduler", cluster.address)
    assert (done.status, message in done.err, done.err.count("spforth:")) == (1, True, 1)


def test_an_address_that_means_nothing(model, cluster):
    assert "cannot reach" in error_of(model.batch(EACH, scheduler="nonsense://"), list).message


def test_the_digest_covers_every_folder():
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
    assert set(folders.values()) == {"api", *envoy.FOLDERS}


@pytest.mark.parametrize(("jobs", "method"), [(1, "fork"), (2, "fork"), (2, "spawn")])
def test_any_function_is_mapped_in_order_up_to_its_first_error(monkeypatch, jobs, method):
    monkeypatch.setattr(processes, "start_method", lambda: method)
    outcomes = Workers(jobs).map(partial(spforth.expand, defines={"K": 2}), [*(f"{i} K" for i in range(99)), "(&oops)"])
    assert [next(outcomes).split() for _ in range(99)] == [[str(i), "2"] for i in range(99)]
    assert "oops" in error_of(outcomes, next).message


@pytest.mark.parametrize(
    ("function", "item", "message"),
    [
        (signal.raise_signal, signal.SIGKILL, "lack of memory"),
        (signal.raise_signal, signal.SIGUSR1, "by signal"),
        (os._exit, 3, "exit status 3"),
    ],
)
def test_only_a_killed_process_is_said_to_lack_memory(function, item, message):
    with pytest.raises(WorkerFailure, match=message):
        list(Workers(2).map(lambda item: time.sleep(0.05) or function(item), [item]))


@pytest.mark.parametrize("guard", ["True", "__name__ == '__main__'"])
def test_a_script_under_spawn_is_told_if_it_needs_a_main_guard(model, guard):
    Path("script.py").write_text(f"""
import spforth
from spforth.inference.workers import processes
processes.start_method = lambda: "spawn"
if {guard}:
    try:
        model = spforth.loads({MODEL!r} + " " * 200_000, tree="t.nwk")  # more than a pipe holds
        model.batch({EACH}, jobs=2).write("there.tsv")
    except spforth.Error as error:
        print(error)
""")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=60)
    assert (done.stderr, done.stdout.count("if __name__"), "memory" in done.stdout) == ("", guard == "True", False)
    assert guard == "True" or Path("there.tsv").read_text() == Path("here.tsv").read_text()
