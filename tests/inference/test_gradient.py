"""Gradients against differences of whole evaluations."""

from dataclasses import dataclass

import numpy as np
import pytest

import spforth
from spforth.kernels.engine import Engine
from spforth.model.distribution import Distribution
from spforth.phylo.formats import newick
from support.programs import error_of
from support.pruning import nudged

DATA = """[ "a" "ACGTTAGR-A" sequence "b" "ACGATCGGTC" sequence "c" "CCGATAGGTA" sequence "d" "ATTATAAGCA" sequence ]
    constant data """
FREE = '2 8 Gamma BranchLengths "tree" ~ "((a:0.1,b:0.3):0.2,c:0.25,d:0.4);" newick "tree" init '
CLOCK = (
    '1 Exponential "birth" ~ "birth" var %s "tree" ~ "((a:0.1,b:0.1):0.3,(c:0.25,d:0.25):0.15);" newick "tree" init '
)
SERIAL = '1 Exponential "size" ~ "size" var %s "tree" ~ "((a:0.1,b:0.05):0.3,(c:0.2,d:0.1):0.1);" newick "tree" init '
HKY = '1 1 LogNormal "kappa" ~ [ 2 3 4 5 ] Dirichlet "pi" ~ "kappa" var "pi" var HKY "Q" = '
RATE = '2 Exponential "rate" ~ : rate "rate" var ; : tree "tree" var ; : Q "Q" var ; '
SEEN = ' "seqs" ~ data "seqs" observe'
MODELS = {
    "gamma and invariant sites": FREE + HKY + RATE + '2 5 Beta "p" ~ tree Q rate 4 DiscreteGamma "p" var '
    '"invariantProportion" with PhyloCTMC' + SEEN,
    "free rates": FREE + HKY + RATE + '[ 2 3 ] Dirichlet "w" ~ tree Q [ rate 1 ] "w" var FreeRates PhyloCTMC' + SEEN,
    "not reversible": FREE
    + RATE
    + "tree [ [0 1 rate 0] [0 0 2 1] [3 0 0 1] [1 rate 0 0] ] RateMatrix PhyloCTMC"
    + SEEN,
    "a polytomy and an only child": FREE.replace("((a:0.1,b:0.3):0.2,", "((a:0.1):0.2,b:0.3,")
    + RATE
    + "tree JC69 PhyloCTMC"
    + SEEN,
    "strict clock": CLOCK % "Yule" + HKY + RATE + "tree rate StrictClock Q PhyloCTMC" + SEEN,
    "relaxed clock": CLOCK % "0.3 BirthDeath" + RATE + 'tree rate 0.5 UncorrelatedLognormal "r" ~ '
    '[ 1 2 0.5 0.7 1.5 1.1 ] "r" init "r" var JC69 PhyloCTMC' + SEEN,
    "branch rates": SERIAL % "Coalescent"
    + RATE
    + 'tree JC69 PhyloCTMC [ 1 rate 2 1 3 rate ] "branchRates" with'
    + SEEN,
    "fossils": SERIAL % "0.3 0.2 FossilBirthDeath" + RATE + "tree JC69 PhyloCTMC" + SEEN,
    "calibration": CLOCK % "Yule" + RATE + 'tree [ "a" "b" ] MRCA NodeAge 0.2 Normal "age" ~ 0.3 "age" observe '
    "tree rate tree TreeHeight / StrictClock JC69 PhyloCTMC" + SEEN,
    "mixture": FREE + HKY + RATE + '[ 2 3 ] Dirichlet "w" ~ '
    '[ tree Q PhyloCTMC tree rate StrictClock JC69 PhyloCTMC ] "w" var Mixture' + SEEN,
    "two partitions": FREE
    + HKY
    + RATE
    + 'tree JC69 PhyloCTMC "other" ~ data 1 5 1 sites "other" observe tree Q PhyloCTMC'
    + SEEN,
    "variable sites": FREE + HKY + RATE + 'tree Q PhyloCTMC "variable" "ascertainment" with "seqs" ~ '
    'data 1 4 1 sites "seqs" observe',
    "a rate for each site": FREE
    + HKY
    + RATE
    + '2 2 Gamma 10 "dimension" with "rates" ~ tree Q "rates" var PhyloCTMC'
    + SEEN,
    "sites that share rates": FREE
    + HKY
    + RATE
    + '1 Exponential "slow" ~ : slow "slow" var ; tree rate K80 [ slow rate slow 1 2 slow 3 1 1 1 ] PhyloCTMC'
    + SEEN,
    "a trait too": CLOCK % "Yule"
    + RATE
    + 'tree rate 0.5 PhyloOU "x" ~ [ ["a" 1] ["b" 2] ["c" 0] ["d" 4] ] "x" observe '
    "tree JC69 PhyloCTMC" + SEEN,
    "phylo-HMM": FREE + HKY + RATE + '2 5 Beta "p" ~ [ [ "a" 0.4 ] [ "b" 0.6 ] ] Prob '
    '[ [ "a" "a" 0.9 ] [ "b" "a" 0.1 ] [ "a" "b" "p" var ] [ "b" "b" 1 "p" var - ] ] CondProb '
    '[ [ "a" tree Q PhyloCTMC ] [ "b" tree rate StrictClock JC69 PhyloCTMC ] ] PhyloHMM' + SEEN,
    "no tree": '0 3 Normal "mean" ~ 0.5 4 Uniform "sd" ~ "mean" var "sd" var Normal "x" ~ [ 1 2 6 ] "x" observe',
}


