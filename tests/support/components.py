"""Every component, with what SciPy, a closed form or brute force says that it gives.

DENSITIES has the distributions, VALUES the rest. A row's `word` is the component that it stands for.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from Bio.Seq import Seq
from scipy import integrate, stats

from support import pruning
from support.pruning import gtr, normalised, vector


@dataclass(frozen=True)
class Density:
    word: str
    source: str  # leaves the distribution on the stack
    value: Any  # as `evaluate` takes it
    expected: Callable[[], float]  # the value's log-density
    can_be_drawn: bool = True


@dataclass(frozen=True)
class Value:
    word: str
    source: str  # leaves the value on the stack; FILES are in the working directory
    expected: Any  # as JSON holds it, or a function that gives that


FILES = {
    "three.nex": "#NEXUS\nbegin data; dimensions ntax=2 nchar=4; format datatype=dna; matrix\nA AACG\nB ANTG\n; end;\n"
    "begin sets; charset tail = 3-4; end;\n",
    "three.nwk": "((A:1,B:1):2,C:3);",
    "three.csv": "taxon,mass\nA,1.5\nB,2\nC,4\n",
}
PRIMATES = Path(__file__).parents[2] / "examples" / "primates"

TREE = [([("A", 0.1), ("B", 0.25)], 0.2), ("C", 0.4)]
ON_TREE = f'"{pruning.newick(TREE)}" newick'
SHARED = np.array([[0.3, 0.2, 0], [0.2, 0.45, 0], [0, 0, 0.4]])  # the paths that its tips share
DATED = "((A:1,B:1):2,(C:2.5,D:2.5):0.5);"
SPLITS = np.array([3, 2.5, 1])
SERIAL = "((A:1,B:0.5):2,(C:2,D:0):0.5);"  # tips of ages 0, 0.5, 0.5 and 2.5, of which the last is an ancestor
SEQUENCES = {"A": "AACT", "B": "AGCA", "C": "ATTC"}
TRAITS = {"A": 1.5, "B": 2.0, "C": 4.0}
PI = [0.1, 0.2, 0.3, 0.4]
HKY = f"3 {vector(PI)} HKY"
CYCLE = [[0, 1, 0.2, 0], [0, 0, 2, 0], [0.5, 0, 0, 3], [4, 0, 0, 0]]
RATES = [0.5, 1.2, 2.0, 0.8]


def gamma_rates(shape, categories):
    gamma = stats.gamma(shape, scale=1 / shape)
    cuts = gamma.ppf(np.linspace(0, 1, categories + 1))
    return np.array([gamma.expect(lb=low, ub=high, conditional=True) for low, high in itertools.pairwise(cuts)])


def sites(rate=1.0, tree=TREE, sequences=SEQUENCES, q=None, frequencies=PI):
    """Each site's likelihood by brute force, under HKY unless there is a q."""
    q = gtr([1, 3, 1, 1, 3, 1], PI) if q is None else q
    columns = [dict(zip(sequences, map("ACGT".index, column))) for column in zip(*sequences.values())]
    return np.array([pruning.brute_force(tree, column, q * rate, frequencies) for column in columns])


def log_sum(likelihoods):
    return np.log(likelihoods).sum()


def variable_sites(rates):
    """The last three sites, given that they vary, with equally likely rates."""
    constant = sum(sites(rate, sequences=dict.fromkeys("ABC", "ACGT")).sum() for rate in rates)
    return sum(sites(rate)[1:] for rate in rates) / (len(rates) - constant)


def non_reversible():
    frequencies = pruning.stationary(CYCLE)
    return log_sum(sites(q=normalised(CYCLE, frequencies), frequencies=frequencies))


def birth_death(birth, death, rho):
    """From Kendall's chances that a lineage leaves any, and exactly one, sampled descendant."""
    growth = birth - death
    decay = np.exp(-growth * SPLITS)
    bottom = rho * birth + (birth * (1 - rho) - death) * decay
    one, some = rho * growth**2 * decay / bottom**2, rho * growth / bottom
    return log_sum(birth * one) + math.log(one[0] / some[0])


