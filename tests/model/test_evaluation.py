"""Evaluating a graph: hierarchies, re-evaluation, and what happens at the edges."""

import json
import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import spforth
from support import components, rows
from support.components import DATED, ON_TREE, ONLY_VARIABLE, SEQUENCES, SERIAL
from support.pruning import BACKENDS

CLOCK = f"{ON_TREE} 1 0.5 UncorrelatedLognormal"
NESTED = """
    1 Exponential "hyper" ~
    "hyper" var Exponential "birth" ~
    "birth" var Yule "tree" ~
    "tree" var TreeHeight 50 LessThan "young" =
    2 2 Beta "gc" ~
    1 "gc" var - "at" =
    0 "hyper" var LogNormal "kappa" ~
    [ 1 "kappa" var ] Dirichlet "weights" ~
    "kappa" var [ "at" var "gc" var "gc" var "at" var ] normalize HKY "Q" =
    "tree" var 1 "hyper" var UncorrelatedLognormal "clock" ~
    [ "clock" var "Q" var "hyper" var 3 DiscreteGamma PhyloCTMC  "tree" var JC69 PhyloCTMC ] "weights" var Mixture "x" ~
    [ "A" "ACGTA" sequence "B" "ACGAR" sequence "C" "AAG-T" sequence ] "data" =
    "data" var 1 4 1 sites "x" observe
"""
ALIGNMENTS = st.sampled_from([SEQUENCES, {"C": "AAAAC", "B": "CCAAC", "A": "AAAGC"}, {"A": "ACGT", "D": "ACGA"}])
NUMBERS = st.sampled_from([0.25, 0.5, 0.75, 0.5, 2.0, 0.0, -1.0])
CHANGES = {
    **dict.fromkeys(["hyper", "birth", "gc", "kappa"], NUMBERS),
    "tree": st.sampled_from(["((A:1,B:1):1,C:2);", "((A:1,C:1):1,B:2);", "((A:0,B:0):60,C:60);", "(A:1,B:2);"]),
    "weights": st.sampled_from([[0.5, 0.5], [1, 0], [0.1, 0.9]]),
    "clock": st.sampled_from([[1, 2, 3, 4], [1, 1, 1, 0.5], [1, -1, 1, 1]]),
    "x": ALIGNMENTS,
    "data": ALIGNMENTS,
}


def outcome(model, values, backend="auto"):
    """All that a user sees: the result and its warnings, or the error."""
    with warnings.catch_warnings(record=True, action="always", category=spforth.ModelWarning) as caught:
        try:
            result = model.evaluate(values, backend=backend)
        except spforth.Error as error:
            return {"error": error.message}
    sites = {name: logs.tolist() for name, logs in result.site_log_likelihoods.items()}
    return result.as_dict() | {"sites": sites, "warnings": [warning.message.message for warning in caught]}


def evaluate(source, value=None):
    return spforth.loads(f'{source} "x" ~').evaluate({} if value is None else {"x": value})


@pytest.mark.parametrize("backend", BACKENDS)
@given(st.data())
def test_evaluating_again_is_the_same_as_loading_afresh(backend, data):
    model, values = spforth.loads(NESTED), {}
    for name in data.draw(st.lists(st.sampled_from(list(CHANGES)), min_size=4, max_size=6)):
        before = values
        values = {key: x for key, x in values.items() if key != name}
        if name not in before or data.draw(st.booleans()):
            values[name] = data.draw(CHANGES[name])
        found = outcome(model, values, backend)
        assert found == outcome(spforth.loads(NESTED), values, backend)
        values = before if "error" in found else values


def test_a_likelihood_that_cannot_be_computed_leaves_no_earlier_sites():
    model = spforth.loads(NESTED)
    assert outcome(model, {})["sites"]
    assert outcome(model, {"kappa": -1.0})["sites"] == {}


def test_a_result_outlives_later_evaluations():
    model, weights = spforth.loads(NESTED), np.array([0.5, 0.5])
    first = model.evaluate({"weights": weights})
    weights[:] = 0.1, 0.9
    assert model.evaluate({"weights": weights}).log_likelihood != first.log_likelihood
    assert first.values["weights"] == [0.5, 0.5]


