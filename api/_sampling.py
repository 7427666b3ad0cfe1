"""From a model and the options of `sample` to its posterior."""

import hashlib
import json
from collections.abc import Callable, Collection
from contextlib import nullcontext
from typing import Any

from spforth._posterior import Posterior
from spforth.inference.sample import Plan, Run
from spforth.inference.sample.chain import Runner, Task
from spforth.inference.sample.files import claimed, read_checkpoint
from spforth.inference.sample.start import check_rates, start_of
from spforth.inference.sample.storing import as_stored, place_trees
from spforth.inference.workers import Workers
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator, Given
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import to_json
from spforth.outside.recipe import Recipe
from spforth.text.errors import Error
from spforth.text.files import write_file
from spforth.text.stopping import postponing_signals, until


def sample(
    graph: ModelGraph,
    recipe: Recipe,
    given: Given,
    plan: Plan,
    workers: Workers,
    fixed: Collection[Variable],
    keeps_topology: bool,
    uses_data: bool,
    backend: str,
    likelihood: str,
    progress: Callable[[str], None] | None,
    before_marginal: Callable[[Posterior], None] | None,
) -> Posterior:
    evaluator, engine = Evaluator(graph, densities=uses_data), Engine("numba" if backend == "auto" else backend)
    free, start = start_of(evaluator, given, fixed, keeps_topology)
    settings = tuple(variable.name for variable in free), engine.backend, keeps_topology, uses_data
    values = sorted((evaluator.rank[node], _content(value)) for node, value in given.items())
    fingerprint = hashlib.sha256(json.dumps([recipe.fingerprint(), settings, plan.chains, values]).encode()).hexdigest()
    posterior = None
    with claimed(plan.folder) if plan.folder else nullcontext():
        stored = read_checkpoint(plan.folder, plan.resume) if plan.folder else None
        if stored and (stored["fingerprint"] != fingerprint or plan.seed not in (None, stored["seed"])):
            message = f"{plan.folder} cannot be resumed, because the model, its data or the options have changed"
            raise Error(message, hint="choose another folder to start again")
        if stored:
            place_trees(stored["chains"], graph, start, free)
            start = as_stored(start, free, stored["chains"][0])
        if not keeps_topology:
            check_rates(graph, start, free, is_resumed=bool(stored))
        by_place = {evaluator.rank[node]: value for node, value in start.items()}
        task = Task(recipe.replay, recipe.limits, by_place, *settings, bool(plan.folder), likelihood)
        with until(plan.deadline):  # so that a first compilation can put it off
            runner = Runner(task, graph).ready()
        run = Run(runner, plan, stored, fingerprint, progress or len)
        runner.warn_of_slow_paths()
        try:
            with postponing_signals(), workers.holding(runner) as apply:
                run.go(apply)
                posterior = _summarised(graph, run)
                if plan.marginal:
                    if before_marginal:
                        before_marginal(posterior)
                    run.find_marginal(apply)
                    posterior = _summarised(graph, run) if run.marginal else posterior
        except KeyboardInterrupt as stop:
            if not posterior:
                raise
            posterior._interruption = stop
    return posterior


def _summarised(graph: ModelGraph, run: Run) -> Posterior:
    posterior = Posterior(graph, run)
    if run.folder:
        write_file(run.folder.path / "summary.json", json.dumps(posterior.as_dict(), indent=1) + "\n")
        for stem, name in zip(run.folder.trees, posterior._trees):
            posterior.save_tree(run.folder.path / f"{stem}.nex", name)
    return posterior


def _content(value: Any) -> Any:
    if hasattr(value, "cells"):
        return [value.names, hashlib.sha256(value.cells.tobytes()).hexdigest()]
    return [value.names, value.values.tolist()] if hasattr(value, "names") else to_json(value)
