import json
import math
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import spforth
from spforth.inference.fit import climbing
from spforth.phylo.formats import newick
from support.programs import EXAMPLES, error_of

SAMPLE = np.array([1.0, 2.5, 6.0, 3.5])
NORMAL = '0 1 Normal "mean" ~ 1 Exponential "sd" ~ "mean" var "sd" var Normal "x" ~ [ 1 2.5 6 3.5 ] "x" observe '
PRIMATES = f"""1 1 LogNormal "kappa" ~ [ 1 1 1 1 ] Dirichlet "pi" ~ 1 Exponential "shape" ~ %s "tree" ~
    "{EXAMPLES}/primates.nwk" readTree "tree" init
    "tree" var %s "kappa" var "pi" var HKY "shape" var 4 DiscreteGamma PhyloCTMC "seqs" ~
    "{EXAMPLES}/primates.nex" readAlignment "seqs" observe """


def fit(program, **options):
    """The fit, and its warnings' messages."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return spforth.loads(program).fit(**options), " / ".join(warning.message.message for warning in caught)


@pytest.mark.parametrize(
    ("prior", "log_likelihood", "parameters"),
    [("10 Exponential BranchLengths", -5711.9384, 26), ("1 Yule", -5714.8925, 16)],
)
def test_the_primates_reach_what_paml_does(prior, log_likelihood, parameters):
    """baseml 4.9j, HKY85 with nhomo=1 and four categories, at clock=0 and clock=1."""
    result, said = fit(PRIMATES % (prior, ""))
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert (result.free_parameters, result.converged, said) == (parameters, True, "")
    assert result.aic == pytest.approx(2 * parameters - 2 * log_likelihood, abs=1e-2)


def test_a_start_in_the_wrong_unit_does_not_stall_the_search():
    tree = newick.parse((EXAMPLES / "primates.nwk").read_text())
    start = {"tree": tree.with_lengths(tree.lengths * 1e5).newick()}
    for prior, expected in (("1 Yule", -5714.8925), ("10 Exponential BranchLengths", -5711.9384)):
        assert fit(PRIMATES % (prior, ""), values=start)[0].log_likelihood == pytest.approx(expected, abs=1e-3)


def test_a_rate_and_a_time_are_one_parameter_until_an_age_is_known():
    program = '1 Exponential "rate" ~ ' + PRIMATES % ("1 Yule", '"rate" var StrictClock')
    free, said = fit(program)
    assert free.free_parameters == 16
    assert "say nothing of 1 combination" in said
    dated, said = fit(program + '"tree" var [ "Homo_sapiens" "Pan" ] MRCA NodeAge dup "age" = 6.5 Equals "known" =')
    assert dated.log_posterior > -math.inf
    assert dated.as_dict()["variables"]["age"]["value"] == pytest.approx(6.5)
    assert (dated.log_likelihood, dated.converged, said) == (pytest.approx(-5714.8925, abs=1e-3), True, "")


def test_two_sequences_give_jukes_and_cantors_distance():
    result, _ = fit(f"""1 Yule "t" ~ "(a:9,b:9);" newick "t" init "t" var JC69 PhyloCTMC "s" ~
        [ "a" "{"A" * 10}" sequence "b" "{"A" * 7}CGT" sequence ] "s" observe""")
    assert newick.parse(result.values["t"]).lengths.sum() == pytest.approx(-0.75 * math.log(1 - 0.4), rel=1e-4)


@pytest.mark.parametrize("scale", [1, 1e6, 1e-4])
def test_a_normal_sample_gives_its_mean_and_deviation(scale):
    result, said = fit(NORMAL.replace("3.5 ]", f"3.5 ] {scale} scale"))
    assert result.values == pytest.approx({"mean": SAMPLE.mean() * scale, "sd": SAMPLE.std() * scale}, rel=1e-4)
    assert (result.free_parameters, result.converged, said) == (2, True, "")


def test_the_posterior_mode_of_a_conjugate_model():
    result, _ = fit(NORMAL, values={"sd": 2}, fixed=["sd"], posterior=True)
    assert result.values == pytest.approx({"mean": SAMPLE.sum() / 4 / (1 + 4 / 4), "sd": 2}, rel=1e-5)
    assert [row["source"] for row in result.as_dict()["variables"].values()] == ["fitted", "set", "observed"]


def test_only_the_posterior_moves_a_priors_parameter():
    program = '1 Exponential "birth" ~ ' + PRIMATES % ('"birth" var Yule', "")
    assert fit(program)[0].as_dict()["variables"]["birth"]["source"] == "default"
    values = fit(program, posterior=True)[0].values
    tree = newick.parse(values["tree"])
    assert values["birth"] == pytest.approx(11 / (1 + tree.lengths.sum()), rel=1e-3)


@pytest.mark.parametrize(
    ("constraint", "mean", "binds"),
    [
        ('"mean" var 2 LessThan', 2, True),
        ('"mean" var 5 9 Bounded', 5, True),
        ('"mean" var 1 GreaterThan', SAMPLE.mean(), False),
        ('"mean" var 2 * 3 Equals', 1.5, False),
    ],
)
def test_constraints_hold(constraint, mean, binds):
    result, said = fit(NORMAL + constraint + ' "limit" =')
    assert result.values == pytest.approx({"mean": mean, "sd": np.sqrt(np.mean((SAMPLE - mean) ** 2))}, rel=1e-4)
    assert (result.as_dict()["constraints"], result.converged) == ({"limit": True}, True)
    assert ('the bound that "limit" sets' in said) == binds


def test_a_support_that_moves_is_a_constraint():
    result, _ = fit('1 Exponential "top" ~ 0 "top" var Uniform "x" ~ [ 1 2.5 6 ] "x" observe')
    assert result.values["top"] == pytest.approx(6)


def test_a_mode_on_the_edge_of_a_support_that_moves():
    """At x = top, the log-posterior is -top - log(top) - (5 - top)^2 / 2."""
    program = '1 Exponential "top" ~ 0 "top" var Uniform "x" ~ "x" var 1 Normal "y" ~ 5 "y" observe'
    result, _ = fit(program, values={"top": 4.5, "x": 3}, posterior=True)
    assert result.values == pytest.approx({"top": 2 + math.sqrt(3), "x": 2 + math.sqrt(3)}, rel=1e-4)
    assert result.converged


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (NORMAL.replace("0 1 Normal", "0 1 Uniform"), '"mean" is at the upper bound'),
        ('1 Exponential "sd" ~ 0 "sd" var Normal "x" ~ 0 "x" observe', '"sd" is at the lower bound'),
        (
            '1 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC "s" ~ '
            '[ "a" "AAAC" sequence "b" "AAAC" sequence "c" "AAAG" sequence ] "s" observe',
            '2 branches of "t" are at the lower bound',
        ),
        ('0 1 Normal "x" ~ 1 "x" observe', "nothing to fit"),
    ],
)
def test_what_is_amiss_is_said(program, message):
    assert message in fit(program)[1]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(climbing, "MOST_ROUNDS", 1)
    result, said = fit(PRIMATES % ("1 Yule", ""))
    assert not result.converged
    assert "has not converged" in said


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ('0 1 Normal "x" ~', "nothing is observed"),
        ('1 Exponential "r" ~ "r" var Exponential "x" ~ -1 "x" observe', "cannot start"),
        (NORMAL + '"sd" var 0 LessThan "never" =', "no values that satisfy never"),
    ],
)
def test_a_hopeless_fit_is_an_error(program, message):
    assert message in error_of(program, fit).message


def test_dated_tips_and_sampled_ancestors_stay_put():
    result, _ = fit("""1 0.5 0.5 FossilBirthDeath 9 "origin" with "t" ~ "((a:1,b:0):1,(c:1,d:1.5):0.5);" newick "t" init
        "t" var 0.2 StrictClock JC69 PhyloCTMC "s" ~
        [ "a" "AAAACCGT" sequence "b" "AAAACCGA" sequence
        "c" "AATTCCGA" sequence "d" "AGTTCCGA" sequence ] "s" observe""")
    tree = newick.parse(result.values["t"])
    assert tree.ages[tree.topology.tips] == pytest.approx([0, 1, 0.5, 0], abs=1e-12)
    assert (tree.lengths[1], result.free_parameters) == (0, 2)


def test_the_json_of_a_fit_gives_its_likelihood_again(command, folder):
    assert command("fit", EXAMPLES / "primates.sp", "--json", "-o", "fit.json").status == 0
    fitted = json.loads(Path("fit.json").read_text())
    again = command("eval", EXAMPLES / "primates.sp", "--values", "fit.json", "--json").json
    assert again["logPosterior"] == pytest.approx(fitted["logPosterior"], abs=1e-9)
    assert (fitted["freeParameters"], fitted["converged"]) == (3 * 5 + 11, True)


def test_fit_recovers_what_was_simulated():
    truth = {"kappa": 5.0, "pi": [0.1, 0.2, 0.3, 0.4], "shape": 0.6, "t": "((a:0.1,b:0.3):0.2,c:0.25,d:0.4);"}
    model = spforth.loads("""1 1 LogNormal "kappa" ~ [ 1 1 1 1 ] Dirichlet "pi" ~ 1 Exponential "shape" ~
        1 Exponential BranchLengths "t" ~ "((a:1,b:1):1,c:1,d:1);" newick "t" init
        "t" var "kappa" var "pi" var HKY "shape" var 4 DiscreteGamma PhyloCTMC 200000 "dimension" with "s" ~""")
    found = model.fit({"s": model.simulate(truth, seed=1)["s"]}).values
    assert newick.parse(found.pop("t")).lengths == pytest.approx(newick.parse(truth["t"]).lengths, rel=0.05)
    assert all(found[name] == pytest.approx(truth[name], rel=0.05) for name in found)


@pytest.mark.parametrize("prior", ["0 1e6 Uniform", "1e-5 Exponential", "-25 1 LogNormal"])
def test_a_rate_that_starts_far_out_is_found_and_counted(prior):
    result, _ = fit(f'{prior} "rate" ~ ' + PRIMATES % ("1 Yule", '"rate" var StrictClock'))
    assert (result.log_likelihood, result.free_parameters) == (pytest.approx(-5714.8925, abs=1e-3), 16)


def test_a_calibration_far_from_the_start_is_reached():
    program = '1 Exponential "rate" ~ ' + PRIMATES % ("1 Yule", '"rate" var StrictClock')
    result, _ = fit(program + '"tree" var TreeHeight 6e7 9e7 Bounded "old" =')
    assert 6e7 <= newick.parse(result.values["tree"]).height <= 9e7
    assert result.log_likelihood == pytest.approx(-5714.8925, abs=1e-3)


@pytest.mark.parametrize("shape", [1e-6, 1e6])
def test_a_gamma_shape_leaves_the_flat_ends_of_its_range(shape):
    result, _ = fit(PRIMATES % ("1 Yule", ""), values={"shape": shape})
    assert result.log_likelihood == pytest.approx(-5714.8925, abs=1e-3)


def test_equal_parts_of_a_mixture_come_apart():
    result, _ = fit("""0 9 Normal "a" ~ 0 9 Normal "b" ~ [ "a" var 1 Normal "b" var 1 Normal ] [ 0.5 0.5 ] Mixture "x" ~
        [ -11 -9 9 11 ] "x" observe""")
    assert sorted(result.values.values()) == pytest.approx([-10, 10], abs=1e-3)


def test_branch_rates_and_ages_are_as_many_parameters_as_an_unrooted_trees_lengths():
    result, said = fit(PRIMATES % ("1 Yule", '1 0.5 UncorrelatedLognormal "clock" ~ "clock" var'))
    assert (result.log_likelihood, result.free_parameters) == (pytest.approx(-5711.9384, abs=1e-3), 26)
    assert "ignores a relaxed clock's prior" in said


def test_what_a_component_estimates_by_itself_is_counted():
    trait = """1 Exponential "s" ~ "(a:1,b:1,c:1);" newick "s" var PhyloBM "x" ~
        [ [ "a" 1 ] [ "b" 2 ] [ "c" 6 ] ] "x" observe"""
    result, _ = fit(trait)
    assert (result.values["s"], result.free_parameters) == (pytest.approx(np.std([1, 2, 6]), rel=1e-4), 2)
    counted = f'"{EXAMPLES}/primates.nex" readAlignment empiricalFrequencies'
    assert fit((PRIMATES % ("1 Yule", "")).replace('"pi" var', counted))[0].free_parameters == 16


def test_a_posterior_is_not_left_in_the_mode_that_ignores_its_calibration():
    program = '-4 2 LogNormal "rate" ~ 1 Exponential "b" ~ ' + PRIMATES % ('"b" var Yule', '"rate" var StrictClock')
    result, _ = fit(program + '"tree" var TreeHeight 5 Normal "age" ~ 65 "age" observe', posterior=True)
    assert newick.parse(result.values["tree"]).height == pytest.approx(65, abs=10)


def test_a_clock_rate_is_found_beyond_the_dips_between_gamma_categories():
    model = spforth.loads(f"""20 Coalescent "tree" ~ "{EXAMPLES}/dated.nwk" readTree "tree" init 1 Exponential "rate" ~
        "tree" var "rate" var StrictClock 15 K80 0.05 4 DiscreteGamma PhyloCTMC "s" ~
        "{EXAMPLES}/dated.fasta" readAlignment "s" observe""")
    assert 1e-4 < model.fit(fixed=["tree"]).values["rate"] < 1e-2


def test_categories_that_collapse_are_still_counted():
    """IQ-TREE 2.0.7 counts 35 for GTR+FO+R4 on these data."""
    result, _ = fit(f"""10 Exponential BranchLengths "tree" ~ "{EXAMPLES}/primates.nwk" readTree "tree" init
        [ 1 1 1 1 ] Dirichlet "f" ~ [ 1 1 1 1 1 1 ] Dirichlet "r" ~ [ 1 1 1 1 ] Dirichlet "w" ~
        1 Exponential 4 "dimension" with "rates" ~
        "tree" var "r" var "f" var GTR "rates" var "w" var FreeRates PhyloCTMC "s" ~
        "{EXAMPLES}/primates.nex" readAlignment "s" observe""")
    assert result.free_parameters == 35


def test_a_root_age_that_cancels_out_is_not_counted():
    program = '0 1 LogNormal "rate" ~ ' + PRIMATES % ("1 Yule", '"rate" var "tree" var TreeHeight / StrictClock')
    assert fit(program)[0].free_parameters == 16


def test_frequencies_that_partitions_share_are_counted_once():
    result, _ = fit(f""" "{EXAMPLES}/primates.nex" readAlignment "d" = 1 Exponential "kappa" ~
        (&foreach-integer P (1 3) "{EXAMPLES}/primates.nwk" readTree "kappa" var "d" var empiricalFrequencies HKY
          PhyloCTMC (&cat "s" P) ~ "d" var P 898 3 sites (&cat "s" P) observe)""")
    assert result.free_parameters == 1 + 3


@pytest.mark.parametrize(("prior", "unit"), [("0 10 Uniform", 1), ("1 Exponential", 1000)])
def test_a_trait_leaves_the_ridge_of_a_pull_that_is_too_strong(prior, unit):
    """R, by a dense covariance matrix, gives these for the unit 1."""
    result, _ = fit(f"""1 Exponential "sigma" ~ {prior} "alpha" ~ "{EXAMPLES}/trait.nwk" readTree {unit} StrictClock
        "sigma" var "alpha" var PhyloOU "m" ~ "{EXAMPLES}/trait.csv" "logMass" readTraits "m" observe""")
    assert (result.log_likelihood, result.values["alpha"] * unit) == pytest.approx((-74.6452, 0.007984), abs=1e-4)


@pytest.mark.parametrize("prior", ["1e-8 5e-9 Normal", "0 1 Uniform", "0 1e-6 Uniform"])
def test_a_tiny_rate_under_a_prior_of_reals(prior):
    model = spforth.loads(f"""{prior} "rate" ~ "(a:1e7,b:1e7);" newick "rate" var StrictClock JC69 PhyloCTMC "s" ~
        [ "a" "{"A" * 10}" sequence "b" "{"A" * 7}CGT" sequence ] "s" observe""")
    result = model.fit()
    assert (result.values["rate"] * 2e7, result.converged) == (pytest.approx(-0.75 * math.log(0.6), rel=1e-4), True)
    kept = math.exp(-4 / 3 * 0.02)  # at a rate of 1e-9
    slope = -4 / 3 * 2e7 * kept * (21 / (1 + 3 * kept) - 3 / (1 - kept))
    assert model.gradient({"rate": 1e-9})["rate"] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("prior", "expected"), [("10 Exponential BranchLengths", -5711.9384), ("1 Yule", -5714.8925)], ids=["free", "clock"]
)
@pytest.mark.parametrize("start", ["no lengths", "negative", "zeros", "saturated"])
def test_a_rough_tree_is_start_enough(prior, expected, start):
    """The maxima are baseml's."""
    tree = newick.parse((EXAMPLES / "primates.nwk").read_text())
    is_third = np.arange(len(tree.lengths)) == 2
    lengths = {
        "no lengths": tree.lengths * np.nan,
        "negative": np.where(is_third, -0.01, tree.lengths),
        "zeros": tree.lengths * 0,
        "saturated": np.where(is_third, 80, tree.lengths) if "Lengths" in prior else tree.lengths * 200,
    }
    result, said = fit(PRIMATES % (prior, ""), values={"tree": tree.with_lengths(lengths[start]).newick()})
    assert (result.log_likelihood, result.converged, said) == (pytest.approx(expected, abs=1e-3), True, "")