def test_a_hierarchy_sums_its_levels():
    model = spforth.loads("""
        2 Exponential "s" ~  0 "s" var Normal "m" ~  [ "s" var "m" var exp 2 ] Dirichlet "p" ~
        "m" var "p" var 1 vectorElement Normal "y" ~  [ 1 2 ] "y" observe""")
    result = model.evaluate({"s": 0.7, "m": 0.4, "p": [0.2, 0.3, 0.5]})
    simplex = stats.dirichlet([0.7, math.exp(0.4), 2]).logpdf([0.2, 0.3, 0.5])
    assert result.log_prior == pytest.approx(stats.expon(0, 0.5).logpdf(0.7) + stats.norm(0, 0.7).logpdf(0.4) + simplex)
    assert result.log_likelihood == pytest.approx(stats.norm(0.4, 0.3).logpdf([1, 2]).sum())


@pytest.mark.parametrize("use", ['"r" var {Q} PhyloCTMC', '{tree} {Q} PhyloCTMC "r" var "branchRates" with'])
@pytest.mark.parametrize("binding", "~=")
def test_a_relaxed_clock_scales_the_branches_in_the_order_written(use, binding):
    source = f'{CLOCK} "r" {binding} {use.format(tree=ON_TREE, Q=components.HKY)} "x" ~'
    result = spforth.loads(source).evaluate({"r": [1, 2, 3, 4], "x": SEQUENCES})
    scaled = [([("A", 0.1), ("B", 0.5)], 0.6), ("C", 1.6)]
    assert result.log_likelihood == pytest.approx(components.log_sum(components.sites(tree=scaled)))
    assert result.log_prior == pytest.approx(stats.lognorm(0.5, 0, math.exp(-0.125)).logpdf([1, 2, 3, 4]).sum())


EXTREMES = st.sampled_from(["0", "-1", "5e-324", "1e-300", "1e-150", "1e-17", "1", "1e17", "1e150", "1e300", "1.7e308"])
NUMBER = re.compile(r"(?<![\w.])\d+\.?\d*(?! (?:Discrete|\"dimension))")


