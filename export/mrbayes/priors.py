"""MrBayes' menu of priors. Each parameter is a constant, or a variable whose prior has constant arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis, number
from spforth.export.partitions import chosen_call
from spforth.export.reading import Inexpressible, call_of, underlying
from spforth.model.nodes import Variable, is_fixed


@dataclass(frozen=True, eq=False)
class Role:
    noun: str
    link: str  # as `link` and `unlink` know it; `prset` adds "pr"
    start: str  # as `startvals` knows it
    column: str  # as the trace has it
    menu: dict[str, str]  # MrBayes' name for each distribution
    is_odds: bool = False  # the prior is on x / (1 + x)
    limits: tuple[float, float] = (0, np.inf)  # of a constant, or a Uniform


DIRICHLET = {"Dirichlet": "dirichlet"}
POSITIVE = {"Exponential": "exponential", "Uniform": "uniform"}
KAPPA = Role("kappa", "tratio", "Tratio", "kappa", {"Beta": "beta"}, is_odds=True, limits=(0, 1000))
OMEGA = Role("omega", "omega", "Omega", "omega", {"Beta": "dirichlet"}, is_odds=True)
RATES = Role("the rates of GTR", "revmat", "Revmat", "r(...)", DIRICHLET, limits=(1e-4, 1))
FREQUENCIES = Role("frequencies", "statefreq", "Pi", "pi(...)", DIRICHLET)
SHAPE = Role("the gamma shape", "shape", "Alpha", "alpha", POSITIVE, limits=(0, 100))
INVARIANT = Role("the invariant proportion", "pinvar", "Pinvar", "pinvar", {"Uniform": "uniform"}, limits=(0, 1))
LENGTHS = Role("branch lengths", "brlens", "V", "TL", POSITIVE, limits=(0, 100))
SHARES = Role("the rates of partitions", "ratemultiplier", "Ratemultiplier", "m", DIRICHLET)


@dataclass(frozen=True)
class Setting:
    role: Role
    prior: str
    variable: Variable | None = None
    start: str = ""


def listed(values: Any) -> str:
    """MrBayes reads no + in an exponent."""
    return "(" + ",".join(map(number, np.ravel(values).tolist())).replace("e+", "e") + ")"


def from_menu(analysis: Analysis, role: Role, distribution: Any, scale: float = 1) -> str:
    """`scale` is how many of MrBayes' units make one of the model's."""
    call = chosen_call(distribution)
    word, prior = call.component.name, analysis.value(call)
    arguments = [getattr(prior, parameter.keyword) for parameter in call.component.signatures[0]]
    if word == "Beta" and arguments == [1, 1] and "Uniform" in role.menu:
        word, arguments = "Uniform", [0, 1]
    elif word == "Uniform" and arguments == [0, 1] and role.is_odds:
        word, arguments = "Beta", [1, 1]
    if word not in role.menu:
        raise Inexpressible(f"its prior for {role.noun} is {_choices(role)}, not {word}", word=word)
    if not call.fixed:
        raise Inexpressible("the arguments of its priors are constants")
    if word == "Uniform" and not role.limits[0] <= arguments[0] < arguments[1] * scale <= role.limits[1]:
        raise Inexpressible(f"its Uniform for {role.noun} must lie between {role.limits[0]} and {role.limits[1]}")
    if word == "Uniform" and role is LENGTHS and arguments[0]:
        raise Inexpressible("its Uniform for branch lengths must start at 0")
    return role.menu[word] + listed(np.multiply(arguments, 1 / scale if word == "Exponential" else scale))


def _choices(role: Role) -> str:
    return f"a Beta on {role.noun} / (1 + {role.noun})" if role.is_odds else " or ".join(role.menu)


def _proportion(analysis: Analysis, odds: Any) -> Variable | None:
    """The p of p / (1 - p)."""
    quotient = call_of(odds, "/")
    if quotient and (rest := call_of(quotient.arguments["b"], "-")):
        p, one = analysis.unknown(quotient.arguments["a"]), rest.arguments["a"]
        if is_fixed(one) and analysis.value(one) == 1 and underlying(rest.arguments["b"]) is p:
            return p
    return None


def setting(analysis: Analysis, role: Role, value: Any) -> Setting:
    start = analysis.value(value)
    if is_fixed(value):
        numbers = np.divide(start, np.sum(start) if role.menu is DIRICHLET else 1)
        if not role.limits[0] <= numbers.min() <= numbers.max() <= role.limits[1]:
            raise Inexpressible(f"it keeps {role.noun} between {role.limits[0]} and {role.limits[1]}")
        return Setting(role, "fixed" + ("(equal)" if role is FREQUENCIES and not np.ptp(numbers) else listed(numbers)))
    variable = analysis.unknown(value)
    if role.is_odds and variable:
        word = chosen_call(variable.definition).component.name
        hint = f'write 1 1 Beta "p" ~, and for {role.noun} "p" var 1 "p" var - /'
        why = f"its prior for {role.noun} is {_choices(role)}, not {word} on {role.noun} itself"
        raise Inexpressible(why, hint, word).refusal(variable, analysis.engine)
    if not (variable := _proportion(analysis, value) if role.is_odds else variable):
        raise Inexpressible(f"it has no arithmetic, and for {role.noun} takes a constant or {_choices(role)}")
    with analysis.blaming(variable):
        return Setting(role, from_menu(analysis, role, variable.definition), variable, listed(start))
