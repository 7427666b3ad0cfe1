import csv
import io
import json
from pathlib import Path
from typing import NamedTuple

import pytest

import spforth

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def stack_of(program, **options):
    return spforth.run(program, **options).stack


def error_of(program, action=spforth.run, **options):
    with pytest.raises(spforth.Error) as caught:
        action(program, **options)
    return caught.value


def rows(text):
    return list(csv.DictReader(io.StringIO(text), delimiter="\t", quoting=csv.QUOTE_NONE))


def column(text, name):
    return [float(row[name]) if row[name] else None for row in rows(text)]
