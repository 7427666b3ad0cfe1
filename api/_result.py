"""What evaluating a model gives."""

import inspect
import math
from collections.abc import Iterable
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spforth import _ancestors, _trees
from spforth._options import PathLike
from spforth._tables import Table, of_result
from spforth.model import types
from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable
from spforth.model.values import to_json
from spforth.outside.forms import with_place
from spforth.text.errors import Error
from spforth.text.files import replacing, write_file


class Result:
    """`log_likelihood` sums the observed variables' log-densities; `log_prior` the others', constraints and terms."""

    _command = "eval"

    # A pickle holds every cached_property, and neither the graph nor the state. What is too large or too slow to go
    # into every pickle is a method, which asks for `_model`.

    def __init__(self, graph: ModelGraph, state: State) -> None:
        self._graph, self._state = graph, state
        self.log_likelihood, self.log_prior = state.totals()
        self.log_posterior = self.log_likelihood + self.log_prior

    @cached_property
    def site_log_likelihoods(self) -> dict[str, np.ndarray]:
        """For each observed alignment or sequence, by its variable, the log-likelihood of each site."""
        return {variable.name: self._state.sites[variable].copy() for variable in self._with_sites()}

    @cached_property
    def state_posteriors(self) -> dict[str, dict[str, np.ndarray]]:
        """For each observed variable with hidden states or classes, the probability of each at each site."""
        state = self._state
        with np.errstate(all="ignore"):
            possible = (v for v in self._with_sites() if state.densities[v] > -math.inf)
            found = {v.name: state.value_of(v.definition).posteriors(state.values[v]) for v in possible}
        return {name: states for name, states in found.items() if states}

    def _with_sites(self) -> list[Variable]:
        state = self._state
        return [v for v in self._graph.stochastic() if v in state.sites and state.sources[v] == "observed"]

    @cached_property
    def values(self) -> dict[str, Any]:
        """The unobserved random variables' values, in a form that `evaluate` takes back."""
        state = self._state
        free = (variable for variable in self._graph.stochastic() if state.sources[variable] != "observed")
        return {v.name: with_place({"value": state.written(v)} | _trees.dated_keys(state, v)) for v in free}

    def ancestors(self) -> dict[str, dict[str, Any]]:
        """For each observed alignment or trait, the inner nodes' `node`, `first` and `last`, and what they were.

        That is `states` and `posterior` (nodes x sites x states), or for a trait `mean` and `sd`.
        """
        graph, state = self._model()
        return {v.name: _ancestors.reconstructed(state, v) for v in _ancestors.with_ancestors(graph, state)}

    def save_ancestors(self, path: PathLike) -> None:
        """Write the table of `--ancestors`."""
        pieces = _ancestors.table(*self._model(), Path(path))
        with replacing(Path(path)) as file:
            file.writelines(piece.encode(errors="replace") for piece in pieces)

    def save_tree(self, path: PathLike, name: str | None = None) -> None:
        """Write the named tree, or the only one: as Newick, or by the extension as NEXUS or a picture."""
        graph, state = self._model()
        if state.values[variable := _trees.chosen_tree(graph, name)] is None:
            raise Error(f'"{variable.name}" is undefined at these values, so it cannot be written to {path}')
        if Path(path).suffix.lower() in _trees.PICTURE_EXTENSIONS:
            from spforth import _drawings

            _drawings.save(
                _drawings.of_value(variable, state.values[variable], getattr(self, "clades", ())), Path(path)
            )
        else:
            write_file(Path(path), _trees.tree_text(graph, state, variable, Path(path)))

    def save_report(self, path: PathLike, *, warnings: Iterable[object] = ()) -> None:
        """Write the page of `--report`, which also lists these warnings."""
        from spforth import _report

        graph, plotted = self._model()[0], {"Sites": _report.sites(self.site_log_likelihoods, self.state_posteriors)}
        _report.save(Path(path), self._command, graph, warnings, self._tables(width=120), self._drawings(), plotted)

    def _repr_html_(self) -> str | None:
        """In Jupyter a result shows as its tables and trees, unless a pickle has lost them."""
        from spforth import _report

        return _report.cell(self._tables(), self._drawings()) if "_graph" in vars(self) else None

    def _tables(self, width: int = 48) -> Iterable[Table | str]:
        return of_result(*self._model(), self._head(), getattr(self, "standard_errors", None), width)

    def _head(self) -> dict[str, str]:
        return {f"log-{name}": f"{getattr(self, f'log_{name}'):.6f}" for name in ("likelihood", "prior", "posterior")}

    def _drawings(self) -> dict[str, Any]:
        from spforth._drawings import of_value

        trees = {variable: self._state.values[variable] for variable in _trees.main_trees(self._graph)}
        return {v.name: of_value(v, tree, getattr(self, "clades", ())) for v, tree in trees.items() if tree is not None}

    def _model(self) -> tuple[ModelGraph, State]:
        if "_graph" not in vars(self):
            raise Error("this needs the model, which a pickled result has lost", hint="use model.evaluate(result)")
        return self._graph, self._state

    def as_dict(self) -> dict[str, Any]:
        """The object that `spforth eval --json` prints."""
        return {
            "logLikelihood": to_json(self.log_likelihood),
            "logPrior": to_json(self.log_prior),
            "logPosterior": to_json(self.log_posterior),
            **deepcopy(self._details),
        }

    @cached_property
    def _details(self) -> dict[str, Any]:
        variables = self._graph.variables.values()
        constraints = {v.name: self._state.values[v] for v in variables if v.kind == "constraint"}
        terms = {v.name: to_json(self._state.terms[v]) for v in variables if v.kind == "term"}
        return {
            "variables": {v.name: self._row(v) for v in variables if v.kind not in ("constraint", "term")},
            "constraints": {name: constraint and constraint.holds for name, constraint in constraints.items()},
            **({"terms": terms} if terms else {}),
        }

    def _row(self, variable: Variable) -> dict[str, Any]:
        state = self._state
        if variable.kind != "stochastic":
            return {"kind": variable.kind, "value": state.written(variable)}
        row: dict[str, Any] = {"kind": variable.kind, "source": state.sources[variable]}
        if variable.type not in (types.ALIGNMENT, types.TRAITS):
            row["value"] = state.written(variable)
        row["logDensity"] = to_json(state.densities.get(variable, -math.inf))
        return row | _trees.dated_keys(state, variable)

    def __getstate__(self) -> dict[str, Any]:
        for name, _ in inspect.getmembers(type(self), lambda member: isinstance(member, cached_property)):
            getattr(self, name)
        return {name: value for name, value in vars(self).items() if name not in ("_graph", "_state")}

    def __repr__(self) -> str:
        sums = ", ".join(
            f"{name}={getattr(self, name):.6f}" for name in ("log_likelihood", "log_prior", "log_posterior")
        )
        return f"{type(self).__name__}({sums})"


