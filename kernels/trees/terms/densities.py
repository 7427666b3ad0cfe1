"""Distributions of numbers, and the terms that apply them to slots."""

import math
from collections.abc import Callable, Sequence

from spforth.kernels.compiled.linking import compiled
from spforth.kernels.trees.scope import Dependent, State, Term, follow_nothing

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Density(Dependent):
    """Its arguments are its parameters."""

    log_pdf: Callable[["Density", float], float]
    parts: Sequence["Density"]  # of a mixture


class Draws(Term):
    """Its arguments are independent draws."""

    density: Density


def density(state: State, family: str, inputs: Sequence[int], parts: Sequence[Density] = ()) -> Density:
    return Density(state, inputs, follow=follow_nothing, log_pdf=FAMILIES[family], parts=parts)


def draws(state: State, inputs: Sequence[int], of: Density) -> Draws:
    return Draws(state, inputs, follow=follow_nothing, compute=_sum_of_draws, density=of)


def amount(state: State, slot: int) -> Term:
    return Term(state, [slot], follow=follow_nothing, compute=_amount)


def dirichlet(state: State, shares: Sequence[int], alphas: Sequence[int]) -> Term:
    return Term(state, [*shares, *alphas], follow=follow_nothing, compute=_dirichlet)


@compiled
def _sum_of_draws(term: Draws) -> float:
    total = 0.0
    for x in term.arguments:
        total += term.density.log_pdf(term.density, x)
    return total


@compiled
def _amount(term: Term) -> float:
    return term.arguments[0]


@compiled
def times_log(exponent: float, x: float) -> float:
    """The log of x to a power, where 0 to the power 0 is 1."""
    return exponent * math.log(x) if exponent != 0 else 0.0


@compiled
def _dirichlet(term: Term) -> float:
    size, total, alphas = len(term.arguments) // 2, 0.0, 0.0
    for index in range(size):
        share, alpha = term.arguments[index], term.arguments[size + index]
        total += times_log(alpha - 1, share) - math.lgamma(alpha)
        alphas += alpha
    return total + math.lgamma(alphas)


@compiled
def _log_normal_pdf(x: float, mean: float, sd: float) -> float:
    distance = (x - mean) / sd
    return -math.log(sd) - LOG_ROOT_TWO_PI - distance * distance / 2


@compiled
def normal(of: Density, x: float) -> float:
    return _log_normal_pdf(x, of.arguments[0], of.arguments[1])


@compiled
def lognormal(of: Density, x: float) -> float:
    return _log_normal_pdf(math.log(x), of.arguments[0], of.arguments[1]) - math.log(x) if x > 0 else -math.inf


@compiled
def lognormal_by_mean(of: Density, x: float) -> float:
    mean, sdlog = of.arguments[0], of.arguments[1]
    return _log_normal_pdf(math.log(x / mean), -sdlog * sdlog / 2, sdlog) - math.log(x) if x > 0 else -math.inf


@compiled
def exponential(of: Density, x: float) -> float:
    rate = of.arguments[0]
    return math.log(rate) - rate * x if x >= 0 else -math.inf


@compiled
def exponential_by_mean(of: Density, x: float) -> float:
    mean = of.arguments[0]
    return -math.log(mean) - x / mean if x >= 0 else -math.inf


@compiled
def gamma(of: Density, x: float) -> float:
    shape, rate = of.arguments[0], of.arguments[1]
    if x < 0:
        return -math.inf
    return shape * math.log(rate) - math.lgamma(shape) + times_log(shape - 1, x) - rate * x


@compiled
def beta(of: Density, x: float) -> float:
    a, b = of.arguments[0], of.arguments[1]
    if not 0 <= x <= 1:
        return -math.inf
    return math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b) + times_log(a - 1, x) + times_log(b - 1, 1 - x)


@compiled
def uniform(of: Density, x: float) -> float:
    lower, upper = of.arguments[0], of.arguments[1]
    return -math.log(upper / 2 - lower / 2) - math.log(2) if lower <= x <= upper else -math.inf


@compiled
def log_sum(first: float, second: float) -> float:
    """Of two numbers that are given by their logs."""
    larger = max(first, second)
    return larger + math.log1p(math.exp(-abs(first - second))) if larger > -math.inf else larger


@compiled
def mixture(of: Density, x: float) -> float:
    total = -math.inf
    for index in range(len(of.parts)):
        part = of.parts[index]
        total = log_sum(total, math.log(of.arguments[index]) + part.log_pdf(part, x))
    return total


FAMILIES = {
    "normal": normal,
    "lognormal": lognormal,
    "lognormal by mean": lognormal_by_mean,
    "exponential": exponential,
    "exponential by mean": exponential_by_mean,
    "gamma": gamma,
    "beta": beta,
    "uniform": uniform,
    "mixture": mixture,
}
