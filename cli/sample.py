"""`spforth sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spforth._programs import Program
from spforth.cli.progress import status_line
from spforth.cli.shared import FILE, deliver, json_option, json_text, takes_program
from spforth.kernels.engine import BACKENDS
from spforth.text.errors import count, listing, printable

if TYPE_CHECKING:
    from spforth._posterior import Posterior

MOST_LISTED = 20  # clades, or outcomes
POSITIVE = click.FloatRange(0, 1e12, min_open=True)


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
@click.option("--backend", type=click.Choice(BACKENDS), default="auto", help="numpy takes the plain, slow path.")
@click.option("--jobs", type=click.IntRange(1), default=1, metavar="N", help="Share the chains among local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the chains to a Dask cluster.")
@click.option("-o", "--output", "folder", type=FILE, metavar="DIR", help="Write the chains and summaries there.")
@click.option("--resume", is_flag=True, help="Go on with the run in -o DIR.")
@json_option
def sample(program: Program, as_json: bool, folder: Path | None, **settings: Any) -> None:
    """Draw from the posterior, topologies included, until the chains agree."""
    if settings["resume"] and not folder:
        raise click.UsageError("--resume needs -o DIR")
    model = program.load()
    with status_line() as progress:
        posterior = model.sample(folder=folder, progress=progress, **settings)
    deliver(json_text(posterior.as_dict(), 3) if as_json else _tables(posterior), None)
    if posterior.interrupted:
        raise KeyboardInterrupt


def _tables(posterior: "Posterior") -> str:
    from tabulate import tabulate

    summary = posterior.as_dict()
    head = [("converged", "yes" if posterior.converged else "NO"), ("seed", summary["seed"])]
    head.insert(1, ("draws", f"{summary['draws']:,} in each of {count(summary['chains'], 'chain')}"))
    if marginal := summary.get("logMarginalLikelihood"):
        head.append(("log marginal likelihood", "{mean:.2f}, with a standard error of {se:.2f}".format(**marginal)))
    headers = "quantity", "mean", "sd", "95% from", "to", "ESS", "R-hat"
    rows = [[printable(name), *_cells(found)] for name, found in posterior._rows.items()]
    parts = [
        tabulate(head, tablefmt="plain", disable_numparse=True),
        tabulate(rows, headers, colalign=("left", *["right"] * 6), disable_numparse=True),
    ]
    for name, found in summary["variables"].items():
        listed = [(listing(x["taxa"], 5), x["probability"]) for x in found.get("clades", []) if x["probability"] >= 0.1]
        listed += [(str(outcome["value"]), outcome["probability"]) for outcome in found.get("outcomes", [])]
        if listed:
            title = printable(f"{'clades' if 'clades' in found else 'outcomes'} of {name}")
            shown = [(f"{share:.3f}", printable(text)) for text, share in listed[:MOST_LISTED]]
            more = f"\n--json has the other {len(listed) - MOST_LISTED}." * (len(listed) > MOST_LISTED)
            parts.append(
                tabulate(shown, ("probability", title), colalign=("right", "left"), disable_numparse=True) + more
            )
    return "\n".join(line.rstrip() for line in "\n\n".join(parts).split("\n")) + "\n"


def _cells(found: dict[str, Any]) -> list[str]:
    numbers = [f"{x:.2f}" if 1000 <= abs(x) < 1e9 else f"{x:.4g}" for x in (found["mean"], found["sd"], *found["hpd"])]
    return numbers + (["", ""] if found["ess"] is None else [f"{found['ess']:.0f}", f"{found['rhat']:.3f}"])
