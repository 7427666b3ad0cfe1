"""What sampling a model gives."""

import copy
import json
from typing import Any

import numpy as np


class Posterior:
    """Made by `Model.sample`. `draws` has an array of chains x draws for each quantity, thinned if the run was long."""

    def __init__(self, run: Any) -> None:
        """`run` is an `inference.sample.Run`, which is too slow to import for every model."""
        tally, recorder = run.tally, run.recorder
        self.converged: bool = run.is_converged
        self.interrupted: bool = run.is_interrupted
        self.log_marginal_likelihood: float | None = run.marginal.get("mean")
        statistics, numbers = tally.statistics(run.healths), tally.numbers()
        self._rows = dict(zip(recorder.columns, statistics))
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
        self._summary = counts | sums | {"variables": variables}
        self._summary |= {"logMarginalLikelihood": run.marginal} if run.marginal else {}

    def as_dict(self) -> dict[str, Any]:
        """The object that `spforth sample --json` prints."""
        return copy.deepcopy(self._summary)

    def __repr__(self) -> str:
        return "Posterior(chains={chains}, draws={draws}, converged={converged})".format(**self._summary)
