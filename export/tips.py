"""The tips of a model's trees. A random tree may have only the data below it to name them."""

from collections import defaultdict
from typing import Any

from spforth.export.reading import call_of, underlying, without_clocks, written_items
from spforth.model import types
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Variable, fixed_value, is_fixed
from spforth.phylo.tree import Tree


def given(variable: Variable) -> Any:
    """What a random variable was observed to be, or else starts from."""
    attachment = variable.observed or variable.initial
    return attachment.value if attachment else None


def known_tree(tree: Any) -> Tree | None:
    """A fixed tree, or the value that a random one was given."""
    if is_fixed(tree):
        return fixed_value(tree)
    return fixed_value(given(variable)) if isinstance(variable := underlying(tree), Variable) else None


class Tips:
    def __init__(self, graph: ModelGraph) -> None:
        self._data: dict[Any, list[Variable]] = defaultdict(list)
        for variable in graph.stochastic():
            if given(variable) is not None and variable.type in (types.ALIGNMENT, types.TRAITS):
                mixture = call_of(variable.definition, "Mixture")
                parts = written_items(mixture.arguments["distributions"]) if mixture else None
                process = underlying(parts[0] if parts else variable.definition)
                if isinstance(process, Call) and "tree" in process.arguments:
                    self._data[underlying(without_clocks(process.arguments["tree"]).tree)].append(variable)

    def witness(self, tree: Any) -> Variable | None:
        """A variable with data that evolved along the tree. Sequences come first: a table may have spare rows."""
        return min(self._data[underlying(tree)], key=lambda user: user.type is not types.ALIGNMENT, default=None)

    def names(self, tree: Any) -> tuple[str, ...]:
        """From the first source that has them, or none."""
        if value := known_tree(tree):
            return value.topology.taxa
        prior = underlying(getattr(underlying(tree), "definition", None))
        if isinstance(prior, Call) and "taxa" in prior.arguments and is_fixed(prior.arguments["taxa"]):
            return types.TAXON_SET.check(fixed_value(prior.arguments["taxa"])).names
        witness = self.witness(tree)
        return witness.type.check(fixed_value(given(witness))).names if witness else ()
