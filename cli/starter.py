"""A first model that suits an alignment, and is known to pass `check`."""

import math
import os
import shlex
import warnings
from dataclasses import dataclass
from pathlib import Path

from spforth import _check
from spforth._programs import Program
from spforth.cli import templates
from spforth.model.components.partitions import variable_sites
from spforth.phylo import alphabets
from spforth.phylo.alignment import Alignment
from spforth.phylo.dates import Dates
from spforth.phylo.formats import dates, headers, read_alignment
from spforth.phylo.formats.partitions import with_charsets
from spforth.phylo.formats.table import Choice
from spforth.text.errors import Diagnostic, Error, count, listing, printable
from spforth.text.files import read_source
from spforth.text.source import Source
from spforth.text.spelling import quote

KIND_OF_ALPHABET = {"nucleotide": "dna", "protein": "protein", "symbol": "morphology"}
UNITS = {"codons": "codon", "morphology": "character"}
USUAL_CHANGE = 0.01  # per site, over the span of the dates; with much less, they could not calibrate a clock


@dataclass(frozen=True)
class Request:
    alignment: Path
    kind: str | None
    genetic_code: int | None
    partitions: Path | None
    dates: Path | None
    date_column: str | None
    name_column: str | None
    dates_in_names: str | None


@dataclass(frozen=True)
class Starter:
    text: str
    summary: str
    commands: list[str]


def starter(request: Request, output: Path | None) -> Starter:
    """With no output, the model is for a file in the working directory."""
    file = output or Path("model.sp")
    with warnings.catch_warnings(action="ignore"):  # the check reads every file again, and warns then
        data = read_alignment(_read(request.alignment))
        kind = _kind(data, request.kind)
        tree, is_dated = _tree(request, data, UNITS.get(kind, "site"), file.parent)
        model = _model(request, data, kind, quote("scaled" if is_dated else "tree"), file.parent)
    summary = printable(f"{request.alignment.name} has {data}, read as {kind.replace('dna', 'DNA')}")
    head = templates.DATA.substitute(summary=summary, path=_spelt(request.alignment, file.parent))
    commands = _commands(file)
    ending = f"// {'Try next' if output else f'Save this as {file}, and try'}:\n"
    text = "\n".join([head, tree, model, ending + "".join(f"//   {printable(line)}\n" for line in commands)])
    _require_sound(Source(str(file), text, file.parent))
    return Starter(text, summary, commands)


def _read(path: Path) -> Source:
    if str(path) == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        raise Error(f"{path} is not a file, and the model must read its data again each time it runs")
    return read_source(path)


def _spelt(path: Path, folder: Path) -> str:
    """The path as a program in the folder must write it. A .. leaves the real folder, not a link to it."""
    if not path.is_absolute():
        path = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))
    return quote(path.as_posix())


def _guess(data: Alignment) -> str:
    return KIND_OF_ALPHABET[alphabets.guess(data).name]


def _kind(data: Alignment, chosen: str | None) -> str:
    if data.datatype == "mixed":
        hint = "start from a file of one type, and add the others with charset"
        raise Error(f"{data.title} mixes types of data, but new writes a model for one", hint=hint)
    if len(data.names) < 3:
        raise Error(f"{data.title} has {count(len(data.names), 'sequence')}, but a tree needs at least 3")
    if chosen == "morphology" and _guess(data) != chosen:  # byStateCount would take some letters as ambiguous
        hint = "write the states as digits, or list them as SYMBOLS in a NEXUS file"
        raise Error(f"{data.title} has the letters of sequences, not the states of characters", hint=hint)
    return chosen or _guess(data)


