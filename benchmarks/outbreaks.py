"""Dated genomes: python benchmarks/outbreaks.py sweeps ALIGNMENT TABLE [ALIGNMENT TABLE]...

It gives the CPU time of a sweep with its draw, under HKY, a strict clock and a growing population, and the peak memory
of a process that has loaded the data, found a start and sampled. Each table has a column headed date.

With `skygrid ALIGNMENT TABLE CUTOFF`, it gives the CPU seconds in which whole processes reach an effective size of 200
for a constant population's size, and for all 20 sizes of a skygrid and their smoothness, over several seeds.
"""

import json
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from searching import timed
from timing import SPFORTH, report

import spforth
from spforth.inference.sample.chain import Runner, Segment, Task
from spforth.inference.sample.start import start_of
from spforth.model.evaluation import Evaluator

MODEL = """-6.5 1.5 LogNormal "rate" ~  1 1.25 LogNormal "kappa" ~  [ 1 1 1 1 ] Dirichlet "pi" ~
%s "%s" "date" readDates "dates" with "tree" ~
"tree" var "rate" var StrictClock "kappa" var "pi" var HKY PhyloCTMC "dna" ~  "%s" readAlignment "dna" observe"""
CONSTANT = '1 2 LogNormal "size" ~ "size" var Coalescent'
GROWING = f'0 10 Normal "growth" ~ {CONSTANT} "growth" var "growthRate" with'
SKYGRID = """1 Exponential "sd" ~  1 2 Normal "sd" var RandomWalk 20 "dimension" with "size" ~
"size" var { exp } each %s Skygrid"""
UNTIMED_SWEEPS, SWEEPS = 81, 40  # three windows of the warm-up, and a part of the fourth
WANTED, DRAWS, SEEDS = 200, 1200, (1, 2, 3)


def measured(alignment: str, table: str) -> tuple[float, float, float]:
    warnings.simplefilter("ignore")
    begun = time.process_time()
    model = spforth.loads(MODEL % (GROWING, table, alignment))
    evaluator = Evaluator(model._graph)
    free, start = start_of(evaluator, model._given(None), (), False)
    starting = time.process_time() - begun
    places, names = {evaluator.rank[node]: value for node, value in start.items()}, tuple(v.name for v in free)
    runner = Runner(Task(lambda: model._graph, {}, places, names, "numba", False, True, True)).ready()
    chain = runner(Segment(runner.new_chain(1, 0), UNTIMED_SWEEPS)).chain
    begun = time.process_time()
    runner(Segment(chain | {"warmUp": UNTIMED_SWEEPS}, SWEEPS))
    return starting, (time.process_time() - begun) / SWEEPS, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def sweeps(*paths: str) -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for alignment, table in zip(paths[::2], paths[1::2]):
            starting, sweep, memory = pool.submit(measured, alignment, table).result()
            print(f"{alignment}: {starting:.1f} s to read and start, {1e3 * sweep:.0f} ms a sweep, {memory:.0f} MB")


def seconds_to_mix(source: str, seed: int) -> float:
    """Scaled from a run of a set length."""
    limits = "--chains", 1, "--ess", 1e9, "--draws", DRAWS
    seconds, printed = timed(SPFORTH, "sample", "-e", source, *limits, "--seed", seed, "--json")
    variables = json.loads(printed)["variables"]
    return seconds * WANTED / min(np.min(variables[name]["ess"]) for name in ("size", "sd") if name in variables)


def skygrid(alignment: str, table: str, cutoff: str) -> None:
    for seed in SEEDS:
        priors = {"skygrid": SKYGRID % cutoff, "constant": CONSTANT}
        report(
            f"seed {seed}", {name: seconds_to_mix(MODEL % (x, table, alignment), seed) for name, x in priors.items()}
        )


if __name__ == "__main__":
    {"sweeps": sweeps, "skygrid": skygrid}[sys.argv[1]](*sys.argv[2:])