def fossil_birth_death(birth, death, fossil, rho, origin=None):
    """The density of SERIAL, by integrating the master equations."""

    def slopes(_, state):
        total, unseen = birth + death + fossil, state[0]
        return [death - total * unseen + birth * unseen**2, 2 * birth * unseen - total]

    ages = [0.5, 1, 3, origin or 4]
    solved = integrate.solve_ivp(slopes, (0, ages[-1]), [1 - rho, 0], "DOP853", ages, rtol=1e-13, atol=1e-13)
    p0, g = solved.y[0], np.exp(solved.y[1])
    events = fossil * (2 * birth) ** 2 * g[1] * g[2] * rho * (fossil * p0[0] / g[0]) ** 2
    return math.log(events * (g[3] / (1 - p0[3]) if origin else g[2] / (birth * (1 - p0[2]) ** 2)))


def normal_traits(covariance, known=0.0, design=None):
    residuals = np.array([*TRAITS.values()]) - known
    if design is not None:
        weighted = np.linalg.solve(covariance, design)
        residuals = residuals - design * (weighted @ residuals) / (weighted @ design)
    return stats.multivariate_normal(cov=covariance).logpdf(residuals)


HEIGHTS = SHARED.diagonal()
OU = 4 / 3 * np.exp(-1.5 * (HEIGHTS + HEIGHTS[:, None] - 2 * SHARED)) * (1 - np.exp(-3 * SHARED))  # sigma 2, alpha 1.5
KEPT = np.exp(-1.5 * HEIGHTS)
VARIABLE = {name: text[1:] for name, text in SEQUENCES.items()}
CTMC = f"{ON_TREE} {HKY} PhyloCTMC"
ONLY_VARIABLE = '"variable" "ascertainment" with'

