"""Each move alone leaves the posterior as it is.

The starts are draws from the prior, weighted by their likelihoods, so no chain has to converge. Under those weights
the mean of anything must not change when the move is made.
"""

import math
from functools import cache

import numpy as np
import pytest

import spforth
from spforth.inference.sample import numbers, trees, walks
from spforth.inference.sample.chain import Runner, Task
from spforth.inference.sample.start import start_of
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator
from spforth.phylo.formats import newick
from support.programs import EXAMPLES

DRAWS, MOST_ERRORS = 800, 4
DATA = """ "s" ~ [ "a" "AAC" sequence "b" "AAG" sequence "c" "ACG" sequence "d" "CCG" sequence "e" "CAC" sequence ]
    "s" observe"""
DATES = '[ [ "a" 0 ] [ "b" 0 ] [ "c" -0.2 ] [ "d" -0.4 ] [ "e" -0.1 ] ] "dates" with'
MODELS = {
    "unrooted": '2 5 Gamma BranchLengths "t" ~ 0 1 LogNormal "k" ~ [ 2 3 4 5 ] Dirichlet "f" ~ 2 3 Beta "p" ~ '
    '"t" var "k" var "f" var HKY "p" var InvariantSites PhyloCTMC' + DATA,
    "dated": f'-1 0.5 LogNormal "n" ~ 0 0.5 LogNormal "r" ~ 0 1 Normal "g" ~ "n" var Coalescent {DATES} '
    '"g" var abs "growthRate" with "t" ~ "t" var "r" var StrictClock JC69 PhyloCTMC' + DATA,
    "relaxed": '3 1 BirthDeath "t" ~ 9 1 Gamma "h" ~ "h" var 15 Gamma "sd" ~ '
    '"t" var 1 "sd" var UncorrelatedLognormal "c" ~ "c" var JC69 PhyloCTMC' + DATA,
    "fossils": f'2 1 1.5 FossilBirthDeath 1.2 "origin" with {DATES} "t" ~ "t" var JC69 PhyloCTMC' + DATA,
    "trait": '2 Yule [ "a" "b" "c" "d" "e" ] "taxa" with "t" ~ "t" var TreeHeight 0.3 Normal "age" ~ 0.9 "age" observe '
    '"t" var JC69 PhyloCTMC' + DATA,
}


def runner_of(source, keeps_topology=False):
    evaluator = Evaluator(graph := spforth.loads(source)._graph)
    free, start = start_of(evaluator, {}, Engine("numba"), (), keeps_topology)
    places = {evaluator.rank[node]: value for node, value in start.items()}
    return Runner(
        Task(None, {}, places, tuple(v.name for v in free), "numba", keeps_topology, True, False), graph
    ).ready()


@cache
def prior_draws(name):
    model, found = spforth.loads(MODELS[name]), []
    for seed in range(DRAWS):
        found.append({key: x for key, x in model.simulate(seed=seed).items() if key not in ("s", "age")})
    return found


def measures(at, free):
    tree = at[free["t"]]
    parents = {tree.topology.labels[tip]: tree.topology.parents[tip] for tip in tree.topology.tips}
    shape = [parents["a"] == parents["b"], parents["c"] == parents["d"], (tree.lengths == 0).sum()]
    sizes = [tree.lengths.sum(), tree.lengths[tree.topology.tips].sum(), np.sqrt(tree.lengths).sum()]
    others = [np.sqrt(abs(np.ravel(at[variable]))) for name, variable in free.items() if name != "t"]
    return [at.likelihood, at.prior, *shape, *sizes, *(x.sum() for x in others)]


def errors(name, choose, keeps_topology=False):
    """How far the mean of each measure moves, in standard errors."""
    runner = runner_of(MODELS[name], keeps_topology)
    at, free, move = runner.at, {variable.name: variable for variable in runner.free}, choose(runner)
    weights, changes = [], []
    with np.errstate(all="ignore"):
        for draw in prior_draws(name):
            tree = newick.parse(draw["t"])
            if name != "unrooted":
                ages = np.where(tree.topology.degrees, tree.ages, at.prior_of(free["t"]).dates(tree))
                held = np.flatnonzero(tree.lengths == 0)
                ages[tree.topology.parent_array[held]] = ages[held]
                tree = tree.with_ages(ages)
            values = {free[key]: np.array(x) if isinstance(x, list) else x for key, x in (draw | {"t": tree}).items()}
            at.likelihood, at.prior = at.evaluator.update(values).totals()
            weights.append(math.exp(at.likelihood))
            before = measures(at, free)
            move(at)
            changes.append(np.subtract(measures(at, free), before))
    weighted = np.array(weights)[:, None] * changes / np.mean(weights)
    assert np.mean(np.any(changes, axis=1)) > 0.3
    return abs(weighted.mean(axis=0)) / np.maximum(weighted.std(axis=0) / math.sqrt(DRAWS), 1e-9)


def plain(proposer):
    return lambda runner: trees.Plain(runner.at.evaluator.graph["t"], proposer, 5).make


