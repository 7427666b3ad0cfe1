"""What pruning leaves at the root: each category's likelihood, for each distinct pattern."""

import math
from typing import NamedTuple

import numpy as np

from spforth.kernels.plan import Plan

# Every partial and every factor is at most 1, so underflow changes a site's likelihood by less than 2**-1022
# for each operation. A result above this bound is therefore exact without any rescaling.
SAFE_UNSCALED = 2.0**-900
NO_EXPONENTS = np.zeros((0, 0))
NOTHING = -(2**30)  # the exponent of what has no share in a sum


class Roots(NamedTuple):
    plan: Plan
    marks: np.ndarray | None  # the joins that were rescaled; None after pruning in log space
    values: np.ndarray  # categories x rows, each row on a scale of its own
    totals: np.ndarray  # their weighted sums
    logs: np.ndarray  # each row's log-likelihood
    lowest: float  # of the totals

    def scores(self, counts: np.ndarray) -> np.ndarray:
        """Each category's likelihood over its row's, times the row's count. Times a weight, that is its posterior."""
        return self.values * np.divide(counts, self.totals, out=np.zeros(len(counts)), where=self.totals > 0)


@np.errstate(divide="ignore", under="ignore")
def weigh(
    values: np.ndarray, exponents: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The last four fields of `Roots`. A log has the same digits whether or not its row was rescaled."""
    if exponents.size:
        values, extra = np.frexp(values)
        exponents = np.where(values > 0, exponents.astype(np.int32) + extra, NOTHING)
        shifts = exponents[weights > 0].max(axis=0)
        values = np.ldexp(values, np.minimum(exponents - shifts, 900))
    totals = np.add.reduce(values * weights[:, None])  # unlike BLAS, this rounds a row alike wherever it stands
    logs = np.log(totals)
    if exponents.size:
        plain = np.ldexp(totals, shifts)
        logs = np.where(plain >= SAFE_UNSCALED, np.log(plain), logs + shifts * math.log(2))
    return values, totals, logs, totals.min()


def split(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values and the exponents that have these logs."""
    exponents = np.floor(np.nan_to_num(logs, neginf=0) / math.log(2))
    return np.exp(logs - exponents * math.log(2)), exponents
