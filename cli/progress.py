"""Progress on a terminal, and silence anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def fit_progress(goal: str) -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    with tqdm(bar_format="fitting: step {n}, {elapsed}{postfix}", leave=False) as bar:

        def show(best: float) -> None:
            bar.set_postfix_str(f"{goal} {best:.4f}", refresh=False)
            bar.update()

        yield show
