"""The marginal likelihood, by stepping stones from the posterior down to the prior.

Each step is judged at its middle, from the draws on either side. As it is a ratio, the prior need not be normalised.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spforth.inference.sample.chain import Outcome, Segment
from spforth.inference.sample.storing import Stored
from spforth.inference.sample.tally import health
from spforth.text.errors import Error

STEP = 0.7  # in the power, times the spread of the log-likelihood there
MOST_STONES = 5000
# Times the effective size, the draws at each power. A wider spread makes more stones, so each then has fewer.
MOST_DRAWS, ALL_DRAWS = 4, 9
FEWEST_SWEEPS = 50


@dataclass(frozen=True)
class Stones:
    """The way down so far, as plain data for a checkpoint."""

    size: float  # the effective size that the run was to reach
    sweeps: int  # of each chain, at each power
    chains: list[Stored]
    power: float | None = 1.0  # the next; there is none after 0
    above: float = 1.0  # the one before it
    count: int = 0
    total: float = 0.0
    variance: float = 0.0

    @classmethod
    def at_posterior(cls, chains: list[Stored], size: float, spread: float) -> "Stones":
        """`spread` is that of the run's log-likelihood."""
        draws = size * min(MOST_DRAWS, ALL_DRAWS / max(spread, 1))
        return cls(size, max(FEWEST_SWEEPS, math.ceil(draws / len(chains))), chains)

    def segments(self) -> list[Segment]:
        if self.count == MOST_STONES:
            raise Error("the marginal likelihood cannot be found: the likelihood varies too much under the prior")
        return [Segment(chain, self.sweeps, self.power) for chain in self.chains]

    def stepped(self, power: float, outcomes: Sequence[Outcome]) -> "Stones":
        logs = np.array([outcome.likelihoods for outcome in outcomes])
        spread = float(logs[np.isfinite(logs)].std())
        below = 0.0 if power * spread < STEP / 2 else max(power - STEP / spread, power / 2)
        rise, up = _mean_raised(logs, (self.above - power) / 2)
        fall, down = _mean_raised(logs, (below - power) / 2)
        errors = health([""], (up - down)[None], by_rank=False)
        return replace(
            self,
            chains=[outcome.chain for outcome in outcomes],
            power=below if power else None,
            above=power,
            count=self.count + 1,
            total=self.total + rise - fall,
            variance=self.variance + (float((up - down).var()) / errors[0].ess if errors else 0),
        )

    def estimate(self) -> dict[str, float]:
        return {"mean": self.total, "se": math.sqrt(self.variance)}


def _mean_raised(logs: np.ndarray, exponent: float) -> tuple[float, np.ndarray]:
    """The log of the mean of a power of the likelihood, and each draw's over that mean."""
    logs = exponent * logs if exponent else np.zeros(logs.shape)
    ratios = np.exp(logs - logs.max())
    return float(logs.max() + math.log(ratios.mean())), ratios / ratios.mean()