def test_only_a_fit_takes_a_tree_without_lengths():
    error = error_of({"tree": "((a,b),c);"}, spforth.loads('1 Yule "tree" ~').evaluate)
    assert ("no branch lengths" in error.message, "fit" in error.hint) == (True, True)


def test_a_default_topology_is_said_to_be_a_guess():
    program = PRIMATES.replace('readTree "tree" init', "drop") % ("10 Exponential BranchLengths", "")
    assert 'the topology of "tree" is a rough guess' in fit(program)[1]


def test_the_order_of_declarations_makes_no_difference():
    first, second = '0 1 Normal "mean" ~ ', '1 Exponential "sd" ~ '
    assert fit(NORMAL)[0].values == fit(NORMAL.replace(first + second, second + first))[0].values


def test_free_rates_hold_gamma_rates_and_get_no_warning_about_their_scale():
    program = '1 Exponential 4 "dimension" with "r" ~ [ 1 1 1 1 ] Dirichlet "w" ~ ' + PRIMATES % ("1 Yule", "")
    result, said = fit(program.replace('"shape" var 4 DiscreteGamma', '"r" var "w" var FreeRates'))
    assert result.log_likelihood > -5714.8925
    assert "combination" not in said


def test_vectors_can_be_held_equal():
    pair = '0 9 Normal 2 "dimension" with "m" ~ "m" var 0 vectorElement 1 Normal "x" ~ 1 "x" observe '
    other = '0 9 Normal 2 "dimension" with "n" ~ "n" var 0 vectorElement 1 Normal "y" ~ 3 "y" observe '
    values = fit(pair + other + '"m" var "n" var Equals "same" =')[0].values
    assert (values["m"][0], values["n"][0]) == pytest.approx((2, 2), abs=1e-4)


def test_a_node_that_is_cramped_by_a_dated_tip_is_freed():
    """The maximum is from an independent pruning in NumPy, by SLSQP over the ages and the rate."""
    text = re.sub(r":[\d.e-]+", "", (EXAMPLES / "dated.nwk").read_text())
    swapped = re.sub("D4Mexico84|D4ElSal83", lambda name: "D4ElSal83" if "Mex" in name[0] else "D4Mexico84", text)
    program = f"""-7 1 LogNormal "rate" ~ "{EXAMPLES}/dated.fasta" readAlignment "data" =
        20 Coalescent "data" var "([0-9]+)$" datesInNames "dates" with "tree" ~
        "tree" var "rate" var StrictClock JC69 PhyloCTMC "y" ~ "data" var "y" observe"""
    assert fit(program, values={"tree": swapped})[0].log_likelihood == pytest.approx(-4069.7442, abs=2e-3)
