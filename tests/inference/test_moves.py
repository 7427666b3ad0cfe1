"""Each move alone leaves the posterior as it is.

The starts are draws from the prior, weighted by their likelihoods, so no chain has to converge. Under those weights
the mean of anything must not change when the move is made.
"""

import math
import os
from functools import cache, partial

import numpy as np
import pytest

import spforth
from spforth.inference.sample import numbers, trees, walks
from spforth.inference.sample.tours import Tours
from spforth.kernels.compiled.linking import Linked
from spforth.kernels.trees.moves import branch, chance, move
from spforth.model.nodes import Formula
from spforth.phylo.formats import newick
from support.chains import runner_of
from support.topologies import grown

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::spforth.ModelWarning")]
DRAWS, MOST_ERRORS = 800 * int(os.environ.get("SPFORTH_FUZZ", "1")), 4
DATA = """ "s" ~ [ "a" "AAC" sequence "b" "AAG" sequence "c" "ACG" sequence "d" "CCG" sequence "e" "CAC" sequence ]
    "s" observe """
GAPPY = """ "s" ~ [ "a" "A--" sequence "b" "R-?" sequence "c" "AC-" sequence "d" "-AG" sequence "e" "CAG" sequence ]
    "s" observe """
DATES = '[ [ "a" 0 ] [ "b" 0 ] [ "c" -0.2 ] [ "d" -0.4 ] [ "e" -0.1 ] ] "dates" with'
RANGES = """[ [ "a" "[-0.5:0.5]" ] [ "b" "[-0.3:0.4]" ] [ "c" "[-1.5:0.1]" ] [ "d" "[-1:0]" ] [ "e" "[-0.9:-0.1]" ] ]"""
RANDOM_DATES = '[ [ "a" 0 ] [ "b" "w" var ] [ "c" "v" var negate ] [ "d" "w" var ] [ "e" "[-0.5:0.2]" ] ]'
GROWING = '"dates" with 1 "growthRate" with "t" ~ "t" var JC69 PhyloCTMC' + DATA
LENGTHS = '2 5 Gamma BranchLengths "t" ~ '
MODELS = {
    "unrooted": LENGTHS + '0 1 LogNormal "k" ~ [ 2 3 4 5 ] Dirichlet "f" ~ 2 3 Beta "p" ~ '
    '"t" var [ "k" var "f" var HKY ] [ 1 ] SiteClasses "p" var InvariantSites PhyloCTMC' + DATA,
    "rooted": LENGTHS + '"t" var JC69 PhyloCTMC [ 0.5 0.3 0.1 0.1 ] "rootFrequencies" with' + DATA,
    "rates on branches": LENGTHS + '3 3 Gamma 7 "dimension" with "r" ~ [ 2 3 4 ] Dirichlet "w" ~ 2 2 Beta "p" ~ '
    '"t" var "w" var 1 vectorElement "p" var + StrictClock JC69 PhyloCTMC "r" var "branchRates" with' + DATA,
    "dated": f'-1 0.5 LogNormal "n" ~ 0 0.5 LogNormal "r" ~ 0 1 Normal "g" ~ "n" var Coalescent {DATES} '
    '"g" var abs "growthRate" with "t" ~ "t" var "r" var StrictClock JC69 PhyloCTMC' + DATA,
    "relaxed": '3 1 BirthDeath "t" ~ 9 1 Gamma "h" ~ "h" var 15 Gamma "sd" ~ 0 0.3 LogNormal "m" ~ '
    '"t" var "m" var "sd" var UncorrelatedLognormal "c" ~ "c" var JC69 PhyloCTMC' + DATA,
    "compiled parameters": LENGTHS + '0 1 LogNormal "k" ~ [ 2 3 4 5 ] Dirichlet "f" ~ 2 3 Beta "p" ~ '
    '"t" var "k" var "f" var HKY "p" var InvariantSites PhyloCTMC' + DATA,
    "fossils": f'2 1 1.5 FossilBirthDeath 1.2 "origin" with {DATES} "t" ~ "t" var JC69 PhyloCTMC' + DATA,
    "ranges": f'0.4 Coalescent {RANGES} {GROWING} "t" var [ "a" "c" ] MRCA NodeDate 0.5 Normal "y" ~ 0 "y" observe',
    "random dates": f'-0.1 0.3 Normal "w" ~ 2 4 Gamma "v" ~ 0.4 Coalescent {RANDOM_DATES} {GROWING}',
    "skygrid": '4 2 Gamma "p" ~ -1 0.5 Normal "p" var -0.5 pow RandomWalk 4 "dimension" with "x" ~ 3 5 Gamma "c" ~ '
    f'"x" var {{ exp }} each "c" var Skygrid {DATES} "t" ~ "t" var JC69 PhyloCTMC' + DATA,
    "epidemic": f'9 9 Gamma "o" ~ [ 3 2 ] 3 0.5 [ 0.3 ] BirthDeathSkyline "o" var "origin" with {DATES} "t" ~ '
    '"t" var JC69 PhyloCTMC' + DATA,
    "histories": f'0.4 Coalescent {DATES} "t" ~ 0 0.5 LogNormal "r" ~ "t" var "r" var StrictClock '
    "3 [ 0.6 0.1 0.2 0.1 ] HKY 0.7 2 DiscreteGamma PhyloCTMC" + GAPPY,
    "histories with a relaxed clock": '3 1 BirthDeath "t" ~ 9 15 Gamma "sd" ~ "t" var 1 "sd" var UncorrelatedLognormal '
    '"c" ~ "c" var JC69 PhyloCTMC [ 0.5 0.3 0.1 0.1 ] "rootFrequencies" with' + GAPPY,
    "histories with fossils": f'2 1 1.5 FossilBirthDeath 1.2 "origin" with {DATES} "t" ~ "t" var JC69 PhyloCTMC'
    + GAPPY,
    "unlowered": LENGTHS + '"t" var JC69 [ 0.5 1 2 ] PhyloCTMC' + DATA,
    "unlowered and timed": '3 Yule "t" ~ "t" var JC69 [ 0.5 1 2 ] PhyloCTMC' + DATA,
    "discrete": '3 Yule "t" ~ [ [ 1 0.3 ] [ 3 0.7 ] ] Prob "k" ~ "k" var dup 1 + Uniform "x" ~ '
    '1 Exponential 2 "dimension" with "v" ~ "t" var "x" var "v" var sum + K80 PhyloCTMC' + DATA,
}
# For a prior that cannot be drawn, another that is drawn in its place, and then weighted.
STAND_INS = {"epidemic": f'9 9 Gamma "o" ~ 0.3 Coalescent {DATES} "t" ~'}


