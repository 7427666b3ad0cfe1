"""How an alignment evolves: for each category of sites, which rate matrix a branch has, and for how long."""

from collections.abc import Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.compiled.structs import Floats, Ints, Struct
from spforth.kernels.trees.alignments.transitions import Series
from spforth.kernels.trees.tree import Tree


class SiteClass(Struct):
    weight: float
    selections: Ints  # a branch has the matrix of the first that holds it, or else the last matrix
    matrices: Sequence[Series]


class Process(Struct):
    """One part of a mixture. Its categories are each of its site rates in each of its classes."""

    classes: Sequence[SiteClass]
    weight: float
    site_rates: Floats
    site_weights: Floats
    root: Floats  # the frequencies there; if it is empty, each class has those of its last matrix
    clock_slot: int  # of the rate that multiplies every length
    columns: Ints  # of the values that multiply each
    selections: Ints  # and so does the rate of the first of these that holds the branch, or else the last rate
    selected_rates: Floats


@compiled
def choice_on(tree: Tree, branch: int, selections: Ints) -> int:
    for index in range(len(selections)):
        if tree.selected[branch, selections[index]]:
            return index
    return len(selections)


@compiled
def distance(process: Process, tree: Tree, node: int, numbers: Floats) -> float:
    """The length of a branch in changes per site, over the mean speed of the classes' matrices there."""
    branch, mean_speed = tree.branches[node], 0.0
    for each in process.classes:
        mean_speed += each.weight * each.matrices[choice_on(tree, branch, each.selections)].speed
    length = tree.lengths[node] * numbers[process.clock_slot]
    for column in process.columns:
        length *= tree.values[branch, column]
    return length * process.selected_rates[choice_on(tree, branch, process.selections)] / mean_speed
