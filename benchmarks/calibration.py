"""Check the whole sampler on simulated data, for every tree prior and clock: python benchmarks/calibration.py [RUNS]

Values and data are drawn from a model, and the posterior is sampled from a default start. If the sampler is right, the
rank of each true value among the draws is uniform over the runs. A small p in many rows would show that it is not.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import spforth

TAXA = '[ "a" "b" "c" "d" "e" ] "taxa" with'
DATES = '[ [ "a" 0 ] [ "b" 0 ] [ "c" -0.2 ] [ "d" -0.4 ] [ "e" -0.1 ] ] "dates" with'
MODELS = {
    "BranchLengths": ('"x" var 5 * Exponential BranchLengths', ""),
    "Yule, strict": (f'"x" var 3 * Yule {TAXA}', '"r" var StrictClock'),
    "BirthDeath, lognormal": (f'"x" var 2 + 1 BirthDeath {TAXA}', '1 "r" var 2 / UncorrelatedLognormal'),
    "Coalescent, exponential": (f'"x" var 3 / Coalescent {DATES}', '"r" var UncorrelatedExponential'),
    "growth, strict": (f'0.5 Coalescent "x" var "growthRate" with {DATES}', '"r" var StrictClock'),
    "Skyline, strict": (f'[ 0.3 "x" var 3 / ] [ 2 2 ] Skyline {DATES}', '"r" var StrictClock'),
    "fossils, lognormal": (f'2 1 1.5 FossilBirthDeath 1.2 "origin" with {DATES}', '"r" var 0.4 UncorrelatedLognormal'),
}
PROGRAM = """0 0.4 LogNormal "x" ~  0 0.4 LogNormal "r" ~  1 0.5 LogNormal "kappa" ~  %s "tree" ~
    "tree" var %s "kappa" var K80 PhyloCTMC 40 "dimension" with "s" ~
    [ "a" "A" sequence "b" "A" sequence "c" "A" sequence "d" "A" sequence "e" "A" sequence ] "s" observe"""


def ranks(model: spforth.Model, seed: int) -> dict[str, float]:
    truth = model.simulate(seed=seed)
    draws = model.sample({"s": truth["s"]}, chains=1, draws=200, seed=seed).draws
    length = sum(float(part.strip("();").split(",")[0].split(")")[0]) for part in truth["tree"].split(":")[1:])
    known = truth | {"tree.length": length, "likelihood": model.evaluate(truth).log_likelihood}
    return {name: np.mean(draws[name] < known[name]) for name in ("x", "r", "kappa", "tree.length", "likelihood")}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for title, parts in MODELS.items():
        found = [ranks(spforth.loads(PROGRAM % parts), seed) for seed in range(int((sys.argv[1:] or [200])[0]))]
        chances = {name: stats.kstest([each[name] for each in found], "uniform").pvalue for name in found[0]}
        print(f"{title:26}" + "   ".join(f"{name} p={p:.3f}" for name, p in chances.items()), flush=True)
