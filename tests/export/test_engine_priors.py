"""With no sequences to go by, BEAST 2 and MrBayes give back every prior that an export can hold.

A row has a program, and the distribution of each of some columns of the trace, or of functions of those.
"""

import re
import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import spforth
from spforth.export.beast import WORDS
from spforth.export.mrbayes import priors
from spforth.model.catalogue import CATALOGUE

LEVELS = (0.1, 0.5, 0.9)
MOST_ERRORS = 4.5  # standard errors, which 300 comparisons pass by chance in 499 runs of 500
LEAST_ESS = 100
PRELUDE = """
: v var ;  : from { d x name | d name ~ x name init } call ;  : seen { d x name | d name ~ x name observe } call ;
: TWO "(a:1,b:1);" newick ;  : THREE "((a:1,b:1):1,c:2);" newick ;  : FOUR "((a:1,b:1):1,(c:1,d:1):1);" newick ;
: blank ( taxa text -- rows ) { taxa text | taxa { text sequence } each } call ;
: unseen ( process name -- ) [ "a" "b" ] "?" blank swap seen ;
"""


def _longest_of(count, mean):
    """Of so many exponential waits."""
    return stats.exponweib(count, 1, scale=mean)


def _survival(age, birth, death, sampled=1):
    """Under birth and death this is uniform for each node, and the root's is weighted by itself (Gernhard 2008)."""
    decay = np.exp((death - birth) * age)
    return (birth - death) * decay / (sampled * birth + (birth * (1 - sampled) - death) * decay)


BEAST = {
    "Normal": [
        ('1 2 Normal "normal" ~', {"normal": stats.norm(1, 2)}),
        ('2e-6 2e-7 Normal "narrow" ~', {"narrow": stats.norm(2e-6, 2e-7)}),
        ('0 1e7 Normal "wide" ~', {"wide": stats.norm(0, 1e7)}),
        ('3 1e-5 Normal 0 "astray" from', {"astray": stats.norm(3, 1e-5)}),
        ('0 1 Normal "pinned" ~  "pinned" v 1e-6 Normal 0.7 "pin" seen', {"pinned": stats.norm(0.7, 1e-6)}),
    ],
    "LogNormal": [
        ('1 0.5 LogNormal "lognormal" ~', {"lognormal": stats.lognorm(0.5, scale=np.e)}),
        ('0 1e-6 LogNormal "nearOne" ~', {"nearOne": stats.lognorm(1e-6)}),
    ],
    "Exponential": [
        ('4 Exponential 2 "dimension" with "waits" ~', {"waits.2": stats.expon(scale=0.25)}),
        ('1 Exponential 0 "fromZero" from', {"fromZero": stats.expon()}),
    ],
    "Gamma": [
        ('0.5 3 Gamma "gamma" ~', {"gamma": stats.gamma(0.5, scale=1 / 3)}),
        ('5000 2 Gamma "peaked" ~', {"peaked": stats.gamma(5000, scale=0.5)}),
        (
            '1 400 Uniform 50 "shape" from  "shape" v dup Gamma "shaped" ~',
            {
                "shape": stats.uniform(1, 399),
                lambda t: stats.gamma(t["shape"]).cdf(t["shape"] * t["shaped"]): stats.uniform(),
            },
        ),
        ('1 Exponential "slow" ~  2 "slow" v Gamma 5000 "far" seen', {"slow": stats.gamma(3, scale=1 / 5001)}),
    ],
    "Beta": [
        ('2 5 Beta "beta" ~', {"beta": stats.beta(2, 5)}),
        ('0.3 0.3 Beta "ends" ~', {"ends": stats.beta(0.3, 0.3)}),
        ('2000 3000 Beta 0.01 "remote" from', {"remote": stats.beta(2000, 3000)}),
    ],
    "Uniform": [
        ('1e9 1000000000.001 Uniform "sliver" ~', {"sliver": stats.uniform(1e9, 0.001)}),
        (
            '1 4 Uniform "top" ~  0 "top" v Uniform "below" ~',
            {"top": stats.uniform(1, 3), lambda t: t["below"] / t["top"]: stats.uniform()},
        ),
    ],
    "RandomWalk": [
        (
            '1 2 Uniform 0.5 RandomWalk 3 "dimension" with "walk" ~',
            {"walk.1": stats.uniform(1, 1), lambda t: t["walk.3"] - t["walk.1"]: stats.norm(0, 0.5**0.5)},
        )
    ],
    "Dirichlet": [
        ('[ 1 2 3 4 ] Dirichlet "pi" ~  TWO "pi" v F81 PhyloCTMC "x" unseen', {"pi.2": stats.beta(2, 8)}),
        ('[ 0.4 0.4 ] Dirichlet "sparse" ~', {"sparse.1": stats.beta(0.4, 0.4)}),
        ('[ 1e8 3e8 ] Dirichlet "sure" ~', {"sure.1": stats.beta(1e8, 3e8)}),
    ],
    "UncorrelatedLognormal": [
        (
            'TWO 2 0.5 UncorrelatedLognormal "ucln" ~  "ucln" v JC69 PhyloCTMC "y" unseen',
            {"ucln.1": stats.lognorm(0.5, scale=2 * np.exp(-0.125))},
        )
    ],
    "UncorrelatedExponential": [('TWO 3 UncorrelatedExponential "uced" ~', {"uced.2": stats.expon(scale=3)})],
    "BranchLengths": [
        (
            '2 3 Gamma "perLength" ~  "perLength" v Exponential BranchLengths FOUR "lengths" seen',
            {"perLength": stats.gamma(2 + 6, scale=1 / (3 + 6))},
        )
    ],
    "Yule": [('2 Yule FOUR "yule" from', {"yule.treeLength": stats.gamma(3, scale=0.5)})],
    "BirthDeath": [
        (
            '3 1 BirthDeath 0.4 "samplingProbability" with THREE "sampled" from',
            {lambda t: _survival(t["sampled.height"], 3, 1, 0.4): stats.beta(2, 2)},
        ),
        (
            '1 Exponential "birth" ~  4 Exponential "death" ~  "birth" v "death" v BirthDeath TWO "bd" from',
            {  # BEAST keeps the deaths below the births, as the export warns
                "death": stats.expon(scale=1 / (1 + 4)),
                lambda t: t["birth"] - t["death"]: stats.expon(),
                lambda t: _survival(t["bd.height"], t["birth"], t["death"]): stats.beta(2, 1),
            },
        ),
    ],
    "Coalescent": [
        ('1e-6 Coalescent FOUR 1e-6 StrictClock "kingman" from', {"kingman.treeLength": _longest_of(3, 2e-6)}),
        ('2 Coalescent 3 "growthRate" with TWO "grown" from', {"grown.height": stats.gompertz(1 / 6, scale=1 / 3)}),
        ('2 Coalescent "(a:1,b:4);" newick "dated" from', {"dated.height": stats.expon(3, 2)}),
    ],
    "Skyline": [('[ 3 2 ] [ 1 1 ] Skyline THREE "skyline" from', {"skyline.height": _longest_of(2, 2)})],
    "Density": [
        (
            '1 Yule TWO "timed" from  "timed" v [ "a" "b" ] MRCA NodeAge 3 1e-5 Normal Density "calibration" =',
            {"timed.height": stats.norm(3 - 2e-10, 1e-5)},
        )
    ],
    "Bounded": [('0 1 Normal 1.5 "cut" from  "cut" v 1 2 Bounded "range" =', {"cut": stats.truncnorm(1, 2)})],
}

