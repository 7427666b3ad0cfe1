"""The `spforth` command: arguments in, tables and messages out."""

import atexit
import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import click

from spforth.cli import models, new, programs, sample, simulate
from spforth.cli.repeats import Commands
from spforth.text.errors import Error, ModelWarning
from spforth.text.files import reason, redirected_output
from spforth.text.stopping import Terminated, raise_on_signals

SIGNALLED = 128  # as a shell reports a signal: this and its number
INTERRUPTED, PIPE_CLOSED = 130, 141
MOST_WARNINGS = 50
TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # from malloc.h


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="spforth", prog_name="spforth")
def spforth() -> None:
    """Phylogenetic models as short stack programs. To start from your data: spforth new ALIGNMENT -o model.sp"""


for _command in (new.new, *models.COMMANDS, sample.sample, simulate.simulate, *programs.COMMANDS):
    spforth.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        _tune_process()
    _tune_streams()
    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = _WarningPrinter()
        try:
            status = _dispatch(sys.argv[1:] if arguments is None else list(arguments))
            sys.stdout.flush()
            return status
        except OSError as fault:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python flushes it again on exit
            if isinstance(fault, BrokenPipeError):
                return PIPE_CLOSED
            return _fail(Error(f"cannot use {fault.filename or 'the standard output'}: {reason(fault)}"))


def _tune_process() -> None:
    raise_on_signals()
    # The matrices are small, so a BLAS thread pool costs more than it gives; --threads divides the sites instead.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Or a quarter of a short run goes on searching the imported modules for cycles, while loading and on exit.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    # Or glibc gives each large array back at once, and half of a codon fit goes on faulting the pages in again.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(MMAP_THRESHOLD, 1 << 25)
        mallopt(TRIM_THRESHOLD, 1 << 27)


def _tune_streams() -> None:
    """What people read keeps their encoding, with escapes for the rest. Results are UTF-8 on every system."""
    if output := redirected_output():
        output.reconfigure(encoding="utf-8", newline="\n")
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def _dispatch(arguments: list[str]) -> int:
    try:
        with spforth.make_context("spforth", arguments) as context:
            return spforth.invoke(context) or 0
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as misuse:
        misuse.show()
        return misuse.exit_code
    except Terminated as stop:
        print("spforth: terminated", file=sys.stderr)
        return SIGNALLED + stop.number
    except KeyboardInterrupt:
        print("spforth: interrupted", file=sys.stderr)
        return INTERRUPTED
    except MemoryError:
        pass  # reported below, once the frames that hold the memory are gone
    except RecursionError:
        return _fail(Error("the input is nested too deeply"))
    except Error as error:
        return _fail(error)
    return _fail(Error("out of memory"))


def _fail(error: Error) -> int:
    with suppress(OSError):
        sys.stdout.flush()
    print(error, file=sys.stderr)
    return 1


class _WarningPrinter:
    def __init__(self) -> None:
        self.seen: set[str] = set()

    def __call__(self, message: Warning | str, *details: object, **more: object) -> None:
        text = str(message if isinstance(message, ModelWarning) else ModelWarning(str(message)))
        if text not in self.seen and len(self.seen) <= MOST_WARNINGS:
            self.seen.add(text)
            print(
                text if len(self.seen) <= MOST_WARNINGS else "spforth: further warnings are left out", file=sys.stderr
            )
