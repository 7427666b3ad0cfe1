"""Priors that change at given ages, and the random walk: their edges, slopes, draws, fits and samples."""

import math

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import spforth
from spforth.inference.sample.ridges import scaled
from spforth.inference.sample.tours import Tours
from spforth.kernels.trees.moves.move import Tour, go_round
from spforth.model.distribution import Template
from support.chains import runner_of
from support.gradients import assert_slopes_are_differences
from support.programs import error_of
from support.rows.dating import DATED, INLINE
from support.rows.epidemics import epidemic, skygrid

DATES = f'{INLINE} "dates" with'
ON_TREE = f'"t" ~ "{DATED}" newick "t" init'
OBSERVED = f'"t" ~ "{DATED}" newick "t" observe'


def written(value):
    return f"[ {' '.join(map(str, value))} ]" if isinstance(value, list) else str(value)


def skyline(*inputs, origin=None):
    return f"{' '.join(map(written, inputs))} BirthDeathSkyline" + (f' {origin} "origin" with' if origin else "")


def evaluated(program):
    return spforth.loads(program).evaluate()


def both_densities(prior):
    """Of the evaluator and of the engine."""
    model = spforth.loads(f"{prior} {ON_TREE}")
    runner = runner_of(model)
    assert not runner.unlowered
    return model.evaluate().log_prior, runner.at.engine.totals()[1]


