"""From a model and the options of `sample` to its posterior."""

import hashlib
import json
from collections.abc import Callable, Collection
from typing import Any

from spforth._posterior import Posterior
from spforth.inference.sample import Plan, Run
from spforth.inference.sample.chain import Runner, Task
from spforth.inference.sample.files import read_checkpoint
from spforth.inference.sample.start import check_rates, start_of
from spforth.inference.sample.storing import as_stored
from spforth.inference.workers import Workers
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator, Given
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import to_json
from spforth.outside.recipe import Recipe
from spforth.text.errors import Error
from spforth.text.files import write_file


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
    progress: Callable[[str], None] | None,
) -> Posterior:
    evaluator, engine = Evaluator(graph, densities=uses_data), Engine("numba" if backend == "auto" else backend)
    free, start = start_of(evaluator, given, fixed, keeps_topology)
    settings = tuple(variable.name for variable in free), engine.backend, keeps_topology, uses_data
    values = sorted((evaluator.rank[node], _content(value)) for node, value in given.items())
    fingerprint = hashlib.sha256(json.dumps([recipe.fingerprint(), settings, plan.chains, values]).encode()).hexdigest()
    stored = read_checkpoint(plan.folder, plan.resume) if plan.folder else None
    if stored and (stored["fingerprint"] != fingerprint or plan.seed not in (None, stored["seed"])):
        message = f"{plan.folder} cannot be resumed, because the model, its data or the options have changed"
        raise Error(message, hint="choose another folder to start again")
    if stored:
        start = as_stored(start, free, stored["chains"][0])
    if not keeps_topology:
        check_rates(graph, start, free, is_resumed=bool(stored))
    by_place = {evaluator.rank[node]: value for node, value in start.items()}
    task = Task(recipe.replay, recipe.limits, by_place, *settings, writes=bool(plan.folder))
    run = Run(Runner(task, graph), plan, stored, fingerprint, progress or (lambda _: None))
    run.runner.warn_of_slow_paths()
    run.go(workers)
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
