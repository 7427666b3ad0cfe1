"""Classes of sites and branches, by brute force."""

import itertools

import numpy as np
from scipy import stats
from scipy.linalg import expm

from support.components import CTMC, CYCLE, HKY, ON_TREE, PI, RATES, SEQUENCES, Density, Value, gamma_rates, log_sum
from support.pruning import normalised, stationary, vector

LENGTHS = {"A": 0.1, "B": 0.25, "AB": 0.2, "C": 0.4}
EQUAL = [0.25] * 4
# Each is the rates of its formula, and its equilibrium.
SLOW, FAST, TURNING = (
    (np.array([[0, 1, 3, 1], [1, 0, 1, 3], [3, 1, 0, 1], [1, 3, 1, 0]]) * PI, PI),
    (np.array([[0, 1, 9, 1], [1, 0, 1, 9], [9, 1, 0, 1], [1, 9, 1, 0]]) / 4, EQUAL),
    (np.array(CYCLE), stationary(CYCLE)),
)


def speed(matrix):
    return np.dot(matrix[1], matrix[0].sum(axis=1))


def by_class(classes, weights, rate=1.0, root=None):
    """Classes x sites. A class has its matrix under "", and others under the names of branches."""

    def transition(own, branch):
        mean = sum(weight * speed(each.get(branch, each[""])) for each, weight in zip(classes, weights))
        matrix = own.get(branch, own[""])
        return expm(normalised(*matrix) * speed(matrix) / mean * LENGTHS[branch] * rate)

    def likelihood(own, a, b, c):
        p = {branch: transition(own, branch) for branch in LENGTHS}
        pairs = itertools.product(range(4), repeat=2)
        return sum(
            (root or own[""][1])[i] * p["C"][i, c] * p["AB"][i, j] * p["A"][j, a] * p["B"][j, b] for i, j in pairs
        )

    columns = [list(map("ACGT".index, column)) for column in zip(*SEQUENCES.values())]
    return np.array(
        [[weight * likelihood(own, *column) for column in columns] for own, weight in zip(classes, weights)]
    )


BRANCH_SITE = f'[ {HKY}  [ "A" "B" ] 9 K80 {vector(CYCLE)} RateMatrix branches ] [ 0.3 0.7 ] SiteClasses'
CLASSES = [{"": SLOW}, {"": TURNING, "AB": FAST}], [0.3, 0.7]

DENSITIES = [
    Density("SiteClasses", f"{ON_TREE} {BRANCH_SITE} PhyloCTMC", SEQUENCES, lambda: log_sum(by_class(*CLASSES).sum(0))),
    Density(
        "SiteClasses",
        f'{ON_TREE} {BRANCH_SITE} 0.5 3 DiscreteGamma PhyloCTMC [ 0.4 0.3 0.2 0.1 ] "rootFrequencies" with',
        SEQUENCES,
        lambda: log_sum(sum(by_class(*CLASSES, rate, PI[::-1]).sum(0) for rate in gamma_rates(0.5, 3)) / 3),
    ),
    Density(
        "SiteClasses",
        f"{ON_TREE} {BRANCH_SITE} {vector(RATES)} PhyloCTMC",
        SEQUENCES,
        lambda: log_sum([by_class(*CLASSES, rate)[:, site].sum() for site, rate in enumerate(RATES)]),
    ),
    Density(
        "branches",
        f'{ON_TREE} "B" JC69  [ "A" "B" ] 9 K80 {HKY} branches true "clade" with  branches PhyloCTMC',
        SEQUENCES,
        lambda: log_sum(by_class([{"": SLOW, "A": FAST, "AB": FAST, "B": (1 - np.eye(4), EQUAL)}], [1])),
    ),
    Density(
        "branches",
        f'{CTMC} [ "A" "B" "C" ] 2 5 branches true "clade" with "branchRates" with',
        SEQUENCES,
        lambda: log_sum(by_class([{"": SLOW}], [1], 2)),
    ),
]

EXCHANGE = np.arange(1.0, 191)
FILES = {"twenty.dat": " ".join(map(str, EXCHANGE)) + "\n\n" + "0.05 " * 20 + "\nA R N D and 7 more words\n"}


def residues(frequencies):
    lower = np.zeros((20, 20))
    lower[np.tril_indices(20, -1)] = EXCHANGE
    return normalised((lower + lower.T) * frequencies, frequencies)


def codon_products(stops, *positions):
    codons = [codon for codon in itertools.product("ACGT", repeat=3) if "".join(codon) not in stops]
    found = np.array([np.prod([seen.count(base) for seen, base in zip(positions, codon)]) for codon in codons])
    return found / found.sum()


CODONS = '[ "a" "ATGCAA" sequence "b" "TTACCC" sequence ] F3x4'
MEDIANS = stats.gamma(0.3).ppf([0.125, 0.375, 0.625, 0.875])

VALUES = [
    Value("quantiles", "0.5 1.5 Beta 2 quantiles", stats.beta(0.5, 1.5).ppf([0.25, 0.75])),
    Value("quantiles", "1 2 LogNormal 2 quantiles", stats.lognorm(2, scale=np.e).ppf([0.25, 0.75])),
    Value("quantiles", "2 3 Gamma 2 quantiles", stats.gamma(2, scale=1 / 3).ppf([0.25, 0.75])),
    Value("quantiles", "[ 0 1 Uniform 2 3 Uniform ] [ 0.5 0.5 ] Mixture 2 quantiles", [0.5, 2.5]),
    Value("F3x4", CODONS, lambda: codon_products("TAA TAG TGA", "ACTC", "TATC", "GAAC")),
    Value("F3x4", f'{CODONS} 2 "geneticCode" with', lambda: codon_products("TAA TAG AGA AGG", "ACTC", "TATC", "GAAC")),
    Value("readRateMatrix", '"twenty.dat" readRateMatrix', lambda: residues(np.full(20, 0.05))),
    Value(
        "readRateMatrix",
        '"twenty.dat" readRateMatrix 20 range { 1 + } each normalize "baseFrequencies" with',
        lambda: residues(np.arange(1, 21) / 210),
    ),
    Value("RateMatrix", '[ [ 0 2 ] [ 3 0 ] ] RateMatrix false "normalized" with', [[-2, 2], [3, -3]]),
    Value("DiscreteGamma", '0.3 4 DiscreteGamma true "medians" with', MEDIANS / MEDIANS.mean()),
]