GRIDS = {
    "one size": ([3], 1),
    "every node at a change": ([1, 2, 3, 4, 5], 4),
    "changes beyond the root": ([2, 3, 1e-200, 1e200], 15),
    "changes before the second tip": ([1e-200, 2, 3], 0.5),
}
EPIDEMICS = {
    "no times": (1.5, 0.7, 0.2, []),
    "no times, but vectors": ([1.5], [0.7], [0.2], []),
    "every node at a change": ([0.5, 2, 1, 3, 0.7], [1, 2, 0.5, 1, 3], [0.1, 0.9, 1, 0.3, 0.5], [1, 2, 3, 4]),
    "no sampling before the oldest tip": ([2, 0.6], 1, [0.4, 0], [2]),
    "no sampling between tips": ([2, 3, 0.6], 1, [0.4, 0, 0.1], [1.25, 1.75]),
    "no sampling and no growth": ([2, 1], 1.5, [0.4, 0], [2.5]),
    "nearly that": ([2, 1 + 1e-13], 1.5, [0.4, 1e-25], [2.5]),
    "changes beyond the origin": ([2, 0.5, 9], 1, 0.3, [2.5, 40]),
    "huge rates": ([3, 0.5], 2000, 0.2, [2.5]),
    "a burst": ([1e7, 1.1], 0.2, 0.1, [5e-6]),
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_skygrid_is_its_definition(name):
    sizes, cutoff = GRIDS[name]
    assert both_densities(f"{written(sizes)} {cutoff} Skygrid") == pytest.approx([skygrid(sizes, cutoff)] * 2, rel=1e-9)


@pytest.mark.parametrize("origin", [None, 6])
@pytest.mark.parametrize("name", EPIDEMICS)
def test_a_birth_death_skyline_solves_the_master_equations(name, origin):
    expected = epidemic(*EPIDEMICS[name], origin)
    assert both_densities(skyline(*EPIDEMICS[name], origin=origin)) == pytest.approx([expected] * 2, rel=1e-7)


def test_rates_whose_squares_overflow():
    """Each of the tree's 8 units of length then costs A, and all else is negligible."""
    expected = -8 * 1e200 * math.sqrt(1 + 4 * 2 * 0.25)
    assert both_densities(skyline(2, 1e200, 0.25, [1.5])) == pytest.approx([expected] * 2, rel=1e-9)


@pytest.mark.parametrize(
    "tree, dates",
    [
        ("((A:0.4,B:0.1):0.2,C:0.5);", ""),
        ("((A:0.4,B:0.099999):0.2,C:0.5);", '[ [ "A" 2021.1 ] [ "B" 2020.8 ] [ "C" 2021 ] ] "dates" with'),
    ],
)
def test_rounding_takes_no_tip_across_a_change(tree, dates):
    found = evaluated(f'{skyline(2, 1, [0.4, 0], [0.3])} {dates} "t" ~ "{tree}" newick "t" init').log_prior
    assert found == pytest.approx(epidemic(2, 1, [0.4, 0], [0.3], None, [0, 0.3, 0.1], [0.4, 0.6]))


@pytest.mark.parametrize(
    "program, reason",
    [
        (f"{skyline(2, 1, 0.3, [], origin=3)} {ON_TREE}", "the origin, 3, is not above the root, 4"),
        (f"{skyline(2, 1, 0.3, [], origin=4)} {ON_TREE}", "the origin, 4, is not above the root, 4"),
        (f"{skyline(2, 1, [0.3, 0], [1.5])} {ON_TREE}", "the tip C has the age 2, where samplingProportion is 0"),
        (f'{skyline(2, 1, 0.3, [])} "t" ~ "(A:0,B:0);" newick "t" init', "needs an origin"),
        ('1 Exponential 1 RandomWalk "x" ~ [ -2 1 ] "x" init', "item 0, -2.0, is outside"),
    ],
)
def test_a_density_of_zero_is_explained(program, reason):
    with pytest.warns(spforth.ModelWarning, match=reason):
        assert evaluated(program).log_prior == -math.inf


@pytest.mark.parametrize(
    "program, message",
    [
        ("[ ] 1 Skygrid", "at least one size"),
        ("[ 1 0 ] 1 Skygrid", "item 1 of [1 0] is 0"),
        (skyline(2, 1, 0.3, [2, 1]), "needs times that rise"),
        (skyline(2, 1, 0.3, [1, 1]), "needs times that rise"),
        (skyline([2], 1, 0.3, [1]), "a number or 2 items for reproductiveNumber, as it has 1 time, but got 1 item"),
        (skyline(2, 1, 1.5, []), "a Probability or a vector of them for samplingProportion, but got 1.5"),
        ("[ 1 1 ] Dirichlet 1 RandomWalk", "a distribution of one number for first, but got Dirichlet"),
        ('0 1 Normal 2 "dimension" with 1 RandomWalk', "but got Normal with a dimension"),
        ('0 1 Normal 1 RandomWalk "x" ~', '"x" needs a length'),
        ('0 1 Normal 1 RandomWalk "x" ~ [ ] "x" init', "no items"),
        ('0 1 Normal 1 RandomWalk 3 "dimension" with "x" ~ [ 1 2 ] "x" init', "has 2 items"),
    ],
)
def test_misuse(program, message):
    assert message in error_of(program, evaluated).message


X = '2 2 Gamma "x" ~ 3 2 Gamma "z" ~ 2 3 Beta "s" ~ : x "x" var ; : z "z" var ; : s "s" var ; '
SLOPED = {
    "a skygrid": f"[ x 2 z ] z 2.5 * Skygrid {ON_TREE}",
    "a walk": 'x z Normal s RandomWalk "w" ~ [ 0.3 -1 2 ] "w" init',
    "from an origin": f'[ x 2 ] z [ 0.5 s ] [ z ] BirthDeathSkyline z 4 * "origin" with {ON_TREE}',
    "from the root": f"[ x 1 z ] [ 2 z x ] [ s 0.2 0 ] [ x z 2.5 * ] BirthDeathSkyline {ON_TREE}",
    "a scaled tree": f'1 Coalescent {ON_TREE} "t" var x StrictClock [ z 2 ] 1 s [ 1 ] BirthDeathSkyline Density "c" =',
}


@pytest.mark.parametrize("name", SLOPED)
def test_a_gradient_is_the_difference_of_evaluations(name):
    model = spforth.loads(X + SLOPED[name])
    assert_slopes_are_differences(model)


def test_the_slope_of_a_change_at_a_node_leaves_out_the_jump():
    model = spforth.loads(f'1 Exponential "c" ~ [ 2 0.5 ] 1 0.3 [ "c" var ] BirthDeathSkyline {OBSERVED}')
    expected = (epidemic([2, 0.5], 1, 0.3, [3 + 1e-5]) - epidemic([2, 0.5], 1, 0.3, [3])) / 1e-5
    assert model.gradient({"c": 3.0})["c"] == pytest.approx(expected, abs=1e-3)


# Draws


def draws(source, count):
    distribution, rng = spforth.loads(f'{source} "x" ~')._graph["x"].definition.value, np.random.default_rng(1)
    return [distribution.draw(rng, Template()) for _ in range(count)]


def test_draws_of_a_skygrid():
    heights = [tree.height for tree in draws('[ 4 0.8 3 ] 2 Skygrid [ [ "A" 1 ] [ "B" 0.5 ] ] "dates" with', 500)]
    hazards = np.interp(heights, [0.5, 1, 2, 302], np.cumsum([0, 0.5 / 4, 1 / 0.8, 100]))
    assert stats.kstest(hazards, "expon").pvalue > 1e-3


def test_draws_of_a_walk():
    items = np.array(draws('2 Exponential 3 RandomWalk 3 "dimension" with', 300))
    assert stats.kstest(2 * items[:, 0], "expon").pvalue > 1e-3
    assert stats.kstest(np.diff(items).ravel() / 3, "norm").pvalue > 1e-3


def test_simulate_refuses_a_birth_death_skyline_unless_it_has_the_tree():
    model = spforth.loads(f'{skyline(2, 1, 0.3, [])} {DATES} "t" ~ "t" var JC69 PhyloCTMC 5 "dimension" with "y" ~')
    assert "BirthDeathSkyline" in error_of({}, model.simulate).message
    assert sorted(model.simulate({"t": DATED}, seed=1)["y"]) == ["A", "B", "C"]


# Fits


def test_a_fitted_size_is_its_exposure_over_its_coalescences():
    model = spforth.loads(f'0 1 LogNormal 3 "dimension" with "n" ~ "n" var 7 Skygrid {OBSERVED}')
    with pytest.warns(spforth.ModelWarning, match='1 of the 3 items of "n" is arbitrary'):
        assert model.fit().values["n"][:2] == pytest.approx([4.5, 0.5], rel=1e-3)


def test_a_fit_keeps_the_first_item_in_its_support():
    model = spforth.loads(
        f'-1 0 Uniform 1 RandomWalk 2 "dimension" with "x" ~ "x" var {{ exp }} each 3.5 Skygrid {OBSERVED}'
    )
    with pytest.warns(spforth.ModelWarning, match='bound that the distribution of "x" sets'):
        assert model.fit().values["x"] == pytest.approx([0, math.log(0.5)], abs=1e-3)


@pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
def test_a_fitted_change_is_said_to_be_in_doubt():
    model = spforth.loads(f'1 3.9 Uniform "c" ~ [ 2 0.5 ] "c" var Skygrid {OBSERVED}')
    with pytest.warns(spforth.ModelWarning, match='"c" may be on a lower peak'):
        model.fit()


# Samples


def test_random_times_are_kept_in_order():
    """With the same rates throughout, the times are even over all that is allowed."""
    source = f'0 5 Uniform 2 "dimension" with "c" ~ [ 1 3 ] "c" init 2 1 0.3 "c" var BirthDeathSkyline {DATES} "t" ~'
    with pytest.warns(spforth.ModelWarning, match="needs times that rise"):
        found = spforth.loads(source).sample(seed=1, chains=1, ess=200).as_dict()["variables"]["c"]
    assert (
        abs(np.subtract(found["mean"], [5 / 3, 10 / 3])) < 4.5 * np.divide(found["sd"], np.sqrt(found["ess"]))
    ).all()


def test_an_up_down_move_shifts_a_walk_and_scales_the_gap_below_an_origin():
    """The tree has two gaps of 1, the older of which is the root's."""
    source = """0 1 Normal 1 RandomWalk 2 "dimension" with "x" ~ 0 10 Uniform "o" ~
        "x" var { exp } each 1 0.3 [ 1 ] BirthDeathSkyline "o" var "origin" with "t" ~
        "((A:2,B:1):1,C:2);" newick "t" init"""
    runner = runner_of(spforth.loads(source), backend="numpy")
    tree, walk, origin = (runner.whole.graph[name] for name in "txo")
    changes, log_jacobian = scaled(runner.at, [tree, walk, origin], np.log([2, 5, 3]))
    assert changes[walk] == pytest.approx([math.log(5)] * 2)
    assert (changes[tree].height, changes[origin]) == pytest.approx((5, 5 + 3 * 2))
    assert log_jacobian == pytest.approx(math.log(2 * 2 * 3))


def test_a_walk_and_its_sd_are_nearly_independent_from_one_tour_to_the_next():
    """Half of the grid lies beyond the root, where single steps and a centred sd would crawl."""
    names = " ".join(f'[ "t{tip}" {tip / 20} ]' for tip in range(100))
    tree = draws(f'1 Coalescent [ {names} ] "dates" with', 1)[0]
    source = f"""1 1 Gamma "precision" ~ 0 2 Normal "precision" var -0.5 pow RandomWalk 20 "dimension" with "x" ~
        "x" var {{ exp }} each {2 * tree.height} Skygrid "t" ~ "{tree.newick()}" newick "t" init"""
    runner = runner_of(spforth.loads(source))
    engine, schedule = runner.at.engine, next(move for move in runner.moves if isinstance(move, Tours)).schedule
    (block,) = (row.move for row in schedule.rounds[-1].rows if row.name == "block update of x, precision")
    tour, seen = Tour(moves=[block], tree=block.tree, random=schedule.random), []
    for number in range(400):
        runner.at.set_mode(1.0, is_tuning=number < 100)
        go_round(tour, 2, 1.0)
        seen.append(engine.state.numbers[np.concatenate(list(engine.numbers.values()))])
    assert min(array_stats.ess(np.array(seen[100:]).T[:, None])) > 100
