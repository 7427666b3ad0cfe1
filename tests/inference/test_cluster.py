import os
import signal
from pathlib import Path

import pytest

import spforth
from support.programs import error_of

MODEL = '10 Exponential BranchLengths "tree" ~ "(a:0.1,b:0.2);" newick "tree" init "tree" var JC69 PhyloCTMC "seqs" ~ '


def write_loci(number):
    """Locus i has i + 3 sites that agree, and one that does not."""
    Path("loci").mkdir()
    for i in range(number):
        Path(f"loci/{i:04}.fa").write_text(f">a\n{'A' * (i + 4)}\n>b\n{'A' * (i + 3)}C\n")


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_the_same_rows_even_if_a_worker_is_killed(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "local_directory": str(tmp_path)}
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        cluster.get_client() as client,
    ):
        victim = min(client.run(os.getpid).values())
        monkeypatch.chdir(tmp_path)  # the workers stay where they are, so they can find no file
        write_loci(300)
        Path("loci/0007.fa").write_text("oops")
        Path("t.nwk").write_text("(a:1,b:1);")
        model, each = spforth.loads(MODEL, tree="t.nwk"), {"seqs": "loci/*"}
        model.batch(each).write("here.tsv")

        def kill_midway(done):
            if done == 20:
                os.kill(victim, signal.SIGKILL)

        for progress in (None, kill_midway):
            assert model.batch(each, scheduler=cluster.scheduler_address).write("there.tsv", progress=progress) == 1
            assert Path("there.tsv").read_text() == Path("here.tsv").read_text()
    assert "cannot reach" in error_of(model.batch(each, scheduler="nonsense://"), list).message
