"""Commands about the model that a program builds."""

from pathlib import Path
from typing import Any

import click

from spforth._programs import Program
from spforth.cli.batches import batch_options, batch_settings, run_batch
from spforth.cli.outputs import Outputs, output_options
from spforth.cli.progress import status_line
from spforth.cli.shared import POSITIVE, deliver, options, output_option, takes_program
from spforth.kernels.engine import BACKENDS

EXPORT_FLAGS = {
    "dot": "The graph, for Graphviz.",
    "svg": "The graph as a picture.",
    "json": "PhyloSpec JSON.",
    "phylospec": "PhyloSpec source.",
    "codephy": "CodePhy JSON.",
    "beast": "BEAST 2 XML.",
    "mrbayes": "NEXUS with a MrBayes block.",
    "brainfuck": "A lambda term as a Brainfuck program.",
}


computing = options(
    click.option("--backend", type=click.Choice(BACKENDS), default="auto", help="What computes the likelihood."),
    click.option("--threads", type=click.IntRange(1), default=1, metavar="N", help="Threads for each likelihood."),
    batch_options,
    output_options,
)


@click.command("eval")
@takes_program
@click.option("--strict", is_flag=True, help="Refuse default values.")
@computing
def evaluate(program: Program, **settings: Any) -> None:
    """Print the log-likelihood, log-prior and log-posterior."""
    outputs = Outputs.taken_from(settings)
    if batch := batch_settings(settings):
        _batch(program, outputs, **batch, **settings)
    else:
        outputs.report(outputs.load(program).evaluate(**settings))


@click.command()
@takes_program
@click.option("--map", "posterior", is_flag=True, help="Maximise the posterior, not the likelihood.")
@click.option("--fix", "fixed", multiple=True, metavar="NAME", help="Keep this variable at its starting value.")
@click.option("--errors", is_flag=True, help="Give standard errors, from the curvature at the maximum.")
@click.option("--search", is_flag=True, help="Find the topology too.")
@click.option("--bootstrap", type=click.IntRange(0), default=0, metavar="N", help="Search, and again on N resamplings.")
@click.option("--seconds", type=POSITIVE, metavar="N", help="Stop after this long, with the best so far.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Another search than the usual one.")
@computing
def fit(program: Program, **settings: Any) -> None:
    """Maximise the likelihood, on the given topology or with --search over all."""
    outputs, searches = Outputs.taken_from(settings), settings["search"] or settings["bootstrap"]
    workers = {"jobs": settings["jobs"] or 1, "scheduler": settings["scheduler"]}
    if batch := batch_settings(settings, workers if searches else ()):
        _batch(program, outputs, fit=True, **batch, **settings)
        return
    model = outputs.load(program)
    goal = "log-posterior" if settings["posterior"] else "log-likelihood"
    try:
        with status_line("fitting") as status:
            result = model.fit(
                status=status, progress=lambda best: status(f"fitting, {goal} {best:.4f}"), **workers, **settings
            )
    except KeyboardInterrupt as interruption:
        if best_so_far := getattr(interruption, "fit", None):
            outputs.report(best_so_far)
        raise
    outputs.report(result)


def _batch(program: Program, outputs: Outputs, **settings: Any) -> None:
    refused = {
        "--ancestors": outputs.ancestors,
        "--out-tree": outputs.trees,
        "--report": outputs.page,
        **{f"--{name}": settings.pop(name, None) for name in ("errors", "bootstrap", "seconds")},
    }
    for option, is_given in refused.items():
        if is_given:
            raise click.UsageError(f"a batch takes no {option}; run one item alone, with --alignment or --tree")
    run_batch(program, outputs.sites, outputs.as_json, outputs.output, **settings)


@click.command()
@takes_program
@options(*(click.option(f"--{name}", is_flag=True, help=text) for name, text in EXPORT_FLAGS.items()))
@click.option("--no-plates", is_flag=True, help="Draw every variable that a loop makes.")
@output_option
def export(program: Program, no_plates: bool, output: Path | None, **flags: Any) -> None:
    """Draw the model, or write it for another engine.

    With no flag, the extension of -o decides: .dot .svg .png .pdf .json .phylospec .xml .nex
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