def rooted_tree(rng):
    """Each taxon goes above any node, so that all topologies are equally likely."""
    tree = "a"
    for name in "bcde":
        options = list(grown(tree, name))
        tree = options[rng.integers(len(options))]
    return newick.parse(repr(tree).replace("'", "") + ";").with_lengths(rng.gamma(2, 1 / 5, 8))


@cache
def prior_draws(name):
    model, found = spforth.loads(STAND_INS.get(name, MODELS[name])), []
    for seed in range(DRAWS):
        draw = model.simulate(seed=seed)
        tree = rooted_tree(np.random.default_rng(seed)) if name == "rooted" else newick.parse(draw["t"])
        found.append({key: np.array(x) if isinstance(x, list) else x for key, x in draw.items() if key not in "sy"})
        found[-1]["t"] = tree
    return found


@cache
def stand_in_densities(name):
    model = spforth.loads(STAND_INS[name])
    return [model.evaluate(draw | {"t": draw["t"].newick()}).log_prior for draw in prior_draws(name)]


def exactly_dated(tree, prior):
    ages = np.where(tree.topology.degrees, tree.ages, prior.dates(tree))
    held = np.flatnonzero(tree.lengths == 0)
    ages[tree.topology.parent_array[held]] = ages[held]
    return prior.accept(tree).with_ages(ages)


