"""Trees with annotations on their nodes, as NEXUS in the form that BEAST writes and FigTree reads.

A file is a `head`, a `tree_line` for each tree, and `END`, so a long run can write its trees as they come.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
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
    topology, numbers = tree.topology, {taxon: str(number) for number, taxon in enumerate(taxa, 1)}
    comments, lengths = _comments(annotations, len(topology.labels)), [*tree.lengths.tolist(), math.nan]
    opened = [0] * len(lengths)  # the parentheses that open just before each tip
    leftmost = list(range(len(lengths)))
    for node in topology.inner.tolist():
        leftmost[node] = leftmost[topology.children[node][0]]
        opened[leftmost[node]] += 1
    parts = []
    for node, (label, comment, length) in enumerate(zip(topology.labels, comments, lengths)):
        if topology.children[node]:
            parts.append(")" + (label and _word(label)))
        else:
            parts.append("," * bool(node) + "(" * opened[node] + numbers[label])
        parts.append(comment + ("" if math.isnan(length) else f":{length!r}"))
    # Readers that meet [&U] may move the root, which a time tree with a polytomy there cannot bear.
    rooting = "[&R] " if len(topology.children[-1]) < 3 else ""
    return f"tree {_word(name)} = {rooting}{''.join(parts)};\n"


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
