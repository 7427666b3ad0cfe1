"""The marginal likelihood, by stepping stones from the posterior down to the prior.

Each step is judged at its middle, from the draws on either side. As it is a ratio, the prior need not be normalised.
"""

import math
from collections.abc import Callable, Iterable, Iterator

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


def marginal(
    apply: Callable[[Iterable[Segment]], Iterator[Outcome]],
    chains: list[Stored],
    size: float,
    widest: float,
    tell: Callable[[str], None],
) -> dict[str, float]:
    """`size` is the effective size that the run was to reach, and `widest` the spread of its log-likelihood."""
    power, above, total, variance = 1.0, 1.0, 0.0, 0.0
    for _ in range(MOST_STONES):
        tell(f"marginal likelihood, at a power of {power:.2g}")
        sweeps = max(FEWEST_SWEEPS, math.ceil(size * min(MOST_DRAWS, ALL_DRAWS / widest) / len(chains)))
        outcomes = list(apply(Segment(chain, sweeps, power) for chain in chains))
        chains, logs = [outcome.chain for outcome in outcomes], np.array([outcome.likelihoods for outcome in outcomes])
        spread = float(logs[np.isfinite(logs)].std())
        below = 0.0 if power * spread < STEP / 2 else max(power - STEP / spread, power / 2)
        (rise, up), (fall, down) = _mean_raised(logs, (above - power) / 2), _mean_raised(logs, (below - power) / 2)
        errors = health([""], (up - down)[None], by_rank=False)
        total, variance = total + rise - fall, variance + ((up - down).var() / errors[0].ess if errors else 0)
        if not power:
            return {"mean": total, "se": math.sqrt(variance)}
        power, above = below, power
    raise Error("the marginal likelihood cannot be found: the likelihood varies too much under the prior")


def _mean_raised(logs: np.ndarray, exponent: float) -> tuple[float, np.ndarray]:
    """The log of the mean of a power of the likelihood, and each draw's over that mean."""
    logs = exponent * logs if exponent else np.zeros(logs.shape)
    ratios = np.exp(logs - logs.max())
    return float(logs.max() + math.log(ratios.mean())), ratios / ratios.mean()