def measures(at, free):
    tree = at[free["t"]]
    topology = tree.topology
    parents = {topology.labels[tip]: topology.parents[tip] for tip in topology.tips}
    shape = [parents["a"] == parents["b"], parents["c"] == parents["d"], (tree.lengths == 0).sum()]
    shape += [len(set(parents.values())), topology.degrees[-1] == 2 and topology.root in parents.values()]
    sizes = [tree.lengths.sum(), tree.lengths[topology.tips].sum(), np.sqrt(tree.lengths).sum()]
    others = [np.sqrt(abs(np.ravel(at[variable]))) for name, variable in free.items() if name != "t"]
    if tree.latest is not None:
        dates = tree.dates[[topology.labels.index(taxon) for taxon in "bcd"]]
        sizes += [tree.latest, tree.dates[-1], *dates, *dates**2]
    return [*at.totals(), *shape, *sizes, *(x.sum() for x in others), *(x.min() for x in others)]


def errors(name, choose, power=1.0, backend="numba"):
    """How far the mean of each measure moves, in standard errors."""
    likelihood = "differences" if name.startswith("histories") else "pruning"
    runner = runner_of(spforth.loads(MODELS[name]), backend=backend, likelihood=likelihood)
    at, free = runner.at, {variable.name: variable for variable in runner.free}
    at.set_mode(power, is_tuning=False)
    prior_at = Formula(free["t"].definition, runner.free)
    make, weights, changes = choose(runner), [], []
    with np.errstate(all="ignore"):
        for number, draw in enumerate(prior_draws(name)):
            values = {free[key]: x for key, x in draw.items()}
            if "BranchLengths" not in MODELS[name]:
                values[free["t"]] = exactly_dated(draw["t"], prior_at(values, at.evaluator.state.value_of))
            at.go_to(values)
            before = measures(at, free)
            if before[1] == -math.inf:
                continue
            log_importance = before[1] - stand_in_densities(name)[number] if name in STAND_INS else 0
            weights.append(math.exp(power * before[0] + log_importance))
            make(at)
            changes.append(np.subtract(measures(at, free), before))
    weighted = np.array(weights)[:, None] * changes / np.mean(weights)
    assert np.mean((abs(np.array(changes)) > 1e-9).any(axis=1)) > 0.05
    return abs(weighted.mean(axis=0)) / np.maximum(weighted.std(axis=0) / math.sqrt(len(weights)), 1e-9)


def plain(proposer):
    return lambda runner: trees.Plain("", runner.whole.graph["t"], proposer, 5).make


def redating(proposer):
    def choose(runner):
        tree = runner.whole.graph["t"]
        return trees.Plain("", tree, partial(proposer, runner.at.prior_of(tree).tip_dates), 1).make

    return choose


def named(name, times=3, **tuning):
    def choose(runner):
        (found,) = (each for each in runner.moves if each.name == name)
        found.tuning.update(tuning)
        return lambda at: [found.make(at) for _ in range(times)]

    return choose


def block(step):
    def choose(runner):
        found = next(each for each in runner.moves if isinstance(each, numbers.Block))
        found._locate(runner.at)
        steps = found.tuning["steps"]
        found.tuning.update(mean=found.x, root=np.diag(2 * steps), inverse=np.diag(0.5 / steps))
        found.tuning.update(windows=0 if step == "alone" else 9, reach=0.4, steps=3 * steps)
        return found.make

    return choose


def tours_of(runner):
    tours = next(each for each in runner.moves if isinstance(each, Tours))
    if not tours.tuning["is_fitted"]:
        tours.follow_shapes(runner.at)
    return tours


def compiled(name, make=None, **fields):
    """The engine's moves of this name, and no others."""

    def choose(runner):
        tours = tours_of(runner)
        tours.tuning = tours.tuning | {"tours": 2, "powers": np.resize([1, 0.7, -1.2], len(tours.tuning["powers"]))}
        assert any(row.name.startswith(name) for row in tours.rows)
        for row in tours.rows:
            row.move.chance = float(row.name.startswith(name))
        for row in (row for row in tours.rows if row.name.startswith(name)):
            for field, value in (fields | ({"make": make} if make else {})).items():
                setattr(row.move, field, value)
        return tours.make

    return choose