# By MrBayes' name for the parameter, and the prior. The nth partition is the nth row.
SITES = ': SITES PhyloCTMC swap [ "a" "b" "c" "d" "e" ] "ACG" blank swap seen ;  : odds v dup 1 swap - / ; '
MRBAYES = {
    ("V", "Exponential"): (
        '4 Exponential BranchLengths "t" ~  "x1" "t" v JC69 SITES',
        {"TL{all}": stats.gamma(7, scale=0.25)},
    ),
    ("Alpha", "Exponential"): (
        '0.5 Exponential "a" ~  "x2" "t" v JC69 "a" v 2 DiscreteGamma SITES',
        {"alpha{2}": stats.expon(scale=2)},
    ),
    ("Alpha", "Uniform"): (
        '0 10 Uniform "b" ~  "x3" "t" v JC69 "b" v 2 DiscreteGamma SITES',
        {"alpha{3}": stats.uniform(0, 10)},
    ),
    ("Pinvar", "Uniform"): (
        '0.1 0.6 Uniform "p" ~  "x4" "t" v JC69 "p" v InvariantSites SITES',
        {"pinvar{4}": stats.uniform(0.1, 0.5)},
    ),
    ("Tratio", "Beta"): ('4 2 Beta "k" ~  "x5" "t" v "k" odds K80 SITES', {"kappa{5}": stats.betaprime(4, 2)}),
    ("Pi", "Dirichlet"): ('[ 2 3 4 5 ] Dirichlet "pi" ~  "x6" "t" v "pi" v F81 SITES', {"pi(C){6}": stats.beta(3, 11)}),
    ("Revmat", "Dirichlet"): (
        '[ 2 6 2 2 4 2 ] Dirichlet "r" ~  "x7" "t" v "r" v [ 0.25 0.25 0.25 0.25 ] GTR SITES',
        {"r(A<->G){7}": stats.beta(6, 12)},
    ),
}
# These are about all the partitions, so each has a run to itself.
MRBAYES_ALONE = {
    ("V", "Uniform"): (
        '0 2 Uniform BranchLengths "t" ~  "x" "t" v 3 StrictClock JC69 SITES',
        {"TL": stats.irwinhall(7, scale=6)},
    ),
    ("Ratemultiplier", "Dirichlet"): (
        """10 Exponential BranchLengths "t" ~  [ 2 5 ] Dirichlet "w" ~
        "x" "t" v "w" v 0 vectorElement 4 * StrictClock JC69 SITES
        "t" v "w" v 1 vectorElement 0.75 / StrictClock JC69 PhyloCTMC
        [ "a" "b" "c" "d" "e" ] "ACGACGACG" blank "y" seen""",
        {"m{1}": stats.beta(2, 5, scale=4)},
    ),
    ("Omega", "Beta"): (  # MrBayes takes its prior to be flat, as the export warns
        """10 Exponential BranchLengths "t" ~  1 1 Beta "w" ~
        "x" "t" v "w" odds 61 range { drop 1 61 / } each GY94 SITES""",
        {"omega": stats.uniform(0, 1000)},
    ),
}
# MrBayes' own moves, but tried more often and with longer steps than data would call for.
BOLDER = {
    "together": """Dirichlet(Revmat{7})$prob=15 Slider(Revmat{7})$prob=15 Dirichlet(Pi{6})$prob=10 Slider(Pi{6})$prob=10
        Multiplier(Alpha{2})$prob=10 Multiplier(Alpha{3})$prob=10 Slider(Pinvar{4})$prob=10
        Dirichlet(Tratio{5})$prob=10""",
    "V": "TLMultiplier(V)$prob=10",
    "Ratemultiplier": "Dirichlet(Ratemultiplier{all})$prob=30 Slider(Ratemultiplier{all})$prob=30",
    "Omega": "Slider(Omega)$delta=100 Slider(Omega)$prob=500",
}
RUNS = {"together": list(MRBAYES.values())} | {name: [row] for (name, _), row in MRBAYES_ALONE.items()}


