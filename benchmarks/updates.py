"""An update of one variable and its undo, on the primates, beside a generation of MrBayes: python benchmarks/updates.py

These are the steps that a sampler or a search takes, so they go through the evaluator and not the public interface.
"""

import itertools
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from timing import EXAMPLES, process, race

import spforth
from spforth.kernels.engine import Engine
from spforth.phylo.rearranging import exchanged

CALLS, GENERATIONS = 200, 50_000
MODEL = f"""(&include recipes.sp) 10 Exponential BranchLengths "tree" ~ "{EXAMPLES}/primates.nwk" readTree "tree" init
    "tree" var "m" GTR+G "sites" ~ "{EXAMPLES}/primates.nex" readAlignment "sites" observe"""
MRBAYES = f"""#NEXUS\nbegin mrbayes; set autoclose=yes; execute {EXAMPLES}/primates.nex; lset nst=6 rates=gamma;
    mcmc ngen={GENERATIONS} nruns=1 nchains=1 samplefreq=10000 printfreq=10000 filename=%s; end;"""


def steps(backend: str) -> dict[str, Callable[[], None]]:
    model = spforth.loads(MODEL)
    evaluator, variables = model._evaluator, model._graph.variables
    state = evaluator.evaluate({}, Engine(backend))
    tree, rates = state.values[variables["tree"]], state.values[variables["m_rates"]]
    parents, children = tree.topology.parents, tree.topology.children
    inner = [node for node in range(len(parents)) if children[node]]
    swaps = [(child, uncle) for n in inner for child in children[n] for uncle in children[parents[n]] if uncle != n]
    turns = itertools.cycle(swaps)  # more than an alignment keeps plans for

    def run(name: str, proposal: Callable[[], Any]) -> None:
        for _ in range(CALLS):
            evaluator.update({variables[name]: proposal()}).totals()
            evaluator.undo()

    return {
        "the shape": partial(run, "m_shape", lambda: 0.4),
        "GTR's rates": partial(run, "m_rates", lambda: rates * [0.5, 2, 0.5, 0.5, 2, 0.5]),
        "the lengths": partial(run, "tree", lambda: tree.with_lengths(tree.lengths * 1.1)),
        "the topology": partial(run, "tree", lambda: exchanged(tree, *next(turns))),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "run.nex")).write_text(MRBAYES % f"{folder}/run")
        generation = race({"MrBayes": process("mb", script)}, 2)["MrBayes"] / GENERATIONS
    print(f"{'a generation of MrBayes':26}{1e3 * generation:.3f} ms")
    for backend in ("numba", "numpy"):
        for name, seconds in race(steps(backend), 10).items():
            print(f"{f'{name}, {backend}':26}{1e3 * seconds / CALLS:.3f} ms   ratio {seconds / CALLS / generation:.1f}")
