"""`fit --search` beside IQ-TREE, in CPU seconds of whole processes: python benchmarks/searching.py [ALIGNMENT]...

Each alignment is searched under GTR+G beside IQ-TREE's default search, and 500 simulated taxa beside its -fast. Then
the primates' bootstrap supports are compared.
"""

import json
import re
import resource
import sys
import tempfile
from pathlib import Path

from timing import EXAMPLES, SPFORTH, process, report

import spforth
from spforth.phylo.clades import clades_of, names_in
from spforth.phylo.formats import newick

MODEL = '(&include recipes.sp) 20 Exponential BranchLengths "tree" ~ "tree" var "m" GTR+G %s "s" ~'
TAXA, REPLICATES = 500, 100


def timed(*arguments: object) -> tuple[float, str]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = process(*arguments)()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, printed


def compare(path: Path, folder: Path, ours: tuple[object, ...] = (), theirs: tuple[object, ...] = ()) -> dict:
    own = timed(SPFORTH, "fit", "-e", MODEL % "", "--alignment", path, "--search", "--json", *ours)
    peer = timed(
        "iqtree2", "-s", path, "-m", "GTR+FO+G4", "-nt", 1, "-seed", 1, "-redo", "-pre", folder / "run", *theirs
    )
    report(path.stem, {"spforth": own[0], "IQ-TREE": peer[0]})
    found, best = json.loads(own[1]), re.findall(r"BEST SCORE FOUND : (\S+)", peer[1])[-1]
    print(f"    they reach {found['logLikelihood']:.3f} and {best}", flush=True)
    return found


def simulated(path: Path) -> Path:
    rows = " ".join(f'"t{tip}" "A" sequence' for tip in range(TAXA))
    model = spforth.loads(MODEL % '1000 "dimension" with' + f' [ {rows} ] "s" observe')
    sites = model.simulate({"m_shape": 0.7, "m_rates": [0.1, 0.3, 0.1, 0.1, 0.3, 0.1]}, seed=1)["s"]
    path.write_text("".join(f">{name}\n{row}\n" for name, row in sites.items()))
    return path


def supports(folder: Path) -> None:
    found = compare(EXAMPLES / "primates.nex", folder, ("--bootstrap", REPLICATES), ("-b", REPLICATES))
    shares = {tuple(clade["taxa"]): clade["probability"] for clade in found["variables"]["tree"]["clades"]}
    topology = newick.parse((folder / "run.treefile").read_text().strip()).topology
    taxa = sorted(topology.taxa)
    masks = clades_of(topology, {name: bit for bit, name in enumerate(taxa)}, False)
    pairs = [
        (round(100 * shares.get(tuple(names_in(masks[n], taxa)), 0)), topology.labels[n]) for n in topology.inner[:-1]
    ]
    print("    supports", ", ".join(f"{own} and {theirs}" for own, theirs in pairs))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        process(
            SPFORTH, "fit", "-e", MODEL % "", "--alignment", EXAMPLES / "primates.nex", "--search", "--backend", "numba"
        )()  # compiles
        for alignment in sys.argv[1:]:
            compare(Path(alignment), Path(name))
        compare(simulated(Path(name, "simulated.fasta")), Path(name), theirs=("-fast",))
        supports(Path(name))