DENSITIES = [
    Density("Normal", "1 2 Normal", -0.5, lambda: stats.norm(1, 2).logpdf(-0.5)),
    Density("Normal", '1 2 Normal 4 "dimension" with', RATES, lambda: stats.norm(1, 2).logpdf(RATES).sum()),
    Density("LogNormal", "1 0.5 LogNormal", 2.0, lambda: stats.lognorm(0.5, scale=math.e).logpdf(2)),
    Density("Exponential", "4 Exponential", 0.3, lambda: stats.expon(scale=1 / 4).logpdf(0.3)),
    Density("Gamma", "2.5 4 Gamma", 0.3, lambda: stats.gamma(2.5, scale=1 / 4).logpdf(0.3)),
    Density("Beta", "2.5 0.7 Beta", 0.3, lambda: stats.beta(2.5, 0.7).logpdf(0.3)),
    Density("Uniform", "-1 4 Uniform", 0.3, lambda: stats.uniform(-1, 5).logpdf(0.3)),
    Density("Dirichlet", f"{vector(RATES)} Dirichlet", PI, lambda: stats.dirichlet(RATES).logpdf(PI)),
    Density(
        "Mixture",
        "[ 0 1 Normal 2 Exponential ] [ 0.3 0.7 ] Mixture",
        0.4,
        lambda: math.log(0.3 * stats.norm.pdf(0.4) + 0.7 * stats.expon(scale=0.5).pdf(0.4)),
    ),
    Density(
        "Mixture",
        f"[ {CTMC} {ON_TREE} 5 StrictClock {HKY} PhyloCTMC ] [ 0.3 0.7 ] Mixture",
        SEQUENCES,
        lambda: log_sum(0.3 * sites() + 0.7 * sites(5)),
    ),
    Density(
        "UncorrelatedLognormal",
        f"{ON_TREE} 1.5 0.4 UncorrelatedLognormal",
        RATES,
        lambda: stats.lognorm(0.4, scale=1.5 / stats.lognorm(0.4).mean()).logpdf(RATES).sum(),
    ),
    Density(
        "UncorrelatedExponential",
        f"1.5 {ON_TREE} UncorrelatedExponential",
        RATES,
        lambda: stats.expon(scale=1.5).logpdf(RATES).sum(),
    ),
    Density("Yule", "0.7 Yule", DATED, lambda: stats.expon(scale=1 / 0.7).logpdf(SPLITS).sum() - 0.7 * 3),
    Density("BirthDeath", "0.7 0.3 BirthDeath", DATED, lambda: birth_death(0.7, 0.3, 1)),
    Density(
        "BirthDeath", '0.3 0.7 BirthDeath 0.4 "samplingProbability" with', DATED, lambda: birth_death(0.3, 0.7, 0.4)
    ),
    Density("Coalescent", "2 Coalescent", DATED, lambda: -3 * math.log(2) - (6 * 1 + 3 * 1.5 + 1 * 0.5) / 2),
    Density("Coalescent", "2 Coalescent", SERIAL, lambda: -3 * math.log(2) - (3 * 0.5 + 1 * 2) / 2),
    Density("FossilBirthDeath", "0.9 0.4 0.2 FossilBirthDeath", SERIAL, lambda: fossil_birth_death(0.9, 0.4, 0.2, 1)),
    Density(
        "FossilBirthDeath",
        '0.4 0.9 0.2 FossilBirthDeath 0.6 "samplingProbability" with 5 "origin" with',
        SERIAL,
        lambda: fossil_birth_death(0.4, 0.9, 0.2, 0.6, 5),
    ),
    Density(
        "BranchLengths",
        "2 3 Gamma BranchLengths",
        "(A:0.5,B:1.2,C:2,D:0.8):7;",
        lambda: stats.gamma(2, scale=1 / 3).logpdf(RATES).sum(),
    ),
    Density("PhyloCTMC", CTMC, SEQUENCES, lambda: log_sum(sites())),
    Density("PhyloCTMC", f"{ON_TREE} {vector(CYCLE)} RateMatrix PhyloCTMC", SEQUENCES, non_reversible),
    Density(
        "PhyloCTMC",
        f'{ON_TREE} {HKY} 0.5 4 DiscreteGamma 0.2 "invariantProportion" with PhyloCTMC',
        SEQUENCES,
        lambda: log_sum(0.2 * sites(0) + 0.2 * sum(sites(rate / 0.8) for rate in gamma_rates(0.5, 4))),
    ),
    Density(
        "PhyloCTMC",
        f"{ON_TREE} {HKY} {vector(RATES)} PhyloCTMC",
        SEQUENCES,
        lambda: log_sum([sites(rate)[site] for site, rate in enumerate(RATES)]),
    ),
    Density(
        "PhyloCTMC",
        f'{CTMC} {vector(RATES)} "branchRates" with',
        SEQUENCES,
        lambda: log_sum(sites(tree=[([("A", 0.05), ("B", 0.3)], 0.4), ("C", 0.32)])),
    ),
    Density(
        "PhyloCTMC",
        f"{ON_TREE} {HKY} [ 1 3 ] [ 0.5 0.5 ] FreeRates PhyloCTMC {ONLY_VARIABLE}",
        VARIABLE,
        lambda: log_sum(variable_sites([0.5, 1.5])),
    ),
    Density(
        "PhyloCTMC",
        f"{ON_TREE} {HKY} [ 2 0.5 2 ] PhyloCTMC {ONLY_VARIABLE}",
        VARIABLE,
        lambda: log_sum([variable_sites([rate])[site] for site, rate in enumerate([2, 0.5, 2])]),
    ),
    Density("PhyloBM", f"{ON_TREE} 2 PhyloBM", TRAITS, lambda: normal_traits(4 * SHARED, design=np.ones(3))),
    Density("PhyloBM", f'{ON_TREE} 2 PhyloBM 3 "rootValue" with', TRAITS, lambda: normal_traits(4 * SHARED, 3)),
    Density("PhyloOU", f"{ON_TREE} 2 1.5 PhyloOU", TRAITS, lambda: normal_traits(OU, design=np.ones(3))),
    Density("PhyloOU", f'{ON_TREE} 2 1.5 PhyloOU 5 "optimum" with', TRAITS, lambda: normal_traits(OU, 5)),
    Density(
        "PhyloOU", f'{ON_TREE} 2 1.5 PhyloOU 3 "rootValue" with', TRAITS, lambda: normal_traits(OU, 3 * KEPT, 1 - KEPT)
    ),
    Density(
        "PhyloOU",
        f'{ON_TREE} 2 1.5 PhyloOU 3 "rootValue" with 5 "optimum" with',
        TRAITS,
        lambda: normal_traits(OU, 5 - 2 * KEPT),
    ),
]


def goldman_yang(omega, kappa, table, frequencies):
    residue = {codon: Seq(codon).translate(table) for codon in map("".join, itertools.product("ACGT", repeat=3))}
    sense = [codon for codon in residue if residue[codon] != "*"]

    def rate(source, target):
        changes = [a + b for a, b in zip(source, target) if a != b]
        if len(changes) != 1:
            return 0
        return kappa ** (changes[0] in ("AG", "GA", "CT", "TC")) * omega ** (residue[source] != residue[target])

    return normalised(np.array([[rate(a, b) for b in sense] for a in sense]) * frequencies, frequencies)


