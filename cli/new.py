"""`spforth new`."""

import os
import sys
from pathlib import Path
from typing import Any

import click

from spforth.cli.shared import FILE, deliver, output_option
from spforth.text.errors import Error, printable
from spforth.text.files import reason

KINDS = ("dna", "protein", "codons", "morphology")


@click.command()
@click.argument("alignment", type=FILE)
@click.option("--type", "kind", type=click.Choice(KINDS, False), help="By default a guess, which is never codons.")
@click.option("--genetic-code", type=click.IntRange(1), metavar="N", help="NCBI's number, for codons; by default 1.")
@click.option("--partitions", type=FILE, metavar="FILE", help="A model and rate for each set in a NEXUS or RAxML file.")
@click.option("--dates", type=FILE, metavar="FILE", help="Date the tips, from a table of names and dates.")
@click.option("--date-column", metavar="COLUMN", help="Its heading or number; of many, by default date.")
@click.option("--name-column", metavar="COLUMN", help="That of the names, if several columns could be.")
@click.option("--dates-in-names", metavar="PATTERN", help="Date the tips by a regular expression, as '_([^_]+)$'.")
@output_option
def new(output: Path | None, **choices: Any) -> None:
    """Write a first model for an alignment."""
    from spforth.cli.starter import Request, starter

    request = Request(**choices)
    for is_wrong, message in (
        (request.genetic_code and request.kind != "codons", "--genetic-code needs --type codons"),
        (request.date_column and not request.dates, "--date-column needs --dates"),
        (request.name_column and not request.dates, "--name-column needs --dates"),
        (request.dates and request.dates_in_names is not None, "give --dates or --dates-in-names, not both"),
    ):
        if is_wrong:
            raise click.UsageError(message)
    if not output or str(output) == "-":
        deliver(starter(request, None).text, None)
        return
    if os.path.lexists(output):
        raise Error(f"{output} exists already, and new overwrites nothing", hint="give -o another name")
    if not os.path.isdir(output.parent):
        raise Error(f"cannot write {output}: there is no folder {output.parent}")
    model = starter(request, output)
    try:
        with output.open("x", encoding="utf-8", newline="\n") as file:
            file.write(model.text)
    except OSError as fault:
        raise Error(f"cannot write {output}: {reason(fault)}") from None
    lines = [f"Wrote {output}: {model.summary}. Try next:", *(f"  {line}" for line in model.commands)]
    print(*map(printable, lines), sep="\n", file=sys.stderr)
