"""The command that draws from a model, and the files that it writes."""

import os
import re
import sys
import unicodedata
from pathlib import Path
from typing import Any

import click

from spforth._programs import Program
from spforth.cli.shared import FILE, deliver, json_text, takes_program
from spforth.text.errors import Error, printable
from spforth.text.files import reason, write_file
from spforth.text.spelling import quote

LONGEST_STEM = 60  # characters, of up to four bytes each
WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


@click.command()
@takes_program
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="The same seed gives the same draws.")
@click.option("-o", "--output", type=FILE, metavar="DIR", help="Write values.json, NAME.fasta and NAME.nwk here.")
def simulate(program: Program, seed: int | None, output: Path | None) -> None:
    """Draw every random variable that is not fixed.

    --set, --tree and --values fix variables. The result is a JSON object that --values reads.
    """
    model = program.load()
    if seed is None:
        seed = int.from_bytes(os.urandom(4))
        print(f"spforth: drawing with --seed {seed}", file=sys.stderr)
    values = model.simulate(seed=seed)
    if output and str(output) != "-":
        _write_folder(output, values)
    else:
        deliver(json_text(values), None)


def _write_folder(folder: Path, values: dict[str, Any]) -> None:
    """values.json comes last, so that a new one vouches for the rest."""
    extensions = {name: extension for name, value in values.items() if (extension := _extension(name, value))}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as fault:
        raise Error(f"cannot make the folder {folder}: {reason(fault)}") from None
    for name, file in _file_names(extensions).items():
        value = values[name]
        lines = [value] if isinstance(value, str) else [part for row in value for part in (f">{row}", value[row])]
        write_file(folder / file, "\n".join([*lines, ""]))
        if file != name + extensions[name]:
            print(printable(f"spforth: {quote(name)} is in {folder / file}"), file=sys.stderr)
    write_file(folder / "values.json", json_text(values))


def _extension(name: str, value: Any) -> str:
    if isinstance(value, dict) and all(isinstance(text, str) for text in value.values()):
        if broken := [taxon for taxon in value if "\n" in taxon or "\r" in taxon]:
            raise Error(f'FASTA cannot hold the taxon {quote(broken[0])} of "{name}", as its name has a line break')
        return ".fasta"
    return ".nwk" if isinstance(value, str) and value.endswith(";") else ""


def _file_names(extensions: dict[str, str]) -> dict[str, str]:
    """Names that differ even where case does not count. A variable whose name is safe has first claim to it."""
    files, taken = {}, set()
    for name in sorted(extensions, key=lambda name: _stem(name) != name):
        file, copy = _stem(name) + extensions[name], 1
        while file.casefold() in taken:
            copy += 1
            file = f"{_stem(name)}-{copy}{extensions[name]}"
        files[name] = file
        taken.add(file.casefold())
    return files


def _stem(name: str) -> str:
    stem = re.sub(r"^[.-]|[^\w.-]", "_", unicodedata.normalize("NFC", name))[:LONGEST_STEM]
    return "_" + stem if WINDOWS_DEVICE.match(stem) else stem
