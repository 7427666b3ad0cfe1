"""Results reach a pipe as they would a file, and a write that fails is blamed on its own place."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spforth
from spforth.cli import main

MODEL = '1 Yule "árbol" ~ "árbol" var JC69 PhyloCTMC "序列" ~ "a.fa" readAlignment "序列" observe'
BATCH = ["eval", "m.sp", "--each", "árbol=κ.nwk"]
needs_a_full_disk = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.fixture(autouse=True)
def files(folder):
    texts = {"m.sp": MODEL + ' "é κ" .', "a.fa": ">é\nAC\n>κ\nAA\n>c\nAA\n", "κ.nwk": "((é:1,κ:1):1,c:2);\n" * 20}
    for name, text in texts.items():
        Path(name).write_text(text, encoding="utf-8")


def redirect(monkeypatch, encoding):
    """As Windows does."""
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), encoding, newline="\r\n"))
    return pipe


def run(*arguments, **settings):
    return subprocess.run([Path(sys.executable).with_name("spforth"), *arguments], stderr=subprocess.PIPE, **settings)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.parametrize(
    "arguments",
    [
        ["expand", "m.sp"],
        ["run", "m.sp"],
        ["eval", "m.sp"],
        ["eval", "m.sp", "--json"],
        ["export", "m.sp", "--dot"],
        ["export", "m.sp", "--json"],
        ["export", "m.sp", "--phylospec"],
        pytest.param(["export", "m.sp", "--svg"], marks=pytest.mark.skipif(not shutil.which("dot"), reason="no dot")),
        BATCH,
    ],
)
def test_redirected_output_has_the_bytes_of_a_file(monkeypatch, encoding, arguments):
    assert main([*arguments, "-o", "out"]) == 0
    pipe = redirect(monkeypatch, encoding)
    assert (main(arguments), pipe.getvalue()) == (0, Path("out").read_bytes())


def test_simulated_values_are_redirected_whole(monkeypatch):
    arguments = ["simulate", "m.sp", "--seed", "1", "--tree", "t.nwk"]
    Path("t.nwk").write_text("((é:1,κ:1):1,c:2);", encoding="utf-8")
    assert main([*arguments, "-o", "out"]) == 0
    pipe = redirect(monkeypatch, "cp1252")
    assert (main(arguments), pipe.getvalue()) == (0, Path("out/values.json").read_bytes())


def test_the_environment_does_not_choose_the_encoding_of_a_pipe():
    done = run("expand", "m.sp", stdout=subprocess.PIPE, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.stdout.decode().strip() == spforth.expand(Path("m.sp")).strip()


def test_a_batch_from_python_writes_utf8_and_leaves_the_stream_as_it_was(monkeypatch):
    batch = spforth.load("m.sp").batch({"árbol": "κ.nwk"})
    batch.write("out")
    pipe = redirect(monkeypatch, "ascii")
    print("before", end="")
    batch.write()
    assert (pipe.getvalue(), sys.stdout.encoding) == (b"before" + Path("out").read_bytes(), "ascii")


@needs_a_full_disk
@pytest.mark.parametrize("places", [("rows.tsv", "/dev/full"), ("/dev/full", "sites.tsv")])
def test_a_full_disk_is_blamed_on_its_own_file(command, places):
    assert "cannot write /dev/full: no space" in command(*BATCH, "-o", places[0], "--sites", places[1]).err


@needs_a_full_disk
def test_a_full_standard_output_is_not_blamed_on_a_file():
    with open("/dev/full", "w") as full:
        done = run(*BATCH, "--sites", "sites.tsv", stdout=full)
    assert (done.returncode, done.stderr.endswith(b"the standard output: no space left on device\n")) == (1, True)


def test_a_disk_that_fills_midway_leaves_whole_rows(command):
    resource = pytest.importorskip("resource")
    done = run(*BATCH, "-o", "out", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)))
    assert (b"cannot write out" in done.stderr, Path("out").read_bytes()[-2:]) == (True, b"\t\n")
    assert command(*BATCH, "-o", "out", "--resume").status == 0
    assert Path("out").read_text(encoding="utf-8") == command(*BATCH).out
