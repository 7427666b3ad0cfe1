"""MrBayes' menu of priors. Each parameter is a constant, or a variable whose prior has constant arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spforth.export.analysis import Analysis, number
from spforth.export.partitions import chosen_call
from spforth.export.ranges import share_outside
from spforth.export.reading import Inexpressible, call_of, underlying
from spforth.model.nodes import Variable, is_fixed
from spforth.model.values import brief


@dataclass(frozen=True, eq=False)
class Role:
    noun: str
    link: str  # as `link` and `unlink` know it; `prset` adds "pr"
    start: str  # as `startvals` knows it
    column: str  # as the trace has it
    menu: dict[str, str]  # MrBayes' name for each distribution
    sampled: tuple[float, float]  # the range in which its moves keep a variable, or each of its items
    limits: tuple[float, float] = (0, np.inf)  # of a constant, or a Uniform
    weights: tuple[float, float] = (0, np.inf)  # the limits of the arguments of a Beta or a Dirichlet
    is_odds: bool = False  # the prior is on x / (1 + x), and that is the variable


NEGLIGIBLE = 0.001  # of a prior
DIRICHLET = {"Dirichlet": "dirichlet"}
POSITIVE = {"Exponential": "exponential", "Uniform": "uniform"}
SHARE, SHAPES, WEIGHTS = (1e-6, 1 - 1e-6), (1e-5, 100), (1e-4, 1e4)
KAPPA = Role("kappa", "tratio", "Tratio", "kappa", {"Beta": "beta"}, SHARE, (0, 1000), WEIGHTS, is_odds=True)
OMEGA = Role("omega", "omega", "Omega", "omega", {"Beta": "dirichlet"}, (0, 1), (0, 1000), is_odds=True)
RATES = Role("the rates of GTR", "revmat", "Revmat", "r(...)", DIRICHLET, SHARE, (1e-4, 1), WEIGHTS)
FREQUENCIES = Role("frequencies", "statefreq", "Pi", "pi(...)", DIRICHLET, SHARE)
SHAPE = Role("the gamma shape", "shape", "Alpha", "alpha", POSITIVE, SHAPES, SHAPES)
INVARIANT = Role("the invariant proportion", "pinvar", "Pinvar", "pinvar", {"Uniform": "uniform"}, (0, 1), (0, 1))
LENGTHS = Role("branch lengths", "brlens", "V", "TL", POSITIVE, (1e-8, 100), (0, 100))
SHARES = Role("the rates of partitions", "ratemultiplier", "Ratemultiplier", "m", DIRICHLET, SHARE, weights=WEIGHTS)


@dataclass(frozen=True)
class Setting:
    role: Role
    prior: str
    variable: Variable | None = None
    start: str = ""


def listed(values: Any) -> str:
    """MrBayes reads no + in an exponent."""
    return "(" + ",".join(map(number, np.ravel(values).tolist())).replace("e+", "e") + ")"


def from_menu(analysis: Analysis, role: Role, variable: Variable, distribution: Any, scale: float = 1) -> str:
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
    if word == "Uniform":
        lower, upper = np.multiply(arguments, scale)
        if lower and role is LENGTHS:
            raise Inexpressible("its Uniform for branch lengths must start at 0")
        if lower < 0 or not role.limits[0] < upper <= role.limits[1]:
            raise Inexpressible(f"its Uniform for {role.noun} must lie {_between(role.limits)}")
        arguments = [max(lower, role.limits[0]), upper]
    elif word == "Exponential":
        arguments = [prior.rate / scale]
    elif not role.weights[0] <= np.min(arguments) <= np.max(arguments) <= role.weights[1]:
        raise Inexpressible(f"the arguments of its {word} for {role.noun} must lie {_between(role.weights)}")
    if (cut := share_outside(prior, *np.divide(role.sampled, scale))) > NEGLIGIBLE:
        subject = f"{role.noun} / (1 + {role.noun})" if role.is_odds else role.noun
        analysis.lose(
            variable, f"loses {cut:.1%} of its prior in MrBayes, which keeps {subject} {_between(role.sampled)}"
        )
    return role.menu[word] + listed(arguments)


def _between(limits: tuple[float, float]) -> str:
    return f"between {limits[0]:g} and {limits[1]:g}"


def start_of(analysis: Analysis, role: Role, variable: Variable) -> Any:
    """From outside its range, MrBayes refuses to start, or its moves never return."""
    start = analysis.value(variable)
    if np.array_equal(inside := np.clip(start, *role.sampled), start):
        return start
    if role.menu is DIRICHLET:  # several items at the limit would stall its moves too
        inside = np.clip(analysis.value(variable.definition).default(tuple), *role.sampled)
        inside /= inside.sum()
    analysis.lose(variable, f"starts from {brief(inside.tolist())} in MrBayes, which keeps it {_between(role.sampled)}")
    return inside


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
    if is_fixed(value):
        given = analysis.value(value)
        numbers = np.divide(given, np.sum(given) if role.menu is DIRICHLET else 1)
        if not role.limits[0] <= numbers.min() <= numbers.max() <= role.limits[1]:
            raise Inexpressible(f"it keeps {role.noun} {_between(role.limits)}")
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
        prior = from_menu(analysis, role, variable, variable.definition)
    start = start_of(analysis, role, variable)
    return Setting(role, prior, variable, listed(start / (1 - start) if role.is_odds else start))
