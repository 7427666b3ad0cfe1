"""Progress: a line that is rewritten on a terminal, and anywhere else a new one now and then."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import timedelta

from spforth.text.errors import printable

FIRST_WAIT, LONGEST_WAIT = 15.0, 600.0  # seconds between the lines of a log; each wait is twice the last


@contextmanager
def status_line(first: str) -> Iterator[Callable[[str], None]]:
    if not sys.stderr.isatty():
        with _logged(first) as tell:
            yield tell
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would be running when workers are forked
    with tqdm(desc=first, bar_format="{elapsed} {desc}", leave=False) as bar:
        yield lambda text: bar.set_description_str(printable(text))


def cleared_line() -> AbstractContextManager[None]:
    """For what is printed while a status line is up."""
    from tqdm import tqdm

    return tqdm.external_write_mode()


@contextmanager
def batch_progress(total: int, shares_terminal: bool) -> Iterator[Callable[[int], None] | None]:
    """Where the rows themselves go to the terminal, they are the progress."""
    if not sys.stderr.isatty():
        with _logged(f"0 of {total:,} items done") as tell:
            yield lambda done: tell(f"{done:,} of {total:,} items done")
    elif shares_terminal:
        yield None
    else:
        from tqdm import tqdm

        tqdm.monitor_interval = 0
        with tqdm(total=total, unit="item", leave=False) as bar:

            def show(done: int) -> None:
                bar.update(done - bar.n)

            yield show


@contextmanager
def _logged(latest: str) -> Iterator[Callable[[str], None]]:
    """A thread writes the lines, so that they come during a long step too. It takes no lock that a fork could copy."""
    begun, finished = time.monotonic(), threading.Event()

    def tell(text: str) -> None:
        nonlocal latest
        latest = text

    def write() -> None:
        wait = FIRST_WAIT
        while not finished.wait(wait):
            elapsed = timedelta(seconds=round(time.monotonic() - begun))
            with suppress(OSError):
                os.write(2, f"spforth: {elapsed} {printable(latest)}\n".encode(errors="replace"))
            wait = min(2 * wait, LONGEST_WAIT)

    threading.Thread(target=write, daemon=True).start()
    try:
        yield tell
    finally:
        finished.set()
