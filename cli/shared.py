"""The arguments that every command takes, and where its results go."""

import functools
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from spforth._options import SYNTAXES, Options
from spforth._programs import Program
from spforth.text.errors import Error, printable
from spforth.text.files import guarding_inputs, read_source, read_text, tidy, write_file
from spforth.text.limits import LIMITS, limited
from spforth.text.source import Origin, Source

Command = Callable[..., Any]
FILE = click.Path(path_type=Path)
POSITIVE = click.FloatRange(0, 1e12, min_open=True)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
output_option = click.option("-o", "--output", type=FILE, metavar="FILE", help="Write the result to a file.")


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one decorator."""
    return lambda command: functools.reduce(lambda inner, add: add(inner), reversed(decorators), command)


def _repeatable(*names: str, metavar: str, help: str) -> Callable[[Command], Command]:
    return click.option(*names, multiple=True, metavar=metavar, help=help)


SHARED = (
    click.argument("file", required=False),
    click.option(
        "-e", "text", metavar="SOURCE", help="Take the program from here, not from FILE (- is standard input)."
    ),
    _repeatable("-D", "defines", metavar="NAME=VALUE", help="A &define that wins over the program's own."),
    _repeatable("-I", "include", metavar="DIR", help="Look here too for &include."),
    click.option("--syntax", type=click.Choice(list(SYNTAXES)), help="The source language; by default, by extension."),
    _repeatable("--alignment", metavar="[NAME=]FILE", help="Data for the macros, and for NAME or the only alignment."),
    _repeatable("--tree", metavar="[NAME=]FILE", help="A tree for the macros, and for NAME or the only tree."),
    _repeatable("--set", "settings", metavar="NAME=VALUE", help="A variable's value, as JSON or Newick."),
    _repeatable("--values", metavar="FILE", help="A JSON object of names and values, or an earlier --json result."),
    click.option("--allow-native", is_flag=True, help="Let an APEX program call C functions and write files."),
    _repeatable("--limit", "limits", metavar="NAME=N", help=f"Change a limit: {', '.join(LIMITS)}."),
)


def takes_program(command: Command, optional: bool = False) -> Command:
    """Add the shared arguments, and hand the command the Program that they describe."""

    @functools.wraps(command)
    def with_program(file: str | None, text: str | None, **arguments: Any) -> Any:
        if optional and file is None and text is None:
            text = ""
        if (file is None) == (text is None):
            raise click.UsageError("give one program: a FILE, - for standard input, or -e SOURCE")
        chosen = _chosen(arguments)
        with limited(chosen["limits"]), guarding_inputs():
            program = Program(_source(file, text), chosen)
            if program.source.text.startswith((">", "#NEXUS")):  # or check would fault every line first
                _refuse_data(program, file)
            try:
                status = command(program, **arguments)
            except Error:
                _refuse_data(program, file)
                raise
            if status:
                _refuse_data(program, file)
            return status

    return options(*SHARED)(with_program)


def _source(file: str | None, text: str | None) -> Source:
    if file is None:
        return Source("<-e>", tidy(text or ""))
    return Source("<stdin>", read_text(sys.stdin.buffer, "<stdin>")) if file == "-" else read_source(file)


def _refuse_data(program: Program, file: str | None) -> None:
    """For a program that fails, or must. A few that work would also pass as PHYLIP."""
    if file is None or file.endswith(".sp") or program.syntax != "forth":
        return
    import shlex

    from spforth.phylo.formats import read_alignment, read_tree

    for read, what, remedy in (
        (read_alignment, "an alignment", f"{'ALIGNMENT' if file == '-' else shlex.quote(file)} -o model.sp"),
        (read_tree, "a tree", "ALIGNMENT -o model.sp, and then give that the tree with --tree"),
    ):
        try:
            with warnings.catch_warnings(action="ignore"):
                read(program.source)
        except Error:
            continue
        raise Error(f"{program.source.name} is {what}, not a program", hint=f"write a model with spforth new {remedy}")


def _chosen(arguments: dict[str, Any]) -> Options:
    settings = {name: _value(name, text) for name, text in pairs(arguments.pop("settings"), "--set").items()}
    return Options(
        defines=pairs(arguments.pop("defines"), "-D"),
        include=arguments.pop("include"),
        syntax=arguments.pop("syntax"),
        allow_native=arguments.pop("allow_native"),
        alignment=named_files(arguments.pop("alignment"), "--alignment"),
        tree=named_files(arguments.pop("tree"), "--tree"),
        values=[*arguments.pop("values"), settings],
        limits={name: _limit(name, text) for name, text in pairs(arguments.pop("limits"), "--limit").items()},
    )


def pairs(given: Iterable[str], option: str, name_optional: bool = False) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in given:
        name, equals, value = pair.partition("=")
        if not (equals and (name or name_optional)):
            raise click.UsageError(f"{option} needs NAME=VALUE, but got {pair}")
        if name in found:
            raise click.UsageError(f"{option} is given twice " + (f"for {name}" if name else "with no NAME="))
        found[name] = value
    return found


def named_files(given: Iterable[str], option: str) -> dict[str, str]:
    return pairs((f"={text}" if "=" not in text or os.path.exists(text) else text for text in given), option, True)


def _value(name: str, text: str) -> Any:
    from spforth.outside.forms import parse_json
    from spforth.text.spelling import parse_number

    if (number := parse_number(text.strip())) is not None:
        return number
    if text.lstrip().startswith(("(", "[&")) or text.rstrip().endswith(";"):
        return text
    try:
        return parse_json(Source(f"--set {name}", text))
    except Error as error:
        error.hint = 'write a number, [1,2], "text" or a Newick tree; a tree in a file goes with --tree'
        raise


def _limit(name: str, text: str) -> int:
    try:
        if name in LIMITS and (limit := int(float(text))) > 0:
            return limit
    except (ValueError, OverflowError):
        pass
    raise click.UsageError(f"--limit needs one of {', '.join(LIMITS)} and a positive number, but got {name}={text}")


def deliver(content: str | bytes, output: Path | None) -> None:
    if output and str(output) != "-":
        write_file(output, content)
    elif isinstance(content, str):
        sys.stdout.write(content)
    else:
        sys.stdout.buffer.write(content)


def json_text(value: Any, levels: int = 2, margin: str = "") -> str:
    """Strict JSON, with a line for each entry of the outer objects."""
    if not (levels and isinstance(value, dict) and value):
        return json.dumps(value, allow_nan=False) + "\n" * (not margin)
    inner = margin + "  "
    entries = ",\n".join(f"{inner}{json.dumps(key)}: {json_text(x, levels - 1, inner)}" for key, x in value.items())
    return f"{{\n{entries}\n{margin}}}" + "\n" * (not margin)


def print_step(origin: Origin, event: str) -> None:
    sys.stdout.flush()
    print(printable(f"{f'{origin}:':20} {event}"), file=sys.stderr)
