"""Time one whole likelihood against libpll and BEAGLE, on one thread and on several, and on a new topology.

Run it as `python benchmarks/likelihood.py [WORKLOAD ...]`. Each call has a new gamma shape, so that nothing is reused
but the plan. spforth is timed through Model.evaluate, with its graph and prior; the peers from the category rates on.
"""

import argparse
import itertools
import math
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from peers import CATEGORIES, Case, beagle, libpll
from scipy.linalg import expm
from scipy.stats import gamma
from tabulate import tabulate
from timing import process, race

import spforth

CODONS = sorted({"".join(bases) for bases in itertools.product("ACGT", repeat=3)} - {"TAA", "TAG", "TGA"})
WORKLOADS = {  # the states, taxa and sites
    "dna-small": ("ACGT", 50, 3_000),
    "dna": ("ACGT", 200, 20_000),
    "dna-tall": ("ACGT", 2_000, 2_000),
    "protein": ("ARNDCQEGHILKMFPSTWYV", 100, 3_000),
    "codon": (CODONS, 50, 1_000),
}
HUGE = ("ACGT", 200, 1_000_000)
BACKENDS = ["numpy", "numba"] if find_spec("numba") else ["numpy"]
SHAPES = [0.6, 0.65, 0.7, 0.75]
MEAN_LENGTH = 0.05
MEASURE_MEMORY = """
import sys, time, spforth
start = time.perf_counter()
model = spforth.load(sys.argv[1])
model.evaluate({"shape": 0.7}, backend=sys.argv[2])
middle = time.perf_counter()
model.evaluate({"shape": 0.8}, backend=sys.argv[2])
kilobytes = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(middle - start, time.perf_counter() - middle, int(kilobytes) * 1024 / 1e9)
"""


def category_rates(shape: float) -> np.ndarray:
    bounds = gamma.ppf(np.linspace(0, 1, CATEGORIES + 1), shape)
    return CATEGORIES * np.diff(gamma.cdf(bounds, shape + 1))


def simulate(size: int, taxa: int, sites: int, rng: np.random.Generator) -> Case:
    """Gamma-distributed sites on a tree whose lineages join at random."""
    lineages, children = list(range(taxa)), []
    for node in range(taxa, 2 * taxa - 1):
        rng.shuffle(lineages)
        children.append(lineages[-2:])
        lineages[-2:] = [node]
    upper = np.triu(rng.uniform(0.5, 4, (size, size)), 1)
    lengths, states = rng.exponential(MEAN_LENGTH, 2 * taxa - 2), np.empty((2 * taxa - 1, sites), np.uint8)
    case = Case(upper + upper.T, rng.dirichlet([20] * size), np.array(children), lengths, states[:taxa])
    rates, categories = category_rates(0.7), rng.integers(CATEGORIES, size=sites)
    states[-1] = rng.choice(size, sites, p=case.frequencies)
    for node in reversed(range(taxa, len(states))):
        rows = categories * size + states[node]
        for child in children[node - taxa]:
            thresholds = expm(np.multiply.outer(rates * lengths[child], case.q)).cumsum(axis=2).reshape(-1, size)
            chance = rng.random(sites)
            states[child] = sum(chance > column[rows] for column in thresholds.T[:-1])
    return case


def newick(case: Case, swap: int = 0) -> str:
    """The true tree, or another topology in which the first tip has changed places with tip `swap`."""
    texts = [f"t{tip}" for tip in range(len(case.states))]
    texts[0], texts[swap] = texts[swap], texts[0]
    for pair in case.children:
        texts.append("({}:{},{}:{})".format(*(part for child in pair for part in (texts[child], case.lengths[child]))))
    return texts[-1] + ";"


