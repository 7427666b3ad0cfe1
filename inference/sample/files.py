"""A run's folder: each chain's log and trees, as they come, and a checkpoint that says how much of them counts."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from spforth.inference.sample.draws import Draw, Quantity, Recorder, TreeColumn
from spforth.phylo.formats import nexus_writing
from spforth.phylo.formats.forest import stream_trees
from spforth.phylo.tree import Tree
from spforth.text.errors import Error
from spforth.text.files import reason, refuse_input, write_file
from spforth.text.locks import locked
from spforth.text.streams import read_lines
from spforth.text.tsv import tsv_row

FORMAT = 2
CHECKPOINT = "checkpoint.json"


def file_names(names: Sequence[str]) -> list[str]:
    """For variables, as any file system can hold them and tell them apart."""
    plain = [re.sub(r"[^\w+-]", "_", name)[:100] for name in names]
    folded = [name.lower() for name in plain]
    return [name + f"-{index + 1}" * (folded.count(name.lower()) > 1) for index, name in enumerate(plain)]


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it."""
    with _guarded(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / "chain1.log", folder):
        yield


def read_checkpoint(folder: Path, resume: bool) -> dict[str, Any] | None:
    if not (path := folder / CHECKPOINT).exists():
        if any(log.stat().st_size for log in folder.glob("chain*.log")):
            raise Error(f"{folder} holds chains but no {CHECKPOINT}", hint="choose another folder")
        return None
    if not resume:
        raise Error(f"{folder} holds a run already", hint="add --resume to go on with it, or choose another folder")
    try:
        found = json.loads(path.read_bytes())
        if found["format"] not in range(1, FORMAT + 1):
            raise Error(f"{path} has format {found['format']}, which needs a later spforth")
        keys = "format", "fingerprint", "seed", "draws", "nextCheck", "chains", "sizes"
        return {key: found[key] for key in keys} | {"stones": found.get("stones")}
    except (OSError, ValueError, KeyError, TypeError):
        raise Error(f"{folder} cannot be resumed, because {path} is damaged") from None


class Folder:
    def __init__(self, path: Path, recorder: Recorder, chains: int) -> None:
        self.path, self.recorder = path, recorder
        self.trees = file_names([column.name for column in recorder.trees])
        endings = ["log", *(f"{name}.trees" for name in self.trees)]
        self.files = [[path / f"chain{chain + 1}.{ending}" for ending in endings] for chain in range(chains)]
        heads = [tsv_row(["state", *recorder.columns]), *(nexus_writing.head(each.taxa) for each in recorder.trees)]
        self.heads, self.feet = heads, ["", *[nexus_writing.END] * len(self.trees)]
        self.sizes = [[0] * len(endings) for _ in range(chains)]
        self.lacking: list[int] = []  # the quantities that have no column, as an earlier release began the logs

    def begin(self, progress: dict[str, Any]) -> None:
        """The checkpoint comes first, so that no kill leaves chains without one."""
        self.checkpoint(progress)
        self.save(progress, [[] for _ in self.files])

    def save(self, progress: dict[str, Any], draws: Sequence[Sequence[Draw]]) -> None:
        for paths, sizes, own in zip(self.files, self.sizes, draws):
            for index, path in enumerate(paths):
                text = ("" if sizes[index] else self.heads[index]) + "".join(self._line(draw, index) for draw in own)
                refuse_input(path)
                with _guarded(path), path.open("ab") as file:
                    file.truncate(sizes[index])
                    file.write((data := text.encode(errors="replace")) + self.feet[index].encode())
                sizes[index] += len(data)
        self.checkpoint(progress)

    def _line(self, draw: Draw, index: int) -> str:
        if index or not self.lacking:
            return draw.lines[index]
        state, *cells = draw.lines[0].rstrip("\n").split("\t")
        return "\t".join([state, *(cell for place, cell in enumerate(cells) if place not in self.lacking)]) + "\n"

    def checkpoint(self, progress: dict[str, Any]) -> None:
        write_file(self.path / CHECKPOINT, json.dumps({"format": FORMAT, **progress, "sizes": self.sizes}) + "\n")

    def reread(self, checkpoint: dict[str, Any]) -> Iterator[tuple[Draw, ...]]:
        """The draws that it counts, with one from each chain at a time."""
        self.sizes = checkpoint["sizes"]
        for paths, sizes in zip(self.files, self.sizes):
            for path, size in zip(paths, sizes):
                if size and not (path.is_file() and path.stat().st_size >= size):
                    raise Error(f"{self.path} cannot be resumed, because {path} is missing or has been cut")
        self.save(checkpoint, [[] for _ in self.files])
        header = next(read_lines(self.files[0][0])).rstrip("\n").split("\t")
        names = self.heads[0].rstrip("\n").split("\t")[1:]
        self.lacking = [place for place, name in enumerate(names) if name not in header]
        try:
            yield from zip(*map(self._draws, self.files), strict=True) if checkpoint["draws"] else ()
        except (ValueError, KeyError, IndexError):
            raise Error(f"{self.path} cannot be resumed, because its chains have been changed") from None

    def _draws(self, paths: list[Path]) -> Iterator[Draw]:
        columns, quantities = self.recorder.trees, self.recorder.quantities
        end = 1 + len(quantities) - len(self.lacking)
        for row, *texts in zip(islice(read_lines(paths[0]), 1, None), *map(stream_trees, paths[1:]), strict=True):
            cells = row.rstrip("\n").split("\t")
            trees, numbers = [text.parse() for text in texts], list(map(float, cells[1:end]))
            dates = _dates_in(columns, trees) if self.lacking else {}
            for place in self.lacking:
                numbers.insert(place, dates[quantities[place]])
            yield Draw(numbers, cells[end:], [column.shape(tree) for column, tree in zip(columns, trees)], [])


def _dates_in(columns: Sequence[TreeColumn], trees: Sequence[Tree]) -> dict[Quantity, float]:
    dated = ((column, column.dates.placed(tree)) for column, tree in zip(columns, trees) if column.dates)
    return {Quantity(column.name, part): x for column, tree in dated for part, x in column.dated_parts(tree).items()}


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        raise Error(f"cannot write {path}: {reason(fault)}") from None
