"""FASTA alignments."""

import re
from collections.abc import Iterator

from spforth.phylo.alignment import Alignment, Row
from spforth.text.errors import Error
from spforth.text.source import Origin, Source

REMARK = re.compile(r"^[^\S\n]*+[;#].*", re.MULTILINE)


def read(source: Source) -> Alignment:
    return Alignment.from_rows(_rows(source), "FASTA", len(source.text))


def _rows(source: Source) -> Iterator[Row]:
    text = source.text
    if ";" in text or "#" in text:
        text = REMARK.sub(lambda found: " " * len(found[0]), text)
    start = text.find(">")
    while start >= 0:
        body = text.find("\n", start) % (len(text) + 1)  # -1 becomes the end
        following = text.find(">", body)
        end = following if following >= 0 else len(text)
        origin = Origin(source, start, body)
        if not (header := text[start + 1 : body].strip()):
            raise Error("this sequence has no name", origin)
        yield Row(header, text[body:end], origin, [(body, end)])
        start = following
