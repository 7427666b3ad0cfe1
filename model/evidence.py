"""The taxa of a tree that has only the data below it to go by."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from spforth.model.nodes import Call, Variable, depended_on
from spforth.phylo.alignment import Alignment
from spforth.phylo.dates import Dates
from spforth.phylo.joining import union


def gathered(data: Mapping[Variable, Any]) -> list[Any]:
    """If every alignment may lack taxa, those of a table of states count in full."""
    sequenced = [variable for variable, value in data.items() if isinstance(value, Alignment) and not value.table]
    if not sequenced or not all(map(_may_lack_taxa, sequenced)):
        return list(data.values())
    return [_in_full(value) if isinstance(value, Alignment) else value for value in data.values()]


def _may_lack_taxa(variable: Variable) -> bool:
    return any(isinstance(node, Call) and "absentTaxa" in node.arguments for node in depended_on([variable]))


def _in_full(alignment: Alignment) -> Alignment:
    return replace(alignment.table.outline(None), table=None) if alignment.table else alignment


def alignments_in(evidence: Sequence[Any], named: Sequence[str], dates: Dates) -> list[Alignment]:
    """Tables may have rows to spare, so they keep those of the sequences, or else of the taxa that a prior names."""
    alignments = [data for data in evidence if isinstance(data, Alignment)]
    tables = [alignment.table for alignment in alignments if alignment.table]
    sequences = {each: each.named_as_in([dates, *tables]) for each in alignments if not each.table}
    if wanted := union(list(sequences.values())).names:
        return [each.table.outline(wanted) if each.table else sequences[each] for each in alignments]
    return [table.outline(named if named and len(table.among(named)) == len(named) else None) for table in tables]