class Fit(Result):
    """A result at fitted values. `free_parameters` leaves out combinations that the data cannot tell apart."""

    _command = "fit"
    standard_errors: dict[str, Any] | None = None  # by variable, if they were asked for

    def __init__(self, graph: ModelGraph, found: Any) -> None:
        """`found` is an `inference.fit.Fitted`, which is too slow to import for every result."""
        super().__init__(graph, found.state.copy())
        if found.errors is not None:
            self.standard_errors = {v.name: found.errors[v] for v in graph.stochastic() if v in found.errors}
        self.free_parameters: int = found.parameters
        self.converged: bool = found.converged
        self.clades: dict[str, list[dict[str, Any]]] = {tree.name: own for tree, own in found.clades.items()}
        self.replicates: int | None = found.replicates  # that a bootstrap finished
        self.aic = 2 * self.free_parameters - 2 * self.log_likelihood

    def _head(self) -> dict[str, str]:
        more = {"free parameters": str(self.free_parameters), "AIC": f"{self.aic:.6f}"}
        more["converged"] = "yes" if self.converged else "NO"
        if self.replicates is not None:
            more["replicates"] = f"{self.replicates:,}"
        return super()._head() | more

    def as_dict(self) -> dict[str, Any]:
        """The object that `spforth fit --json` prints."""
        more = {"freeParameters": self.free_parameters, "AIC": to_json(self.aic), "converged": self.converged}
        if self.replicates is not None:
            more["replicates"] = self.replicates
        sums = dict(list((whole := super().as_dict()).items())[:3])
        for name, error in (self.standard_errors or {}).items():
            whole["variables"][name]["standardError"] = deepcopy(error)
        for name, clades in self.clades.items():
            whole["variables"][name]["clades"] = deepcopy(clades)
        return sums | more | whole