def joint(runner):
    make, (found,) = compiled("joint step", step=0.6)(runner), tours_of(runner).schedule.wholes.joints
    sizes = [0.15 if len(chart.x) > 1 else 0.6 for chart in found.move.charts for _ in chart.x]
    for chart in found.move.charts:
        chart.locate(chart)
    root = np.tril(np.full((found.size, found.size), 0.03), -1) + np.diag(sizes)
    found.tuning = found.tuning | {"mean": found.move.x.copy(), "root": root}
    return make


def walk_block(update, repeats, **tuning):
    def choose(runner):
        (found,) = (each for each in runner.moves if isinstance(each, walks.WalkBlock))
        found.refit(runner.at)
        found.tuning.update(tuning)
        return lambda at: [update(found, at) for _ in range(repeats)]

    return choose


def tempering(runner):
    tours_of(runner)
    return next(each for each in runner.moves if each.name.startswith("tempered")).heat_and_cool


def delayed(runner):
    tours = tours_of(runner)
    tours.tuning = tours.tuning | {"share": 0.2}
    return tours.make


FEW_DATA = {"precisions": np.full(4, 0.4), "tilts": np.full(4, -0.4)}  # so that the items move far with the sd
PLAIN = {
    "non-centred rates": ("relaxed", named("non-centred update of sd and c")),
    "a length": ("unrooted", plain(trees.length)),
    "NNI": ("unrooted", plain(trees.interchange)),
    "SPR": ("unrooted", plain(trees.regraft)),
    "an age": ("dated", plain(trees.age)),
    "an exchange": ("dated", plain(trees.exchange)),
    "a level regraft": ("dated", plain(trees.regraft_level)),
    "an ancestor": ("fossils", plain(trees.ancestor)),
    "an exchange among ancestors": ("fossils", plain(trees.exchange)),
    "a tip's date": ("ranges", redating(trees.tip_date)),
    "a tip's date with its parent": ("ranges", redating(trees.tip_date_with_parent)),
    "a place in time": ("ranges", redating(trees.place_in_time)),
    "numbers and a dated tree's scale": ("dated", block("together")),
    "a scale with ancestors": ("fossils", block("alone")),
    "a ridge": ("dated", named("up-down of t, n, r, g", powers=np.array([1.0, 1, -0.6, 0]), step=0.5)),
    "an elliptical slice": ("skygrid", walk_block(walks.WalkBlock.slice_ellipse, 1)),
    "a walk's sd": ("skygrid", walk_block(walks.WalkBlock.move_sd, 3, step=1.0, **FEW_DATA), 0.3),
}
IN_PYTHON = {
    "numbers alone": ("unrooted", block("alone")),
    "numbers together": ("unrooted", block("together")),
    "a non-centred number": ("relaxed", named("non-centred update of h and sd")),
    "a redrawn number": ("relaxed", named("redraw of sd")),
    "a redrawn date": ("random dates", named("redraw of w", times=1)),
    "a redrawn simplex": ("unrooted", named("redraw of f")),
    "a redrawn item": ("discrete", named("redraw of an item of v")),
    "a redrawn pair": ("discrete", named("redraw of k, x")),
    "small shares": ("unrooted", named("small shares of f", is_needed=True)),
    "a joint step": ("compiled parameters", joint),
    "a joint step with a dated tree's scale": ("dated", joint),
    "tempering": ("unrooted", tempering),
    "tempering of a time tree": ("dated", tempering),
    "delayed acceptance": ("unlowered", delayed),
    "delayed acceptance on a time tree": ("unlowered and timed", delayed),
}
COMPILED = [
    *(("unrooted", name, {}) for name in ("lengths of", "NNI", "extending SPR", "Gibbs")),
    *(("rooted", name, {}) for name in ("NNI", "extending SPR", "Gibbs", "root slide", "root step")),
    *(("rates on branches", name, {}) for name in ("rates of", "lengths and rates", "extending SPR", "Gibbs")),
    *(("rates on branches", name, {"step": 0.7}) for name in ("exchange of shares", "walk of p")),
    *(("dated", name, {}) for name in ("ages of", "narrow exchange", "subtree slide", "SPR", "Gibbs")),
    *(("dated", name, {"step": 0.5}) for name in ("scale", "up-down", "walk of n", "walk of g")),
    *(("relaxed", name, {}) for name in ("ages and rates", "rates of", "subtree slide", "SPR")),
    ("relaxed", "up-down", {"step": 0.3}),
    *(("fossils", name, {}) for name in ("ages of", "narrow exchange", "subtree slide", "SPR", "Gibbs", "sampled")),
    ("fossils", "scale", {"step": 0.5}),
    ("skygrid", "up-down", {"step": 0.8}),
    ("epidemic", "up-down", {"step": 0.4, "powers": np.array([3.0])}),
    *(("skygrid", "block update", {"sd_share": share, "step": 1.5}) for share in (0.0, 1.0)),
    ("relaxed", "stretch", {"step": 0.5}),
]
WITH_HISTORIES = [
    *(("histories", name, {}) for name in ("ancestral SPR", "scanning SPR", "ages of")),
    *(("histories", name, {"step": 0.5}) for name in ("up-down", "walk of r")),
    *(("histories", name, {"step": 0.5, "centre": -0.4}) for name in ("reflected", "reflection of r")),
    *(("histories with a relaxed clock", name, {}) for name in ("ancestral SPR", "rates of", "ages and rates")),
    *(("histories with fossils", name, {}) for name in ("ancestral SPR", "sampled")),
]
OF_DATES = [
    *(("ranges", name, {}) for name in ("dates of", "dates and ancestors", "dates and branches", "place in time")),
    *(("random dates", f"dates{way} by", {"step": 0.3}) for way in ("", " and ancestors", " and branches")),
]


