"""One model on many items."""

import hashlib
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from spforth._options import PathLike
from spforth.inference.batch.inputs import Inputs
from spforth.inference.batch.ledger import Ledger
from spforth.inference.batch.scoring import Row, Scorer
from spforth.inference.batch.table import SiteTable, Table
from spforth.inference.workers import WorkerFailure, Workers
from spforth.model import types
from spforth.text.errors import Error, warn
from spforth.text.files import refuse_input, write_output
from spforth.text.limits import limited


class Batch:
    """Made by `Model.batch`. Iterating gives a Row for each item, in order; nothing is computed before that."""

    def __init__(self, scorer: Scorer, inputs: Inputs, workers: Workers, model: Callable[[], str]) -> None:
        self._scorer, self._inputs, self._workers, self._model = scorer, inputs, workers, model
        self.columns_used: dict[str, list[str]] = inputs.columns_used

    def __len__(self) -> int:
        return self._inputs.length

    def __iter__(self) -> Iterator[Row]:
        return self._rows(self._scorer, 0)

    def _rows(self, scorer: Scorer, start: int) -> Generator[Row, None, None]:
        with closing(self._workers.map(scorer, self._inputs.items(start), lambda item: item.size)) as rows:
            for row in rows:
                for message in row.warnings:
                    warn(f"in {row.item}, {message}")
                yield row

    def write(
        self,
        path: PathLike | None = None,
        *,
        sites: PathLike | None = None,
        resume: bool = False,
        progress: Callable[[int], None] | None = None,
    ) -> int:
        """Write the rows as TSV, to standard output if there is no path, and give the number that have an error.

        `sites` gets the site log-likelihoods. `progress` is told how many rows are done.
        """
        if resume and not path:
            raise Error("only a batch that is written to a file can be resumed")
        scorer = self._scorer.with_sites(bool(sites))
        table = Table([part.variables[0] for part in self._inputs.parts[1:]], scorer.fitted(self._data()))
        tables: dict[Path, Table | SiteTable] = {Path(path): table} if path else {}
        with limited(scorer.task.limits):
            if sites:
                tables[Path(sites)] = self._site_table(scorer)
            self._refuse_overwriting(list(map(Path, filter(None, (path, sites)))))
            fingerprint = self._fingerprint(bool(sites)) if path else ""
            ledger = Ledger({place: each.header for place, each in tables.items()}, fingerprint, stamped=bool(path))
            with ledger.open(resume) as append, closing(self._rows(scorer, ledger.done)) as rows, _resumable(path):
                failed = ledger.failed
                if not path:
                    write_output(table.header)
                for done, row in enumerate(rows, ledger.done + 1):
                    for place, each in tables.items():
                        append(place, each.line(row))
                    if not path:
                        write_output(table.line(row))
                    failed += bool(row.error)
                    if progress:
                        progress(done)
        return failed

    def _data(self) -> list[str]:
        """The variables to which each item gives an alignment."""
        return [variable.name for variable in self._inputs.variables if variable.type is types.ALIGNMENT]

    def _site_table(self, scorer: Scorer) -> SiteTable:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # each comes again with its row
            return SiteTable(scorer, self._inputs.items(), widths_vary=bool(self._data()))

    def _refuse_overwriting(self, outputs: list[Path]) -> None:
        for path in outputs:
            refuse_input(path)
        places = {path.resolve(): path for path in outputs}
        if len(places) < len(outputs):
            raise Error(f"the rows and the sites cannot both go to {outputs[0]}")
        for path in (Path(path) for part in self._inputs.parts for path in part.paths if places):
            if path.resolve() in places:
                raise Error(f"{path} is an input of this batch, so it cannot take the output")

    def _fingerprint(self, sites: bool) -> str:
        task, inputs = self._scorer.task, self._inputs
        settings: tuple[object, ...] = task.fit, task.posterior, task.fixed, sites, inputs.kept, self.columns_used
        settings += () if task.seed is None else (task.seed,)
        digest = hashlib.sha256(repr((self._model(), settings, [part.variables for part in inputs.parts])).encode())
        for path in (path for part in inputs.parts for path in part.paths):
            digest.update(ascii(path).encode())
            with suppress(OSError), open(path, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()


@contextmanager
def _resumable(path: PathLike | None) -> Iterator[None]:
    try:
        yield
    except WorkerFailure as failure:
        failure.notes.append(f"the rows so far are kept; {'' if path else 'with -o FILE, '}--resume carries on")
        raise
