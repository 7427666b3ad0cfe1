"""Posteriors where features meet. Neither the start nor the way to it may show in the answer."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spforth
from spforth.inference.sample.chain import Segment
from spforth.inference.sample.tally import health
from spforth.phylo.formats import newick
from support.chains import runner_of
from support.programs import column, error_of

pytestmark = pytest.mark.thorough
ESS = 300
FIVE = '0.05 Yule [ "a" "b" "c" "d" "e" ] "taxa" with "t" ~ '
LENGTHS = '10 Exponential BranchLengths "t" ~ '
DATA = """ "s" ~ [ "a" "AACGT" sequence "b" "AACTT" sequence "c" "CACTA" sequence "d" "GACTA" sequence
    "e" "GTCTA" sequence ] "s" observe """
unfinished = pytest.mark.filterwarnings("ignore:(?s).*has not converged")


def sampled(source, **options):
    posterior = spforth.loads(source).sample(**{"seed": 1, "chains": 2, "ess": ESS} | options)
    assert posterior.converged
    return posterior.as_dict()["variables"]


def assert_mean(found, expected):
    errors = np.divide(found["sd"], np.sqrt(found["ess"]))
    assert np.all(abs(np.subtract(found["mean"], expected)) < 4.5 * errors)


def assert_share(found, expected):
    assert found == pytest.approx(expected, abs=4.5 * math.sqrt(expected * (1 - expected) / ESS))


def clades(tree):
    return {"".join(clade["taxa"]): clade["probability"] for clade in tree["clades"]}


def on_tree(taxa):
    return '"t" var [ ' + " ".join(f'"{name}"' for name in taxa) + " ] "


def clade(taxa, name):
    return on_tree(taxa) + f'Monophyly "{name}" = '


def age(taxa):
    return on_tree(taxa) + "MRCA NodeAge "


def test_nested_clades_that_the_start_lacks():
    """Five labelled histories have both, and three of them have b with d."""
    assert_share(clades(sampled(FIVE + clade("ae", "inner") + clade("ace", "outer"))["t"])["bd"], 0.6)


def test_bounds_that_need_another_topology():
    source = FIVE.replace(' "d" "e"', "") + age("ac") + '5 7 Bounded "x" = "t" var TreeHeight 60 70 Bounded "y" ='
    tree = sampled(source)["t"]
    assert_mean(tree["height"], stats.truncexpon(1, 60, 10).mean())
    assert clades(tree) == {"ac": 1}


@pytest.mark.parametrize(
    "requirements",
    [
        age("ae") + '1 2 Bounded "x" = ' + age("ce") + '3 4 Uniform Density "y" = ' + clade("ab", "z"),
        age("ae") + age("ab") + 'LessThan "x" =',
        age("ad") + '80 - 0 1 LogNormal Density "x" = ' + age("be") + 'log 0 LessThan "y" =',
        '1 Exponential "b" ~ ' + age("ae") + '"b" var LessThan "x" = ' + age("ae") + '3 GreaterThan "y" =',
        '[ [ 0 0.99 ] [ 9 0.01 ] ] Prob "k" ~ 0 "k" var 1 + Uniform "y" ~ 5 "y" observe',
        '[ [ 0 0.99 ] [ 1 0.01 ] ] Prob dup "i" ~ "j" ~ "i" var "j" var * 1 Equals "both" =',
    ],
)
def test_a_start_is_found(requirements):
    assert runner_of(spforth.loads(FIVE + requirements), backend="numpy").at.totals()[1] > -math.inf


@pytest.mark.parametrize(
    ("source", "names"),
    [
        (FIVE + clade("ae", "x") + clade("ac", "y"), '"x" conflicts with "y"'),
        (LENGTHS + '"(a,b,c,d,e);" newick "t" init ' + clade("ae", "x") + clade("bcd", "y") + clade("ab", "z"), '"z"'),
        (FIVE + age("ab") + '5 9 Bounded "x" = ' + age("abc") + '1 2 Bounded "y" =', '"x" conflicts with "y"'),
        (FIVE + age("ab") + '5 9 Bounded "x" = ' + age("ae") + '2 LessThan "y" = ' + clade("ab", "z"), '"x" conf'),
        (
            '1 Coalescent [ [ "a" 0 ] [ "b" 0 ] [ "c" -9 ] ] "dates" with "t" ~ ' + age("ac") + '5 LessThan "y" =',
            'the date of c conflicts with "y"',
        ),
    ],
)
def test_requirements_that_conflict_are_named(source, names):
    assert names in error_of({}, spforth.loads(source).sample).message


@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
def test_a_fit_starts_within_the_bounds_or_names_those_that_its_topology_cannot_meet():
    source = (
        FIVE
        + '"((a,b),(c,(d,e)));" newick "t" init "t" var JC69 PhyloCTMC'
        + DATA
        + age("ac")
        + '0.7 0.7 Bounded "x" = '
    )
    assert newick.parse(spforth.loads(source).fit().values["t"]).height == pytest.approx(0.7)
    impossible = spforth.loads(source + age("de") + '3 4 Bounded "y" =')
    assert '"y" conflicts with "x"' in error_of({}, impossible.fit).message


@pytest.mark.parametrize("start", ["(a,b,c,d);", "((a,b),(c,d));", "(((a,b)),c,d);"])
def test_a_clock_neither_roots_a_tree_nor_keeps_its_polytomy(start):
    other = '2 Yule [ "a" "b" ] "taxa" with "u" ~ "u" var 1 UncorrelatedExponential "rates" ~'
    tree = sampled(LENGTHS + f'"{start}" newick "t" init "t" var 1 0.3 UncorrelatedLognormal "c" ~ ' + other)["t"]
    assert_mean(tree["length"], 0.5)
    assert_share(clades(tree)["cd"], 1 / 3)


SQUARE = "[ [ 0 {} 1 1 ] [ {} 0 1 1 ] [ 1 1 0 1 ] [ 1 1 1 0 ] ] RateMatrix PhyloCTMC"


@pytest.mark.parametrize(
    ("model", "children"),
    [
        (SQUARE.format('"q" var', 1), 2),
        (SQUARE.format('"q" var', '"q" var'), 3),
        ('"a" "q" var K80 JC69 branches PhyloCTMC', 3),
        ('[ "a" "b" ] "q" var K80 JC69 branches true "clade" with PhyloCTMC', 2),
        ('JC69 PhyloCTMC 1 Exponential 8 "dimension" with "r" ~ "r" var "branchRates" with', 2),
        ('JC69 PhyloCTMC 1 Exponential 7 "dimension" with "r" ~ "r" var "branchRates" with', 3),
    ],
)
def test_whether_a_root_is_seen_does_not_depend_on_the_start(model, children):
    source = LENGTHS + f'1 Exponential "q" ~ 1 "q" init "t" var {model} {DATA}'
    for start in ("((a,b),c,(d,e));", "((a,b),(c,(d,e)));"):
        runner = runner_of(spforth.loads(source), backend="numpy", values={"t": start})
        assert runner.at[runner.free[0]].topology.degrees[-1] == children


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        ('0.05 0.05 Beta "x" ~', 0.5),
        ('[ 0.15 0.3 2 4 ] Dirichlet "x" ~', np.array([0.15, 0.3, 2, 4]) / 6.45),
        (
            '2 2 Gamma "b" ~ [ 0 "b" var Uniform 0 0.1 Uniform ] [ 0.9 0.1 ] Mixture 3 "dimension" with "x" ~',
            [0.455] * 3,
        ),
        ('[ [ 0 0.6 ] [ 5 0.4 ] ] Prob "k" ~ "k" var dup 1 + Uniform "x" ~', 2.5),
    ],
)
def test_all_of_the_support_is_reached(source, mean):
    assert_mean(sampled(source)["x"], mean)


def test_small_shares_mix_under_data_too():
    counts = '[ [ "a" "x" var 0 vectorElement ] [ "b" "x" var 1 vectorElement ] [ "c" "x" var 2 vectorElement ] ] Prob'
    source = f'[ 0.1 1 1 ] Dirichlet "x" ~ {counts} "y" ~ [ 60 {{ "b" "c" }} times ] "y" observe'
    assert_mean(sampled(source, draws=3000)["x"], np.array([0.1, 61, 61]) / 122.1)


@pytest.mark.parametrize(
    "link",
    [
        '[ [ "u" "a" 1 ] [ "v" "b" 1 ] ] CondProb "x" var "given" with "y" ~',
        '[ [ "a" 0.5 ] [ "b" 0.5 ] ] Prob "y" ~ "x" var "y" var Equals "same" =',
    ],
)
def test_discrete_variables_that_only_change_together(link):
    likeliest = sampled('[ [ "a" 0.6 ] [ "b" 0.4 ] ] Prob "x" ~ ' + link)["x"]["outcomes"]
    assert_share(next(each["probability"] for each in likeliest if each["value"] == "a"), 0.6)


@unfinished
@pytest.mark.filterwarnings("ignore:(?s).*no compiled")
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    "model",
    [
        '3 3 Gamma 7 "dimension" with "r" ~ "t" var JC69 PhyloCTMC "r" var "branchRates" with',
        '[ 7 { 2 } times ] Dirichlet "r" ~ "t" var JC69 PhyloCTMC "r" var 7 scale "branchRates" with',
        '[ [ 1 0.5 ] [ 4 0.5 ] ] Prob "k" ~ "t" var JC69 0.5 "k" var DiscreteGamma PhyloCTMC 1 Exponential "r" ~',
        '"((a,b) $1,c,(d,e));" newick "t" init 1 Exponential "r" ~ "t" var "#1" "r" var K80 JC69 branches PhyloCTMC',
        '[ [ 0 0.5 ] [ 1 0.5 ] ] Prob "k" ~ 1 Exponential "r" ~ '
        '"t" var JC69 [ "r" var 2 DiscreteGamma [ 1 2 1 2 1 ] ] "k" var vectorElement PhyloCTMC',
        '"((a,b) #1,c,(d,e));" newick "t" init 1 Exponential "r" ~ "t" var "#1" "r" var K80 JC69 branches PhyloCTMC',
    ],
)
def test_what_is_saved_is_what_was_sampled(model, backend, command, folder, monkeypatch):
    monkeypatch.setattr("spforth.inference.sample.chain.WARM_UPS", {math.inf: 20})
    source = LENGTHS + model + DATA
    spforth.loads(source).sample(draws=20, chains=1, seed=1, folder="run", backend=backend)
    log, text = Path("run/chain1.log").read_text(), Path("run/chain1.t.trees").read_text()
    scored = command("eval", "-e", source, "--samples", "run/chain1.log", "--each", "t=run/chain1.t.trees")
    assert column(scored.out, "logLikelihood") == pytest.approx(column(log, "likelihood"))
    assert text.count(" = [&R] " if "$" in model else " = (1") == 20


def test_rates_that_cannot_follow_a_topology_are_refused():
    model = spforth.loads(LENGTHS + '"t" var JC69 PhyloCTMC [ 1 2 3 4 5 6 7 ] "branchRates" with' + DATA)
    assert "go by the order of the branches" in error_of({}, model.sample).message


@unfinished
def test_a_fixed_topology_keeps_its_order_and_its_polytomy():
    source = LENGTHS + '"t" var JC69 PhyloCTMC [ 1 2 3 4 5 6 ] "branchRates" with' + DATA
    runner = runner_of(spforth.loads(source), keeps_topology=True, values={"t": "((e,b,d),c,a);"})
    chain = runner.new_chain(1, 0) | {"warmUp": 0}
    tree = runner.values_of(runner(Segment(chain, 5)).chain)[runner.free[0]]
    assert tree.topology == newick.parse("((e,b,d),c,a);").topology


@unfinished
def test_a_slow_path_says_that_it_is_one_and_the_moves_are_listed(command):
    source = LENGTHS + '"t" var JC69 [ 1 2 1 2 1 ] PhyloCTMC' + DATA
    done = command("sample", "-e", source, "--draws", 9, "--chains", 1, "--moves", "--json")
    assert 'no compiled form of "s"' in done.err
    assert sum(move["time"] for move in done.json["moves"]) == pytest.approx(1, abs=0.01)
    assert {"NNI of t", "delayed acceptance"} <= {move["name"] for move in done.json["moves"]}


@unfinished
def test_a_prior_that_allows_what_the_engine_cannot_use_is_warned_of():
    source = FIVE + '0.1 1 Normal "r" ~ "t" var "r" var StrictClock JC69 PhyloCTMC' + DATA
    with pytest.warns(spforth.ModelWarning, match="StrictClock needs a PositiveReal for rate"):
        assert spforth.loads(source).sample(draws=50, chains=1, seed=1).draws["r"].min() > 0


def test_a_chain_that_is_frozen_in_the_middle_of_the_others_does_not_pass():
    draws = np.random.default_rng(0).standard_normal((1, 4, 2000))
    draws[0, 0] *= 1e-3
    assert health(["x"], draws, by_rank=True)[0].rhat > 1.1
