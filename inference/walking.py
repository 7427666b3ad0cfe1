"""The compiled walk for one tree of a model, where the graph shows that it applies."""

from collections.abc import Collection
from functools import lru_cache
from typing import Any

import networkx as nx
import numpy as np

from spforth.inference.starts import clades_required
from spforth.kernels.walk import state as arrays
from spforth.model import types
from spforth.model.distribution import Pruning, SiteDistribution
from spforth.model.evaluation import State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable, depended_on, unaliased
from spforth.phylo.clades import masks_of
from spforth.phylo.tree import Topology, Tree

TOPOLOGIES_KEPT = 16
SHARES = (0.05, 0.5, 0.95)  # the quantiles at which a prior of lengths or rates is matched
Clocks = dict[Variable, Variable | None]  # the relaxed clock of each alignment


def walker_for(
    graph: ModelGraph, state: State, tree: Variable, is_frozen: bool = False, uses_data: bool = True
) -> "Walker | None":
    degrees = state.values[tree].topology.degrees
    if len(degrees) < 4 or not (np.isin(degrees[:-1], (0, 2)).all() and degrees[-1] in (2, 3)):
        return None
    alignments = _alignments_on(graph, state, tree) if uses_data else {}
    return None if alignments is None else Walker(tree, state, alignments, is_frozen)


def _alignments_on(graph: ModelGraph, state: State, tree: Variable) -> Clocks | None:
    """The alignments whose likelihoods depend on the tree, or None unless the walk can compute them all.

    It can if they see the tree only through lengths, times a number and perhaps a relaxed clock's rates.
    """
    below, found = nx.descendants(graph.network, tree), Clocks()
    for variable in graph.stochastic():
        distribution = state.value_of(variable.definition)
        if isinstance(distribution, SiteDistribution) and tree in depended_on([variable]):
            pruning, clocks = distribution.pruning(state.values[variable]), _clocks(variable.definition, tree, below)
            if not (pruning and arrays.is_walkable(pruning.process)) or clocks is None or len(clocks) > 1:
                return None
            found[variable] = clocks[0] if clocks else None
    return found


def _clocks(node: Any, tree: Variable, below: Collection[Node]) -> list[Variable] | None:
    """Those on the way from the tree to a node, if nothing else on that way looks at the tree."""
    found = []
    while (node := unaliased(node)) is not tree:
        if not (isinstance(node, Call) and (factor := node.component.scales_by)):
            return None
        for name, argument in node.arguments.items():
            if name == factor and _is_clock(argument := unaliased(argument), below):
                found.append(argument)
            elif name != "tree" and (_is_among(argument, below) or (name == factor and not _is_number(argument))):
                return None
        node = node.arguments["tree"]
    return found


def _is_among(argument: Any, nodes: Collection[Node]) -> bool:
    return isinstance(argument, Node) and argument in nodes


def _is_number(argument: Any) -> bool:
    return types.type_of(argument).family == "number"


def _is_clock(argument: Any, below: Collection[Node]) -> bool:
    if not (isinstance(argument, Variable) and argument.type is types.BRANCH_RATES and argument in below):
        return False
    inputs = unaliased(argument.definition).arguments.items()
    return not any(_is_among(value, below) for name, value in inputs if name != "tree")


def outline_of(prior: Any) -> list[float]:
    """a, b and c of log f = a log x + b x + c log(x)^2, which suits gammas, lognormals and uniforms; and the bounds."""
    low, high = max(prior.bounds[0], 0.0), prior.bounds[1]
    x = np.array([prior.quantile(share) for share in (*SHARES, 0.75)])
    if not x.min() > 0:
        return [0, -1 / max(x.max(), 1e-9), 0, low, high]
    logs, unit = np.log(x), x[1]
    try:
        a, b, c, _ = np.linalg.solve(np.array([logs, x / unit, logs * logs, np.ones(4)]).T, prior.log_pdfs(x))
    except np.linalg.LinAlgError:
        return [0, 0, 0, low, high]
    return (
        [a, b / unit, c if abs(c) > 1e-7 else 0, low, high] if b < 1e-6 and c < 1e-7 else [0, -1 / unit, 0, low, high]
    )


