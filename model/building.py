"""Apply components to what a program has on its stack, checking all that can be known yet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import Component, Parameter
from spforth.model.components.clocks import SCALED_TREE
from spforth.model.nodes import Call, Node, Variable, as_argument, fixed_value, is_fixed, unaliased
from spforth.model.types import Mismatch, Type
from spforth.model.values import to_stack
from spforth.text.errors import Error, listing, suggestion
from spforth.text.source import Origin


def choose_signature(component: Component, stack: Sequence[Any]) -> list[Parameter]:
    """The first way to read the top of the stack that fits; failing that, the one that fits furthest."""

    def fit(signature: list[Parameter]) -> tuple[bool, int]:
        fitting = 0
        for parameter, value in zip(reversed(signature), reversed(stack)):
            found = types.type_of(value)
            fraction = parameter.type is types.COUNT and isinstance(value, float) and not value.is_integer()
            if fraction or not parameter.type.admits(found):
                break
            fitting += 1
        return fitting == len(signature), fitting

    return max(component.signatures, key=fit) if len(component.signatures) > 1 else component.signatures[0]


def _is_unfinished(value: Any) -> bool:
    """Whether a later `with` may yet change it."""
    if isinstance(call := unaliased(value), Call) and call.component.awaits_options and call.type is types.SIMPLEX:
        return True
    return isinstance(value, Node) and isinstance(value.type, types.DistributionType)


def check_early(expected: Type, value: Any) -> None:
    """Check a constant now. Of a random value only the kind is known until it is evaluated."""
    if is_fixed(value) and not _is_unfinished(value):
        expected.check(fixed_value(value))
    elif not expected.admits(value.type):
        name = f' "{value.name}"' if isinstance(value, Variable) else ""
        unbound = isinstance(value.type, types.DistributionType)
        hint = "bind it to a name with ~, then use that name with var" if unbound else ""
        raise Mismatch(f"got the {value.type.name}{name}" if name else f"got {value.type}", hint=hint)


def apply(component: Component, given: dict[str, Any], origin: Origin | None) -> Any:
    arguments = {name: _adapted(component.parameters[name].type, x, origin) for name, x in given.items()}
    if component.folds and not any(isinstance(argument, Node) for argument in arguments.values()):
        with np.errstate(all="ignore"):
            return to_stack(component.compute({name: component.check(name, x) for name, x in arguments.items()}))
    for name, argument in arguments.items():
        try:
            check_early(component.parameters[name].type, argument)
        except Mismatch as fault:
            raise component.refusal(name, fault) from None
    call = Call(component, dict(component.revise(arguments)) if component.revise else arguments, origin)
    if call.fixed and not component.awaits_options:
        fixed_value(call)
    return call


def with_option(target: Any, name: str, value: Any, origin: Origin | None) -> Any:
    call = unaliased(target)
    if not isinstance(call, Call):
        raise Error(
            f"with needs a component, but got {types.type_of(target)}", hint='write: component value "name" with'
        )
    component = call.component
    options = [parameter.name for parameter in component.options]
    if name in call.arguments:
        raise Error(f"{component.name} already has its {name}")
    if name not in options:
        known = f"it has {listing(options)}" if options else "it has none"
        raise Error(f"{component.name} has no option {name}; {known}", hint=suggestion(name, options))
    return apply(component, call.arguments | {name: value}, call.origin or origin)


def is_relaxed_clock(value: Any) -> bool:
    found = types.type_of(value)
    return isinstance(found, types.DistributionType) and isinstance(found.support, types.BranchRatesType)


def note_named_clock(variable: Variable) -> None:
    """A copy of the clock that is still on the stack now stands for this variable."""
    if isinstance(clock := variable.definition, Call):
        if clock.stands_for and clock.stands_for.is_implicit:
            hint = "name it first, and then use its name with var"
            raise Error("this relaxed clock is in use already, so a name would make a second one", hint=hint)
        clock.stands_for = clock.stands_for or variable


def _adapted(expected: Type, value: Any, origin: Origin | None) -> Any:
    """A relaxed clock is a random variable even if it was never named, and as a tree it is the scaled tree."""
    value = as_argument(value, origin)
    if not isinstance(value, Node) or expected.family not in ("tree", "vector"):
        return value
    if is_relaxed_clock(value) and isinstance(value, Call):
        value.stands_for = value.stands_for or Variable("", "stochastic", value, value.origin)
        value = value.stands_for
    if expected.family == "tree" and isinstance(value.type, types.BranchRatesType):
        rates = unaliased(value)
        clock = unaliased(rates.definition) if isinstance(rates, Variable) else None
        if not (isinstance(clock, Call) and "tree" in clock.arguments):
            hint = 'give it to PhyloCTMC as "branchRates" with'
            raise Error("a relaxed clock that was taken out of a vector cannot serve as a tree", hint=hint)
        return Call(SCALED_TREE, {"tree": clock.arguments["tree"], "rates": value}, origin)
    return value
