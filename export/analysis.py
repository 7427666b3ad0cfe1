"""A model as an MCMC engine sees it: what counts towards the posterior, and where a chain starts."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from spforth.export.reading import (
    Inexpressible,
    as_identifier,
    call_of,
    is_known_data,
    underlying,
    warn_about,
)
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator, State
from spforth.model.graph import ModelGraph
from spforth.model.nodes import Call, Node, Variable
from spforth.model.starts import Start
from spforth.model.values import brief
from spforth.phylo import taxa
from spforth.text.errors import listing, warn

Words = Mapping[str, str]  # the components that a writer knows, each with the options that it knows


def require_known(call: Call, words: Words) -> None:
    word = call.component.name
    if word not in words:
        raise Inexpressible(f"{word} has no counterpart there", word=word)
    for option in call.component.options:
        if option.name in call.arguments and option.name not in words[word].split():
            raise Inexpressible(f"it has no place for the {option.name} of {word}")


def number(x: float) -> str:
    """In as few digits as give it exactly."""
    return repr(float(x) + 0.0).removesuffix(".0").replace("inf", "Infinity")


class Analysis:
    def __init__(self, graph: ModelGraph, engine: str, words: Words) -> None:
        self.graph, self.engine = graph, engine
        self.counted = [variable for variable in graph.variables.values() if variable.kind != "deterministic"]
        self.owners: dict[Node, Variable] = {}  # all that the posterior is computed from, each with who takes any blame
        self._losses: dict[tuple[Variable, str], str] = {}
        for variable in self.counted:
            self._survey(variable, words)
        self._evaluator, self._engine = Evaluator(graph), Engine("numpy")
        self._starts: dict[Variable, Any] = {}
        self._start_trees()
        self.state = self._evaluate()

    def _evaluate(self) -> State:
        """A value outside its prior leaves `eval` with a density of 0, but here what lies below needs a start too."""
        state = self._evaluator.evaluate(self._starts, self._engine).copy()
        if state.faults:
            raise min(state.faults.items(), key=lambda entry: entry[0].serial)[1]
        return state

    def _survey(self, variable: Variable, words: Words) -> None:
        waiting: list[tuple[Any, Variable]] = [(variable.definition, variable)]
        self.owners[variable] = variable
        while waiting:
            node, owner = waiting.pop()
            is_data = is_known_data(node) and not call_of(node, "SiteClasses", "branches")
            if is_data or node in self.owners or node.is_random:
                continue
            self.owners[node] = owner = node if isinstance(node, Variable) else owner
            if isinstance(node, Call):
                with self.blaming(owner):
                    require_known(node, words)
            waiting += [(parent, owner) for _, parent in node.parents()]

    def _start_trees(self) -> None:
        """Neither engine can start from a bare topology, or from a tree that breaks a constraint."""
        state = self._evaluator.attempt({}, self._engine).copy()
        free = [variable for variable, source in state.sources.items() if source != "observed"]
        free.sort(key=lambda variable: variable.serial)
        self._starts = Start(self._evaluator, self._engine, free, keeps_topology=False).values({})
        for tree in (variable for variable in self._starts if variable.type.family == "tree"):
            if tree in state.faults:
                self.lose(tree, "starts from its topology with other lengths, as its own do not suit its prior")
            elif self._starts[tree] is not state.values[tree]:
                broken = [constraint for constraint in state.broken.values() if constraint.clade]
                why = "lacks a clade that is required" if broken else "has an age that is out of bounds"
                self.lose(tree, f"starts from another tree in {self.engine}, as its own start {why}")

    def value(self, node: Any) -> Any:
        return self.state.value_of(node)

    def probe(self, values: Mapping[Variable, Any]) -> Callable[[Any], Any]:
        """What each node would be if some variables had other values; good until the next probe."""
        return self._evaluator.attempt(self._starts | dict(values), self._engine).value_of

    def restart(self, variable: Variable, value: Any, why: str) -> None:
        self._starts[variable] = value
        self.state = self._evaluate()
        self.lose(variable, f"starts from {brief(value)} in {self.engine}, {why}")

    def is_observed(self, variable: Variable) -> bool:
        return self.state.sources.get(variable) == "observed"

    def unknown(self, value: Any) -> Variable | None:
        """The variable that a value is, if a chain has to move it."""
        found = underlying(value)
        return found if isinstance(found, Variable) and not self.is_observed(found) else None

    @contextmanager
    def blaming(self, variable: Variable) -> Iterator[None]:
        try:
            yield
        except Inexpressible as fault:
            raise fault.refusal(variable, self.engine) from None

    def lose(self, variable: Variable, loss: str, hint: str = "") -> None:
        self._losses[variable, loss] = hint

    def taxon_names(self, users: Mapping[str, Variable], is_legal: Callable[[str], Any]) -> dict[str, str]:
        """A name for each taxon. They differ in more than case, since both engines write NEXUS."""
        kept = {taxa.key(name).lower(): name for name in reversed(list(users)) if is_legal(name)}
        names, taken = {name: name for name in kept.values()}, set(kept)
        changes: dict[Variable, list[str]] = {}
        for name in (name for name in users if name not in names):
            new = stem = as_identifier(name)[:80]
            copies = 1
            while new.lower() in taken or not is_legal(new):
                new = f"{stem}_{(copies := copies + 1)}"
            taken.add(new.lower())
            names[name] = new
            changes.setdefault(users[name], []).append(f"{name} is written as {new}")
        for variable, changed in changes.items():
            self.lose(variable, f"has taxa whose names {self.engine} cannot take: {listing(changed)}")
        return names

    def warn_of_losses(self) -> None:
        """Last of all, so that a refusal comes alone."""
        for (variable, loss), hint in self._losses.items():
            warn_about(variable, loss, hint)
        for reason in self.state.reasons():
            hint = "give it a start with init, or with --values from fit --map"
            warn(f"{self.engine} may be unable to start: {reason.message}", reason.origin, hint)
