"""Check the whole sampler on simulated data: python benchmarks/calibration.py [RUNS [MODEL]...]

Values and data are drawn from a model, and the posterior is sampled from a default start. If the sampler is right, the
rank of each true value among the draws is uniform over the runs. A small p in many rows would show that it is not.
The models have every tree prior and clock, and then combine them with the other kinds of terms.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import spforth
from spforth.phylo.formats import newick

TAXA = '[ "a" "b" "c" "d" "e" ] "taxa" with'
DATES = '[ [ "a" 0 ] [ "b" 0 ] [ "c" -0.2 ] [ "d" -0.4 ] [ "e" -0.1 ] ] "dates" with'
TREE, K80 = '"tree" var', '"kappa" var K80'
STRICT = f'{TREE} "r" var StrictClock'
ONE_WAY = '[ [ 0 1 "kappa" var 0.2 ] [ 2 0 0.3 "kappa" var ] [ 0.4 0.3 0 2 ] [ 1 "r" var 0.1 0 ] ] RateMatrix'
PROGRAM = """0 0.4 LogNormal "x" ~  0 0.4 LogNormal "r" ~  1 0.5 LogNormal "kappa" ~  %s "tree" ~
    %s 40 "dimension" with "s" ~  %s
    [ "a" "A" sequence "b" "A" sequence "c" "A" sequence "d" "A" sequence "e" "A" sequence ] "s" observe"""
TRAIT = '"y" ~ [ [ "a" 0 ] [ "b" 0 ] [ "c" 0 ] [ "d" 0 ] [ "e" 0 ] ] "y" observe'


class Model(NamedTuple):
    tree: str
    sites: str
    more: str = ""  # it may observe "y"


MODELS = {
    "BranchLengths": Model('"x" var 5 * Exponential BranchLengths', f"{TREE} {K80} PhyloCTMC"),
    "Yule, strict": Model(f'"x" var 3 * Yule {TAXA}', f"{STRICT} {K80} PhyloCTMC"),
    "BirthDeath, lognormal": Model(
        f'"x" var 2 + 1 BirthDeath {TAXA}', f'{TREE} 1 "r" var 2 / UncorrelatedLognormal {K80} PhyloCTMC'
    ),
    "Coalescent, exponential": Model(
        f'"x" var 3 / Coalescent {DATES}', f'{TREE} "r" var UncorrelatedExponential {K80} PhyloCTMC'
    ),
    "growth, strict": Model(f'0.5 Coalescent "x" var "growthRate" with {DATES}', f"{STRICT} {K80} PhyloCTMC"),
    "Skyline, strict": Model(f'[ 0.3 "x" var 3 / ] [ 2 2 ] Skyline {DATES}', f"{STRICT} {K80} PhyloCTMC"),
    "fossils, lognormal": Model(
        f'2 1 1.5 FossilBirthDeath 1.2 "origin" with {DATES}',
        f'{TREE} "r" var 0.4 UncorrelatedLognormal {K80} PhyloCTMC',
    ),
    "mixture, +I+G": Model(
        '"x" var 5 * Exponential BranchLengths',
        f'[ {STRICT} {K80} PhyloCTMC {TREE} JC69 "r" var 3 DiscreteGamma 0.2 "invariantProportion" with PhyloCTMC ] '
        "[ 0.6 0.4 ] Mixture",
    ),
    "irreversible, OU trait": Model(
        f'"x" var 3 * Yule {TAXA}',
        f"{TREE} {ONE_WAY} PhyloCTMC",
        f'{TREE} "r" var "x" var PhyloOU 0 "optimum" with {TRAIT}',
    ),
    "clade's matrix, dated": Model(
        f'[ 0.3 "x" var 3 / ] [ 2 2 ] Skyline {DATES}',
        f'{STRICT} [ "a" "c" ] {K80} JC69 branches true "clade" with PhyloCTMC',
        f'{TREE} [ "b" "d" ] MRCA NodeAge 0.2 Normal "y" ~ 0 "y" observe',
    ),
    "rates on branches": Model(
        '"x" var 5 * Exponential BranchLengths',
        f'3 "r" var 3 * Gamma 7 "dimension" with "v" ~ {TREE} {K80} PhyloCTMC "v" var "branchRates" with',
    ),
    "unlowered trait": Model(
        f'"x" var 3 * Yule {TAXA}',
        f"{STRICT} {K80} PhyloCTMC",
        f'{TREE} 0.8 Pagel "r" var PhyloBM 0 "rootValue" with {TRAIT}',
    ),
}


def ranks(model: spforth.Model, seed: int) -> dict[str, float]:
    truth = model.simulate(seed=seed)
    data = {name: truth[name] for name in ("s", "y") if name in truth}
    draws = model.sample(data, chains=1, draws=200, seed=seed).draws
    length = newick.parse(truth["tree"]).lengths.sum()
    known = truth | {"tree.length": length, "likelihood": model.evaluate(truth, backend="numpy").log_likelihood}
    return {name: np.mean(draws[name] < known[name]) for name in ("x", "r", "kappa", "tree.length", "likelihood")}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs, *titles = sys.argv[1:] or ["200"]
    for title in titles or MODELS:
        found = [ranks(spforth.loads(PROGRAM % MODELS[title]), seed) for seed in range(int(runs))]
        chances = {name: stats.kstest([each[name] for each in found], "uniform").pvalue for name in found[0]}
        print(f"{title:26}" + "   ".join(f"{name} p={p:.3f}" for name, p in chances.items()), flush=True)
