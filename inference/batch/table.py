"""The columns of a batch's two tables."""

import json
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from spforth.inference.batch.items import Item
from spforth.inference.batch.scoring import Row, Scorer
from spforth.model import types
from spforth.model.distribution import SiteSum
from spforth.model.evaluation import Evaluator
from spforth.model.nodes import Variable
from spforth.text.errors import Error
from spforth.text.tsv import tsv_row

SUMS = ["logLikelihood", "logPrior", "logPosterior"]
OF_FIT = ["freeParameters", "AIC", "converged"]


class Table:
    """`fitted` is None for a batch of evaluations."""

    def __init__(self, paired: Sequence[str], fitted: Collection[Variable] | None) -> None:
        self.is_fit = fitted is not None
        self.sizes = {v.name: v.type.size if isinstance(v.type, types.VectorType) else None for v in fitted or ()}
        own = ["item", *(f"{name}.item" for name in paired), *SUMS, *OF_FIT * self.is_fit]
        values = [f"{n}.{i + 1}" if size else n for n, size in self.sizes.items() for i in range(size or 1)]
        self.header = tsv_row([*own, *(f"{n}.value" if n in (*own, "error") else n for n in values), "error"])

    def line(self, row: Row) -> str:
        cells: list[Any] = [row.item, *row.paired, row.log_likelihood, row.log_prior, row.log_posterior]
        if self.is_fit:
            cells += [row.free_parameters, row.aic, None if row.converged is None else json.dumps(row.converged)]
        for name, size in self.sizes.items():
            value = row.values.get(name)
            cells += (value or [None] * size) if size else [json.dumps(value) if isinstance(value, list) else value]
        return tsv_row([*cells, row.error])


class SiteTable:
    """Items by sites. Where items differ in length, the shorter rows end in empty cells."""

    def __init__(self, scorer: Scorer, items: Iterable[Item], widths_vary: bool) -> None:
        self.widths: dict[str, int] = {}
        checker = Evaluator(scorer.graph, densities=False)
        for item in (item for item in items if not item.fault):
            try:
                state = checker.evaluate(scorer.given(item), scorer.task.engine)
            except Error:
                continue
            for variable in scorer.graph.stochastic():
                if isinstance(distribution := state.value_of(variable.definition), SiteSum):
                    width = len(distribution.columns(state.values[variable]))
                    self.widths[variable.name] = max(width, self.widths.get(variable.name, 0))
            if not widths_vary:
                break
        self.header = tsv_row(
            ["item", *(f"{n}.{site + 1}" for n, width in self.widths.items() for site in range(width))]
        )

    def line(self, row: Row) -> str:
        cells: list[Any] = [row.item]
        for name, width in self.widths.items():
            logs = row.site_log_likelihoods[name].tolist() if name in row.site_log_likelihoods else []
            cells += logs + [None] * (width - len(logs))
        return tsv_row(cells)
