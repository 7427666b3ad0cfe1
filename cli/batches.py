"""The options that turn `eval` and `fit` into a batch."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

import click

from spforth._programs import Program
from spforth.cli.progress import batch_progress
from spforth.cli.shared import options, pairs
from spforth.text.errors import Error, listing, printable


def _burnin(context: click.Context, option: click.Parameter, text: str | None) -> float:
    try:
        return float(text[:-1]) / 100 if text and text.endswith("%") else float(text or 0)
    except ValueError:
        raise click.BadParameter("give a number of items, a fraction or a percentage") from None


batch_options = options(
    click.option("--each", multiple=True, metavar="NAME=PATTERN", help="A row for each alignment file, or each tree."),
    click.option("--samples", multiple=True, metavar="LOGS", help="A row for each sample of these MCMC logs."),
    click.option("--column", "columns", multiple=True, metavar="NAME=COLUMN", help="Where that log has a variable."),
    click.option("--burnin", callback=_burnin, metavar="N", help="Skip this many items, or this fraction."),
    click.option("--jobs", type=click.IntRange(1), metavar="N", help="Share the work among local processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Send the work to a Dask cluster."),
    click.option("--resume", is_flag=True, help="Carry on with the batch in -o FILE."),
)


def batch_settings(settings: dict[str, Any], useful: Collection[str] = ()) -> dict[str, Any] | None:
    """Take the batch's options out of a command's, if it is one. The `useful` ones may be given to any."""
    own = {name: settings.pop(name) for name in ("each", "samples", "columns", "burnin", "jobs", "scheduler", "resume")}
    if own["each"] or own["samples"]:
        return own | {"each": pairs(own["each"], "--each"), "columns": pairs(own["columns"], "--column")}
    if given := [name for name, value in own.items() if value and name not in useful]:
        raise click.UsageError(f"--{given[0].replace('columns', 'column')} needs --each or --samples")
    return None


def run_batch(
    program: Program,
    sites: Path | None,
    as_json: bool,
    output: Path | None,
    resume: bool,
    jobs: int | None,
    **settings: Any,
) -> None:
    output = None if str(output) == "-" else output
    for is_wrong, message in (
        (as_json, "a batch prints TSV, so it takes no --json"),
        (resume and not output, "--resume needs -o FILE"),
        (jobs and settings["scheduler"], "give --jobs or --scheduler, not both"),
    ):
        if is_wrong:
            raise click.UsageError(message)
    batch = program.load().batch(jobs=jobs or 1, **settings)
    for name, columns in batch.columns_used.items():
        print(printable(f"spforth: {name} is read from {listing(columns, 6)}"), file=sys.stderr)
    with batch_progress(len(batch), not output and sys.stdout.isatty()) as progress:
        failed = batch.write(output, sites=sites, resume=resume, progress=progress)
    if failed:
        raise Error(f"{failed:,} of {len(batch):,} items failed", hint="the error column says why")
