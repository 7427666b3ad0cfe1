"""Lower a variable's density, a constraint or a term to the compiled families."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from spforth.inference.engine.alignments import HeldAlignment
from spforth.inference.engine.parts import Parts
from spforth.kernels.trees import clades
from spforth.kernels.trees.scope import NO_COLUMN, Term
from spforth.kernels.trees.terms import birth_death, densities, epidemic, skygrid
from spforth.kernels.trees.terms.coalescent import coalescent
from spforth.kernels.trees.terms.events import events
from spforth.kernels.trees.terms.gaussian import gaussian
from spforth.kernels.trees.terms.node_sums import branch_draws
from spforth.kernels.trees.terms.walk import walk
from spforth.model import types
from spforth.model.nodes import Call, Variable, family_of, unaliased

Lowerer = Callable[[Variable, Call, Parts], Term]


def lower(variable: Variable, parts: Parts) -> None:
    call = unaliased(variable.definition)
    if variable.type is types.ALIGNMENT:
        parts.circuit.alignments[variable] = HeldAlignment(variable, parts)
    elif variable.is_random:
        term = DISTRIBUTIONS.get(family_of(call), _draws)(variable, call, parts)
        term.is_data = parts.start.sources[variable] == "observed"
        if variable.type is types.TIME_TREE:
            _ranges(variable, call, parts)
    else:
        TERMS.get(family_of(call), _amount)(variable, call, parts)


def _ranges(variable: Variable, call: Call, parts: Parts) -> None:
    """Their term is a constant, as no move takes a tip out of its range."""
    if amount := parts.start.value_of(call).tip_dates.range_term(parts.start.values[variable].topology.taxa):
        parts.circuit.add(densities.amount(parts.state, *parts.slots(amount)))


def _draws(variable: Variable, call: Call, parts: Parts) -> Term:
    on_branches = [(tree, column) for (tree, node), column in parts.circuit.columns.items() if node is variable]
    if variable.type is types.BRANCH_RATES:
        tree = parts.tree(call.arguments["tree"])
        on_branches = [(tree, parts.column(tree, variable, lambda value_of: value_of(variable)))]
    density, slots = parts.density(call)
    if not on_branches:
        return parts.circuit.add(densities.draws(parts.state, parts.slots(variable), density), density)
    tree, column = on_branches[0]
    term = branch_draws(parts.state, slots, tree.kernel, density=density, column=column, branches=tree.branches)
    return parts.circuit.add(term, tree, (tree, column))


def _dirichlet(variable: Variable, call: Call, parts: Parts) -> Term:
    return parts.circuit.add(densities.dirichlet(parts.state, parts.slots(variable), parts.inputs(call)))


def _lengths(variable: Variable, call: Call, parts: Parts) -> Term:
    tree, (density, slots) = parts.tree(variable), parts.density(call.input(0))
    term = branch_draws(parts.state, slots, tree.kernel, density=density, column=NO_COLUMN, branches=tree.branches)
    return parts.circuit.add(term, tree)


def _sum_over_nodes(family: Any) -> Lowerer:
    def lowered(variable: Variable, call: Call, parts: Parts) -> Term:
        tree = parts.time_tree(variable)
        return parts.circuit.add(family(parts.state, parts.inputs(call), tree.kernel), tree)

    return lowered


def _coalescent(variable: Variable, call: Call, parts: Parts) -> Term:
    tree, (*sizes, growth) = parts.time_tree(variable), parts.inputs(call, 2)
    groups = parts.constant(call.input(2)) if len(call.component.lowering) > 3 else [len(tree.taxa) - 1]
    ordered = parts.circuit.add(events(parts.state, growth, tree.kernel), tree)
    return parts.circuit.add(coalescent(parts.state, sizes, groups, ordered), ordered)


def _skygrid(variable: Variable, call: Call, parts: Parts) -> Term:
    tree, (*sizes, cutoff), (growth,) = parts.time_tree(variable), parts.inputs(call), parts.slots(0.0)
    ordered = parts.circuit.add(events(parts.state, growth, tree.kernel), tree)
    grid = parts.circuit.add(skygrid.grid(parts.state, cutoff, len(sizes), ordered), ordered)
    return parts.circuit.add(skygrid.skygrid(parts.state, sizes, grid), grid)


def _walk(variable: Variable, call: Call, parts: Parts) -> Term:
    (first, _), (sd,) = parts.density(call.input(0)), parts.checked(call, call.input_name(1))
    parts.circuit.walks[variable] = term = walk(parts.state, parts.slots(variable), sd, first)
    return parts.circuit.add(term, first)


def _epidemic(variable: Variable, call: Call, parts: Parts) -> Term:
    tree, by_span = parts.time_tree(variable), [parts.checked(call, call.input_name(index)) for index in range(3)]
    times = parts.checked(call, call.input_name(3)) if len(parts.of_one_kind(call.input(3))) else []
    (origin,) = parts.slots(0.0) if call.input(4) is None else parts.checked(call, call.input_name(4))
    for pair in pairwise(times):
        parts.require("below", list(pair), f"{call.component.name} needs times that rise")
    by_span = [slots * (len(times) + 1) if len(slots) == 1 else slots for slots in by_span]
    spans = parts.circuit.add(epidemic.spans(parts.state, by_span, times))
    return parts.circuit.add(epidemic.epidemic(parts.state, spans, origin, tree.kernel), tree)


def _gaussian(variable: Variable, call: Call, parts: Parts) -> Term:
    clocked, traits = parts.clocked(call), parts.start.values[variable]
    term = gaussian(
        parts.state,
        [*parts.inputs(call), clocked.rate],
        clocked.tree.kernel,
        traits.values[np.argsort(traits.names)],
        columns=np.array(clocked.columns, dtype=np.int64),
        knows_root=call.input(2) is not None,
        knows_optimum=call.input(3) is not None,
    )
    return parts.circuit.add(term, *clocked.sources)


def _amount(variable: Variable, call: Call, parts: Parts) -> Term:
    (slot,) = parts.slots(call)
    return parts.circuit.add(densities.amount(parts.state, slot))


def _density(variable: Variable, call: Call, parts: Parts) -> Term:
    density, _ = parts.density(call.input(1))
    return parts.circuit.add(densities.draws(parts.state, parts.slots(call.input(0)), density), density)


def _clade(variable: Variable, call: Call, parts: Parts) -> Term:
    tree = parts.tree(call.input(0))
    if not tree.is_rearranged:
        return parts.circuit.add(densities.amount(parts.state, *parts.slots(0.0)))
    taxa = parts.taxa_of(tree, call)
    return parts.circuit.add(clades.monophyly(parts.state, taxa), taxa)


DISTRIBUTIONS: dict[str, Lowerer] = {
    "dirichlet": _dirichlet,
    "lengths": _lengths,
    "yule": _sum_over_nodes(birth_death.yule),
    "birth-death": _sum_over_nodes(birth_death.birth_death),
    "fossil birth-death": _sum_over_nodes(birth_death.fossil_birth_death),
    "coalescent": _coalescent,
    "skygrid": _skygrid,
    "random walk": _walk,
    "birth-death skyline": _epidemic,
    "gaussian": _gaussian,
}
TERMS: dict[str, Lowerer] = {"density": _density, "clade": _clade}
