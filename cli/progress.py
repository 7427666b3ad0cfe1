"""Progress on a terminal, and silence anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from spforth.text.errors import printable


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


@contextmanager
def batch_progress(total: int, shares_terminal: bool) -> Iterator[Callable[[int], None] | None]:
    """Where the rows themselves go to the terminal, they are the progress."""
    if not sys.stderr.isatty() or shares_terminal:
        yield None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would be running when workers are forked
    with tqdm(total=total, unit="item", leave=False) as bar:

        def show(done: int) -> None:
            bar.update(done - bar.n)

        yield show


@contextmanager
def status_line() -> Iterator[Callable[[str], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0
    with tqdm(bar_format="{elapsed} {desc}", leave=False) as bar:
        yield lambda text: bar.set_description_str(printable(text))