@pytest.mark.parametrize("posterior", [False, True], ids=["likelihood", "posterior"])
@pytest.mark.parametrize("name", MODELS)
def test_a_gradient_is_the_difference_of_evaluations(name, posterior):
    model = spforth.loads(DATA + MODELS[name])
    values, found = model.evaluate().values, model.gradient(posterior=posterior)
    assert found.keys() == values.keys()

    def total(variable, index, step):
        result = model.evaluate(
            values | {variable: nudged(values[variable], index, step, "BranchL" not in MODELS[name])}
        )
        return result.log_posterior if posterior else result.log_likelihood

    for variable, slopes in found.items():
        expected = [(total(variable, i, 1e-7) - total(variable, i, -1e-7)) / 2e-7 for i in range(np.size(slopes))]
        assert np.ravel(slopes) == pytest.approx(expected, rel=1e-5, abs=1e-6), variable


def test_a_length_of_zero_has_the_slope_from_above():
    model = spforth.loads(DATA + FREE.replace("2 8 Gamma", "1 Exponential") + RATE + "tree JC69 PhyloCTMC" + SEEN)
    at, near = ({"tree": f"((a:{length},b:0.3):0,c:0.25,d:0.4);"} for length in (0, 1e-8))
    expected = (model.evaluate(near).log_likelihood - model.evaluate(at).log_likelihood) / 1e-8
    assert model.gradient(at)["tree"][0] == pytest.approx(expected, rel=1e-5)


def test_a_tree_that_needs_rescaling():
    rng, tips = np.random.default_rng(1), 900
    text = "(" * (tips - 1) + "t0:0.5," + ":0.5,".join(f"t{tip}:0.5)" for tip in range(1, tips)) + ";"
    model = spforth.loads('1 Exponential BranchLengths "t" ~ "t" var 3 K80 0.2 4 DiscreteGamma PhyloCTMC "s" ~')
    data = {"s": {f"t{tip}": "".join(rng.choice(list("ACGT"), 6)) for tip in range(tips)}}
    tree, direction = newick.parse(text), rng.normal(size=2 * tips - 2)
    up, down = (
        model.evaluate(data | {"t": tree.with_lengths(tree.lengths + s * direction).newick()}) for s in (1e-6, -1e-6)
    )
    assert up.log_likelihood / 6 < -745
    expected = (up.log_likelihood - down.log_likelihood) / 2e-6
    assert model.gradient(data | {"t": text})["t"] @ direction == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
def test_there_is_no_gradient_at_minus_infinity():
    assert "no gradient" in error_of({"x": -1}, spforth.loads('1 Exponential "x" ~').gradient, posterior=True).message


def test_a_site_rate_of_zero_has_the_slope_from_above():
    rates = '0 9 Uniform "r" ~ "(a:0.1,b:0.2);" newick JC69 [ "r" var 1 ] PhyloCTMC "s" ~ '
    model = spforth.loads(rates + '[ "a" "AA" sequence "b" "AC" sequence ] "s" observe')
    assert model.gradient({"r": 0})["r"] == pytest.approx(-0.3, rel=1e-5)


@pytest.mark.parametrize("name", ["gamma and invariant sites", "mixture", "a rate for each site", "relaxed clock"])
def test_a_gradient_does_not_depend_on_earlier_calls(name):
    fresh, used = (spforth.loads(DATA + MODELS[name]) for _ in range(2))
    found, expected = used.gradient(used.evaluate()), fresh.gradient()
    assert all(found[variable] == pytest.approx(expected[variable]) for variable in expected)


def test_two_variables_that_start_from_one_tree_have_their_own_slopes():
    tree = '"((a:0.1,b:0.3):0.2,c:0.25,d:0.4);" newick'
    priors = '1 Exponential BranchLengths "one" ~ 1 Exponential BranchLengths "two" ~ '
    data = '"one" var JC69 PhyloCTMC "x" ~ data "x" observe "two" var 5 K80 PhyloCTMC "y" ~ data "y" observe'
    shared, apart = (
        spforth.loads(f'{DATA} {priors} {tree} {second} "one" init "two" init {data}').gradient()
        for second in ("dup", tree)
    )
    assert not np.allclose(apart["one"], apart["two"])
    assert all(shared[name] == pytest.approx(apart[name]) for name in apart)


def test_a_distribution_with_no_rule_is_differenced():
    @dataclass(frozen=True)
    class Laplace(Distribution):
        centre: float
        scale: float

        def log_density(self, value):
            return -abs(value - self.centre) / self.scale - np.log(2 * self.scale)

        default = draw = None

    assert Laplace(1.0, 2.0).value_slope(4.0) == pytest.approx(-0.5)
    found = Laplace(1.0, 2.0).parameter_slopes(4.0, {"centre": True, "scale": True}, Engine())
    assert found == pytest.approx({"centre": 0.5, "scale": 3 / 4 - 1 / 2})