@pytest.mark.parametrize("row", rows.DENSITIES, ids=lambda row: row.word)
def test_extreme_numbers_give_an_error_a_number_or_an_explained_minus_infinity(row):
    @settings(max_examples=settings().max_examples // 4)
    @given(st.data())
    def check(data):
        def disturbed(text):
            return NUMBER.sub(lambda number: data.draw(st.just(number[0]) | st.just(number[0]) | EXTREMES), text)

        value = disturbed(row.value) if isinstance(row.value, str) else row.value
        try:
            model = spforth.loads(f'{disturbed(row.source)} "x" ~')
        except spforth.Error:
            return
        found = outcome(model, {"x": value} if data.draw(st.integers(0, 4)) < 4 else {})
        if "error" not in found:
            assert not re.search(r'null|NaN|\bnan\b|"inf"', json.dumps(found))
            assert (found["logPosterior"] == "-inf") == any("-inf" in warning for warning in found["warnings"])

    check()


TWINS = '"((A:0,B:0):1,C:1);" newick'


@pytest.mark.parametrize(
    "source, value, reason",
    [
        ("1 Exponential", -1.0, "-1.0 is outside the support of Exponential"),
        ("0.5 1 Gamma", [1, 0], "item 1, 0.0, is at the edge"),
        ("[ 2 2 ] Dirichlet", [1, 0], "item 1 is 0"),
        ("[ 0 1 Uniform 2 3 Uniform ] [ 0.5 0.5 ] Mixture", 1.5, "density of zero under Mixture"),
        ("0 1 LogNormal BranchLengths", "(A:1,B:0);", "on the branch to B"),
        ("1e308 0 BirthDeath", DATED, "too small to represent"),
        ('1 0 BirthDeath 0 "samplingProbability" with', DATED, "samplingProbability is 0"),
        ("1 1 0 FossilBirthDeath", SERIAL, "samplingRate is 0"),
        ("1 0 1 FossilBirthDeath", SERIAL, "nothing dies"),
        ('1 1 1 FossilBirthDeath 2 "origin" with', SERIAL, "the origin, 2, is younger"),
        (f"{ON_TREE} [ 0.5 0.5 0 0 ] F81 PhyloCTMC", SEQUENCES, "sites 2, 3, 4 .*frequency of G, T is 0"),
        (f"{ON_TREE} JC69 [ 1 0 1 1 ] PhyloCTMC", SEQUENCES, "site 2 .*rate of 0"),
        (f"{ON_TREE} JC69 [ 0 1 1 1 ] PhyloCTMC {ONLY_VARIABLE}", SEQUENCES, "site 1 .*excludes constant sites"),
        (f"{TWINS} [ 1 0 0 0 0 1 ] [ 0.1 0.2 0.3 0.4 ] GTR PhyloCTMC", SEQUENCES, "sites 2, 3, 4 .*no way between"),
        (
            f"{TWINS} [ 0.3 0.3 0.4 0 ] F81 PhyloCTMC",
            {"A": "AAA", "B": "ACA", "C": "AAT"},
            "site 3 .*frequency of T is 0; site 2 .*length or rate of 0",
        ),
        (f"[ {TWINS} JC69 PhyloCTMC dup ] [ 0.5 0.5 ] Mixture", SEQUENCES, "sites 2, 4 .*every part"),
        ('1 Exponential "a" ~ -1 "a" init 0 "a" var Normal', 0.0, '"a" has|Normal needs a PositiveReal for sd'),
    ],
)
def test_minus_infinity_is_explained(source, value, reason):
    found = outcome(spforth.loads(f'{source} "x" ~'), {"x": value})
    assert found["logPosterior"] == "-inf"
    assert found["warnings"]
    assert all(re.search(reason, warning) for warning in found["warnings"])


@pytest.mark.parametrize(
    "source, value, message",
    [
        ("0 1 Normal", 10**400, '"x" needs a Real'),
        ("0 1 Normal", math.nan, '"x" needs a Real'),
        ("1000 1 LogNormal", None, "its default value"),
        ("1e15 1e15 Gamma", 1.0, "too extreme"),
        ("1e15 1e15 Beta", 0.5, "too extreme"),
        ("[ 1e15 1e15 ] Dirichlet", [0.5, 0.5], "too extreme"),
        ("[ 1 1 ] Dirichlet", [0.5, 0.6], "sums to 1.1"),
        ("[ 0 1 Normal dup ] [ 1.7e308 1.7e308 ] Mixture", 0.0, "sums to inf"),
        ('0 1 Normal "a" ~ 0 "a" var Normal', 0.0, "Normal needs a PositiveReal for sd, but got 0.0"),
        ("1 Yule", SERIAL, "needs an ultrametric tree"),
        ("1 Yule", "(A:1,B:1,C:1);", "unrooted"),
        ("1 Coalescent", "A;", "single tip"),
        ("1 Coalescent", "((A:1e308,B:1e308):1e308,C:1);", "too long"),
        (f"{ON_TREE} JC69 [ 1 2 ] PhyloCTMC", SEQUENCES, "4 sites, but its siteRates are for 2"),
        (f"{ON_TREE} JC69 [ 1e308 1e-308 ] [ 0 1 ] FreeRates PhyloCTMC", SEQUENCES, "too large"),
        (f"{ON_TREE} 1e-12 StrictClock JC69 PhyloCTMC {ONLY_VARIABLE}", SEQUENCES, "hardly any site would vary"),
        (f"{ON_TREE} [ [ 0 0 ] [ 0 0 ] ] RateMatrix PhyloCTMC", SEQUENCES, "no single stationary distribution"),
        (f'{CLOCK} "r" ~ 0 1 Uniform "u" ~ [ "r" var ] "u" var floor vectorElement JC69 PhyloCTMC', None, "as a tree"),
        (f'0 1 Uniform "u" ~ [ {CLOCK} ] "u" var floor vectorElement JC69 PhyloCTMC', None, "as a tree"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_refusal(source, value, message):
    with pytest.raises(spforth.Error, match=message):
        evaluate(source, value)


def test_a_uniform_wider_than_the_largest_number():
    assert evaluate("-1e308 1e308 Uniform").log_prior == pytest.approx(-math.log(2) - math.log(1e308))


def test_an_origin_at_the_root_survives_rounding():
    source = '1 0.5 0.1 FossilBirthDeath 0.3 "origin" with'
    exact = evaluate(source, "((A:0.125,B:0.125):0.175,C:0.3);").log_prior
    assert evaluate(source, "((A:0.125,B:0.125):0.17500000000000004,C:0.3);").log_prior == pytest.approx(exact)


def test_birth_death_is_continuous_where_its_rates_are_equal():
    either_side = [components.birth_death(1, 1 + step, 1) for step in (-1e-5, 1e-5)]
    assert evaluate("1 1 BirthDeath", DATED).log_prior == pytest.approx(np.mean(either_side), rel=1e-9)


@pytest.mark.parametrize("held", ['[ "m" var 1 LessThan ]', "[ 0 [ 1 2 LessThan ] ]", '"m" var 1 LessThan 1 pack'])
def test_a_constraint_is_not_lost_in_a_vector(held):
    with pytest.raises(spforth.Error, match="would not count"):
        spforth.loads(f'0 1 Normal "m" ~ {held} "bounds" =')


def test_a_result_with_an_unknown_kind_is_refused():
    with pytest.raises(spforth.Error, match='the kind of "m"'):
        spforth.loads('0 1 Normal "m" ~').evaluate({"variables": {"m": {"kind": "Stochastic", "value": 2}}})


RELAXED = '1 Yule "t" ~ "((a:6,b:6):2,c:8);" newick "t" init "t" var 0.01 0.3 UncorrelatedLognormal '
ON_IT = """ JC69 PhyloCTMC "dna" ~ [ "a" "ACGT" sequence "b" "ACGA" sequence "c" "AAGA" sequence ] "dna" observe
    [ 0.1 0.2 0.01 0.3 ] "clock" init"""


def test_a_copy_of_a_named_clock_is_that_clock():
    copied, fetched = (spforth.loads(RELAXED + how + ON_IT) for how in ('dup "clock" ~', '"clock" ~ "clock" var'))
    assert copied.evaluate().as_dict() == fetched.evaluate().as_dict()
    with pytest.raises(spforth.Error, match="in use already"):
        spforth.loads(RELAXED + 'dup JC69 PhyloCTMC "dna" ~ "clock" ~')


def test_branch_rates_that_were_for_another_order_of_branches_are_a_warning(command, folder):
    program = ["eval", "-e", RELAXED + '"clock" ~ "clock" var' + ON_IT]
    (folder / "same.nwk").write_text("((a:5,b:5):3,c:8);")
    (folder / "other.nwk").write_text("(c:8,(b:6,a:6):2);")
    (folder / "run.log").write_text("state\tclock[1]\tclock[2]\tclock[3]\tclock[4]\n0\t1\t1\t1\t1\n")
    command(*program, "--json", "-o", "result.json")
    for options, warns in [
        (["--tree", "same.nwk"], False),
        (["--tree", "other.nwk"], True),
        (["--tree", "other.nwk", "--set", "clock=[1,2,3,4]"], False),
        (["--values", "result.json"], False),
        (["--values", "result.json", "--tree", "other.nwk"], True),
        (["--each", "t=*.nwk"], True),
        (["--samples", "run.log"], True),
    ]:
        assert ("order of the Newick" in command(*program, *options).err) == warns, options


def test_macros_that_read_other_data_are_a_warning(command, folder):
    (folder / "long.fa").write_text(">a\nACGT\n>b\nACGA\n")
    (folder / "short.fa").write_text(">a\nAC\n>b\nAG\n")
    one = """(&alignment "long.fa") "long.fa" readAlignment "g1" = "(a:1,b:1);" newick JC69 PhyloCTMC "s" ~
        "g1" var 1 &COLUMNS 1 sites "s" observe """
    two = one + '"long.fa" readAlignment "g2" = "g2" var empiricalFrequencies "f" ='
    assert command("eval", "-e", one, "--alignment", "short.fa").err == ""
    assert "macros read short.fa in place of" in command("eval", "-e", two, "--alignment", "g2=short.fa").err
    assert "not expanded again" in command("eval", "-e", one, "--each", "g1=long.fa").err
    with pytest.warns(spforth.ModelWarning, match="not expanded again"):
        spforth.loads(one).evaluate({"g1": folder / "long.fa"})
    with pytest.warns(spforth.ModelWarning, match="sites is not applied"):
        spforth.loads(one).evaluate({"s": folder / "long.fa"})
