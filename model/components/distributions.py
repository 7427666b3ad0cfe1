"""Distributions of numbers and vectors. SciPy is imported only by the methods that need it."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spforth.model import types
from spforth.model.catalogue import Arguments, component
from spforth.model.distribution import Distribution, Evidence, Template
from spforth.model.nodes import fixed_value, is_fixed
from spforth.model.slopes import Slope, difference
from spforth.model.types import Count, PositiveReal, PositiveReals, Real
from spforth.model.values import brief, items_of
from spforth.text.errors import Error
from spforth.text.limits import ITEMS

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
LARGEST_SHAPE = 1e9  # beyond this, terms cancel and leave a log-density fewer than five correct decimals


def draws_type(support: types.Type, arguments: Arguments) -> types.Type:
    if (dimension := arguments.get("dimension")) is None:
        return types.distribution_of(support)
    size = int(fixed_value(dimension)) if is_fixed(dimension) else None
    return types.distribution_of(types.vector_of(support, size))


def _log_gamma(shape: float) -> float:
    if shape > LARGEST_SHAPE:
        raise Error(f"has parameters too extreme to compute its density: shapes may add up to {LARGEST_SHAPE:g}")
    return math.lgamma(shape)


def _power_term(exponent: Any, log_x: Any) -> Any:
    """The log of x to a power, where 0 to the power 0 is 1."""
    if isinstance(exponent, float) and exponent:
        return exponent * log_x
    return np.where(exponent == 0, 0.0, exponent * log_x)


@dataclass(frozen=True)
class Scalar(Distribution):
    """A distribution of one number, or of a vector of independent draws."""

    dimension: Count | None = field(default=None, kw_only=True)

    @abstractmethod
    def log_pdf(self, x: Any) -> Any:
        """The formula, for numbers or arrays within the bounds."""

    def log_pdf_slope(self, x: Any) -> Any:
        return np.vectorize(lambda number: difference(self.log_density, float(number)), [float])(x)

    @abstractmethod
    def cdf(self, x: float) -> float: ...

    @abstractmethod
    def quantile(self, share: float) -> float: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Independent numbers, which may have been rounded to a bound."""

    @classmethod
    def infer(cls, arguments: Arguments) -> types.Type:
        return draws_type(cls.support, arguments)

    @property
    def item_prior(self) -> "Scalar":
        return self

    def accept(self, value: Any) -> Any:
        if self.dimension is None and (type(value) is float or items_of(value) is None):
            return types.REAL.check(value)
        return types.vector_of(types.REAL, self.dimension).check(value)

    def log_pdfs(self, x: Any) -> Any:
        """Minus infinity outside the support, and at an end of it where the density is unbounded."""
        lower, upper = self.bounds
        logs = self.log_pdf(x)
        return np.where((x >= lower) & (x <= upper) & (logs < math.inf), logs, -math.inf)

    def log_density(self, value: Any) -> float:
        lower, upper = self.bounds
        if isinstance(value, float) and lower < value < upper:
            return float(self.log_pdf(value))
        return float(self.log_pdfs(np.asarray(value)).sum())

    def value_slope(self, value: Any) -> Slope:
        slope = self.log_pdf_slope(value)
        return float(slope) if isinstance(value, float) else slope

    def default(self, evidence: Evidence) -> Any:
        ITEMS.check(self.dimension or 1, "this vector")
        return self.quantile(0.5) if self.dimension is None else np.full(self.dimension, self.quantile(0.5))

    def draws(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Independent numbers. One that was rounded to a bound, where it may have no density, moves just inside."""
        ITEMS.check(size, "this vector")
        if not np.isfinite(numbers := self.sample(rng, size)).all():
            raise Error(f"cannot be drawn: {self} gave a number that is too large")
        lower, upper = self.bounds
        return np.minimum(np.maximum(numbers, math.nextafter(lower, upper)), math.nextafter(upper, lower))

    def draw(self, rng: np.random.Generator, template: Template) -> Any:
        if self.dimension:
            return self.draws(rng, self.dimension)
        observed = items_of(template.value)
        return float(self.draws(rng, 1)[0]) if observed is None else self.draws(rng, len(observed))

    def explain(self, value: Any) -> str:
        index = int(np.argmin(self.log_pdfs(np.atleast_1d(value))))
        x, (lower, upper) = float(np.atleast_1d(value)[index]), self.bounds
        subject = brief(x) if isinstance(value, float) else f"item {index}, {brief(x)},"
        if lower < x < upper:
            return f"{subject} has a density of zero under {self}"
        side = "at the edge of" if x in self.bounds else "outside"
        return f"{subject} is {side} the support of {self}, which runs from {lower:g} to {upper:g}"


@component(lowering=("normal", "mean", "sd"))
@dataclass(frozen=True)
class Normal(Scalar):
    """The normal distribution, by its standard deviation.

    log f = -log sd - log(2 pi) / 2 - (x - mean)^2 / (2 sd^2)
    """

    support = types.REAL
    mean: Real
    sd: PositiveReal

    def log_pdf(self, x: Any) -> Any:
        distance = (x - self.mean) / self.sd
        return -math.log(self.sd) - LOG_ROOT_TWO_PI - 0.5 * distance * distance

    def log_pdf_slope(self, x: Any) -> Any:
        return (self.mean - x) / self.sd / self.sd

    @property
    def spread(self) -> float:
        return self.sd

    def cdf(self, x: float) -> float:
        return 0.5 * math.erfc((self.mean - x) / (self.sd * math.sqrt(2)))

    def quantile(self, share: float) -> float:
        from statistics import NormalDist

        return self.mean + self.sd * NormalDist().inv_cdf(share)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.normal(self.mean, self.sd, size)


@component(lowering=("lognormal", "meanlog", "sdlog"))
@dataclass(frozen=True)
class LogNormal(Scalar):
    """A positive number whose logarithm is normal.

    log f = that of log x under `meanlog sdlog Normal`, minus log x
    """

    support = types.POSITIVE
    meanlog: Real
    sdlog: PositiveReal

    def log_pdf(self, x: Any) -> Any:
        distance = ((log_x := np.log(x)) - self.meanlog) / self.sdlog
        return -math.log(self.sdlog) - LOG_ROOT_TWO_PI - 0.5 * distance * distance - log_x

    def log_pdf_slope(self, x: Any) -> Any:
        return ((self.meanlog - np.log(x)) / self.sdlog / self.sdlog - 1) / x

    def cdf(self, x: float) -> float:
        return Normal(self.meanlog, self.sdlog).cdf(math.log(x)) if x > 0 else 0

    def quantile(self, share: float) -> float:
        return float(np.exp(Normal(self.meanlog, self.sdlog).quantile(share)))

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.lognormal(self.meanlog, self.sdlog, size)


@component(lowering=("exponential", "rate"))
@dataclass(frozen=True)
class Exponential(Scalar):
    """The waiting time to an event that happens at a constant rate; its mean is 1 / rate.

    log f = log rate - rate x
    """

    support = types.POSITIVE
    rate: PositiveReal

    def log_pdf(self, x: Any) -> Any:
        return math.log(self.rate) - self.rate * x

    def log_pdf_slope(self, x: Any) -> Any:
        return 0 * x - self.rate

    def cdf(self, x: float) -> float:
        return -math.expm1(-self.rate * max(x, 0))

    def quantile(self, share: float) -> float:
        return -math.log1p(-share) / self.rate

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_exponential(size) / self.rate


@component(lowering=("gamma", "shape", "rate"))
@dataclass(frozen=True)
class Gamma(Scalar):
    """The gamma distribution, by its rate; its mean is shape / rate.

    log f = shape log rate - lgamma(shape) + (shape - 1) log x - rate x
    """

    support = types.POSITIVE
    shape: PositiveReal
    rate: PositiveReal

    def log_pdf(self, x: Any) -> Any:
        constant = self.shape * math.log(self.rate) - _log_gamma(self.shape)
        return constant + _power_term(self.shape - 1, np.log(x)) - self.rate * x

    def log_pdf_slope(self, x: Any) -> Any:
        return _power_term(self.shape - 1, np.reciprocal(x)) - self.rate

    def cdf(self, x: float) -> float:
        from scipy.special import gammainc

        return float(gammainc(self.shape, self.rate * max(x, 0)))

    def quantile(self, share: float) -> float:
        from scipy.special import gammaincinv

        return float(gammaincinv(self.shape, share) / self.rate)

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.standard_gamma(self.shape, size) / self.rate


@component(lowering=("beta", "alpha", "beta"))
@dataclass(frozen=True)
class Beta(Scalar):
    """A probability whose mean is alpha / (alpha + beta).

    log f = (alpha - 1) log x + (beta - 1) log(1 - x) - log B(alpha, beta)
    """

    support = types.PROBABILITY
    alpha: PositiveReal
    beta: PositiveReal

    def log_pdf(self, x: Any) -> Any:
        constant = _log_gamma(self.alpha + self.beta) - _log_gamma(self.alpha) - _log_gamma(self.beta)
        return constant + _power_term(self.alpha - 1, np.log(x)) + _power_term(self.beta - 1, np.log1p(-x))

    def log_pdf_slope(self, x: Any) -> Any:
        return _power_term(self.alpha - 1, np.reciprocal(x)) - _power_term(self.beta - 1, np.reciprocal(1 - x))

    def cdf(self, x: float) -> float:
        from scipy.special import betainc

        return float(betainc(self.alpha, self.beta, min(max(x, 0), 1)))

    def quantile(self, share: float) -> float:
        from scipy.special import betaincinv

        return float(betaincinv(self.alpha, self.beta, share))

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.beta(self.alpha, self.beta, size)


@component(lowering=("uniform", "lower", "upper"))
@dataclass(frozen=True)
class Uniform(Scalar):
    """Any number between two bounds, both included.

    log f = -log(upper - lower)
    """

    support = types.REAL
    lower: Real
    upper: Real

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise Error(f"Uniform needs lower below upper, but got {brief(self.lower)} and {brief(self.upper)}")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def _log_width(self) -> float:
        width = self.upper - self.lower
        return math.log(width) if width < math.inf else math.log(self.upper / 2 - self.lower / 2) + math.log(2)

    def margins(self, value: Any) -> list[float]:
        return [np.min(value, initial=self.upper) - self.lower, self.upper - np.max(value, initial=self.lower)]

    def log_pdf(self, x: Any) -> Any:
        return 0 * x - self._log_width

    def log_pdf_slope(self, x: Any) -> Any:
        return 0 * x

    def cdf(self, x: float) -> float:
        return min(max((x - self.lower) / (self.upper - self.lower), 0), 1)

    def quantile(self, share: float) -> float:
        return self.lower * (1 - share) + self.upper * share

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.quantile(0.5) + rng.uniform(-1, 1, size) * (self.upper / 2 - self.lower / 2)


@component(lowering=("dirichlet", "alpha"))
@dataclass(frozen=True)
class Dirichlet(Distribution):
    """Proportions that sum to 1; their means are in the ratios of alpha.

    log f = lgamma(sum alpha) - sum lgamma(alpha[i]) + sum (alpha[i] - 1) log x[i]
    """

    support = types.SIMPLEX
    alpha: PositiveReals

    def __post_init__(self) -> None:
        if not len(self.alpha):
            raise Error("Dirichlet needs at least one item in alpha")

    @classmethod
    def infer(cls, arguments: Arguments) -> types.Type:
        return types.distribution_of(types.SIMPLEX.sized(getattr(types.type_of(arguments["alpha"]), "size", None)))

    @property
    def is_exchangeable(self) -> bool:
        return not np.ptp(self.alpha)

    def accept(self, value: Any) -> np.ndarray:
        return self._sized.check(value)

    @cached_property
    def _sized(self) -> types.Type:
        return types.SIMPLEX.sized(len(self.alpha))

    def log_density(self, value: np.ndarray) -> float:
        alpha = self.alpha.tolist()
        constant = _log_gamma(sum(alpha)) - sum(map(_log_gamma, alpha))
        terms = [(each - 1) * math.log(x) if x else -math.inf for each, x in zip(alpha, value.tolist()) if each != 1]
        return constant + sum(terms)

    def value_slope(self, value: np.ndarray) -> Slope:
        return _power_term(self.alpha - 1, 1 / value)

    def default(self, evidence: Evidence) -> np.ndarray:
        return self.alpha / self.alpha.sum()

    def draw(self, rng: np.random.Generator, template: Template) -> np.ndarray:
        if not np.isfinite(self.alpha.sum()):
            raise OverflowError
        return np.maximum(rng.dirichlet(self.alpha), math.ulp(0))  # a share rounded to 0 would have no density

    def explain(self, value: np.ndarray) -> str:
        return f"item {np.argmax((value == 0) & (self.alpha != 1))} is 0, at the edge of the support of Dirichlet"
