"""Time the readers against Biopython and DendroPy, and show how their time and memory grow with the input.

Run it as `python benchmarks/reading.py`. Times are the best of several runs, from the path to the result.
"""

import io
import tempfile
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import dendropy
import numpy as np
from Bio import AlignIO
from tabulate import tabulate
from timing import race

import spforth
from spforth.phylo.formats import read_alignment, read_tree
from spforth.text.files import read_source

SITES = 10_000
Reader = Callable[[Path], object]


def sequences(taxa: int) -> dict[str, str]:
    letters = np.random.default_rng(1).choice(np.frombuffer(b"ACGT-", dtype=np.uint8), (taxa, SITES))
    return {f"taxon{index}": row.tobytes().decode() for index, row in enumerate(letters)}


def fasta(taxa: int) -> str:
    text = io.StringIO()
    for name, row in sequences(taxa).items():
        print(f">{name}", *(row[start : start + 60] for start in range(0, SITES, 60)), sep="\n", file=text)
    return text.getvalue()


def matrix(taxa: int, block: int = SITES, repeat_names: bool = True) -> str:
    rows = sequences(taxa)
    return "\n".join(
        "".join(f"{name * (repeat_names or not start):12}{row[start : start + block]}\n" for name, row in rows.items())
        for start in range(0, SITES, block)
    )


def nexus(taxa: int, block: int = SITES) -> str:
    layout = f"dimensions ntax={taxa} nchar={SITES};\nformat datatype=dna gap=-{' interleave' * (block < SITES)};"
    return f"#NEXUS\nbegin data;\n{layout}\nmatrix\n{matrix(taxa, block)};\nend;\n"


def phylip(taxa: int, block: int = SITES) -> str:
    return f"{taxa} {SITES}\n{matrix(taxa, block, repeat_names=False)}"


def random_tree(tips: int) -> str:
    rng = np.random.default_rng(1)
    clades = [f"taxon{tip}" for tip in range(tips)]
    while len(clades) > 1:
        pair = []
        for _ in range(2):
            chosen = rng.integers(len(clades))
            clades[chosen], clades[-1] = clades[-1], clades[chosen]
            pair.append(f"{clades.pop()}:{rng.random():.6f}")
        clades.append(f"({','.join(pair)})")
    return clades[0] + ";\n"


def caterpillar(tips: int) -> str:
    return "(" * (tips - 1) + "taxon0" + "".join(f":0.1,taxon{tip}:0.1)" for tip in range(1, tips)) + ";\n"


def our_alignment(path: Path) -> object:
    return read_alignment(read_source(path))


def our_tree(path: Path) -> object:
    return read_tree(read_source(path))


def biopython(format: str) -> tuple[str, Reader]:
    return "Biopython", lambda path: AlignIO.read(path, format)


@dataclass
class Workload:
    name: str
    write: Callable[[int], str]
    taxa: int
    read: Reader
    peer: tuple[str, Reader] | None


DENDROPY = "DendroPy", lambda path: dendropy.Tree.get(path=path, schema="newick")
WORKLOADS = [
    Workload("FASTA", fasta, 1000, our_alignment, biopython("fasta")),
    Workload("NEXUS", nexus, 1000, our_alignment, biopython("nexus")),
    Workload("NEXUS, interleaved", lambda taxa: nexus(taxa, 100), 1000, our_alignment, biopython("nexus")),
    Workload("PHYLIP", phylip, 1000, our_alignment, biopython("phylip-relaxed")),
    Workload("PHYLIP, interleaved", lambda taxa: phylip(taxa, 100), 1000, our_alignment, biopython("phylip-relaxed")),
    Workload("Newick", random_tree, 100_000, our_tree, DENDROPY),
    Workload("Newick, caterpillar", caterpillar, 100_000, our_tree, None),  # too deep for DendroPy
]


def peak_megabytes(read: Reader, path: Path) -> float:
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(workload: Workload, folder: Path) -> dict[str, object]:
    read, full, tenth = workload.read, folder / "full", folder / "tenth"
    full.write_text(workload.write(workload.taxa))
    tenth.write_text(workload.write(workload.taxa // 10))
    seconds = race({"full": lambda: read(full), "ten tenths": lambda: all(read(tenth) for _ in range(10))}, 9)
    memory = peak_megabytes(read, full)
    row = {"input": workload.name, "taxa": workload.taxa, "seconds": seconds["full"], "peak MB": memory}
    row["time / a tenth's"] = 10 * seconds["full"] / seconds["ten tenths"]
    row["memory / a tenth's"] = memory / peak_megabytes(read, tenth)
    if workload.peer:
        name, peer = workload.peer
        seconds = race({"ours": lambda: read(full), "peer": lambda: peer(full)})
        row |= {"peer": name, "peer's time / ours": seconds["peer"] / seconds["ours"]}
    return row


def evaluate_caterpillar(folder: Path, tips: int = 100_000) -> str:
    """Only the first tip has data, so each site's likelihood is a quarter."""
    (folder / "tree.nwk").write_text(caterpillar(tips))
    (folder / "data.fasta").write_text("".join(f">taxon{tip}\n{'----' if tip else 'ACGT'}\n" for tip in range(tips)))
    (model := folder / "model.sp").write_text(
        '"tree.nwk" readTree JC69 PhyloCTMC "x" ~ "data.fasta" readAlignment "x" observe'
    )
    found: list[float] = []
    seconds = race({"eval": lambda: found.append(spforth.load(model).evaluate().log_likelihood)}, 1)["eval"]
    assert np.isclose(found[0], 4 * np.log(0.25), rtol=1e-9)
    return f"A caterpillar of {tips:,} tips loads and evaluates in {seconds:.1f} s."


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table = [measure(workload, Path(folder)) for workload in WORKLOADS]
        print(evaluate_caterpillar(Path(folder)))
    print(f"Alignments have {SITES:,} sites.", tabulate(table, headers="keys", floatfmt=".3g"), sep="\n")
