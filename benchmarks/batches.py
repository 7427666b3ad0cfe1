"""2,000 loci with one job, two jobs, and IQ-TREE called for each: python benchmarks/batches.py"""

import re
import tempfile
from pathlib import Path

from timing import EXAMPLES, SPFORTH, process, race, report

import spforth

LOCI, SITES = 2000, 900
TREE = EXAMPLES / "primates.nwk"
MODEL = f'"{TREE}" readTree 8 K80 0.4 4 DiscreteGamma PhyloCTMC {SITES} "dimension" with "locus" ~'

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        model, paths = spforth.loads(MODEL), [Path(folder, f"{locus:04}.fasta") for locus in range(LOCI)]
        for seed, path in enumerate(paths):
            path.write_text("".join(f">{name}\n{row}\n" for name, row in model.simulate(seed=seed)["locus"].items()))
        batch = SPFORTH, "eval", "-e", MODEL, "--each", f"locus={folder}/*.fasta", "--jobs"
        seconds = race({"one job": process(*batch, 1), "two jobs": process(*batch, 2)})
        report("jobs", seconds)

        settings = "-te", TREE, "-m", "K80{8}+G4{0.4}", "-blfix", "-nt", "1", "-redo", "-pre", f"{folder}/run"
        printed: list[str] = []
        peer = race({"IQ-TREE": lambda: printed.extend(process("iqtree2", "-s", p, *settings)() for p in paths)}, 1)
        report("a call for each", peer | {"spforth, one job": seconds["one job"]})
        theirs = [float(re.findall(r"BEST SCORE FOUND : (\S+)", text)[0]) for text in printed]
        ours = [float(row.split("\t")[1]) for row in process(*batch, 1)().splitlines()[1:]]
        print(f"largest difference in log-likelihood: {max(abs(a - b) for a, b in zip(ours, theirs)):.4f}")
