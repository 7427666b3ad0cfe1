"""What every writer needs to know about a graph."""

import inspect
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from spforth.model import types
from spforth.model.catalogue import CATALOGUE
from spforth.model.components.clocks import SCALED_TREE
from spforth.model.graph import ModelGraph
from spforth.model.nodes import COUNTED, Call, Node, Variable, VectorNode, fixed_value, is_fixed, unaliased
from spforth.model.values import brief, items_of
from spforth.text.errors import Error, warn

IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
CLOCKS = ("StrictClock", SCALED_TREE.name)
DISCRETE = ("tables", "chains", "variation")  # groups of components that no format has
ELEMENTS = ("vectorElement", "matrixElement")
SITE_RATE_MODELS = ("DiscreteGamma", "DiscreteGammaVector", "InvariantSites", "FreeRates")


class Refusal(Error):
    """An export that fails at one variable, and perhaps for want of one word."""

    variable: Variable
    word: str


class Inexpressible(Exception):
    """Something that a format cannot say. The message completes 'cannot export "x" to FORMAT: '."""

    def __init__(self, why: str, hint: str = "", word: str = "") -> None:
        super().__init__(why)
        self.hint, self.word = hint, word

    def refusal(self, variable: Variable, format: str) -> Error:
        error = Refusal(f"cannot export {brief(variable.name)} to {format}: {self}", variable.origin, self.hint)
        error.variable, error.word = variable, self.word
        return error


def warn_about(variable: Variable, loss: str, hint: str = "") -> None:
    warn(f"{brief(variable.name)} {loss}", variable.origin, hint)


def as_identifier(wish: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", wish) if not unicodedata.combining(c))
    stem = re.sub(r"[^A-Za-z0-9_]+", "_", unaccented)
    return stem if stem.strip("_") and not stem[0].isdigit() else "x" + stem.rstrip("_")


class Identifiers:
    """Unique names. A variable keeps its own if that is legal, and a fresh one has ASCII letters, digits and _."""

    def __init__(
        self, variables: Iterable[Variable], reserved: Iterable[str] = (), legal: re.Pattern[str] = IDENTIFIER
    ) -> None:
        self._taken = dict.fromkeys(reserved, 1)  # each with the last number that was added to it
        variables = list(variables)
        self.of = {v: v.name for v in variables if legal.fullmatch(v.name) and v.name not in self._taken}
        self._taken |= dict.fromkeys(self.of.values(), 1)
        self.changed = {variable: self.fresh(variable.name) for variable in variables if variable not in self.of}
        self.of |= self.changed

    def fresh(self, wish: str) -> str:
        return self.unique(as_identifier(wish))

    def unique(self, stem: str) -> str:
        name = stem
        while name in self._taken:
            self._taken[stem] += 1
            name = f"{stem}_{self._taken[stem]}"
        self._taken[name] = 1
        return name

    def warn_of_changes(self, format: str) -> None:
        for variable, name in self.changed.items():
            warn_about(variable, f"is no name in {format}, and is written as {name}")


def translate_nodes(graph: ModelGraph, format: str, add: Callable[[Node, Variable], None]) -> None:
    """Give `add` each node, parents first, with the first variable that it helps to define. That takes any blame."""
    order = graph.ordered()
    owners: dict[Node, Variable] = {}
    for node in reversed(order):
        users = (owners[child] for child in graph.network.successors(node))
        owners[node] = node if isinstance(node, Variable) else min(users, key=lambda user: user.serial)
    for node in order:
        try:
            if isinstance(node, Call) and node.component.group in DISCRETE:
                outer = call_of(owners[node].definition, *CATALOGUE)
                raise Inexpressible(
                    f"it has no {(outer if outer and outer.component.group in DISCRETE else node).component.name}"
                )
            if node.type is types.TERM:
                word = node.component.name if isinstance(node, Call) else "terms"
                raise Inexpressible(f"it has no {word}", "a constraint such as Bounded can be exported")
            add(node, owners[node])
        except Inexpressible as fault:
            raise fault.refusal(owners[node], format) from None
        except Error as error:
            raise error.at(owners[node].origin) from None


def underlying(value: Any) -> Any:
    """What a value is, past other names for it and past being picked from a vector that was written out."""
    found = value = unaliased(value)
    indices: list[Any] = []  # those still to be applied, the next one last
    while True:
        if isinstance(value, Call) and value.component.name in ELEMENTS:
            value, *picks = value.arguments.values()
            indices += reversed(picks)
        elif not indices:
            return value
        elif isinstance(value, VectorNode) and is_fixed(indices[-1]):
            if not 0 <= (index := int(fixed_value(indices.pop()))) < len(value.items):
                raise Error(f"there is no item {index} among {len(value.items)}", found.origin)
            value = value.items[index]
        else:
            return found
        value = unaliased(value)


def call_of(value: Any, *components: str) -> Call | None:
    """The call that a value is or names, if it is to one of these components."""
    call = underlying(value)
    return call if isinstance(call, Call) and call.component.name in components else None


def keywords(call: Call, rule: Callable[..., Any]) -> dict[str, Any]:
    """A call's arguments under their Python names. One that the rule does not take is refused, never dropped."""
    found = {}
    for name, argument in call.arguments.items():
        if (keyword := call.component.parameters[name].keyword) not in _parameters(rule):
            raise Inexpressible(f"it has no place for the {name} of {call.component.name}")
        found[keyword] = argument
    return found


@lru_cache
def _parameters(rule: Callable[..., Any]) -> frozenset[str]:
    return frozenset(inspect.signature(rule).parameters)


def written_items(vector: Any) -> list[Any] | None:
    """The items of a vector that is known or was written out."""
    if isinstance(written := underlying(vector), VectorNode):
        return written.items
    items = items_of(fixed_value(vector)) if is_fixed(vector) else None
    return None if items is None else list(items)


def is_known_data(value: Any) -> bool:
    """Whether a value can be exported as it stands, whatever computed it."""
    if not isinstance(value, Node):
        return True
    if not value.fixed:
        return False
    kind = types.type_of(underlying(value)) if value.type == types.ANY else value.type
    while isinstance(kind, types.VectorType):
        kind = kind.item
    if kind == types.ANY and isinstance(vector := underlying(value), VectorNode):
        return not any(_is_model(types.type_of(item)) for item in vector.items)
    return not _is_model(kind)


def _is_model(kind: types.Type) -> bool:
    return kind.family == "distribution" or kind in (types.Q_MATRIX, types.SITE_RATES, *COUNTED)


def repetitions(variable: Variable) -> int | None:
    """How many independent draws a distribution of one number makes because a vector was observed."""
    distribution = types.type_of(variable.definition)
    if getattr(distribution, "support", distribution).family != "number":
        return None
    given = variable.observed or variable.initial
    items = items_of(fixed_value(given.value)) if given else None
    return None if items is None else len(items)


@dataclass
class ClockedTree:
    """A tree in units of time, and the rates that multiply its lengths."""

    tree: Any
    rates: list[Any] = field(default_factory=list)  # one number for all branches
    branch_rates: list[Any] = field(default_factory=list)  # vectors


def without_clocks(tree: Any) -> ClockedTree:
    found = ClockedTree(tree)
    while clock := call_of(found.tree, *CLOCKS):
        found.tree = clock.arguments["tree"]
        if clock.component is SCALED_TREE:
            found.branch_rates.append(clock.arguments["rates"])
        else:
            found.rates.append(clock.arguments["rate"])
    return found
