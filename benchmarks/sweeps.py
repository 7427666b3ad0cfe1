"""How a sweep's time and a run's memory grow with the data: python benchmarks/sweeps.py

Each case is simulated under HKY+G, and sampled from its true tree in a process of its own. The memory is the process's
peak, less what it had once a model of five taxa had run.
"""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import spforth
from spforth.inference.sample.chain import Runner, Segment, Task
from spforth.inference.sample.start import start_of
from spforth.model.evaluation import Evaluator

UNROOTED, TIMED = "20 Exponential BranchLengths", "10 Yule"
UNTIMED_SWEEPS, SWEEPS = 41, 19  # the first two windows of the warm-up, and a part of the third


class Case(NamedTuple):
    prior: str
    taxa: int
    sites: int  # in each partition
    partitions: int = 1


SERIES = {
    "taxa, unrooted": [Case(UNROOTED, taxa, 200) for taxa in (50, 500, 5000)],
    "taxa, timed": [Case(TIMED, taxa, 200) for taxa in (50, 500, 5000)],
    "sites": [Case(UNROOTED, 20, sites) for sites in (1000, 10_000, 100_000)],
    "partitions": [Case(UNROOTED, 20, 200, partitions) for partitions in (1, 10, 100)],
}


def runner_of(case: Case) -> Runner:
    rows = " ".join(f'"t{tip}" "A" sequence' for tip in range(case.taxa))
    source = f'(&include recipes.sp) {case.prior} "tree" ~'
    truth = {}
    for part in range(case.partitions):
        source += f' "tree" var "m{part}" HKY+G {case.sites} "dimension" with "s{part}" ~ [ {rows} ] "s{part}" observe'
        truth |= {f"m{part}_shape": 1.0, f"m{part}_kappa": 3.0}
    model = spforth.loads(source)
    evaluator = Evaluator(model._graph)
    free, start = start_of(evaluator, model._given(model.simulate(truth, seed=1)), (), False)
    places = {evaluator.rank[node]: value for node, value in start.items()}
    names = tuple(variable.name for variable in free)
    return Runner(Task(lambda: model._graph, {}, places, names, "numba", False, True, False)).ready()


def megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def sweep_seconds(case: Case) -> float:
    runner = runner_of(case)
    chain = runner(Segment(runner.new_chain(1, 0), UNTIMED_SWEEPS)).chain
    begun = time.process_time()
    runner(Segment(chain, SWEEPS))
    return (time.process_time() - begun) / SWEEPS


def measured(case: Case) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    sweep_seconds(Case(case.prior, 5, 10))
    before = megabytes()
    return sweep_seconds(case), megabytes() - before


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for title, cases in SERIES.items():
            print(title)
            for case in cases:
                seconds, memory = pool.submit(measured, case).result()
                size = f"{case.taxa:6} taxa {case.partitions:4} x {case.sites:6} sites"
                print(f"{size} {1e3 * seconds:9.1f} ms a sweep {memory:7.0f} MB", flush=True)