def first(kind, method="make", **tuning):
    def choose(runner):
        move = next(move for move in runner.moves if isinstance(move, kind))
        move.tuning.update(tuning)
        return lambda at: [getattr(move, method)(at) for _ in range(1 if kind is walks.Stretches else 3)]

    return choose


def block(step):
    def choose(runner):
        move = next(move for move in runner.moves if isinstance(move, numbers.Block))
        move._locate(runner.at)
        move.tuning.update(
            mean=move.x, root=np.diag(2 * move.tuning["steps"]), inverse=np.diag(0.5 / move.tuning["steps"])
        )
        move.tuning.update(windows=0 if step == "alone" else 9, reach=0.4, steps=3 * move.tuning["steps"])
        return move.make

    return choose


MOVES = {
    "a length": ("unrooted", plain(trees.length)),
    "NNI": ("unrooted", plain(trees.interchange)),
    "SPR": ("unrooted", plain(trees.regraft)),
    "an age": ("dated", plain(trees.age)),
    "an exchange": ("dated", plain(trees.exchange)),
    "a level regraft": ("dated", plain(trees.regraft_level)),
    "an ancestor": ("fossils", plain(trees.ancestor)),
    "an exchange among ancestors": ("fossils", plain(trees.exchange)),
    "numbers alone": ("unrooted", block("alone")),
    "numbers together": ("unrooted", block("together")),
    "numbers and a dated tree's scale": ("dated", block("together")),
    "a scale with ancestors": ("fossils", block("alone")),
    "a ridge": ("dated", first(numbers.Ridge, powers=np.array([1.0, 1, -1, 0]), step=0.5)),
    "carried rates": ("relaxed", lambda runner: [m for m in runner.moves if isinstance(m, numbers.Carrying)][-1].make),
    "a carried number": ("relaxed", first(numbers.Carrying)),
    "a redrawn number": ("relaxed", first(numbers.Redrawing)),
    "the walk's lengths": ("unrooted", first(walks.Stretches, scale=0.5), True),
    "the walk's slides": ("unrooted", first(walks.Stretches, scale=0.5)),
    "the walk's scans": ("unrooted", first(walks.Stretches, scale=0.5, scans=99)),
    "heating": ("unrooted", first(walks.Stretches, "heat_and_cool", scale=0.5, scans=1)),
    "the walk's ages": ("dated", first(walks.Stretches, scale=0.5)),
    "the walk's rates": ("relaxed", first(walks.Stretches, scale=0.5)),
    "the walk among ancestors": ("fossils", first(walks.Stretches, scale=0.5)),
    "short stretches, corrected": ("trait", first(walks.Stretches, scale=0.5, steps=25.0)),
}


@pytest.mark.parametrize("move", MOVES)
def test_a_move_keeps_the_posterior(move):
    assert errors(*MOVES[move]).max() < MOST_ERRORS


@pytest.mark.parametrize(("name", "proposer"), [("unrooted", trees.length), ("fossils", trees.ancestor)])
def test_a_move_without_its_ratio_is_found_out(name, proposer):
    def careless(tree, rng):
        return (found := proposer(tree, rng)) and (found[0], 0.0)

    assert errors(name, lambda runner: trees.Plain(runner.free[0], careless, 30).make).max() > MOST_ERRORS


def example(name):
    return (EXAMPLES / name).read_text().replace('"dated.', f'"{EXAMPLES}/dated.')


def on(data, model, prior="5 Exponential BranchLengths"):
    return f"""(&include selection.sp) "{EXAMPLES}/{data}" readAlignment constant data {prior} "t" ~ : tree "t" var ;
        {model} "s" ~ data "s" observe"""


EXACT = {
    "partitions": on("primates.nex", 'data tree "p" \' GTR+I+G byCodonPosition tree JC69 PhyloCTMC', "2 Yule"),
    "proteins": on("protein.fasta", "tree LG 0.5 4 DiscreteGamma PhyloCTMC", "-2 1 LogNormal BranchLengths"),
    "classes of codons": on("codons.fasta", 'tree data "m" M2a PhyloCTMC'),
    "variable characters": on(
        "morphology.fasta", 'tree 2 Mk 1 2 DiscreteGamma PhyloCTMC "variable" "ascertainment" with'
    ),
    "a relaxed clock": example("dated.sp"),
}


@pytest.mark.parametrize("name", [*EXACT, "rescaling"])
def test_the_walk_computes_what_the_evaluator_does(name):
    rows = np.random.default_rng(0).choice(list("ACGT-"), (700, 9))
    sequences = " ".join(f'"t{tip}" "{"".join(row)}" sequence' for tip, row in enumerate(rows))
    large = f'2 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC "s" ~ [ {sequences} ] "s" observe'
    runner = runner_of(EXACT.get(name, large))
    at, move = runner.at, runner.moves[0]
    at.likelihood, at.prior = at.evaluator.state.totals()
    move.refit(at)
    move.tuning["scans"] = 3 * (not move.walker.clocks)
    gain = move._stretch(at, target := move._target(at), 2 * len(move.walker.walk.ends))
    assert abs(gain) > 0.01
    assert at.gain(move.walker.take()) == pytest.approx(gain, abs=1e-6)
    assert target.sums[0] == pytest.approx(at.evaluator.state.totals()[0], abs=1e-6)
