"""PHYLIP alignments. The file does not say which dialect it is, so each is tried against the header's counts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from spforth.phylo.alignment import Alignment, Row
from spforth.phylo.formats.scanning import lines, squeeze
from spforth.text.errors import Error, count, shorten, warn
from spforth.text.source import Origin, Source

HEADER = re.compile(r"\s*([0-9]{1,12})[ \t]+([0-9]{1,12})([A-Za-z \t]*+)$", re.MULTILINE)
RELAXED = re.compile(r"\S+")
STRICT = re.compile(r".{1,10}")
PAML = re.compile(r"\S+(?: \S+)*")  # a name may hold single spaces
COUNTER = re.compile(r"(?<!\S)[0-9]+(?!\S)")
UNCOUNTED = re.compile(r"[^0-9]+")


class Misfit(Error):
    """A reading that failed, and how many characters it had placed by then."""

    def __init__(self, message: str, origin: Origin | None, progress: int) -> None:
        super().__init__(message, origin)
        self.progress = progress


@dataclass
class Reading:
    source: Source
    lines: list[re.Match[str]]
    height: int
    width: int
    name_pattern: re.Pattern[str]
    counters: bool  # whether numbers among the characters count columns, as in PAML's files

    def __post_init__(self) -> None:
        self.rows: list[Row] = []
        self.parts: list[list[str]] = []
        self.sizes: list[int] = []
        self.first_lines: list[re.Match[str]] = []
        self.used = 0

    def sequential(self) -> None:
        for row in range(self.height):
            self._start_row()
            while self.sizes[row] < self.width:
                self._add(row, *self._line(row).span())

    def interleaved(self) -> None:
        for _ in range(self.height):
            self._start_row()
        while self.sizes[0] < self.width:
            for index, row in enumerate(self.rows):
                line = self._line(index)
                renamed = line[0].startswith((f"{row.name} ", f"{row.name}\t"))
                self._add(index, line.start() + renamed * len(row.name), line.end())
        for index, size in enumerate(self.sizes):
            if size != self.width:
                raise self._wrong_width(index, size)

    def _line(self, row: int | None) -> re.Match[str]:
        while self.used < len(self.lines):
            self.used += 1
            if not (self.counters and squeeze(self.lines[self.used - 1][0]).isdigit()):
                return self.lines[self.used - 1]
        if row is not None:
            raise self._wrong_width(row, self.sizes[row])
        message = f"the header promises {count(self.height, 'sequence')}, but the file has {len(self.rows)}"
        raise Misfit(message, self.source.at(len(self.source.text.rstrip())), self._progress())

    def _start_row(self) -> None:
        line = self._line(None)
        name = self._name(line, self.name_pattern)
        self.first_lines.append(line)
        self.rows.append(Row(name[0].strip(), "", Origin(self.source, *name.span())))
        self.parts.append([])
        self.sizes.append(0)
        self._add(len(self.rows) - 1, name.end(), line.end())

    def _name(self, line: re.Match[str], pattern: re.Pattern[str]) -> re.Match[str]:
        return pattern.match(self.source.text, *line.span()) or line

    def has_names_of(self, pattern: re.Pattern[str]) -> bool:
        return all(self._name(line, pattern)[0].strip() == row.name for line, row in zip(self.first_lines, self.rows))

    def _add(self, row: int, start: int, end: int) -> None:
        text = self.source.text[start:end]
        text = squeeze(COUNTER.sub("", text) if self.counters else text)
        if self.counters and re.search("[0-9]", text):
            raise Misfit("a number here may be a count or characters", self.source.at(start), -1)
        if self.sizes[row] + len(text) > self.width:
            short = self.width - self.sizes[row] < self.sizes[row] + len(text) - self.width
            raise self._wrong_width(row, self.sizes[row] + (0 if short and self.sizes[row] else len(text)))
        self.parts[row].append(text)
        if self.counters:
            self.rows[row].spans += [run.span() for run in UNCOUNTED.finditer(self.source.text, start, end)]
        else:
            self.rows[row].spans.append((start, end))
        self.sizes[row] += len(text)

    def _progress(self) -> int:
        return self.width * self.sizes.count(self.width)

    def _wrong_width(self, row: int, size: int) -> Misfit:
        message = f"{shorten(self.rows[row].name)} has {count(size, 'site')}, but the header says {self.width:,}"
        return Misfit(message, self.rows[row].origin, self._progress())

    def content(self) -> tuple[tuple[str, str], ...]:
        return tuple((row.name, "".join(parts)) for row, parts in zip(self.rows, self.parts))


Order = Callable[[Reading], None]


def read(source: Source) -> Alignment:
    header = HEADER.match(source.text)
    assert header
    height, width, flags = int(header[1]), int(header[2]), set(squeeze(header[3]).upper())
    origin = Origin(source, header.start(1), header.end())
    if not height or not width:
        raise Error("the header says that the alignment is empty", origin)
    # GC only says that the sequences are coding. Without the C, a G brings lines that assign sites to genes.
    if options := flags - set("ISGC" if "C" in flags else "IS"):
        raise Error(f"PAML's option {min(options)} is not supported", origin, "remove it and its lines")
    orders: list[Order] = [Reading.sequential] if "I" not in flags else []
    orders += [Reading.interleaved] if "S" not in flags or not orders else []
    body = list(lines(source.text, header.end()))
    misfits: list[Misfit] = []
    for counters in (False, True):
        fits: list[tuple[Order, Reading]] = []
        for order, pattern in product(orders, (RELAXED, STRICT, PAML)):
            # With one line a row, the two orders are the same.
            if any((known is order or fit.used == height) and fit.has_names_of(pattern) for known, fit in fits):
                continue
            try:
                order(reading := Reading(source, body, height, width, pattern, counters))
                fits.append((order, reading))
            except Misfit as misfit:
                misfits.append(misfit.with_traceback(None))
        if fits:
            return _alignment([fit for _, fit in fits], origin)
    best = max(misfits, key=lambda misfit: misfit.progress)
    raise Error(best.message, best.origin)


def _alignment(fits: list[Reading], header: Origin) -> Alignment:
    reading = max(fits, key=lambda fit: fit.used)
    content = reading.content()
    if any(fit is not reading and fit.used == reading.used and fit.content() != content for fit in fits):
        message = "this PHYLIP file can be read in two ways that give different sequences"
        raise Error(message, header, "add S (sequential) or I (interleaved) to this line, or save it as FASTA")
    if rest := reading.lines[reading.used : reading.used + 1]:
        place = Origin(reading.source, *rest[0].span())
        if HEADER.match(rest[0][0]):
            warn(f"{reading.source.name} holds several alignments; the first is used", place)
        elif re.search(rf"[-?A-Z0-9]{{{min(reading.width, 30)}}}\s*$", rest[0][0], re.IGNORECASE):
            raise Error(f"the header's {reading.height} sequences of {reading.width} sites end before this line", place)
        else:
            warn("the text from here on is not part of the alignment", place)
    for row, (_, text) in zip(reading.rows, content):
        row.text = text
    return Alignment.from_rows(reading.rows, "PHYLIP").filled_from_first_row(".")
