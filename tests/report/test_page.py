"""The page of --report, and what a notebook shows."""

import html
import os
import pickle
import re
import shutil
import subprocess
from pathlib import Path

import dendropy
import pytest

import spforth
from support.programs import EXAMPLES

NAME, TAXON = "<script>$é$</script>", "<img>$α$"
PROGRAM = f"""
1 Yule "tree" ~  "t.nwk" readTree "tree" init  // </pre><b>
1 Exponential "{NAME}" ~
"tree" var JC69 PhyloCTMC "dna" ~  "a.fasta" readAlignment "dna" observe
"left over"
"""
SAMPLE = ("sample", "m.sp", "--prior", "--draws", 5, "--chains", 2, "--seed", 1, "--backend", "numpy")


@pytest.fixture
def model(folder):
    Path("t.nwk").write_text(f"(('{TAXON}':1,b:1):1,c:2);", encoding="utf-8")
    Path("a.fasta").write_text(f">{TAXON}\nACGTA\n>b\nACGTT\n>c\nAGGTC\n", encoding="utf-8")
    Path("m.sp").write_text(PROGRAM, encoding="utf-8")
    with pytest.warns(spforth.ModelWarning, match="the program leaves"):
        return spforth.load("m.sp")


def sections(page):
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
    return {name: html.unescape(re.sub(r"<[^>]*>", " ", markup)) for name, markup in found}


def read(path):
    return sections(Path(path).read_text(encoding="utf-8"))


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_it_all_as_text_with_no_network(model, command, folder):
    assert command("eval", "m.sp", "--report", "r.html").status == 0
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", f"user-data-dir={folder / 'profile'}"]
    flags += ["enable-logging=stderr", "dump-dom", *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]
    arguments = ["chromium", *(f"--{flag}" for flag in flags), (folder / "r.html").as_uri()]
    done = subprocess.run(arguments, capture_output=True, encoding="utf-8", timeout=120, check=True)
    shown = sections(done.stdout)
    assert list(shown) == ["warnings", "estimates", "trees", "sites", "program", "graph"]
    assert NAME in shown["estimates"] and TAXON in shown["trees"] and PROGRAM.strip() in shown["program"]
    assert NAME in shown["graph"] or not shutil.which("dot")
    assert not re.search(r'<(script|img|b|link)\b|(href|src)="(?!#)|url\((?!#)', done.stdout)
    assert "CONSOLE" not in done.stderr  # where a broken figure or a blocked request would show


def test_a_fit_has_its_warnings_and_needs_no_graphviz(model, command, monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = command("fit", "m.sp", "--report", "r.html")
    assert done.status == 0 and "the program leaves" in done.err
    page = read("r.html")
    assert all(line.strip() in page["warnings"] for line in done.err.splitlines())
    assert "AIC" in page["estimates"] and "not on the PATH" in page["graph"]


def test_classes_are_drawn_along_the_sites(folder):
    spforth.load(EXAMPLES / "conserved.sp").evaluate().save_report("r.html", warnings=["mind <this>"])
    page = read("r.html")
    assert "conserved" in page["sites"] and "mind <this>" in page["warnings"]


def test_a_sample_has_its_chains_and_summary_tree(model, command):
    done = command(*SAMPLE, "-o", "run", "--report", "run/r.html", "--out-tree", "s.nwk", "--out-tree", "tree=s.nex")
    assert done.status == 0, done.err
    page = read("run/r.html")
    assert "has not converged" in page["warnings"] and "Bars hold 95%" in page["trees"]
    assert NAME in page["chains"] and "chain 2" in page["chains"]
    assert Path("s.nex").read_bytes() == Path("run/tree.nex").read_bytes()
    clade, root = dendropy.Tree.get(
        data=Path("s.nwk").read_text("utf-8"), schema="newick"
    ).postorder_internal_node_iter()
    assert 0 < float(clade.label) <= 1 and root.label is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("eval", "m.sp", "--report", "none/r.html"), "there is no folder none"),
        (("eval", "m.sp", "--report", "r.pdf"), "--report writes HTML"),
        (("eval", "m.sp", "--report", "-"), "--report needs a file"),
        (("fit", "m.sp", "--report", "r.html", "-o", "r.html"), "name the same file"),
        (("eval", "m.sp", "--report", "r.html", "--each", "tree=t.nwk"), "a batch takes no --report"),
        ((*SAMPLE, "-o", "run", "--out-tree", "t.nwk"), "is an input"),
        ((*SAMPLE, "-o", "run", "--out-tree", "run/chain1.tree.trees"), "the run itself writes"),
        ((*SAMPLE, "-o", "run", "--report", "run"), "name the same file"),
        ((*SAMPLE, "-o", "run", "--out-tree", "dna=t.svg"), "is not a sampled tree"),
        ((*SAMPLE, "-o", "run", "--out-tree", "t.svg", "--fix", "tree"), "no tree is sampled"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(arguments, message, model, command):
    done = command(*arguments)
    assert done.status and message in done.err and not done.out
    assert sorted(os.listdir()) == ["a.fasta", "m.sp", "t.nwk"]


@pytest.mark.filterwarnings("ignore:(?s).*has not converged")
def test_a_notebook_shows_tables_and_trees(model):
    result = model.evaluate()
    posterior = pickle.loads(pickle.dumps(model.sample(prior=True, draws=5, chains=1, seed=1, backend="numpy")))
    for cell in (result._repr_html_(), posterior._repr_html_()):
        assert html.escape(NAME) in cell and "<script" not in cell and "data:image/svg+xml" in cell
    assert pickle.loads(pickle.dumps(result))._repr_html_() is None
    posterior.save_report("r.html")
    assert list(read("r.html")) == ["estimates", "trees", "chains"]
