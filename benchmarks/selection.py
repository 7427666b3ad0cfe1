"""Tests for selection beside codeml, as whole processes: python benchmarks/selection.py [ALIGNMENT TREE]...

The lysozyme genes are always fitted. Each TREE has its foreground marked #1. Neither program is given lengths.
"""

import json
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from timing import EXAMPLES, SPFORTH, process, race, report

from spforth.phylo.formats import read_alignment
from spforth.text.files import read_source

MODELS = {"M2a": ('"m" M2a', 0, 2), "M8": ('"m" M8', 0, 8), "branch-site A": ('"#1" "m" branchSite', 2, 2)}
PROGRAM = """(&include selection.sp) "data.fasta" readAlignment "data" =
    10 Exponential BranchLengths "tree" ~ "tree.nwk" readTree "tree" init
    "tree" var "data" var %s PhyloCTMC "codons" ~ "data" var "codons" observe"""
CONTROL = """seqfile = data.fasta\ntreefile = tree.nwk\noutfile = out\nnoisy = 0\nseqtype = 1\nCodonFreq = 2\nmodel = %d
NSsites = %d\nncatG = 10\nfix_kappa = 0\nkappa = 2\nfix_omega = 0\nomega = 1.3\ncleandata = 0\nSmall_Diff = .5e-6\n"""


def compare(alignment: Path, tree: Path) -> None:
    data, topology = read_alignment(read_source(alignment)), re.sub(r":\s*[\d.eE+-]+", "", tree.read_text())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("data.fasta").write_text(
            "".join(f">{n}\n{row.tobytes().decode()}\n" for n, row in zip(data.names, data.cells))
        )
        for name, (words, model, sites) in MODELS.items():
            Path("tree.nwk").write_text(f"{len(data.names)} 1\n" + (topology if model else topology.replace("#1", "")))
            Path("model.sp").write_text(PROGRAM % words)
            Path("codeml.ctl").write_text(CONTROL % (model, sites))
            ours = process(SPFORTH, "fit", "model.sp", "--json", "-o", "fit.json")
            report(f"{alignment.stem[:9]}, {name}", race({"spforth": ours, "codeml": process("codeml")}, 2))
            theirs = re.findall(r"lnL\(.*\):\s*(\S+)", Path("out").read_text())[0]
            print(
                f"    they reach {json.loads(Path('fit.json').read_text())['logLikelihood']:.4f} and {theirs}",
                flush=True,
            )


if __name__ == "__main__":
    given = [EXAMPLES / "codons.fasta", EXAMPLES / "codons.nwk", *(Path(name).resolve() for name in sys.argv[1:])]
    for pair in zip(given[::2], given[1::2], strict=True):
        compare(*pair)
