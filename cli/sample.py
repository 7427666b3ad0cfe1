"""`spforth sample`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spforth._programs import Program
from spforth.cli.outputs import Outputs, showing_options
from spforth.cli.progress import cleared_line, status_line
from spforth.cli.shared import FILE, POSITIVE, deliver, json_text, takes_program
from spforth.kernels.engine import BACKENDS, LIKELIHOODS

if TYPE_CHECKING:
    from spforth._posterior import Posterior


@click.command()
@takes_program
@click.option("--ess", type=POSITIVE, default=400, metavar="N", help="Run until everything has this effective size.")
@click.option("--draws", type=click.IntRange(1), metavar="N", help="Stop sooner, at this many draws in each chain.")
@click.option("--seconds", type=POSITIVE, metavar="N", help="Stop sooner, after this long.")
@click.option("--chains", type=click.IntRange(1), default=4, metavar="N", help="How many chains; by default 4.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Repeat a run.")
@click.option("--fix", "fixed", multiple=True, metavar="NAME", help="Keep this variable at its starting value.")
@click.option("--fix-topology", is_flag=True, help="Keep each tree's starting topology.")
@click.option("--prior", is_flag=True, help="Leave out the data.")
@click.option("--marginal", is_flag=True, help="Also find the marginal likelihood.")
@click.option("--moves", is_flag=True, help="Also list the moves, with their acceptance and share of the time.")
@click.option("--backend", type=click.Choice(BACKENDS), default="auto", help="numpy takes the plain, slow path.")
@click.option("--likelihood", type=click.Choice(LIKELIHOODS), default="auto", help="How alignments are held.")
@click.option("--jobs", type=click.IntRange(1), default=1, metavar="N", help="Share the chains among local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the chains to a Dask cluster.")
@click.option("-o", "--output", "folder", type=FILE, metavar="DIR", help="Write the chains and summaries there.")
@click.option("--resume", is_flag=True, help="Go on with the run in -o DIR.")
@showing_options
def sample(program: Program, folder: Path | None, moves: bool, **settings: Any) -> None:
    """Draw from the posterior, topologies included, until the chains agree."""
    from spforth._tables import Table, of_marginal, of_moves
    from spforth.cli.tables import plain

    if settings["resume"] and not folder:
        raise click.UsageError("--resume needs -o DIR")
    outputs = Outputs.taken_from(settings)
    model = outputs.load_to_sample(program, folder, settings["fixed"])

    def tables(posterior: "Posterior") -> str:
        return plain([*posterior._tables(), *([of_moves(posterior.moves)] if moves else [])])

    def give_early(posterior: "Posterior") -> None:
        """JSON has to wait, to be one object."""
        with cleared_line():
            print(tables(posterior), end="", file=sys.stderr if outputs.as_json else sys.stdout, flush=True)
        outputs.show(posterior)

    with status_line("setting up") as progress:
        posterior = model.sample(folder=folder, progress=progress, before_marginal=give_early, **settings)
    summary = posterior.as_dict()
    if outputs.as_json:
        deliver(json_text(summary | ({"moves": posterior.moves} if moves else {}), 3), None)
    elif not settings["marginal"]:
        deliver(tables(posterior), None)
    elif rows := of_marginal(summary):
        deliver("\n" + plain([Table((), rows, ("left", "left"))]), None)
    outputs.show(posterior)
    if posterior._interruption:
        raise posterior._interruption
