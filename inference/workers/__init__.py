"""Independent tasks, done in this process, on local processes or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from spforth.inference.workers.chunks import Item, Outcome, WorkerFailure, in_order
from spforth.text.errors import Error
from spforth.text.limits import JOBS
from spforth.text.stopping import in_time

__all__ = ["WorkerFailure", "Workers"]


@dataclass(frozen=True)
class Workers:
    """Where work is done: on the cluster of `scheduler` if there is one, and otherwise in `jobs` processes."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1 or (self.jobs > 1 and self.scheduler):
            raise Error("the work takes either a positive number of jobs or a scheduler")
        JOBS.check(self.jobs, f"a run of {self.jobs:,} jobs")
        if self.jobs > 1:
            from spforth.inference.workers.processes import leave_if_unguarded

            leave_if_unguarded()

    def map(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], size: Callable[[Item], int] = lambda _: 0
    ) -> Generator[Outcome, None, None]:
        """The function of each item, in order. Items are drawn as they are needed; close this to stop early.

        The function is pickled once for each worker, which gives it one item at a time. An Error that it raises is
        raised here in its item's turn, but its warnings stay where it ran. `size` is roughly an item's bytes.
        """
        with self.holding(function, size) as apply:
            yield from apply(items)

    @contextmanager
    def holding(
        self, function: Callable[[Item], Outcome], size: Callable[[Item], int] = lambda _: 0
    ) -> Iterator[Callable[[Iterable[Item]], Iterator[Outcome]]]:
        """A `map` for work that comes in rounds, each of which depends on the last. It ends early if a stop is due."""
        if self.scheduler:
            from spforth.inference.workers.cluster import cluster

            pool = cluster(function, self.scheduler)
        elif self.jobs > 1:
            from spforth.inference.workers.processes import processes

            pool = processes(function, self.jobs)
        else:
            yield lambda items: map(function, in_time(items))
            return
        with pool as workers:
            yield lambda items: in_order(workers, iter(items), size)
