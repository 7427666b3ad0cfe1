"""The term: the ordinary likelihood, or while it has a history, the joint density with that."""

from collections.abc import Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.differences.history import History, log_factor
from spforth.kernels.trees.differences.matrices import prepare
from spforth.kernels.trees.differences.pruning import Pruning, log_likelihood_of
from spforth.kernels.trees.differences.star import Star
from spforth.kernels.trees.scope import State
from spforth.kernels.trees.terms.node_sums import NodeSum, follow_nodes, total_of_nodes
from spforth.kernels.trees.tree import Tree


class Differences(NodeSum):
    has_history: bool
    pruning: Pruning
    history: History
    home: Star  # where a subtree is,
    trial: Star  # and where it might go


def differences(state: State, inputs: Sequence[int], tree: Tree) -> Differences:
    """`inputs` are all the slots that its process reads. Its other fields are the caller's to set."""
    return Differences(state, inputs, tree, part=_on_branch, follow=_follow, compute=_log_density, is_data=True)


@compiled
def _follow(term: Differences) -> None:
    if term.is_stale:
        categories = term.history.categories
        prepare(categories, term.state.numbers[categories.process.clock_slot])
    if term.has_history:
        follow_nodes(term)


@compiled
def _on_branch(term: Differences, node: int) -> float:
    return log_factor(term.history, node)


@compiled
def _log_density(term: Differences) -> float:
    return total_of_nodes(term) if term.has_history else log_likelihood_of(term.pruning)
