"""Commands about the model that a program builds."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spforth._programs import Program
from spforth.cli.batches import batch_options, batch_settings, run_batch
from spforth.cli.progress import fit_progress
from spforth.cli.shared import FILE, deliver, json_option, json_text, options, output_option, takes_program
from spforth.kernels.engine import BACKENDS
from spforth.text.errors import Error, warn
from spforth.text.files import refuse_input, release_input, write_file

if TYPE_CHECKING:
    from spforth._model import Model
    from spforth._result import Result

EXPORT_FLAGS = {
    "dot": "The graph, for Graphviz.",
    "svg": "The graph as a picture.",
    "json": "PhyloSpec JSON.",
    "phylospec": "PhyloSpec source.",
    "codephy": "CodePhy JSON.",
    "brainfuck": "A lambda term as a Brainfuck program.",
}


computing = options(
    click.option("--backend", type=click.Choice(BACKENDS), default="auto", help="What computes the likelihood."),
    click.option("--threads", type=click.IntRange(1), default=1, metavar="N", help="Threads for each likelihood."),
    click.option("--sites", type=FILE, metavar="FILE", help="Write each site's log-likelihood, as TSV."),
    batch_options,
    json_option,
    output_option,
)


@click.command("eval")
@takes_program
@click.option("--strict", is_flag=True, help="Refuse default values.")
@computing
def evaluate(program: Program, sites: Path | None, as_json: bool, output: Path | None, **settings: Any) -> None:
    """Print the log-likelihood, log-prior and log-posterior."""
    if batch := batch_settings(settings):
        run_batch(program, sites, as_json, output, **batch, **settings)
    else:
        _report(_load(program, sites, as_json, output).evaluate(**settings), sites, as_json, output)


@click.command()
@takes_program
@click.option("--map", "posterior", is_flag=True, help="Maximise the posterior, not the likelihood.")
@click.option("--fix", "fixed", multiple=True, metavar="NAME", help="Keep this variable at its starting value.")
@computing
def fit(program: Program, sites: Path | None, as_json: bool, output: Path | None, **settings: Any) -> None:
    """Maximise the likelihood, with the topology fixed."""
    if batch := batch_settings(settings):
        run_batch(program, sites, as_json, output, fit=True, **batch, **settings)
        return
    model = _load(program, sites, as_json, output)
    with fit_progress("log-posterior" if settings["posterior"] else "log-likelihood") as progress:
        result = model.fit(progress=progress, **settings)
    _report(result, sites, as_json, output)


def _load(program: Program, sites: Path | None, as_json: bool, output: Path | None) -> "Model":
    """A place that cannot take the result is refused before the work, and not after it."""
    if sites and output and sites.resolve() == output.resolve():
        raise click.UsageError("--sites and -o name the same file")
    model = program.load()
    if as_json and output and str(output) in program.supply.value_files:
        release_input(output)  # a result may follow on from the one before
    for path in filter(None, (sites, output)):
        refuse_input(path)
        if not path.parent.is_dir():
            raise Error(f"cannot write {path}: there is no folder {path.parent}")
    return model


def _report(result: "Result", sites: Path | None, as_json: bool, output: Path | None) -> None:
    from spforth.cli.tables import result_table, site_table

    if not result._graph.variables:
        warn("the program defines no variables, so there is no model")
    if sites:
        if not result.site_log_likelihoods:
            warn(f"{sites} has no rows, as no alignment or sequence has a likelihood")
        write_file(sites, site_table(result))
    deliver(json_text(result.as_dict()) if as_json else result_table(result), output)


@click.command()
@takes_program
@options(*(click.option(f"--{name}", is_flag=True, help=text) for name, text in EXPORT_FLAGS.items()))
@click.option("--no-plates", is_flag=True, help="Draw every variable that a loop makes.")
@output_option
def export(program: Program, no_plates: bool, output: Path | None, **flags: Any) -> None:
    """Draw the model, or write it for another engine.

    With no flag, the extension of -o decides: .dot .svg .png .pdf .json .phylospec
    """
    from spforth.export import format_for

    formats = [name for name, chosen in flags.items() if chosen] or [format_for(output) or "" if output else ""]
    if len(formats) > 1 or not formats[0]:
        raise click.UsageError(f"give one of {', '.join(f'--{name}' for name in flags)}, or -o with a known extension")
    if formats == ["brainfuck"]:
        deliver(program.brainfuck(), output)
    elif output and str(output) != "-":
        program.load().save(output, formats[0], plates=not no_plates)
    else:
        deliver(program.load().export(formats[0], plates=not no_plates), None)


COMMANDS = (evaluate, fit, export)
