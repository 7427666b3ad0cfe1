"""The ages of a random tree's tips."""

from contextlib import suppress

from spforth.export.reading import Inexpressible, call_of, underlying
from spforth.export.tips import Tips, given, known_tree
from spforth.model import types
from spforth.model.components.dating import DATES
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Variable, fixed_value, is_fixed
from spforth.phylo import alphabets
from spforth.phylo.taxa import key
from spforth.text.errors import Error

NEXUS_TYPES = {alphabets.NUCLEOTIDES: "dna", alphabets.AMINO_ACIDS: "protein"}


def tip_ages(variable: Variable, tips: Tips) -> dict[str, float]:
    """From the prior's dates, or else from the tree's value. There are none if that has all tips at one age."""
    if (dates := underlying(variable.definition).arguments.get("dates")) is not None:
        if not is_fixed(dates):
            raise Inexpressible("every date must be a constant")
        table = DATES.check(fixed_value(dates))
        names = tips.names(variable) or table.names
        if (widths := table.widths(names)).any():
            raise Inexpressible(f"the date of {names[widths.argmax()]} is a range, but every date must be exact")
        return dict(zip(names, table.ages(names).tolist()))
    if not ((tree := known_tree(variable)) and tree.has_lengths and len(tree.fossils)):
        return {}
    ages = dict.fromkeys(tree.topology.tips.tolist(), 0.0) | {tip: float(tree.ages[tip]) for tip in tree.fossils}
    return {tree.topology.labels[tip]: age for tip, age in ages.items()}


def ages_for_names(graph: ModelGraph, tips: Tips) -> dict[str, float]:
    """The ages to write into the names in a NEXUS file, which is the only place from which engines take them.

    They go with the alignment to any tree, so the model must have just one. It must also be one that engines can run.
    """
    trees = [variable for variable in graph.stochastic() if variable.type.family == types.TREE.family]
    if len(trees) != 1 or trees[0].observed or not call_of(trees[0].definition, "Coalescent"):
        return {}
    with suppress(Error, Inexpressible):  # it is raised again in its turn, with its line
        ages = {key(name): age for name, age in tip_ages(trees[0], tips).items()}
        if any(ages.values()) and (witness := tips.witness(trees[0])) and witness.type is types.ALIGNMENT:
            alignment = types.ALIGNMENT.check(fixed_value(given(witness)))
            if ages.keys() == set(map(key, alignment.names)) and alphabets.guess(alignment) in NEXUS_TYPES:
                return ages
    return {}
