"""Fits of many parameters: python benchmarks/large_fits.py [--earlier COMMAND]

30 genes are fitted beside IQ-TREE. Free codon frequencies and a rate for each site have no peer, so they are fitted
beside COMMAND, the `spforth` of another release.
"""

import argparse
import itertools
import json
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from timing import EXAMPLES, SPFORTH, process, race, report

import spforth

GENES, TAXA, SITES = 30, 40, 1000
MODEL = f"""(&include recipes.sp) 10 Exponential BranchLengths "tree" ~ "start.nwk" readTree "tree" init
    "genes.fasta" readAlignment "data" =
    {GENES} 0 do
      "data" var i {SITES} * 1 + i 1 + {SITES} * 1 sites  "tree" var "gene" i concat {{ GTR+G }} partition
    loop"""
FREE_CODONS = '[ 61 { 1 } times ] Dirichlet "frequencies" ~ "frequencies" var'


def random_tree(rng: np.random.Generator) -> str:
    loose = [f"t{tip}" for tip in range(TAXA)]
    while len(loose) > 1:
        joined = [loose.pop(rng.integers(len(loose))) for _ in range(3 if len(loose) == 3 else 2)]
        loose.append("(" + ",".join(f"{below}:{rng.exponential(0.05) + 0.002:.5f}" for below in joined) + ")")
    return loose[0] + ";"


def write_genes(folder: Path) -> None:
    """Each gene has its own GTR+G. Both programs start from the true topology with every length at 0.1."""
    rng = np.random.default_rng(1)
    tree, genes = random_tree(rng), []
    one = spforth.loads(f"""(&include recipes.sp) "{tree}" newick "g" GTR+G {SITES} "dimension" with "gene" ~""")
    for seed in range(GENES):
        rates, frequencies = rng.dirichlet([4, 16, 4, 4, 16, 4]), rng.dirichlet([20] * 4)
        values = {"g_rates": rates, "g_frequencies": frequencies, "g_shape": rng.uniform(0.3, 1.5)}
        genes.append(one.simulate(values, seed=seed)["gene"])
    (folder / "genes.fasta").write_text("".join(f">{t}\n{''.join(gene[t] for gene in genes)}\n" for t in genes[0]))
    (folder / "start.nwk").write_text(re.sub(r":[\d.]+", ":0.1", tree))
    (folder / "genes.sp").write_text(MODEL)
    sets = "".join(f"charset g{gene} = {gene * SITES + 1}-{(gene + 1) * SITES};\n" for gene in range(GENES))
    models = ", ".join(f"GTR+FO+G4:g{gene}" for gene in range(GENES))
    (folder / "genes.nex").write_text(f"#nexus\nbegin sets;\n{sets}charpartition all = {models};\nend;\n")


def gradient_cost(path: Path, backend: str) -> None:
    """Every call has new values for every variable, so a gradient's time includes that of its evaluation."""
    model, rng = spforth.load(path), np.random.default_rng(1)
    start = model.evaluate().values

    def moved(value: object) -> object:
        if isinstance(value, str):
            return value.replace("0.1", str(rng.uniform(0.03, 0.07)))
        return rng.dirichlet([50] * len(value)) if isinstance(value, list) else rng.uniform(0.5, 1)

    points = itertools.cycle([{name: moved(value) for name, value in start.items()} for _ in range(3)])
    calls = {"gradient": model.gradient, "evaluation": model.evaluate}
    report(backend, race({name: lambda f=f: f(next(points), backend=backend) for name, f in calls.items()}, 20))


def compare(title: str, runners: dict[str, Callable[[], str]], rounds: int) -> None:
    printed: dict[str, str] = {}
    report(title, race({n: lambda n=n, run=run: printed.update({n: run()}) for n, run in runners.items()}, rounds))
    for name, text in printed.items():
        found = re.findall(r"BEST SCORE FOUND : (\S+)", text) or [json.loads(text)["logLikelihood"]]
        print(f"    {name} reaches {float(found[0]):.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", metavar="COMMAND", default=SPFORTH)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        write_genes(folder := Path(name))
        for backend in ("numpy", "numba"):
            gradient_cost(folder / "genes.sp", backend)
        inputs = "-s", folder / "genes.fasta", "-te", folder / "start.nwk", "-q", folder / "genes.nex"
        peer = process("iqtree2", *inputs, "-nt", "1", "-redo", "-pre", folder / "run")
        ours = process(SPFORTH, "fit", "--json", folder / "genes.sp")
        compare(f"{GENES} genes", {"spforth": ours, "IQ-TREE": peer}, options.rounds)

        codons = (EXAMPLES / "codons.sp").read_text().replace('"data" var empiricalFrequencies', FREE_CODONS)
        (folder / "codons.sp").write_text(codons.replace("codons.fasta", str(EXAMPLES / "codons.fasta")))
        for title, path in (("codon frequencies", folder / "codons.sp"), ("site rates", EXAMPLES / "site-rates.sp")):
            commands = {"earlier": options.earlier, "spforth": SPFORTH}
            compare(
                title, {n: process(command, "fit", "--json", path) for n, command in commands.items()}, options.rounds
            )
