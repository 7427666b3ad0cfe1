"""The logs of BEAST, MrBayes and RevBayes: a row of named numbers, or a tree, for each sample."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from spforth.phylo.formats.columns import members
from spforth.phylo.formats.newick import TreeText
from spforth.phylo.formats.scanning import statement
from spforth.text.errors import Error
from spforth.text.source import Source
from spforth.text.streams import read_lines

STATE_COLUMNS = ("sample", "state", "gen", "iteration", "generation")
TABLE_OF_TREES = re.compile(rf"\s*(?:{'|'.join(STATE_COLUMNS)})\t", re.IGNORECASE)
ROW_WITH_TREE = re.compile(
    r"^(\d+)\t(?:[^\t\n]*+\t)*?(?:\[&[RU]\]\s*)?(?:(?P<tree>\([^\t\n]*+)(?P<rest>.*)|[^\t\n]*+$)", re.M
)
WRITTEN = re.compile(r"[-+]?(?P<whole>\d+)(?:\.(?P<decimals>\d*))?(?:[eE](?P<exponent>[-+]?\d+))?")
ROWS_COMPARED = 20  # with a last row that may be cut


class Header:
    def __init__(self, line: Source) -> None:
        self.origin = line.at(0, len(line.text.rstrip()))
        self.separator = "\t" if "\t" in line.text else "," if "," in line.text else None
        self.first = self.cells(line)[0]
        self.columns = [name.replace("{all}", "") for name in self.cells(line)]
        self.has_states = self.first.lower() in STATE_COLUMNS

    def cells(self, row: Source) -> list[str]:
        return [cell.strip().strip('"') for cell in row.text.rstrip().split(self.separator)]

    def find(self, name: str, is_vector: bool) -> list[int]:
        """The column of a number, or those of a vector in its order. An exact name wins over one apart from case."""
        for spell in (str, str.lower):
            columns, name = list(map(spell, self.columns)), spell(name)
            found = members(columns, name) if is_vector else [i for i, column in enumerate(columns) if column == name]
            if len({columns[index] for index in found}) < len(found):
                raise Error(f"{self.origin.source.name} has more than one column {self.columns[found[0]]}", self.origin)
            if found:
                return found
        return []


class Trace:
    """Logs that were joined into one file are several runs, each with its header."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not (line := next(self._lines(), None)):
            raise Error(f"{path} is empty")
        self.header = Header(line)
        self.cut: Source | None = None  # the row that was left out, once they have all been read

    def _lines(self) -> Iterator[Source]:
        for before, line in enumerate(read_lines(self.path)):
            if line.strip() and not line.lstrip().startswith(("#", "[")):
                yield Source(str(self.path), line, self.path.parent, before)

    def rows(self) -> Iterator[tuple[Header, Source]]:
        header, recent = self.header, deque[Source](maxlen=ROWS_COMPARED)
        next(lines := self._lines())
        following = next(lines, None)
        while line := following:
            following = next(lines, None)
            if line.text.lstrip('" ').startswith(header.first) and header.cells(line)[0] == header.first:
                header = Header(line)
                recent.clear()
            elif not following and _is_cut(header, line, recent):
                self.cut = line
            else:
                recent.append(line)
                yield header, line


def _ends_in_tab(line: Source) -> bool:
    return line.text.rstrip("\n").endswith("\t")


def _is_cut(header: Header, row: Source, before: Sequence[Source]) -> bool:
    """Whether the last row stops short of the form that those before it have."""
    if not _ends_in_tab(row) and all(map(_ends_in_tab, before or [header.origin.source])):
        return True
    if row.text.endswith("\n"):
        return False
    if len(cells := header.cells(row)) < len(header.columns):
        return True
    if _ends_in_tab(row) or not before:
        return False
    last, earlier = cells[-1], [header.cells(line)[-1] for line in before]
    if all(cell.endswith(";") for cell in earlier):
        return not last.endswith(";")
    if not (forms := [form for cell in earlier if (form := WRITTEN.fullmatch(cell))]):
        return False
    if not (form := WRITTEN.fullmatch(last)):
        return bool(re.fullmatch(r"[-+]?[\d.]*(?:[eE][-+]?)?", last))
    return _has_short_exponent(form, forms) or _has_few_decimals(form, forms)


def _has_short_exponent(last: re.Match[str], earlier: list[re.Match[str]]) -> bool:
    """Some programs write every number with an exponent, and the others only tiny ones."""
    if not all(exponents := [form["exponent"] for form in earlier]):
        return False
    is_always_written = any(abs(int(exponent)) < 4 for exponent in exponents)
    if not last["exponent"]:
        return is_always_written or (len(earlier) > 2 and abs(float(last[0])) >= 1)
    is_padded = any(exponent.lstrip("+-").startswith("0") for exponent in exponents)
    return is_padded and len(last["exponent"]) < min(map(len, exponents))


def _has_few_decimals(last: re.Match[str], earlier: list[re.Match[str]]) -> bool:
    """Some programs write a fixed number of them, and some all that a double has, though not in their first row."""
    written, own = [form["decimals"] or "" for form in earlier], len(last["decimals"] or "")
    sizes = list(map(len, written))
    is_padded = any(len(decimals) > 1 and decimals.endswith("0") for decimals in written)
    if last["exponent"]:
        return False
    if len(set(sizes)) == 1 and is_padded:
        return own < sizes[0]
    return (fewest := min(sizes[1:] or sizes)) >= 10 and own < fewest - 3


def tree_texts(source: Source) -> Iterator[TreeText]:
    """The trees of a table, as RevBayes writes them."""
    for row in ROW_WITH_TREE.finditer(source.text):
        if not row["tree"]:
            raise Error("this row has no tree", source.at(row.start()))
        if "(" in row["rest"]:
            hint = "read the file with --samples, which gives each variable the column of its name"
            raise Error("this row has several trees", source.at(row.start("rest") + 1), hint)
        yield TreeText(source, row.start("tree"), statement(row["tree"], 0)[0], f"STATE_{row[1]}")