def write(case: Case, symbols: str | list[str], folder: Path) -> Path:
    spellings = np.array(list(symbols), dtype=bytes)
    with (folder / "data.fasta").open("wb") as file:
        file.writelines(b">t%d\n%b\n" % (tip, spellings[row].tobytes()) for tip, row in enumerate(case.states))
    (folder / "tree.nwk").write_text(newick(case))
    matrix = " ".join(f"[ {' '.join(map(str, row))} ]" for row in case.q.tolist())
    (model := folder / "model.sp").write_text(f"""
        "tree.nwk" readTree "tree" =
        1 Exponential "shape" ~
        "tree" var [ {matrix} ] RateMatrix "shape" var {CATEGORIES} DiscreteGamma PhyloCTMC "x" ~
        "data.fasta" readAlignment "x" observe""")
    return model


def ours(path: Path, backend: str, threads: int) -> Callable[[float], float]:
    model = spforth.load(path)
    return lambda shape: model.evaluate({"shape": shape}, backend=backend, threads=threads).log_likelihood


def on_new_topologies(case: Case, path: Path, backend: str) -> float:
    """The best time to read a tree's text, find its repeats and evaluate it."""
    model, best = spforth.load(path), math.inf
    for tree in [newick(case, swap) for swap in range(8)]:
        start = time.perf_counter()
        model.evaluate({"tree": tree}, backend=backend)
        best = min(best, time.perf_counter() - start)
    return best


def compare(name: str, options: argparse.Namespace, folder: Path) -> None:
    symbols, taxa, sites = WORKLOADS[name]
    case = simulate(len(symbols), taxa, sites, np.random.default_rng(options.seed))
    path, rates = write(case, symbols, folder), {shape: category_rates(shape) for shape in SHAPES}
    peers = {"BEAGLE": beagle(case), "libpll": libpll(case)}
    peers["libpll-2"] = options.libpll2 and libpll(case, options.libpll2)
    programs = {title: lambda shape, peer=peer: peer(rates[shape]) for title, peer in peers.items() if peer}
    for backend in BACKENDS:
        programs[backend] = ours(path, backend, 1)
        programs[f"{backend}, {options.threads} threads"] = ours(path, backend, options.threads)
    runners = {title: partial(lambda f: [f(shape) for shape in SHAPES], f) for title, f in programs.items()}
    answers = {title: run() for title, run in runners.items()}
    if not np.allclose(list(answers.values()), answers["BEAGLE"], rtol=1e-9, atol=0):
        sys.exit(f"the programs disagree on {name}: {answers}")
    seconds = {title: total / len(SHAPES) for title, total in race(runners, options.rounds).items()}
    seconds |= {f"{backend}, new topology": on_new_topologies(case, path, backend) for backend in BACKENDS}
    yardstick = min(seconds["BEAGLE"], seconds.get("libpll", math.inf))
    rows = [(title, 1e3 * taken, yardstick / taken) for title, taken in seconds.items()]
    print(tabulate(rows, [f"{name}: {taxa} x {sites:,}", "ms", "speed"], floatfmt=".2f"), end="\n\n", flush=True)


def memory(options: argparse.Namespace, folder: Path) -> None:
    """Each backend has a process of its own, whose peak Linux reports."""
    symbols, taxa, sites = HUGE
    path = write(simulate(len(symbols), taxa, sites, np.random.default_rng(options.seed)), symbols, folder)
    rows = [(backend, *process(sys.executable, "-c", MEASURE_MEMORY, path, backend)().split()) for backend in BACKENDS]
    print(tabulate(rows, [f"{taxa} x {sites:,}", "load and first call, s", "next call, s", "peak GB"], floatfmt=".2f"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=f"any of {', '.join(WORKLOADS)} and memory")
    parser.add_argument("--libpll2", metavar="LIBRARY", help="the path of libpll-2, to time it too")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seed", type=int, default=1)
    options, names = parser.parse_args(), [*WORKLOADS, "memory"]
    if unknown := set(options.workloads) - set(names):
        parser.error(f"there is no workload {unknown.pop()}")
    print("speed: the time of the faster of BEAGLE and libpll, divided by this row's\n")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.workloads or names:
            if name == "memory":
                memory(options, Path(folder))
            else:
                compare(name, options, Path(folder))


if __name__ == "__main__":
    main()
