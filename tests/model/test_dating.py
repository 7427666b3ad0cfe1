"""Dates, coalescents, terms and clades, against closed forms and differences of evaluations."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import spforth
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator
from spforth.phylo.formats import newick
from spforth.phylo.formats.calendar_dates import parse
from spforth.phylo.table import Cell
from support.gradients import assert_slopes_are_differences
from support.programs import error_of
from support.rows.dating import DATED, INLINE

DATES = f'{INLINE} "dates" with'
DATA = '[ "A" "ACGTTAGCAA" sequence "B" "ACGATAGCTA" sequence "C" "CCGTTAGCAA" sequence ] constant data '
EVOLVE = ' "t" var 0.05 StrictClock JC69 PhyloCTMC "y" ~ data "y" observe '
PRIORS = ["2 Coalescent", "[ 2 5 ] [ 1 1 ] Skyline", '1 0.5 0.3 FossilBirthDeath 2.5 "origin" with']
YULE = '(&include dating.sp) 1 Yule "t" ~ "((A:1,B:1):2,C:3);" newick "t" init '


def evaluated(program):
    return spforth.loads(program).evaluate()


def tip_ages(text):
    tree = newick.parse(text)
    return dict(zip(tree.topology.taxa, tree.ages[tree.topology.tips]))


def spans(*texts):
    return parse([Cell(f"t{index}", text) for index, text in enumerate(texts)])


def years(*texts):
    return [span.first for span in spans(*texts) if span.first == span.last]


# Dates


@pytest.mark.parametrize(
    "text", ["2020-03-25", "2020/3/25", "20200325", "25/03/2020", "3/25/2020", "25-Mar-2020", "March 25, 2020"]
)
def test_a_day_is_a_decimal_year(text):
    assert years(text) == pytest.approx([2020 + (31 + 29 + 24) / 366], abs=1e-12)


def test_numbers_times_and_an_order_that_another_date_shows():
    assert years("-66.5", "2020,5", "2021-01-01T12:00") == pytest.approx([-66.5, 2020.5, 2021 + 0.5 / 365], abs=1e-12)
    assert years("02/01/2021", "13/01/2021")[0] == 2021 + 1 / 365
    assert years("02/01/2021", "01/13/2021")[0] == 2021 + 31 / 365


MARCH = 2020 + 60 / 366, 2020 + 91 / 366, True


@pytest.mark.parametrize(
    "text, span",
    [
        *((text, MARCH) for text in ("2020-03", "2020-03-XX", "2020/3/xx", "Mar-2020", "2020-03-01/2020-03-31")),
        ("2020-12", (2021 - 31 / 366, 2021, True)),
        ("2020-XX-XX", (2020, 2021, True)),
        ("2020-01/2020-03", (2020, MARCH[1], True)),
        ("2021-01-01/2021-01-01", (2021, 2021 + 1 / 365, True)),
        ("[-15:-12]", (-15, -12, False)),
        ("[2020.5:2020.5]", (2020.5, 2020.5, False)),
        ("2020.03", (2020.03, 2020.03, False)),
        ("2020", (2020, 2020, False)),
    ],
)
def test_a_month_or_a_year_is_a_range(text, span):
    assert spans(text)[0] == pytest.approx(span, abs=1e-12)


def test_a_year_is_a_range_only_among_days_or_months():
    with pytest.warns(spforth.ModelWarning, match="only a year"):
        assert [span[:2] for span in spans("2020", "2020.0", "2021-05")[:2]] == [(2020, 2021), (2020, 2020)]
    assert years("2020", "[2018:2019]") == [2020]


@pytest.mark.parametrize(
    "cells, line, message",
    [
        (["01/01/2020", "03/04/2020"], 3, "ambiguous"),
        (["13/01/2020", "01/13/2020"], 3, "month first"),
        (["2021-02-29", "2020"], 2, "not in the calendar"),
        (["2020-01-01", "2020-XX-15"], 3, "cannot be read"),
        (["2020-01-01", "2020-13"], 3, "not in the calendar"),
        (["[3:2]", "1"], 2, "ends before it begins"),
        (["2020-01-02/2020-01-01", "2020-01-01"], 2, "ends before it begins"),
        (["1,500", "3"], 2, "cannot be read"),
        (["2020", "NA"], 3, "date of B is missing"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*only a year")
def test_a_bad_date_is_shown_in_its_file(cells, line, message, folder):
    (folder / "d.tsv").write_text("name\tdate\nA\t{}\nB\t{}\n".format(*cells))
    error = error_of('1 Coalescent "d.tsv" "date" readDates "dates" with "t" ~', evaluated)
    assert message in error.message
    assert (error.file[-5:], error.line, error.column) == ("d.tsv", line, 3)


@pytest.mark.parametrize("text", ["A 2021-01-01\nB 2019-01-01\n", "id,when\nA,2021\nB,2019\n"])
def test_a_column_by_its_number(text, folder):
    (folder / "d.txt").write_text(text)
    tree = evaluated('1 Coalescent "d.txt" 2 readDates "dates" with "t" ~').values["t"]
    assert tip_ages(tree) == {"A": 0, "B": 2}


def test_spare_rows_do_not_set_the_present(folder):
    (folder / "d.csv").write_text("name,date\nA,2021\nB,2020\nC,2019\nD,2030\nE,NA\n")
    with pytest.warns(spforth.ModelWarning, match="2 rows that the tree lacks"):
        result = evaluated(f'1 Coalescent "d.csv" "date" readDates "dates" with "t" ~ "{DATED}" newick "t" observe')
    assert result.log_likelihood == pytest.approx(-5)


def test_dates_in_names():
    program = '1 Coalescent [ "a|2001" "C" sequence "b|1998.5" "T" sequence ] "%s" datesInNames "dates" with "t" ~'
    assert tip_ages(evaluated(program % "[|](.*)").values["t"]) == {"a|2001": 0, "b|1998.5": 2.5}
    for pattern, message in {"(": "not a regular", "2": "no group", "(2.*)": "no date in the name b"}.items():
        assert message in error_of(program % pattern).message


@pytest.mark.parametrize(
    "tree, fault", [("((A:3,B:2):1,C:1);", "C is 1 too old"), ("((A:3,B:4):1,C:2);", "B is 2 too young")]
)
def test_eval_names_the_tip_that_contradicts_its_date(tree, fault):
    assert fault in error_of({"t": tree}, spforth.loads(f'1 Coalescent {DATES} "t" ~').evaluate).message


@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
@pytest.mark.parametrize("prior", PRIORS)
def test_defaults_draws_and_fits_honour_the_dates(prior):
    bare, model = (spforth.loads(f'{DATA} {prior} {DATES} "t" ~ {rest}') for rest in ("", EVOLVE))
    starts = ["((A,B),C);", "((A:1,B:1):9,C:0);", "((A:1,B):1,C:-1);"]
    fits = [model.fit({"t": start}, posterior=True) for start in starts]
    assert [fit.log_posterior for fit in fits] == pytest.approx([fits[0].log_posterior] * 3, abs=1e-4)
    for values in (bare.evaluate().values, model.evaluate().values, bare.simulate(seed=1), fits[1].values):
        assert tip_ages(values["t"]) == pytest.approx({"A": 0, "B": 1, "C": 2}, abs=1e-9)
        assert math.isfinite(bare.evaluate(values).log_prior)


def test_eval_goes_by_the_value_of_a_date_that_is_a_variable():
    model = spforth.loads(f'2018 2020 Uniform "d" ~ 1 Coalescent {DATES} "t" ~'.replace("2019", '"d" var'))
    assert model.evaluate({"t": DATED}).log_prior == pytest.approx(-5 - math.log(2))
    assert "C is 0.5 too old" in error_of({"t": DATED, "d": 2019.5}, model.evaluate).message


def test_a_range_that_may_hold_the_only_living_tip_is_warned_of():
    with pytest.warns(spforth.ModelWarning, match="the range of B may make it the youngest"):
        evaluated('1 0.5 0.3 FossilBirthDeath [ [ "A" 0 ] [ "B" "[-2:1]" ] ] "dates" with "t" ~')


# Coalescents


@pytest.mark.parametrize("growth", [0.7, -0.4])
def test_draws_of_a_growing_population(growth):
    model = spforth.loads(f'2 Coalescent {growth} "growthRate" with [ [ "A" 1 ] [ "B" 0 ] ] "dates" with "t" ~')
    heights = [newick.parse(model.simulate(seed=seed)["t"]).height for seed in range(400)]

    def cdf(age):
        return -np.expm1(-(np.exp(growth * age) - np.exp(growth)) / (2 * growth))

    assert stats.kstest(heights, lambda age: cdf(age) / cdf(np.inf)).pvalue > 0.01


def test_draws_of_a_skyline():
    model = spforth.loads('[ 3 20 ] [ 1 1 ] Skyline [ "A" "B" "C" ] "taxa" with "t" ~')
    ages = np.array([np.sort(newick.parse(model.simulate(seed=seed)["t"]).ages)[-2:] for seed in range(300)])
    assert stats.kstest(np.append(ages[:, 0], np.diff(ages) / 20), "expon").pvalue > 0.01


def test_groups_must_fit():
    assert "2 sizes and 1 group" in error_of("[ 1 2 ] [ 2 ] Skyline").message
    model = spforth.loads(f'[ 1 2 ] [ 2 1 ] Skyline {DATES} "t" ~')
    assert "add up to 3, but a tree of 3 tips has 2" in error_of({}, model.evaluate).message
    assert "add up to 3" in error_of({}, model.simulate).message


# Terms

X = '2 2 Gamma "x" ~ 3 2 Gamma "z" ~ : x "x" var ; : z "z" var ; : t "t" var ; '
SERIAL = '"t" ~ "((a:0.1,b:0.05):0.3,(c:0.2,d:0.12):0.1);" newick "t" init '
SLOPED = {
    "growth": f'x Coalescent z negate "growthRate" with {SERIAL}',
    "no growth": f'x Coalescent z z - "growthRate" with {SERIAL}',
    "skyline": f"[ x z ] [ 2 1 ] Skyline {SERIAL}",
    "calibration": f'1 Coalescent {SERIAL} t [ "a" "b" ] MRCA NodeAge x * z 0.5 LogNormal Density "c" =',
    "a formula": 'x lgamma z * Potential "c" =',
    "a vector": '[ x 2 z ] z 1 Gamma Density "c" =',
    "a simplex": '[ x 2 z ] normalize [ z 2 3 ] Dirichlet Density "c" =',
    "a scaled tree": f'1 Coalescent {SERIAL} t x StrictClock [ z 3 ] [ 1 2 ] Skyline Density "c" =',
    "scaled fossils": f'1 Coalescent {SERIAL} t x StrictClock z 0.5 0.3 FossilBirthDeath Density "c" =',
    "traits": f'1 Coalescent {SERIAL} [ ["a" x] ["b" 2] ["c" 0] ["d" 4] ] t z 9 / Pagel z PhyloBM Density "c" =',
    "sequences": f'{DATA} data "{DATED}" newick x StrictClock z K80 PhyloCTMC Density "c" =',
}


@pytest.mark.parametrize("name", SLOPED)
def test_a_gradient_is_the_difference_of_evaluations(name):
    model = spforth.loads(X + SLOPED[name])
    assert_slopes_are_differences(model)
    assert not any(np.any(slopes) for slopes in model.gradient().values())


def test_a_calibration_in_the_results(command, folder):
    (folder / "m.sp").write_text(YULE + '"t" var [ "A" "B" ] 0.25 0 0.5 LogNormal "c" calibrateClade')
    term, found = stats.lognorm(0.5, loc=0.25).logpdf(1), command("eval", "m.sp", "--json").json
    assert found["terms"] == pytest.approx({"c": term})
    assert (found["logPrior"], found["constraints"]) == (pytest.approx(term - 7), {"c_clade": True})
    assert f"c term {term:.6f}" in " ".join(command("eval", "m.sp").out.split())
    assert spforth.load("m.sp").evaluate(found).log_prior == found["logPrior"]


def test_a_fit_finds_its_way_into_a_calibration():
    fit = spforth.loads(YULE + '"t" var [ "A" "C" ] 40 0 0.5 LogNormal "c" calibrate').fit
    best = optimize.minimize_scalar(lambda age: 2 * age - stats.lognorm(0.5, loc=40).logpdf(age), bounds=(40, 50))
    with pytest.warns(spforth.ModelWarning, match="lower bound"):  # nothing keeps A and B apart
        assert fit(posterior=True).log_posterior == pytest.approx(-best.fun, abs=1e-4)


def test_a_fit_stops_at_a_hard_bound():
    model = spforth.loads('0 1 Normal "x" ~ "x" var 2 * 4 6 Uniform Density "c" =')
    with pytest.warns(spforth.ModelWarning, match='bound that .*"c"'):
        assert model.fit(posterior=True).values["x"] == pytest.approx(2)


def test_only_the_posterior_has_the_terms():
    model = spforth.loads('-9 9 Uniform "m" ~ "m" var 1 Normal "x" ~ 3 "x" observe "m" var -2 * Potential "c" =')
    assert [model.fit(posterior=flag).values["m"] for flag in (False, True)] == pytest.approx([3, 1], abs=1e-4)


def test_an_update_of_a_term_is_undone():
    graph = spforth.loads('-5 5 Uniform "x" ~ "x" var 2 Exponential Density "c" =')._graph
    evaluator, x, term = Evaluator(graph), graph["x"], graph["c"]
    state = evaluator.evaluate({x: 1.0}, Engine())
    assert evaluator.update({x: -1.0}).totals()[1] == -math.inf
    assert 'the term "c" is -inf: -1.0 is outside' in state.reasons()[0].message
    evaluator.undo()
    assert state.terms == {term: pytest.approx(math.log(2) - 2)}


def test_simulate_refuses_a_term_on_what_it_draws():
    model = spforth.loads('0 1 Normal "m" ~ "m" var 1 Normal "x" ~ "x" var Potential "c" =')
    assert 'the term "c", which depends on "x"' in error_of({}, model.simulate).message
    assert model.simulate({"x": 1.0}, seed=1)["x"] == 1


@pytest.mark.parametrize(
    "program, message",
    [
        ('[ 1 Potential ] "c" =', "a term in a vector"),
        ('1 Potential dup "c" = "d" =', "would count twice"),
        ('1 Potential "c" = "c" var "d" =', "would count twice"),
        ('"a" 1 Exponential Density', "Density under Exponential needs a Real"),
        (f'"{DATED}" newick 1 Yule Density', "the value of Density needs an ultrametric tree"),
        (f'"{DATED}" newick 9 Pagel', "negative length"),
    ],
)
def test_misuse(program, message):
    assert message in error_of(program).message


@pytest.mark.parametrize("program", ['1 Potential drop 1 "x" =', '[ 1 Potential 0 ] 0 vectorElement "x" ='])
def test_a_term_that_does_not_count_is_pointed_out(program):
    with pytest.warns(spforth.ModelWarning, match="this term is never named"):
        spforth.loads(program)


# Clades


@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
@pytest.mark.parametrize(
    "tree, taxa, holds",
    [
        ("((a,b),(c,(d,e)));", "cde", True),
        ("((a,b),(c,(d,e)));", "abc", False),
        ("((a,b),c,(d,e));", "abc", True),
        ("((a,b),c,(d,e));", "acde", True),
        ("((a,b),c,(d,e));", "abcde", True),
        ("((a,b),c,(d,e));", "abd", False),
        ("((a,b,c),(d,e));", "ab", False),
    ],
)
def test_monophyly(tree, taxa, holds):
    names = " ".join(f'"{name}"' for name in taxa)
    assert evaluated(f'"{tree}" newick [ {names} ] Monophyly "m" =').as_dict()["constraints"] == {"m": holds}


def test_a_clade_is_drawn_but_not_fitted():
    model = spforth.loads(DATA + YULE + EVOLVE + '"t" var [ "A" "C" ] Monophyly "m" =')
    assert 'fit keeps the topology, which breaks the constraint "m"' in error_of({}, model.fit).message
    assert all(model.evaluate(model.simulate(seed=seed)).log_prior > -math.inf for seed in range(5))
