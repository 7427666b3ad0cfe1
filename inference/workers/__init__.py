"""Independent tasks, done in this process, on local processes or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass

from spforth.inference.workers.chunks import Item, Outcome, WorkerFailure, in_order

__all__ = ["WorkerFailure", "Workers"]


@dataclass(frozen=True)
class Workers:
    """Where work is done: on the cluster of `scheduler` if there is one, and otherwise in `jobs` processes."""

    jobs: int = 1
    scheduler: str | None = None

    def map(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], size: Callable[[Item], int] = lambda _: 0
    ) -> Generator[Outcome, None, None]:
        """The function of each item, in order. Items are drawn as they are needed; close this to stop early.

        The function is pickled once for each worker, which gives it one item at a time. An Error that it raises is
        raised here in its item's turn, but its warnings stay where it ran. `size` is roughly an item's bytes.
        """
        if self.scheduler:
            from spforth.inference.workers.cluster import cluster

            pool = cluster(function, self.scheduler)
        elif self.jobs > 1:
            from spforth.inference.workers.processes import processes

            pool = processes(function, self.jobs)
        else:
            yield from map(function, items)
            return
        with pool as workers:
            yield from in_order(workers, iter(items), size)
