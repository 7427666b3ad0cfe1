"""What sampling a model gives."""

import copy
import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from spforth import _trees
from spforth._options import PathLike
from spforth._tables import Table, of_posterior
from spforth.model.graph import ModelGraph
from spforth.phylo.formats.nexus_writing import nexus
from spforth.text.files import write_file


def _moves(usage: Collection[Any]) -> list[dict[str, Any]]:
    seconds = sum(each.seconds for each in usage)
    return [
        {
            "name": each.name,
            "tries": each.tries,
            "acceptance": each.accepted / each.tries,
            "time": each.seconds / seconds,
        }
        for each in usage
        if each.tries
    ]


class Posterior:
    """Made by `Model.sample`. `draws` has an array of chains x draws for each quantity, thinned if the run was long."""

    def __init__(self, graph: ModelGraph, run: Any) -> None:
        """`run` is an `inference.sample.Run`, which is too slow to import for every model."""
        self._graph: ModelGraph | None = graph
        tally, recorder = run.tally, run.recorder
        self.converged: bool = run.is_converged
        self._interruption: KeyboardInterrupt | None = None
        self.log_marginal_likelihood: float | None = run.marginal.get("mean")
        self.moves: list[dict[str, Any]] = _moves(run.usage.values())
        statistics, numbers = tally.statistics(run.healths), tally.numbers()
        self._rows = dict(zip(recorder.columns, statistics))
        self._series = dict(zip(recorder.columns, numbers))
        self._trees = {column.name: tally.summary_tree(index) for index, column in enumerate(recorder.trees)}
        self.draws: dict[str, np.ndarray] = {
            str(part): x for (name, part), x in zip(recorder.quantities, numbers) if not name
        }
        variables: dict[str, Any] = {}
        for (name, part), found, drawn in list(zip(recorder.quantities, statistics, numbers))[len(self.draws) :]:
            own = variables.setdefault(name, {})
            if isinstance(part, int):
                own.update({key: [*own.get(key, []), value] for key, value in found.items()})
                self.draws[name] = np.dstack([self.draws[name], drawn]) if part else drawn[..., None]
            elif part and part.startswith("dates."):
                own.setdefault("dates", {})[part.removeprefix("dates.")] = found
                self.draws[f"{name}.{part}"] = drawn
            else:
                own.update({part: found} if part else found)
                self.draws[f"{name}.{part}" if part else name] = drawn
        for index, (name, (tree, _)) in enumerate(self._trees.items()):
            variables[name] |= {"newick": tree.newick(), "clades": tally.clades(index)}
        for index, variable in enumerate(recorder.discrete, len(self._trees)):
            ranked = sorted(tally.shares(index).items(), key=lambda entry: -entry[1])
            variables[variable.name] = {
                "outcomes": [{"value": json.loads(x), "probability": p} for x, p in ranked[:1000]]
            }
        sums = {f"log{name.title()}": self._rows[name] for name in ("likelihood", "prior", "posterior")}
        counts = {"converged": self.converged, "chains": tally.chains, "draws": tally.draws, "seed": run.seed}
        self._summary: dict[str, Any] = counts | sums | {"variables": variables}
        self._summary |= {"logMarginalLikelihood": run.marginal} if run.marginal else {}

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C ended the run."""
        return self._interruption is not None

    def as_dict(self) -> dict[str, Any]:
        """The object that `spforth sample --json` prints."""
        return copy.deepcopy(self._summary)

    def save_tree(self, path: PathLike, name: str | None = None) -> None:
        """Write the named summary tree, or the only one: as Newick, or by the extension as NEXUS or a picture."""
        tree, notes = self._trees[_trees.chosen_summary(list(self._trees), name)]
        if (extension := Path(path).suffix.lower()) in _trees.PICTURE_EXTENSIONS:
            from spforth import _drawings

            _drawings.save(_drawings.of_summary(tree, notes), Path(path))
        elif extension in _trees.NEXUS_EXTENSIONS:
            write_file(Path(path), nexus(tree, notes))
        else:
            write_file(Path(path), _trees.supported(tree, notes["posterior"]).newick() + "\n")

    def save_report(self, path: PathLike, *, warnings: Iterable[object] = ()) -> None:
        """Write the page of `--report`, which also lists these warnings."""
        from spforth import _report

        plotted = {"Chains": _report.chains(self._series, self._rows, self._summary["draws"])}
        _report.save(Path(path), "sample", self._graph, warnings, self._tables(), self._drawings(), plotted)

    def _repr_html_(self) -> str:
        """In Jupyter a posterior shows as its tables and summary trees."""
        from spforth import _report

        return _report.cell(self._tables(), self._drawings())

    def _tables(self) -> Iterable[Table]:
        return of_posterior(self._summary, self._rows)

    def _drawings(self) -> dict[str, Any]:
        from spforth._drawings import of_summary

        return {name: of_summary(*summary) for name, summary in self._trees.items()}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_graph": None}

    def __repr__(self) -> str:
        return "Posterior(chains={chains}, draws={draws}, converged={converged})".format(**self._summary)
