"""A loaded model, and what can be done with it."""

import math
import threading
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx

from spforth._batch import Batch
from spforth._options import PathLike
from spforth._posterior import Posterior
from spforth._result import Fit, Result
from spforth.inference.batch.items import Pattern
from spforth.inference.workers import Workers
from spforth.kernels.engine import LIKELIHOODS, Engine, engine_for
from spforth.model.evaluation import Evaluator, Given, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.outside import calls, stale
from spforth.outside.recipe import Recipe
from spforth.text.errors import Error, count
from spforth.text.files import write_file
from spforth.text.limits import limited
from spforth.text.stopping import Deadline, postponing_signals, until

if TYPE_CHECKING:
    NameGraph = nx.DiGraph[str]
else:
    NameGraph = nx.DiGraph  # only its stubs are generic

Values = Mapping[str, Any] | Result | PathLike | None


class Model:
    """Made by `spforth.load` or `spforth.loads`."""

    def __init__(self, graph: ModelGraph, name: str, recipe: Recipe, macro_files: Mapping[str, Path]) -> None:
        self._graph, self._name, self._recipe, self._macro_files = graph, name, recipe, macro_files
        self._limits = recipe.limits
        self._lock = threading.RLock()  # the evaluator keeps its last state, to recompute only what changes

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self._graph)

    @cached_property
    def graph(self) -> NameGraph:
        """The variables by name, with `kind`, `observed` and `component`. An edge has the `parameters` it feeds."""
        return self._graph.by_name()

    def evaluate(
        self, values: Values = None, *, backend: str = "auto", threads: int = 1, strict: bool = False
    ) -> Result:
        """The log-densities at these values, and for other variables at their `init` or else their default.

        A tree is Newick text or a Path. `strict` refuses defaults.
        """
        chosen = self._given(values)
        if strict:
            calls.refuse_defaults(self._graph, chosen)
        with self._lock, limited(self._limits):
            return Result(self._graph, self._explained(self._evaluator.evaluate(chosen, engine_for(backend, threads))))

    def gradient(
        self, values: Values = None, *, posterior: bool = False, backend: str = "auto", threads: int = 1
    ) -> dict[str, Any]:
        """The slope of the log-likelihood, or the log-posterior, for each unobserved continuous variable.

        A time tree has one for each inner node's age, and another tree for each length, in the Newick text's order.
        """
        from spforth.inference.gradient import gradient

        chosen, engine = self._given(values), Engine(backend, threads)
        with self._lock, limited(self._limits):
            self._explained(self._evaluator.evaluate(chosen, engine))
            return gradient(self._evaluator, posterior)

    def fit(
        self,
        values: Values = None,
        *,
        posterior: bool = False,
        fixed: Collection[str] = (),
        errors: bool = False,
        search: bool = False,
        bootstrap: int = 0,
        seconds: float | None = None,
        seed: int = 0,
        jobs: int = 1,
        scheduler: str | None = None,
        status: Callable[[str], None] | None = None,
        backend: str = "auto",
        threads: int = 1,
        progress: Callable[[float], None] | None = None,
    ) -> Fit:
        """Maximise the likelihood, or the posterior, starting from these values. The `fixed` variables keep theirs.

        `errors` also finds the standard errors. `search` also finds the topologies, and tells `status` how far it is.
        After `seconds` it gives the best so far. So does Ctrl-C, as the attribute `fit` of its KeyboardInterrupt.
        """
        deadline = Deadline.after(seconds)
        from spforth.inference.fit import fit

        inputs = self._evaluator, self._given(values), Engine(backend, threads), posterior, self._named(fixed)
        result = None
        try:
            with self._lock, limited(self._limits), until(deadline), postponing_signals():
                if search or bootstrap:
                    from spforth.inference import topology

                    workers = Workers(jobs, scheduler)
                    plan = topology.Plan(self._recipe.replay, self._limits, seed, bootstrap, workers, status or len)
                    found = topology.search(*inputs, plan, errors)
                else:
                    found = fit(*inputs, progress, errors)
                self._explained(found.state)
                result = Fit(self._graph, found)
        except KeyboardInterrupt as interruption:
            vars(interruption)["fit"] = result
            raise
        return result

    def sample(
        self,
        values: Values = None,
        *,
        ess: float = 400,
        draws: int | None = None,
        seconds: float | None = None,
        chains: int = 4,
        seed: int | None = None,
        fixed: Collection[str] = (),
        fix_topology: bool = False,
        prior: bool = False,
        marginal: bool = False,
        backend: str = "auto",
        likelihood: str = "auto",
        jobs: int = 1,
        scheduler: str | None = None,
        folder: PathLike | None = None,
        resume: bool = False,
        progress: Callable[[str], None] | None = None,
        before_marginal: Callable[[Posterior], None] | None = None,
    ) -> Posterior:
        """Draw every unobserved random variable from the posterior, starting from these values.

        `before_marginal` is given the posterior before the long wait for its marginal likelihood.
        """
        deadline = Deadline.after(seconds)
        from spforth._sampling import sample
        from spforth.inference.sample import Plan

        if prior and marginal:
            raise Error("the marginal likelihood needs the data, which --prior leaves out")
        if likelihood not in LIKELIHOODS:
            raise Error(f"there is no likelihood {likelihood}", hint=f"choose from {', '.join(LIKELIHOODS)}")
        if likelihood == "differences" and (marginal or backend == "numpy"):
            raise Error(
                f"{'the marginal likelihood' if marginal else 'the backend numpy'} needs pruning, not differences"
            )
        likelihood = "pruning" if marginal else likelihood  # a history cannot be raised to a power
        settings = self._named(fixed), fix_topology, not prior, backend, likelihood, progress, before_marginal
        with limited(self._limits):
            plan = Plan(ess, draws, deadline, chains, seed, marginal, Path(folder) if folder else None, resume)
            return sample(self._graph, self._recipe, self._given(values), plan, Workers(jobs, scheduler), *settings)

    def simulate(self, values: Values = None, *, seed: int | None = None) -> dict[str, Any]:
        """A draw of every random variable that is not given, in a form that `evaluate` takes."""
        from spforth.inference.simulation import simulate

        with self._lock, limited(self._limits):
            return simulate(self._graph, self._given(values), seed)

    def batch(
        self,
        each: "Mapping[str, Pattern] | None" = None,
        *,
        samples: "Pattern | None" = None,
        columns: Mapping[str, str] | None = None,
        burnin: float = 0,
        fit: bool = False,
        search: bool = False,
        seed: int = 0,
        posterior: bool = False,
        fixed: Collection[str] = (),
        strict: bool = False,
        jobs: int = 1,
        scheduler: str | None = None,
        backend: str = "auto",
        threads: int = 1,
    ) -> "Batch":
        """Evaluate, or fit, on each alignment or tree that a variable's pattern names, and each row of some logs."""
        from spforth.inference.batch.inputs import Inputs
        from spforth.inference.batch.scoring import Scorer, Task

        held = tuple(sorted(variable.name for variable in self._named(fixed)))
        # One backend, so that every worker gives the same digits.
        engine = Engine(("numba" if search else "numpy") if backend == "auto" else backend, threads)
        task = Task(
            self._recipe.replay, self._limits, engine, fit or search, posterior, held, True, seed if search else None
        )
        with limited(self._limits):
            workers = Workers(jobs, scheduler)
            inputs = Inputs(self._graph, each or {}, samples, columns or {}, burnin)
        stale.warn_of_macros(self._macro_files, inputs.variables)
        if strict:
            calls.refuse_defaults(self._graph, inputs.variables)
        return Batch(Scorer(task, self._graph), inputs, workers, self._recipe.fingerprint)

    def export(self, format: str, *, plates: bool = True) -> str | bytes:
        """The model as text: "dot", "svg", "json" (PhyloSpec), "phylospec", "codephy", "beast" or "mrbayes".

        "png" and "pdf" give bytes.
        """
        from spforth.export import export

        with limited(self._limits):
            self._warn_of_faults(format)
            return export(self._graph, format, name=self._name, output=None, plates=plates).content

    def save(self, path: PathLike, format: str | None = None, *, plates: bool = True) -> None:
        """Export to a file, in the format of its extension unless one is given. Data may be written beside it."""
        from spforth.export import export, format_for

        if not (format := format or format_for(Path(path))):
            raise Error(f"the extension of {path} names no format")
        with limited(self._limits):
            self._warn_of_faults(format)
            exported = export(self._graph, format, name=self._name, output=Path(path), plates=plates)
        for place, content in {**exported.companions, Path(path): exported.content}.items():
            write_file(place, content)

    def _warn_of_faults(self, format: str) -> None:
        """Another engine would meet them too. A picture may show a model that is not yet whole."""
        from spforth.model.review import faults_in_values

        for fault in faults_in_values(self._graph) if format in ("json", "phylospec", "codephy") else ():
            warnings.warn(fault, stacklevel=3)

    def _given(self, values: Values) -> Given:
        return calls.given(
            self._graph, values.values if isinstance(values, Result) else values or {}, self._macro_files
        )

    def _named(self, names: Collection[str]) -> set[Variable]:
        return {self._graph[name] for name in ([names] if isinstance(names, str) else names)}

    @staticmethod
    def _explained(state: State) -> State:
        if -math.inf in state.totals():
            for reason in state.reasons():
                warnings.warn(reason, stacklevel=3)
        return state.copy()

    def _repr_mimebundle_(self, **_: object) -> dict[str, str | bytes]:
        """In Jupyter a model shows as its graph, if Graphviz is there to draw it."""
        try:
            return {"image/svg+xml": self.export("svg"), "text/plain": repr(self)}
        except Error as error:
            return {"text/plain": f"{self!r}\n{error}"}

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the program and its data, and loading it runs the program again."""
        return _rebuilt, (self._name, self._recipe, self._macro_files)

    def __repr__(self) -> str:
        return f"<spforth.Model {self._name}: {count(len(self._graph.variables), 'variable')}>"


def _rebuilt(name: str, recipe: Recipe, macro_files: Mapping[str, Path]) -> Model:
    return Model(recipe.replay(), name, recipe, macro_files)
