"""The skygrid, the random walk and the birth-death skyline."""

import itertools
import math

import numpy as np
from scipy import integrate, stats

from support.components import Density
from support.rows.dating import DATED, INLINE, JOINS, TIP_AGES


def skygrid(sizes, cutoff, tips=TIP_AGES, joins=JOINS):
    """The definition, between each event or change and the next."""
    changes = [cutoff * k / (len(sizes) - 1) for k in range(1, len(sizes))]

    def size(age):
        return sizes[sum(change < age for change in changes)]

    total = -sum(math.log(size(age)) for age in joins)
    for start, end in itertools.pairwise(sorted({*tips, *joins, *changes})):
        lineages = sum(age <= start for age in tips) - sum(age <= start for age in joins)
        total -= math.comb(lineages, 2) * (end - start) / size(end)
    return total


def epidemic(numbers, removals, shares, times, origin=None, tips=TIP_AGES, joins=JOINS):
    """By integrating the master equations, for 1 - p and log q."""

    def rates(age):
        span = sum(time < age for time in times)
        number, removal, share = (np.broadcast_to(x, len(times) + 1)[span] for x in (numbers, removals, shares))
        return number * removal, removal, share * removal

    def slopes(_, curves, birth, removal, sampling):
        seen = curves[0]
        return [sampling + (birth - removal) * seen - birth * seen**2, birth - removal - 2 * birth * seen]

    start = origin or max(joins)
    seen, log_q = {0: 0.0}, {0: 0.0}
    for young, old in itertools.pairwise(sorted({*tips, *joins, *times, start})):
        found = integrate.solve_ivp(
            slopes, (young, old), [seen[young], log_q[young]], "LSODA", args=rates(old), rtol=1e-12, atol=1e-14
        )
        seen[old], log_q[old] = found.y[:, -1]
    total = sum(math.log(rates(age)[0]) + log_q[age] for age in joins)
    total += sum(math.log(rates(age)[2]) - log_q[age] for age in tips)
    return total + log_q[start] - math.log(seen[start] if origin else rates(start)[0] * seen[start] ** 2)


DENSITIES = [
    Density("Skygrid", f'[ 2 5 0.7 ] 3.5 Skygrid {INLINE} "dates" with', DATED, lambda: skygrid([2, 5, 0.7], 3.5)),
    Density(
        "RandomWalk",
        "2 Exponential 0.5 RandomWalk",
        [0.3, -1, 0.2],
        lambda: stats.expon(scale=0.5).logpdf(0.3) + stats.norm(0, 0.5).logpdf([-1.3, 1.2]).sum(),
    ),
    Density(
        "BirthDeathSkyline",
        '[ 0.8 2 1.3 ] [ 1 0.5 2 ] 0.3 [ 1.5 3.5 ] BirthDeathSkyline 6 "origin" with',
        DATED,
        lambda: epidemic([0.8, 2, 1.3], [1, 0.5, 2], 0.3, [1.5, 3.5], 6),
        can_be_drawn=False,
    ),
]