class Walker:
    """The tree must be binary, with two or three children at its root. Its tips are in the order of their names."""

    def __init__(self, variable: Variable, state: State, alignments: Clocks, is_frozen: bool) -> None:
        tree: Tree = state.values[variable]
        self.variable, self.alignments, self.is_frozen = variable, alignments, is_frozen
        self.is_timed, self.is_rooted = variable.type is types.TIME_TREE, tree.topology.degrees[-1] == 2
        self.taxa, self.notes = sorted(tree.topology.taxa), tree.notes
        self.clocks = [clock for clock in dict.fromkeys(alignments.values()) if clock]
        self.tips = len(self.taxa) + int(self.is_rooted)
        self.stem = len(tree.lengths) if self.is_rooted else arrays.NONE
        self._tip_of = {name: tip for tip, name in enumerate(self.taxa)}
        self._layout = lru_cache(TOPOLOGIES_KEPT)(self._laid_out)
        self._topology = lru_cache(TOPOLOGIES_KEPT)(self._made)
        self.clades = [constraint.clade for constraint in clades_required(state, variable)]
        found = [self._data(self._pruning(state, each), tree, clock) for each, clock in alignments.items()]
        self.owners = [index for index, blocks in enumerate(found) for _ in blocks]
        self.walk = arrays.allocated(self.tips, len(self.clocks), [block for blocks in found for block in blocks])
        self.changes = 0.0  # that a branch of length 1 expects, over all sites

    def _pruning(self, state: State, alignment: Variable) -> Pruning:
        return state.value_of(alignment.definition).pruning(state.values[alignment])

    def _data(self, pruning: Pruning, tree: Tree, clock: Variable | None) -> list[arrays.Data]:
        order, categories = np.argsort(tree.topology.taxa), len(pruning.process.category_weights())
        row, seen, unseen = 1 + self.clocks.index(clock) if clock else 0, pruning.seen, pruning.unseen
        found = [arrays.Data(seen.patterns[order], seen.table, np.bincount(seen.sites), categories, row)]
        if unseen:
            ones = np.ones(len(unseen.sites))
            found.append(arrays.Data(unseen.patterns[order], unseen.table, ones, categories, row, len(seen.sites)))
        return found

    def load(self, state: State) -> None:
        """The model, and the tree."""
        tree, self.changes = state.values[self.variable], 0.0
        prunings = [self._pruning(state, alignment) for alignment in self.alignments]
        ends = [*self.walk.blocks[1:, arrays.MODEL], len(self.walk.model)]
        for owner, block, end in zip(self.owners, self.walk.blocks, ends):
            process, row = prunings[owner].process, block[arrays.CLOCK]
            rates = tree.by_node(state.values[self.clocks[row - 1]]) if row else 1.0
            factor = process.lengths.sum() / (tree.lengths * rates).sum()
            arrays.spectrum(process, factor, self.walk.model[block[arrays.MODEL] : end])
            typical = state.value_of(self.clocks[row - 1].definition).item_prior.quantile(0.5) if row else 1.0
            self.changes += len(prunings[owner].seen.sites) * factor * typical * (not block[arrays.CONDITIONED])
        for row, clock in enumerate(self.clocks, 1):
            self.walk.lengths[row, : len(tree.lengths)] = state.values[clock]
        self.put(tree)

    def put(self, tree: Tree) -> None:
        from spforth.kernels.walk import shapes

        walk, (nodes, parents, locked) = self.walk, self._layout(tree.topology)
        branches = np.arange(len(walk.ends))
        branches[: len(tree.lengths)] = tree.by_node(branches[: len(tree.lengths)])
        shapes.put(walk, nodes[: len(branches)], parents, branches)
        walk.lengths[0, -1] = 0  # of any stem
        walk.lengths[0, branches[: len(tree.lengths)]], walk.locked[branches[: len(locked)]] = tree.lengths, locked
        if self.is_timed:
            walk.ages[nodes] = tree.ages

    def _laid_out(self, topology: Topology) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The walk's number for each node and for its parent, and the branches that may not be crossed."""
        nodes = np.empty(len(topology.labels), dtype=np.intp)
        nodes[topology.tips] = [self._tip_of[name] for name in topology.taxa]
        nodes[topology.inner] = self.tips + np.arange(len(topology.inner))
        parents = np.append(nodes[topology.parent_array], np.full(int(self.is_rooted), self.tips - 1))
        locked = np.full(topology.root, self.is_frozen)
        if self.clades:
            kept = {sum(1 << self._tip_of[name] for name in clade) for clade in self.clades}
            kept |= set() if self.is_rooted else {(1 << self.tips) - 1 - mask for mask in kept}
            locked |= [mask in kept for mask in masks_of(topology, self._tip_of)[:-1]]
        return nodes, parents, locked

    def take(self) -> dict[Variable, Any]:
        """The tree as it now is, and its clocks' rates."""
        from spforth.kernels.walk import shapes

        walk, found = self.walk, np.empty((4, len(self.walk.ends)), dtype=np.intp)
        shapes.take(walk, self.tips - 1 if self.is_rooted else 0, found)
        nodes, branches, parents, _ = found
        if not self.is_rooted:  # the first tip joins the two that hang from its neighbour
            nodes, branches, parents = np.append(0, nodes), np.roll(branches, 1), np.append(len(nodes), parents + 1)
        else:
            branches = branches[:-1]
        topology = self._topology(np.minimum(nodes, self.tips).tobytes(), parents[:-1].tobytes())
        tree = Tree(topology, walk.lengths[0, branches], numbers=branches, notes=self.notes)
        rates = {clock: walk.lengths[row, : len(branches)].copy() for row, clock in enumerate(self.clocks, 1)}
        return {self.variable: tree.with_ages(walk.ages[nodes]) if self.is_timed else tree, **rates}

    def _made(self, nodes: bytes, parents: bytes) -> Topology:
        labels = [*self.taxa, "", ""]
        return Topology(
            tuple(np.frombuffer(parents, np.intp).tolist()),
            tuple(map(labels.__getitem__, np.frombuffer(nodes, np.intp).tolist())),
        )