@pytest.mark.parametrize("name", PLAIN)
def test_a_plain_move_keeps_the_posterior(name):
    assert errors(*PLAIN[name], backend="numpy").max() < MOST_ERRORS


@pytest.mark.parametrize("name", IN_PYTHON)
def test_a_move_in_python_keeps_the_posterior(name):
    assert errors(*IN_PYTHON[name]).max() < MOST_ERRORS


@pytest.mark.parametrize("power", [1.0, 0.3])
@pytest.mark.parametrize(("model", "name", "fields"), COMPILED)
def test_a_compiled_move_keeps_the_posterior(model, name, fields, power):
    assert errors(model, compiled(name, **fields), power).max() < MOST_ERRORS


@pytest.mark.parametrize(("model", "name", "fields"), OF_DATES)
def test_a_compiled_move_of_dates_keeps_the_posterior(model, name, fields):
    assert errors(model, compiled(name, **fields)).max() < MOST_ERRORS


@pytest.mark.parametrize(("model", "name", "fields"), WITH_HISTORIES)
def test_a_move_with_histories_keeps_the_posterior(model, name, fields):
    assert errors(model, compiled(name, **fields)).max() < MOST_ERRORS


@pytest.mark.parametrize(("name", "proposer"), [("unrooted", trees.length), ("fossils", trees.ancestor)])
def test_a_plain_move_without_its_ratio_is_found_out(name, proposer):
    def careless(tree, rng):
        return (found := proposer(tree, rng)) and (found[0], 0.0)

    choose = lambda runner: trees.Plain("", runner.free[0], careless, 30).make  # noqa: E731
    assert errors(name, choose, backend="numpy").max() > MOST_ERRORS


any_size, decide, set_number, number_on = chance.any_size, move.decide, branch.set_number, branch.number_on


def careless_multiplier(move: branch.BranchMove, node: int) -> None:
    set_number(move, node, number_on(move, node) * math.exp(any_size(move.random)))
    decide(move, 0.0)


def test_a_compiled_move_without_its_ratio_is_found_out():
    assert errors("unrooted", compiled("lengths of", Linked(careless_multiplier)), 0.3).max() > MOST_ERRORS
