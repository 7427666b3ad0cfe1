"""Lower the inputs of terms: numbers, distributions of numbers, trees with their clocks, and sets of taxa."""

import math
from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spforth.inference.engine.circuit import Circuit, Feed, NotLowered, once
from spforth.inference.engine.trees import HeldTree, can_hold
from spforth.kernels.trees import clades, formulas
from spforth.kernels.trees.terms import densities
from spforth.model import types
from spforth.model.evaluation import State
from spforth.model.nodes import Call, Lookup, Node, VectorNode, family_of, unaliased, unscaled
from spforth.model.values import is_number, items_of
from spforth.model.variation import BranchRates, Selection, has_marked_clades

TINIEST, LARGEST = math.ulp(0), 1e300


class Clocked(NamedTuple):
    """A tree, and all that multiplies its lengths."""

    tree: HeldTree
    rate: int  # a slot
    columns: list[int]
    selected: list[Call]  # those that give it rates by `branches`

    @property
    def sources(self) -> list[Any]:
        return [self.tree, *((self.tree, column) for column in self.columns)]


class Parts:
    def __init__(
        self, start: State, moving: Collection[Node], on_trees: Collection[Node], keeps_topology: bool, likelihood: str
    ) -> None:
        """`moving` has the free variables and what is computed from them, and `on_trees` those of the free trees."""
        self.start = start
        self.moving = moving
        self.on_trees = on_trees
        self.keeps_topology = keeps_topology
        self.likelihood = likelihood
        self.circuit = Circuit()
        self.state = self.circuit.state

    def constant(self, argument: Any) -> Any:
        if _is_among(argument, self.moving):
            raise NotLowered
        return self.start.value_of(argument)

    def reads_trees(self, argument: Any) -> bool:
        return _is_among(argument, self.on_trees)

    def feedable(self, argument: Any) -> Any:
        """Its starting value, if the evaluator can find it with no tree."""
        if self.reads_trees(argument):
            raise NotLowered
        return self.start.value_of(argument)

    def of_one_kind(self, argument: Any) -> Any:
        """Its starting value, unless a discrete variable might choose one of another kind."""
        if _is_among(argument, self.moving) and argument.type is types.ANY:
            raise NotLowered
        return self.start.value_of(argument)

    def slots(self, argument: Any) -> list[int]:
        """Of a number, or of each item of a vector."""
        node = unaliased(argument)
        if not _is_among(node, self.moving):
            return self.circuit.slots(_numbers(self.start.value_of(node)))
        return once(self.circuit.slots_of, node, partial(self._computed, node))

    def _computed(self, node: Node) -> list[int]:
        try:
            with self.circuit.tentatively():
                return self._formula(node)
        except NotLowered:
            return self._fed(node)

    def _formula(self, node: Any) -> list[int]:
        family = family_of(node)
        if isinstance(node, VectorNode):
            _numbers(self.start.values[node])
            return [slot for item in node.items for slot in self.slots(item)]
        if family == "same":
            return self.inputs(node)
        if family == "item":
            return [self.slots(node.input(0))[int(self.constant(node.input(1)))]]
        if family == "root age":
            tree = self.time_tree(node.input(0))
            return [self.circuit.formula(partial(formulas.root_age, self.state, tree.kernel), tree)]
        if family in formulas.OF_NODES and family_of(ancestor := unaliased(node.input(0))) == "ancestor":
            taxa = self.taxa_of(self.time_tree(ancestor.input(0)), ancestor)
            return [self.circuit.formula(partial(formulas.OF_NODES[family], self.state, taxa), taxa)]
        if family not in formulas.OPERATIONS:
            raise NotLowered
        return [self._operation(family, self.inputs(node))]

    def _operation(self, name: str, inputs: list[int]) -> int:
        return self.circuit.formula(partial(formulas.operation, self.state, name, inputs))

    def _fed(self, node: Node) -> list[int]:
        value = self.feedable(node)
        may_resize = not (is_number(value) or node.is_random or getattr(node.type, "size", None))
        if may_resize:
            raise NotLowered
        slots = self.circuit.slots(_numbers(value))
        span = slice(slots[0], slots[-1] + 1)

        kind = types.REAL if is_number(value) else types.vector_of(types.REAL, len(slots))
        is_typed = node.type.family in ("number", "vector")  # an outcome may be anything

        def load(value_of: Lookup) -> None:
            self.state.numbers[span] = value_of(node) if is_typed else kind.check(value_of(node))

        self.circuit.feeds.append(Feed([node], slots, load))
        return slots

    def inputs(self, call: Call, count: int | None = None) -> list[int]:
        """The slots of its family's inputs, or of the first few. An option that has no value counts as 0."""
        found = []
        for name in call.component.lowering[1:][:count]:
            if not isinstance(name, str):
                found += self.slots(name)
            elif name in call.arguments:
                found += self.checked(call, name)
            else:
                found += self.slots(call.component.parameters[name].default or 0.0)
        return found

    def checked(self, call: Call, name: str) -> list[int]:
        """The slots of an input. If a move could take it out of the range of its type, a term refuses that."""
        argument, wanted = unaliased(call.arguments[name]), call.component.parameters[name].type
        if not _is_among(argument, self.moving):
            return self.slots(call.checked(name, self.start.value_of))
        is_simplex = isinstance(wanted, types.SimplexType)
        if is_simplex and not isinstance(argument.type, types.SimplexType):
            raise NotLowered  # its check may rescale it
        slots, (low, high) = self.slots(argument), _range_of(wanted)
        own_low, own_high = _range_of(argument.type) if argument.is_random else (-LARGEST, LARGEST)
        if not is_simplex and (own_low < low or own_high > high):
            message = f"{call.component.name} needs {wanted} for {name}"
            for slot in slots:
                self.require("between", [slot, *self.circuit.slots([low, high])], message)
        return slots

    def require(self, constraint: str, inputs: list[int], message: str) -> None:
        """Add a term that refuses the values for which a component would raise this error."""
        holds = self._operation(constraint, inputs)
        self.circuit.requirements[self.circuit.add(densities.amount(self.state, holds))] = message

    def density(self, argument: Any) -> tuple[densities.Density, list[int]]:
        """A distribution of one number, and every slot that it reads."""
        call = unaliased(argument)
        if (family := family_of(call)) not in densities.FAMILIES:
            raise NotLowered
        if family == "mixture":
            parts = [self.density(part) for part in self.items(call.input(0))]
            own = self.checked(call, call.input_name(1))
        else:
            parts, own = [], self.inputs(call)
        made = densities.density(self.state, family, own, [part for part, _ in parts])
        return self.circuit.add(made, *made.parts), own + [slot for _, slots in parts for slot in slots]

    def items(self, vector: Any) -> list[Any]:
        if not isinstance(vector := unaliased(vector), VectorNode):
            raise NotLowered
        return vector.items

    def tree(self, argument: Any) -> HeldTree:
        """The one under any clocks."""
        node = unscaled(argument)[0]
        is_free = _is_among(node, self.moving)
        if is_free and not node.is_random:
            raise NotLowered
        start = self.start.value_of(node)
        is_timed = is_free and node.type is types.TIME_TREE
        has_choices = is_timed or len(start.topology.tips) > start.topology.degrees[-1]
        is_rearranged = bool(is_free and has_choices and not self.keeps_topology)
        if not can_hold(start, is_rearranged):
            raise NotLowered
        return once(self.circuit.trees, node, partial(HeldTree, start, is_timed, is_rearranged))

    def time_tree(self, argument: Any) -> HeldTree:
        if unscaled(argument)[1] or not (tree := self.tree(argument)).is_timed:
            raise NotLowered
        return tree

    def clocked(self, call: Call) -> Clocked:
        """The tree that a call takes."""
        tree, rates, columns, selected = self.tree(call.arguments["tree"]), [], [], []
        for each in (call, *unscaled(call.arguments["tree"])[1]):
            if (name := each.component.scales_by) not in each.arguments:
                continue
            value = self.of_one_kind(each.arguments[name])
            if isinstance(value, BranchRates):
                selected.append(each)
            elif is_number(value):
                rates += self.checked(each, name)
            else:
                columns.append(self.column(tree, each.arguments[name], partial(each.checked, name)))
        return Clocked(tree, self._operation("multiply", rates), columns, selected)

    def column(self, tree: HeldTree, argument: Any, read: Any) -> int:
        """`read` gives its values, from those of the evaluator."""
        node = unaliased(argument)
        self.feedable(node)

        def made() -> int:
            column = tree.add_column()
            self.circuit.feeds.append(
                Feed([node], [(tree, column)], lambda value_of: tree.load_column(column, read(value_of)))
            )
            return column

        return once(self.circuit.columns, (tree, node if isinstance(node, Node) else id(node)), made)

    def taxa_of(self, tree: HeldTree, call: Call) -> clades.TaxonSet:
        """Those that are the second input of a call."""
        return self._taxon_set(tree, types.TAXON_SET.check(self.constant(call.input(1))).names)

    def _taxon_set(self, tree: HeldTree, names: tuple[str, ...]) -> clades.TaxonSet:
        tips = tree.tips_of(names)

        def made() -> clades.TaxonSet:
            return self.circuit.add(clades.taxon_set(self.state, tree.kernel, tips), tree)

        return once(self.circuit.shared, (tree, frozenset(tips)), made)

    def selection(self, tree: HeldTree, chosen: Selection) -> int:
        """Its column among the tree's. One that needs no root stays with its branches' numbers."""

        def made() -> int:
            is_mark = isinstance(chosen.which, str)
            if not (tree.is_rearranged and (chosen.needs_root or (is_mark and has_marked_clades(tree.value)))):
                return tree.add_selection(tree.value.by_number(chosen.on(tree.value)))
            if isinstance(chosen.which, str):
                raise NotLowered
            taxa, column = self._taxon_set(tree, chosen.which), tree.add_selection()
            term = self.circuit.add(clades.selection(self.state, taxa, column, chosen.clade), taxa)
            self.circuit.requirements[term] = f"the common ancestor of {chosen.which[0]} and others may be the root"
            return column

        return once(self.circuit.shared, (tree, chosen), made)


def _is_among(argument: Any, nodes: Collection[Node]) -> bool:
    return isinstance(argument, Node) and argument in nodes


def _numbers(value: Any) -> list[float]:
    items = [value] if items_of(value) is None else list(items_of(value) or ())
    if not (items and all(map(is_number, items))):
        raise NotLowered
    return np.array(items, dtype=float).tolist()


def _range_of(kind: types.Type) -> tuple[float, float]:
    item = kind.item if isinstance(kind, types.VectorType) else kind
    if not isinstance(item, types.NumberType):
        return -LARGEST, LARGEST
    low = next(x for x in (-LARGEST, 0.0, TINIEST, 1.0) if item.allows(x))
    return low, LARGEST if item.allows(LARGEST) else 1.0
