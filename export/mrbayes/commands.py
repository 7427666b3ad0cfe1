"""The commands that set the partitions' models.

After each, MrBayes compares every pair of partitions. So there are as few as can be, however many partitions there are.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from spforth.export.mrbayes.priors import listed

Options = Mapping[str, Any]

SECONDS_A_PAIR = 3e-6  # of partitions, for each command


def _spelt(options: Options) -> str:
    return " ".join(f"{option}={value}" for option, value in options.items())


def command(name: str, options: Options) -> str:
    return f"  {name} {_spelt(options)};"


def for_each(name: str, partitions: Sequence[Options]) -> Iterator[str]:
    """One command, with a line for the partitions that are alike. An applyto holds until the next."""
    alike: dict[str, list[int]] = {}
    for number, options in enumerate(partitions, 1):
        if options:
            alike.setdefault(_spelt(options), []).append(number)
    lines = []
    for spelt, numbers in alike.items():
        scope = "(all)" if len(numbers) == len(partitions) else listed(numbers)
        lines.append(f"applyto={scope} {spelt}" if len(partitions) > 1 else spelt)
    if lines:
        yield f"  {name} " + "\n    ".join(lines) + ";"


def links(groups: Mapping[str, list[list[int]]]) -> list[str]:
    """From the groups of partitions that share a parameter of each kind. A command takes one group of each kind."""
    options = ([(kind, listed(group)) for group in own] for kind, own in groups.items())
    return [command("link", dict(filter(None, row))) for row in zip_longest(*options)]
