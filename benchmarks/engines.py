"""Posteriors of exports beside those of `spforth sample`: python benchmarks/engines.py [BEAST_STEPS MRBAYES_STEPS]

z is the difference of the means in standard errors of that difference, so it should seldom pass 3.
"""

import json
import math
import re
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from timing import EXAMPLES, SPFORTH, process

BURN_IN = 0.2
SAMPLES = 4000
# The engine's columns, and where the JSON of `sample` has each.
DATED = {name: (name,) for name in ("populationSize", "rootAge", "meanRate", "kappa", "invariant")}
DATED |= {"tree.treeLength": ("tree", "length")}
PRIMATES = {"TL": ("tree", "length"), "alpha": ("alpha",), "pinvar": ("pinvar",)}
PRIMATES |= {f"r({pair[0]}<->{pair[1]})": ("r", i) for i, pair in enumerate(["AC", "AG", "AT", "CG", "CT", "GT"])}
PRIMATES |= {f"pi({base})": ("pi", i) for i, base in enumerate("ACGT")}


def beast(text: str, steps: int) -> Path:
    text = re.sub(r'chainLength="\d+"', f'chainLength="{steps}"', text)
    Path("model.xml").write_text(text.replace('logEvery="1000"', f'logEvery="{steps // SAMPLES}"'))
    process("beast2-mcmc", "-seed", 1, "model.xml")()
    return Path("model.log")


def mrbayes(text: str, steps: int) -> Path:
    run = f"set seed=1 swapseed=1; mcmc ngen={steps} samplefreq={steps // SAMPLES} nruns=1 nchains=1; end;\n"
    Path("model.nex").write_text(text[: text.rindex("mcmc ")] + run)
    process("mb", "model.nex")()
    return Path("model.nex.p")


def compare(example: str, engine, steps: int, columns: dict[str, tuple]) -> None:
    path, began = EXAMPLES / example, time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        log = engine(process(SPFORTH, "export", path, f"--{engine.__name__}")(), steps).read_text()
    names, *rows = (line.split() for line in log.splitlines() if line[0] not in "#[")
    trace, middle = dict(zip(names, np.array(rows, float)[int(BURN_IN * len(rows)) :].T)), time.perf_counter()
    ours = json.loads(process(SPFORTH, "sample", path, "--json", "--seed", 1, "--ess", 200, "--chains", 2)())
    print(f"{example}: {engine.__name__} {middle - began:.0f} s, spforth {time.perf_counter() - middle:.0f} s")
    print(f"{'':16}{'mean':>12}{'sd':>10}{'ESS':>6}{'spforth':>12}{'sd':>10}{'ESS':>6}{'z':>6}")
    for name, keys in {"likelihood" if "likelihood" in trace else "LnL": (), **columns}.items():
        found, draws = ours["variables" if keys else "logLikelihood"], trace[name]
        for key in keys:
            found = found[key] if isinstance(key, str) else {x: found[x][key] for x in ("mean", "sd", "ess")}
        mean, sd, ess = draws.mean(), draws.std(), float(array_stats.ess(draws[None], method="mean"))
        z = (found["mean"] - mean) / math.sqrt(sd**2 / ess + found["sd"] ** 2 / found["ess"])
        figures = f"{mean:12.6g}{sd:10.3g}{ess:6.0f}{found['mean']:12.6g}{found['sd']:10.3g}{found['ess']:6.0f}"
        print(f"{name:16}{figures}{z:6.1f}", flush=True)


if __name__ == "__main__":
    beast_steps, mrbayes_steps = map(int, sys.argv[1:] or (2_000_000, 5_000_000))
    compare("dated.sp", beast, beast_steps, DATED)
    compare("mrbayes.sp", mrbayes, mrbayes_steps, PRIMATES)
