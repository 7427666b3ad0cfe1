"""Dates that are ranges or variables, against closed forms and quadrature."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import spforth
from spforth.phylo.formats import newick
from support.programs import column, error_of

ESS = 300
MEAN_OF_LATER = 2 / 3  # of two dates that are uniform from 0 to 1
bounded = pytest.mark.filterwarnings("ignore:(?s).*(bound of the search|sits on the bound)")
unfinished = pytest.mark.filterwarnings("ignore:(?s).*has not converged")


def dated(prior, **dates):
    pairs = " ".join(f'[ "{taxon}" {date} ]' for taxon, date in dates.items())
    return f'{prior} [ {pairs} ] "dates" with "t" ~ : node "t" var swap MRCA ; '


def sampled(source, **options):
    posterior = spforth.loads(source).sample(**{"seed": 1, "chains": 1, "ess": ESS} | options)
    assert posterior.converged
    return posterior.as_dict()["variables"]


def assert_mean(found, expected):
    assert abs(found["mean"] - expected) < 4.5 * found["sd"] / math.sqrt(found["ess"])


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr("spforth.inference.sample.chain.WARM_UPS", {np.inf: 4})
    monkeypatch.setattr("spforth.inference.sample.chain.MOST_WARM_UP", 4)


# eval

FLOATING = dated("2 Coalescent", A='"[0:4]"', B='"[0:2]"') + '[ "A" "B" ] node NodeDate "root" ='


def test_exact_dates_place_a_tree_and_a_range_adds_its_term():
    model = spforth.loads(dated("2 Coalescent", A='"[2019:2023]"', B=2020, C='"[2019:2019.5]"'))
    result = model.evaluate({"t": "((A:3,B:2):1,C:2.25);"})
    assert result.log_prior == pytest.approx(-2 * math.log(2) - (0.75 + 3 * 1.25 + 1) / 2 - math.log(4 * 0.5))
    row = result.as_dict()["variables"]["t"]
    assert (row["rootDate"], row["dates"]) == (2017, {"A": 2021, "C": 2019.25})
    assert model.evaluate().as_dict()["variables"]["t"]["dates"] == {"A": 2021, "C": 2019.25}
    assert "C is 0.5 too young" in error_of({"t": "((A:3,B:2):1,C:3);"}, model.evaluate).message


@pytest.mark.parametrize(("note", "root"), [("", -1), ("[&date=-1.75]", -1.75), ("[&date=9]", -1)])
def test_a_tree_with_only_ranges_lies_in_the_middle_unless_its_root_has_a_date(note, root, folder):
    model = spforth.loads(FLOATING)
    result = model.evaluate({"t": f"(A:3,B:2){note};"})
    result.save_tree("t.nex")
    Path("result.json").write_text(json.dumps(result.as_dict()))
    for values in (result, "result.json", {"t": Path("t.nex")}):
        assert model.evaluate(values).as_dict()["variables"]["root"]["value"] == root


def test_a_node_has_a_date_only_in_a_tree_with_dates():
    model = spforth.loads('1 Yule [ "A" "B" ] "taxa" with "t" ~ "t" var [ "A" "B" ] MRCA NodeDate "d" =')
    assert "a tree that has dates" in error_of(None, model.evaluate).message


# simulate


def test_simulate_draws_each_date_evenly():
    model = spforth.loads(FLOATING)
    rows = [model.evaluate(model.simulate(seed=seed)).as_dict()["variables"]["t"] for seed in range(100)]
    shares = [[row["dates"]["A"] / 4, row["dates"]["B"] / 2] for row in rows]
    waits = [min(row["dates"].values()) - row["rootDate"] for row in rows]
    assert stats.kstest(np.ravel(shares), "uniform").pvalue > 0.01
    assert stats.kstest(waits, stats.expon(scale=2).cdf).pvalue > 0.01


def test_simulate_draws_no_fossil_from_before_the_origin():
    model = spforth.loads(dated('1 0.5 1 FossilBirthDeath 2 "origin" with', A=0, B='"[-9:-1]"'))
    assert max(newick.parse(model.simulate(seed=seed)["t"]).height for seed in range(9)) < 2


# fit

# With the rate known, each of these branches has its own best length, by Jukes and Cantor's formula.
CLOCKED = """ "t" var 0.01 StrictClock JC69 PhyloCTMC [ 1 0 0 0 ] "rootFrequencies" with "y" ~
    [ "A" "CAAAAAAAAA" sequence "B" "ACCAAAAAAA" sequence ] "y" observe """
LENGTHS = [-75 * math.log(1 - 4 / 3 * share) for share in (0.1, 0.2)]


@bounded
@pytest.mark.parametrize("start", ["(A,B);", "(A:30,B:1);", "(A:1,B:19);"])
@pytest.mark.parametrize(
    ("date", "last"), [('"[1970:2020]"', 2020), ('"[1970:2005]"', 2005), ('"d" var', 2020), ('"d" var 50 +', 2070)]
)
def test_fit_finds_a_date_from_any_start(start, date, last):
    model = spforth.loads('1900 2020 Uniform "d" ~ ' + dated("9 Coalescent", A=2000, B=date) + CLOCKED)
    fit = model.fit({"t": start})
    tree = newick.parse(fit.values["t"])
    assert 2000 + tree.lengths[1] - tree.lengths[0] == pytest.approx(
        min(2000 + LENGTHS[1] - LENGTHS[0], last), abs=0.05
    )
    assert (fit.converged, fit.free_parameters) == (True, 2)
    assert model.evaluate(fit).log_posterior == pytest.approx(fit.log_posterior)


@bounded
def test_a_date_comes_back_from_a_start_that_is_far_off():
    model = spforth.loads('2000 9 Normal "d" ~ ' + dated("9 Coalescent", A=2000, B='"d" var') + CLOCKED)
    assert model.fit({"t": "(A,B);", "d": 1e5}).values["d"] == pytest.approx(2000 + LENGTHS[1] - LENGTHS[0], abs=0.05)


@pytest.mark.parametrize("date", ['"[1970:2060]"', '"d" var'])
def test_a_fitted_date_has_the_standard_error_of_its_two_branches(date):
    model = spforth.loads('2000 9 Normal "d" ~ ' + dated("9 Coalescent", A=2000, B=date) + CLOCKED)
    errors = model.fit({"t": "(A,B);"}, errors=True).standard_errors
    of_branches = [100 * math.sqrt(share * (1 - share) / 10) / (1 - 4 / 3 * share) for share in (0.1, 0.2)]
    assert errors.get("d", errors["t"][-1]) == pytest.approx(math.hypot(*of_branches), rel=0.01)
    assert errors["t"][0] == pytest.approx(of_branches[1], rel=0.01)


@bounded
def test_fit_says_what_the_data_leave_open():
    reversible = CLOCKED.replace('[ 1 0 0 0 ] "rootFrequencies" with', "")
    with pytest.warns(spforth.ModelWarning, match="the date of B and that of the root"):
        assert spforth.loads(dated("9 Coalescent", A=0, B='"[-5:5]"') + reversible).fit().free_parameters == 1
    fit = spforth.loads(dated("9 Coalescent", A='"[0:10]"', B='"[0:90]"') + CLOCKED).fit()
    assert fit.free_parameters == 2
    assert fit.as_dict()["variables"]["t"]["dates"]["A"] == pytest.approx(5)


@pytest.mark.parametrize("action", ["fit", "sample", "gradient"])
def test_a_date_cannot_move_in_a_tree_that_is_observed(action):
    source = '0 1 Normal "d" ~ ' + dated("1 Coalescent", A=1, B='"d" var') + '"(A:2,B:1);" newick "t" observe'
    assert '"d" cannot move' in error_of({}, getattr(spforth.loads(source), action)).message


# sample


def test_ages_run_back_from_whichever_tip_is_the_youngest():
    """The root lies an exponential wait before the earlier of two uniform dates."""
    tree = sampled(dated("0.5 Coalescent", A='"[0:1]"', B='"[0:1]"'))["t"]
    assert_mean(tree["dates"]["A"], 0.5)
    assert_mean(tree["rootDate"], 1 - MEAN_OF_LATER - 0.5)
    assert_mean(tree["height"], 2 * MEAN_OF_LATER - 1 + 0.5)


def test_a_fossil_in_a_range_may_be_a_sampled_ancestor():
    source = dated('1 0.5 2 FossilBirthDeath 2 "origin" with', A=0, B='"[-1.5:-0.1]"')
    model = spforth.loads(source)

    def density(root, age):
        return math.exp(model.evaluate({"t": f"(A:{root},B:{root - age});"}).log_prior)

    def moment(power):
        def at(age):
            above = integrate.fixed_quad(np.vectorize(density), age, 2, (age,), n=8)[0]
            return age**power * (density(age, age) + above)

        return integrate.fixed_quad(np.vectorize(at), 0.1, 1.5, n=8)[0]

    assert_mean(sampled(source)["t"]["dates"]["B"], -moment(1) / moment(0))


def test_a_computed_date_keeps_its_prior_and_moves_in_the_engine():
    source = '2 1 Gamma "age" ~ ' + dated("1 Coalescent", A=-1, B='"age" var negate', C='"age" var negate')
    posterior = spforth.loads(source).sample(seed=1, chains=1, ess=ESS)
    assert_mean(posterior.as_dict()["variables"]["age"], 2)
    assert "dates by age" in [move["name"] for move in posterior.moves]


@unfinished
@pytest.mark.parametrize(
    ("prior", "calibration"),
    [
        ("1 Coalescent", '[ "A" "B" ] node NodeDate -2 0 Bounded "young" ='),
        ('1 0.5 1 FossilBirthDeath 2 "origin" with', ""),
        ("2 1 [ 0.5 0 ] [ 2 ] BirthDeathSkyline", ""),
    ],
)
def test_a_start_moves_a_tip_to_the_part_of_its_range_that_is_possible(prior, calibration, hasty):
    source = dated(prior, A=0, B='"[-9:-1]"', C=0) + calibration
    posterior = spforth.loads(source).sample(seed=1, chains=1, draws=10)
    assert posterior.draws["t.dates.B"].min() > -2


@unfinished
@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_a_tree_with_only_ranges_keeps_its_place_when_resumed(backend, command, folder, hasty):
    source = FLOATING + ' "root" var -1 1 Normal Density "calibration" ='
    options = "sample", "-e", source, "--chains", 1, "--seed", 1, "--backend", backend
    command(*options, "--draws", 9, "-o", "whole")
    command(*options, "--draws", 4, "-o", "parts")
    command(*options, "--draws", 9, "-o", "parts", "--resume")
    assert (log := Path("parts/chain1.log").read_text()) == Path("whole/chain1.log").read_text()
    scored = command("eval", "-e", source, "--each", "t=parts/chain1.t.trees").out
    assert column(scored, "logPrior") == pytest.approx(column(log, "prior"))
    summary = Path("parts/t.nex").read_text()
    assert float(re.findall("date=([^],]+)", summary)[-1]) == pytest.approx(np.median(column(log, "root")), abs=1e-5)
    assert summary.count("date_95%_HPD") == 3


@unfinished
def test_a_resumed_run_that_lacks_the_dates_goes_on_without_them(command, folder, hasty):
    options = "sample", "-e", dated("1 Coalescent", A=2021, B=2020), "--chains", 1, "--seed", 1, "-o", "run"
    command(*options, "--draws", 4)
    log, checkpoint = Path("run/chain1.log"), Path("run/checkpoint.json")
    log.write_text(older := re.sub("\t[^\t]*\n", "\n", log.read_text()))
    stored = json.loads(checkpoint.read_text())
    stored["sizes"][0][0] = len(older)
    del stored["chains"][0]["values"]["t"]["latest"]
    checkpoint.write_text(json.dumps(stored))
    tree = command(*options, "--draws", 9, "--resume", "--json").json["variables"]["t"]
    assert {line.count("\t") for line in log.read_text().splitlines()} == {older.splitlines()[0].count("\t")}
    assert tree["rootDate"]["mean"] == pytest.approx(2021 - np.mean(column(log.read_text(), "t.height")))