def _export(rows, format, prelude=""):
    with warnings.catch_warnings(action="ignore"):
        return spforth.loads(PRELUDE + prelude + "\n".join(program for program, _ in rows)).export(format)


def _misses(rows, trace):
    """Where the share of the draws below a quantile is too far from its level, or too uncertain to tell."""
    columns = {name: np.array([row[name] for row in trace[len(trace) // 10 :]]) for name in trace[0]}
    found = []
    for program, expected in rows:
        for quantity, distribution in expected.items():
            shares = distribution.cdf(quantity(columns) if callable(quantity) else columns[quantity])
            for level in LEVELS:
                is_below = (shares < level).astype(float)
                ess = float(array_stats.ess(is_below[None], method="mean"))
                error = np.sqrt(level * (1 - level) / ess)
                if not (ess > LEAST_ESS and abs(is_below.mean() - level) < MOST_ERRORS * error):
                    found.append(
                        f"{program}: {is_below.mean():.3f} below the {level} quantile, with an ESS of {ess:.0f}"
                    )
    return found


def test_every_prior_that_is_mapped_has_a_row():
    distributions = {word for word in WORDS if word in CATALOGUE and CATALOGUE[word].makes_distribution}
    assert distributions - {"PhyloCTMC"} == set(BEAST) - {"Density", "Bounded"}
    assert all(word in program.split() for word, rows in BEAST.items() for program, _ in rows)
    roles = [role for role in vars(priors).values() if isinstance(role, priors.Role)]
    assert {(role.start, word) for role in roles for word in role.menu} == {*MRBAYES, *MRBAYES_ALONE}


def test_beast_gives_back_each_prior(beast):
    rows = [row for own in BEAST.values() for row in own]
    evenly = re.sub(r'weight="(15|30)"', 'weight="3"', _export(rows, "beast"))  # the trees are small
    trace = beast(evenly, steps=600_000, every=200)
    assert trace[-1]["Sample"] == 600_000
    assert not (misses := _misses(rows, trace)), "\n".join(misses)


def test_beast_gives_back_the_priors_of_dates(beast):
    """At any dates a coalescent integrates to 1. Its tips mix too slowly to share a run with the rest."""
    program = """1 4 Uniform "when" ~
        2 Coalescent [ [ "a" 5 ] [ "b" "when" v ] [ "c" "[2:5]" ] [ "d" "[0:0.1]" ] ] "dates" with "tree" ~"""
    expected = {"when": stats.uniform(1, 3), "height(c)": stats.uniform(0, 3), "height(d)": stats.uniform(4.9, 0.1)}
    trace = beast(_export(rows := [(program, expected)], "beast"), steps=200_000, every=100)
    assert not (misses := _misses(rows, trace)), "\n".join(misses)


@pytest.mark.parametrize("run", RUNS)
def test_mrbayes_gives_back_each_prior(run, mrbayes):
    rows = RUNS[run]
    generations = 400_000 if len(rows) > 1 else 150_000
    options = f"data=no ngen={generations} samplefreq={generations // 2000} printfreq={generations}"
    trace = mrbayes(_export(rows, "mrbayes", SITES), options, first=f"propset {BOLDER[run]};")
    assert not (misses := _misses(rows, trace)), "\n".join(misses)
