"""A word for each component of the catalogue."""

from collections.abc import Sequence
from typing import Any

import spforth.model.components  # noqa: F401  (fills the catalogue)
from spforth.forth.code import Effect, Word
from spforth.forth.dictionary import BUILT_IN
from spforth.forth.fusion import COMPARISONS
from spforth.forth.interpreter import Forth
from spforth.forth.machine import Machine
from spforth.model import types
from spforth.model.building import apply, choose_signature
from spforth.model.catalogue import CATALOGUE, Component
from spforth.model.nodes import COUNTED

OPERATORS = {name: name for name in ("+", "-", "*", "/", *COMPARISONS)} | {"mod": "%"}


def component_word(component: Component) -> Word:
    def run(machine: Machine) -> None:
        signature = choose_signature(component, machine.stack)
        given = machine.peek(len(signature), component.name)
        result = apply(component, {parameter.name: x for parameter, x in zip(signature, given)}, machine.here())
        machine.drop(len(signature))
        machine.stack.append(result)
        if component.declared_type in COUNTED and isinstance(machine, Forth):
            machine.counted.append(result)

    def effect_on(items: Sequence[Any]) -> Effect | None:
        top = items[-1] if items and isinstance(items[-1], types.Type) else types.ANY
        sizes = {len(s) for s in component.signatures if not s or s[-1].type.admits(top)}
        return Effect(sizes.pop(), 1) if len(sizes) == 1 else None

    shown = " ".join(_typed(parameter.name, parameter.type) for parameter in component.signatures[0])
    single = len({len(signature) for signature in component.signatures}) == 1
    return Word(
        component.name,
        run,
        comment=" ".join(f"( {shown} -- {component.declared_type.name} )".split()),
        help="\n\n".join(filter(None, [component.help, _variations(component)])),
        group=component.group,
        effect=Effect(len(component.signatures[0]), 1) if single else None,
        effect_on=None if single else effect_on,
        result=None if component.folds else component.declared_type,
        operator=OPERATORS.get(component.name, ""),
        release=component.release,
    )


def _typed(name: str, declared: types.Type) -> str:
    return name if declared == types.ANY else f"{name}:{declared.name}"


def _variations(component: Component) -> str:
    lines = [f"Also: ( {' '.join(p.name for p in signature)} -- )" for signature in component.signatures[1:]]
    options = [_typed(p.name, p.type) + f" ({p.default})" * (p.default is not None) for p in component.options]
    return "\n".join(lines + [f"Options for `with`: {', '.join(options)}"] * bool(options))


BUILT_IN.update({name: component_word(component) for name, component in CATALOGUE.items()})
