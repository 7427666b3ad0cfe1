"""What a worker does with an item."""

import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spforth.inference.batch.items import Item, one_line
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator, Given
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.outside import calls
from spforth.text.errors import Error, ModelWarning
from spforth.text.limits import limited


@dataclass(frozen=True)
class Task:
    """All that is the same for every item."""

    load: Callable[[], ModelGraph]
    limits: Mapping[str, int]
    engine: Engine
    fit: bool
    posterior: bool
    fixed: tuple[str, ...]
    sites: bool
    seed: int | None  # of a search for the topologies, if there is one


@dataclass
class Row:
    """One item's result. If `error` is not empty, there are no numbers."""

    item: str
    paired: list[str] = field(default_factory=list)  # the items of the other inputs
    log_likelihood: float | None = None
    log_prior: float | None = None
    log_posterior: float | None = None
    free_parameters: int | None = None
    aic: float | None = None
    converged: bool | None = None
    values: dict[str, Any] = field(default_factory=dict)  # the fitted ones
    site_log_likelihoods: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str = ""


class Scorer:
    """Turns an item into its row. Its pickle holds the task, from which a worker builds the model again."""

    def __init__(self, task: Task, graph: ModelGraph) -> None:
        self.task, self.graph, self.evaluator = task, graph, Evaluator(graph)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.task,)

    def with_sites(self, sites: bool) -> "Scorer":
        return Scorer(replace(self.task, sites=sites), self.graph)

    def fitted(self, data: Collection[str]) -> list[Variable] | None:
        """The variables that a fit moves, when each item gives data to the named ones."""
        if not self.task.fit:
            return None
        from spforth.inference.fit.objective import free_variables

        observed = [v for v in self.graph.stochastic() if v.observed or v.name in data]
        return [v for v in free_variables(self.graph, observed, self.task.posterior) if v.name not in self.task.fixed]

    def given(self, item: Item) -> Given:
        return calls.of_item(self.graph, item.parsed())

    def __call__(self, item: Item) -> Row:
        row = Row(item.names[0], item.names[1:], error=item.fault)
        with warnings.catch_warnings(record=True) as caught, limited(self.task.limits):
            warnings.simplefilter("always", ModelWarning)
            try:
                if not item.fault:
                    self._fill(row, self.given(item))
            except Error as error:
                row.error = one_line(error)
            except MemoryError:
                row.error = "out of memory"
        row.warnings += [w.message.message for w in caught if isinstance(w.message, ModelWarning)]
        return row

    def _fill(self, row: Row, chosen: Given) -> None:
        task = self.task
        if task.fit:
            from spforth.inference.fit import fit
            from spforth.inference.topology import Plan, search

            inputs = self.evaluator, chosen, task.engine, task.posterior, {self.graph[name] for name in task.fixed}
            found = fit(*inputs) if task.seed is None else search(*inputs, Plan(task.load, task.limits, task.seed))
            state, row.free_parameters, row.converged = found.state, found.parameters, found.converged
            row.aic = 2 * found.parameters - 2 * state.totals()[0]
            row.values = {v.name: state.written(v) for v, source in state.sources.items() if source == "fitted"}
        else:
            state = self.evaluator.evaluate(chosen, task.engine)
        row.log_likelihood, row.log_prior = state.totals()
        row.log_posterior = row.log_likelihood + row.log_prior
        if row.log_posterior == -np.inf:
            row.warnings += [reason.message for reason in state.reasons()]
        if task.sites:
            row.site_log_likelihoods = {variable.name: logs.copy() for variable, logs in state.sites.items()}


def _rebuilt(task: Task) -> Scorer:
    return Scorer(task, task.load())