def _tree(request: Request, data: Alignment, unit: str, folder: Path) -> tuple[str, bool]:
    """Its paragraph, and whether it is in units of time."""
    if request.dates:
        source = _read(request.dates)
        names = _choice(request.name_column)
        column = _choice(request.date_column) or _date_column(source, names, data)
        found: Dates = dates.from_table(source, column, names)
        spelt = f"{_spelt(request.dates, folder)} {_literal(column)} readDates"
        if names:
            spelt += f' {_literal(names)} "names" with'
    elif request.dates_in_names is not None:
        found = dates.from_names(data, request.dates_in_names)
        spelt = f'"data" var {quote(request.dates_in_names)} datesInNames'
    else:
        return templates.UNROOTED.substitute(unit=unit), False
    first, last = _span(found, data)
    span = last - first
    guesses = {"log_span": f"{math.log(span):.1f}", "log_rate": f"{math.log(USUAL_CHANGE / span):.1f}"}
    return templates.DATED.substitute(guesses, dates=spelt, first=f"{first:.7g}", last=f"{last:.7g}", unit=unit), True


def _choice(given: str | None) -> Choice | None:
    return int(given) if given and given.isdecimal() and int(given) else given


def _literal(column: Choice) -> str:
    return quote(column) if isinstance(column, str) else str(column)


def _date_column(source: Source, names: Choice | None, data: Alignment) -> Choice:
    """Of two, the one that leaves the other to name the sequences. Of more, one that is headed date."""
    columns = dates.candidate_columns(source)
    if len(columns) > 2:
        if not headers.by_heading(source, "date"):
            message = f"{source.name} has more than two columns, and none is headed date"
            raise Error(message, hint="choose the dates with --date-column")
        return "date"

    def named(column: int) -> int:
        try:
            found = dates.from_table(source, column, names)
        except Error:  # it comes again if the other column is no better
            return -1
        return len(found.among(data.named_as_in([found]).names))

    return max(reversed(columns), key=named)


def _span(found: Dates, data: Alignment) -> tuple[float, float]:
    values = found.of(data.named_as_in([found]).names)
    if min(values) == max(values):
        raise Error(f"every tip has the date {values[0]:.7g}, so the dates cannot calibrate a clock")
    return min(values), max(values)


def _model(request: Request, data: Alignment, kind: str, tree: str, folder: Path) -> str:
    if not request.partitions:
        varying = f"{variable_sites(data).width:,} of {data.width:,}" if kind == "morphology" else ""
        return templates.MODELS[kind].substitute(tree=tree, code=request.genetic_code or 1, varying=varying)
    if kind not in templates.RECIPES:
        raise Error(f"--partitions is for DNA or protein, but {data.title} is read as {kind}")
    sets = with_charsets(data, _read(request.partitions), True)
    # Every base is also an amino acid, so nothing later would notice.
    if not request.kind and (others := [name for name in sets.charsets if _guess(sets.charset(name)) != kind]):
        message = f"{data.title} is read as {kind}, but these sets look like other data: {listing(others)}"
        raise Error(message, hint=f"new writes a model for one type; if they are all {kind}, give --type {kind}")
    recipe, definition = templates.RECIPES[kind]
    partitions = _spelt(request.partitions, folder)
    return templates.PARTITIONED.substitute(tree=tree, recipe=recipe, definition=definition, partitions=partitions)


def _commands(file: Path) -> list[str]:
    def word(path: object) -> str:
        return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))

    stem = file.with_suffix("")
    return [
        f"spforth fit {word(file)} --search --out-tree {word(f'{stem}-ml.nwk')} --report {word(f'{stem}-ml.html')}",
        f"spforth sample {word(file)} -o {word(f'{stem}-run')} --report {word(f'{stem}-run.html')}",
    ]


def _require_sound(source: Source) -> None:
    problems = [_as_of_the_data(problem, source) for problem in _check.problems(Program(source, {"syntax": "forth"}))]
    for problem in problems:
        if isinstance(problem, Error):
            raise problem
    for problem in problems:
        assert isinstance(problem, Warning)
        warnings.warn(problem, stacklevel=1)


def _as_of_the_data(problem: Diagnostic, source: Source) -> Diagnostic:
    """The user has not seen the program, so a message should speak only of the data and the options."""
    problem.notes = []
    problem.hint = problem.hint.replace('"geneticCode" with', "--genetic-code")
    if problem.origin and (problem.origin.source is source or any(problem.origin.steps())):
        problem.origin = None
    return problem
