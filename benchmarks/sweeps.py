"""How a sweep's time and a run's memory grow with the taxa: python benchmarks/sweeps.py

Each size is simulated with 500 sites under HKY+G, and sampled from its true tree in a process of its own.
"""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import spforth
from spforth.inference.sample.chain import Runner, Segment, Task
from spforth.inference.sample.start import start_of
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator

SIZES, SWEEPS = (100, 300, 1000), 40
PRIORS = {"unrooted": "20 Exponential BranchLengths", "timed": "10 Yule"}
SITES = '(&include recipes.sp) %s "tree" ~ "tree" var "m" HKY+G 500 "dimension" with "s" ~ [ %s ] "s" observe'


def measured(prior: str, taxa: int) -> tuple[float, float]:
    """The seconds of a sweep, once its steps are tuned, and the peak megabytes."""
    warnings.simplefilter("ignore")
    model = spforth.loads(SITES % (prior, " ".join(f'"t{tip}" "A" sequence' for tip in range(taxa))))
    values = model.simulate({"m_shape": 1.0, "m_kappa": 3.0}, seed=1)
    evaluator = Evaluator(model._graph)
    free, start = start_of(evaluator, model._given(values), Engine("numba"), (), False)
    places, names = {evaluator.rank[node]: value for node, value in start.items()}, tuple(v.name for v in free)
    runner = Runner(Task(lambda: model._graph, {}, places, names, "numba", False, True, False)).ready()
    chain, begun = runner(Segment(runner.new_chain(1, 0), SWEEPS)).chain, time.process_time()
    runner(Segment(chain, SWEEPS))
    return (time.process_time() - begun) / SWEEPS, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for title, prior in PRIORS.items():
            for taxa in SIZES:
                seconds, megabytes = pool.submit(measured, prior, taxa).result()
                print(f"{title:10}{taxa:6} taxa {1e3 * seconds:8.1f} ms a sweep {megabytes:8.0f} MB", flush=True)
