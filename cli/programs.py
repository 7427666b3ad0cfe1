"""Commands about a program and its words."""

import functools
import sys
from pathlib import Path

import click

from spforth._programs import Program
from spforth.cli.shared import deliver, json_option, json_text, output_option, print_step, takes_program
from spforth.text.errors import Error, count


@click.command()
@takes_program
@click.option("--trace", is_flag=True, help="Show each step on standard error.")
@output_option
def expand(program: Program, trace: bool, output: Path | None) -> None:
    """Print a program after macro expansion."""
    text = program.expand(print_step if trace else None)
    deliver(text if text.endswith("\n") or not text else text + "\n", output)


@click.command()
@takes_program
@click.option("--trace", is_flag=True, help="Show the stack after each word, on standard error.")
@json_option
@output_option
def run(program: Program, trace: bool, as_json: bool, output: Path | None) -> None:
    """Run a program. --json gives what it printed and its stack."""
    printed: list[str] = []
    stack = program.run(printed.append if as_json or output else sys.stdout.write, print_step if trace else None)
    text = "".join(printed)
    deliver(json_text({"output": text, "stack": stack}, 0) if as_json else text, output)


@click.command()
@takes_program
@output_option
def check(program: Program, output: Path | None) -> int:
    """Report every problem that can be found without a likelihood."""
    from spforth import _check

    problems = _check.problems(program)
    for problem in problems:
        print(problem, file=sys.stderr)
    errors = sum(isinstance(problem, Error) for problem in problems)
    verdict = f"{count(errors, 'error')}, {count(len(problems) - errors, 'warning')}" if problems else "no problems"
    deliver(f"{program.source.name}: {verdict}\n", output)
    return int(errors > 0)


@click.command()
@click.argument("name", required=False)
@click.option("--markdown", is_flag=True, help="Explain every word, as a Markdown page.")
@output_option
def words(name: str | None, markdown: bool, output: Path | None) -> None:
    """List the dictionary with stack effects, or explain one word."""
    from spforth.forth.dictionary import Dictionary
    from spforth.forth.reference import describe, overview, reference_page
    from spforth.forth.words import BUILT_IN

    listing = reference_page if markdown else overview
    deliver((describe(Dictionary(BUILT_IN).require(name)) if name else listing(BUILT_IN.values())) + "\n", output)


@click.command()
@functools.partial(takes_program, optional=True)
def repl(program: Program) -> int:
    """Build a model line by line, after any program given."""
    from spforth.cli.repl import converse

    return converse(program)


COMMANDS = (expand, run, check, words, repl)