def residue_ratio(word):
    """At equal frequencies, the rate from A to R over that from A to N."""
    return f'{word} {vector([0.05] * 20)} "baseFrequencies" with dup 0 1 matrixElement swap 0 2 matrixElement /'


def rising(count):
    return np.arange(1, count + 1) / (count * (count + 1) / 2)


EQUAL = [0.25] * 4
NEXUS = '"three.nex" readAlignment'
THREE = '"((A:1,B:1):2,C:3);" newick'

# On these operands, as constants or as model variables.
OPERATIONS = [
    ("+", [7, 2], 9),
    ("-", [7, 2], 5),
    ("*", [7, 2], 14),
    ("/", [7, 2], 3.5),
    ("mod", [-7, 2], 1),
    ("negate", [7], -7),
    ("abs", [-7], 7),
    ("min", [7, 2], 2),
    ("max", [7, 2], 7),
    ("floor", [-2.5], -3),
    ("pow", [7, 2], 49),
    ("log", [math.e], 1),
    ("exp", [1], math.e),
    ("sqrt", [6.25], 2.5),
    ("pi", [], math.pi),
    ("sum", [[1, 2, 4]], 7),
    ("product", [[3, 2, 4]], 24),
    ("scale", [[1, 2], 3], [3, 6]),
    ("normalize", [[1, 3]], [0.25, 0.75]),
    ("vectorElement", [[5, 6, 7], 1], 6),
    ("matrixElement", [[[1, 2], [3, 4]], 1, 0], 3),
    ("==", [2, 2.0], True),
    ("!=", [2, 2.0], False),
    ("<", [2, 2], False),
    (">", [3, 2], True),
    ("<=", [2, 2], True),
    (">=", [1, 2], False),
    ("and", [1, 0], False),
    ("or", [1, 0], True),
    ("not", [0], True),
    ("Real", [-2], -2),
    ("Integer", [2.0], 2),
    ("PositiveReal", [2.5], 2.5),
    ("Probability", [1], 1),
]

# Operands that keep each constraint, and operands that break it.
CONSTRAINTS = [
    ("LessThan", "1 2", "2 2"),
    ("GreaterThan", "2 1", "2 2"),
    ("Equals", "0.1 0.2 + 0.3", "0.3 0.3001"),
    ("Bounded", "2 1 2", "2.001 1 2"),
]

VALUES = [
    Value("JC69", "JC69", normalised(np.ones((4, 4)), EQUAL)),
    Value("K80", "3 K80", gtr([1, 3, 1, 1, 3, 1], EQUAL)),
    Value("F81", f"{vector(PI)} F81", gtr([1] * 6, PI)),
    Value("HKY", HKY, gtr([1, 3, 1, 1, 3, 1], PI)),
    Value("GTR", f"[ 1 2 3 4 5 6 ] {vector(PI)} GTR", gtr([1, 2, 3, 4, 5, 6], PI)),
    # The ratios are from PAML's wag.dat, jones.dat and lg.dat. test_peers.py checks the whole matrices.
    Value("WAG", residue_ratio("WAG"), 0.551571 / 0.509848),
    Value("JTT", residue_ratio("JTT"), 58 / 54),
    Value("LG", residue_ratio("LG"), 0.425093 / 0.276818),
    Value("GY94", f"0.3 {vector(rising(61))} GY94", lambda: goldman_yang(0.3, 2, 1, rising(61))),
    Value(
        "GY94",
        f'0.3 {vector(rising(60))} GY94 5 "kappa" with 2 "geneticCode" with',
        lambda: goldman_yang(0.3, 5, 2, rising(60)),
    ),
    Value("Mk", "3 Mk", [[-1, 0.5, 0.5], [0.5, -1, 0.5], [0.5, 0.5, -1]]),
    Value("RateMatrix", f"{vector(CYCLE)} RateMatrix", normalised(CYCLE, pruning.stationary(CYCLE))),
    Value("DiscreteGamma", "0.5 4 DiscreteGamma", lambda: gamma_rates(0.5, 4)),
    Value("DiscreteGammaVector", "2 3 100 DiscreteGammaVector", lambda: gamma_rates(2, 3)),
    Value("InvariantSites", "0.2 InvariantSites", [0, 1.25]),
    Value("FreeRates", "[ 1 6 ] [ 0.8 0.2 ] FreeRates", [0.5, 3]),
    Value("StrictClock", f"{THREE} 2 StrictClock", "((A:2.0,B:2.0):4.0,C:6.0);"),
    Value("annotatedRates", '"(A[&rate=2]:1,B[&rate=0.5]:1);" newick annotatedRates', [2, 0.5]),
    Value("MRCA", f'{THREE} [ "C" "A" ] MRCA NodeAge', 3),
    Value("NodeAge", f'{THREE} [ "B" "A" ] MRCA NodeAge', 1),
    Value("TreeHeight", f"{ON_TREE} TreeHeight", 0.45),
    Value("newick", THREE, "((A:1.0,B:1.0):2.0,C:3.0);"),
    Value("readTree", '"three.nwk" readTree', "((A:1.0,B:1.0):2.0,C:3.0);"),
    Value("readAlignment", f"{NEXUS} length", 4),
    Value("empiricalFrequencies", f"{NEXUS} empiricalFrequencies", np.array([3, 1, 2, 1]) / 7),
    Value("sites", f"{NEXUS} 1 4 2 sites empiricalFrequencies", [0.5, 0.25, 0, 0.25]),
    Value("charset", f'{NEXUS} "tail" charset empiricalFrequencies', [0, 0.25, 0.5, 0.25]),
    Value("sequence", '[ "A" "AC" sequence "B" "AT" sequence ] empiricalFrequencies', [0.5, 0.25, 0, 0.25]),
    Value("taxon", f'{THREE} [ "A" taxon "B" taxon ] MRCA NodeAge', 1),
    Value("taxonSet", f'{THREE} [ "B" "C" ] taxonSet MRCA NodeAge', 3),
]

