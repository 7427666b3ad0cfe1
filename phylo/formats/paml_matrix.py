"""PAML's .dat files: a lower triangle of exchangeabilities, the frequencies, and then free text."""

import re
from itertools import islice

import numpy as np

from spforth.text.errors import Error, shorten
from spforth.text.source import Origin, Source
from spforth.text.spelling import parse_number

STATES = 20
PAIRS = STATES * (STATES - 1) // 2
MOST_ROUNDING = 0.01  # in the sum of the frequencies


def read(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The symmetric exchangeabilities, and the frequencies."""
    words, numbers = list(islice(re.finditer(r"[^\s,]+", source.text), PAIRS + STATES)), list[float]()
    wanted = f"a rate matrix needs {PAIRS} exchangeabilities and {STATES} frequencies"
    for word in words:
        if (number := parse_number(word[0])) is None or not 0 <= number < np.inf:
            raise Error(f"{wanted}, but item {len(numbers) + 1} is {shorten(word[0])}", Origin(source, *word.span()))
        numbers.append(number)
    if len(numbers) < PAIRS + STATES:
        raise Error(f"{wanted}, but {source.name} has {len(numbers)} numbers", source.at(len(source.text.rstrip())))
    exchange, frequencies = np.zeros((STATES, STATES)), np.array(numbers[PAIRS:], dtype=float)
    if abs(frequencies.sum() - 1) > MOST_ROUNDING:
        hint = "the matrix must be a lower triangle, with no diagonal"
        raise Error(f"these frequencies sum to {frequencies.sum():g}", Origin(source, *words[PAIRS].span()), hint)
    exchange[np.tril_indices(STATES, -1)] = numbers[:PAIRS]
    return exchange + exchange.T, frequencies / frequencies.sum()
