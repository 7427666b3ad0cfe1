"""Trees with annotations on their nodes, as NEXUS in the form that BEAST writes and FigTree reads.

A file is a `head`, a `tree_line` for each tree, and `END`, so a long run can write its trees as they come.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain, repeat
from typing import Any

import numpy as np

from spforth.phylo.tree import Tree
from spforth.text.errors import Error

# For each key, a value for each node in the tree's order: a number, a string, a tuple such as an interval, or None.
# The root may be left off the end, as it is in `Tree.lengths`.
Annotations = Mapping[str, Iterable[Any]]

END = "End;\n"
KEY = re.compile(r"""[^\s\[\]{}=,;'"&]+""")
PLAIN = re.compile(r"[A-Za-z0-9_.]+")


def nexus(tree: Tree, annotations: Annotations, name: str = "tree") -> str:
    """A whole file of one tree."""
    taxa = tree.topology.taxa
    return head(taxa) + tree_line(tree, annotations, name, taxa) + END


def head(taxa: Sequence[str]) -> str:
    labels = "".join(f"\t\t{_word(taxon)}\n" for taxon in taxa)
    table = ",\n".join(f"\t\t{number} {_word(taxon)}" for number, taxon in enumerate(taxa, 1))
    return (
        f"#NEXUS\n\nBegin taxa;\n\tDimensions ntax={len(taxa)};\n\tTaxlabels\n{labels}\t;\n{END}\n"
        f"Begin trees;\n\tTranslate\n{table}\n\t;\n"
    )


def tree_line(tree: Tree, annotations: Annotations, name: str, taxa: Sequence[str]) -> str:
    """`taxa` are those of the `head`, in its order."""
    topology = tree.topology
    tips, opened = _numbers_of(tuple(taxa)), topology.openings()
    labels = zip(topology.labels, topology.degrees.tolist(), opened)
    nodes = [")" + (label and _word(label)) if degree else "," + "(" * n + tips[label] for label, degree, n in labels]
    lengths = [*("" if math.isnan(length) else f":{length!r}" for length in tree.lengths.tolist()), ""]
    comments = _comments(annotations, len(nodes)) if annotations else repeat("")
    text = "".join(chain.from_iterable(zip(nodes, comments, lengths))).removeprefix(",")
    # Readers that meet [&U] may move the root, which a time tree with a polytomy there cannot bear.
    rooting = "[&R] " if topology.degrees[-1] < 3 else ""
    return f"tree {_word(name)} = {rooting}{text};\n"


@lru_cache(maxsize=4)
def _numbers_of(taxa: tuple[str, ...]) -> dict[str, str]:
    return {taxon: str(number) for number, taxon in enumerate(taxa, 1)}


def _comments(annotations: Annotations, nodes: int) -> list[str]:
    entries: list[list[str]] = [[] for _ in range(nodes)]
    for key, values in annotations.items():
        if not KEY.fullmatch(key):
            raise Error(f'"{key}" cannot name an annotation in NEXUS', hint="leave out spaces, quotes and brackets")
        for node, value in enumerate(values):
            if value is not None:
                entries[node].append(f"{key}={_value(value)}")
    return [f"[&{','.join(own)}]" if own else "" for own in entries]


def _value(value: Any) -> str:
    if isinstance(value, tuple | list | np.ndarray):
        return "{" + ",".join(map(_value, value)) + "}"
    if isinstance(value, str) and not PLAIN.fullmatch(value):
        return '"' + re.sub(r'["\[\]\n]', "_", value) + '"'  # a comment has no escapes
    return str(value)


def _word(text: str) -> str:
    return text if PLAIN.fullmatch(text) else "'" + text.replace("'", "''") + "'"