# Words that read a value of a row of DENSITIES from FILES.
OBSERVATIONS = [
    ("readTraits", '"three.csv" "mass" readTraits', next(row for row in DENSITIES if row.word == "PhyloBM")),
]


START = '[ [ "a" 0.3 ] [ "b" 0.7 ] ] Prob'
MOVES = '[ [ "a" "a" 0.2 ] [ "b" "a" 0.8 ] [ "a" "b" 0.6 ] [ "b" "b" 0.4 ] ] CondProb'
EMITS = '[ [ "x" "a" 0.9 ] [ "y" "a" 0.1 ] [ "x" "b" 0.25 ] [ "y" "b" 0.75 ] ] CondProb'
STATES = f'[ [ "b" {ON_TREE} 3 StrictClock JC69 PhyloCTMC ] [ "a" {ON_TREE} JC69 PhyloCTMC ] ]'


def paths(emissions):
    """The probability of each path of START and MOVES together with its emissions, which are sites x states."""
    start, moves = [0.3, 0.7], [[0.2, 0.8], [0.6, 0.4]]
    return {
        path: start[path[0]]
        * math.prod(moves[a][b] for a, b in itertools.pairwise(path))
        * math.prod(site[state] for site, state in zip(emissions, path))
        for path in itertools.product(range(2), repeat=len(emissions))
    }


def emitted(symbols):
    return [{"x": (0.9, 0.25), "y": (0.1, 0.75)}[symbol] for symbol in symbols]


def column_likelihoods():
    tips = {name: np.eye(4)[["ACGT".index(base) for base in row]] for name, row in SEQUENCES.items()}
    q, even = (np.ones((4, 4)) - 4 * np.eye(4)) / 3, np.full(4, 0.25)
    return np.transpose([pruning.site_likelihoods(TREE, tips, q * rate, even) for rate in (1, 3)])


DENSITIES += [
    Density("Prob", START, list("abbab" * 4), lambda: 4 * math.log(0.3**2 * 0.7**3)),
    Density("CondProb", f'{MOVES} "b" "given" with', list("ab" * 9), lambda: 9 * math.log(0.6 * 0.4)),
    Density(
        "MarkovChain",
        f"{START} {MOVES} MarkovChain",
        list("abbaab"),
        lambda: math.log(0.3 * 0.8 * 0.4 * 0.6 * 0.2 * 0.8),
    ),
    Density(
        "HMM", f"{START} {MOVES} {EMITS} HMM", list("xyyxxy"), lambda: math.log(sum(paths(emitted("xyyxxy")).values()))
    ),
    Density(
        "PhyloHMM",
        f"{START} {MOVES} {STATES} PhyloHMM",
        SEQUENCES,
        lambda: math.log(sum(paths(column_likelihoods()).values())),
    ),
]
