"""Alignments that are held as differences along the branches, against pruning and against brute force."""

import math
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import spforth
from spforth.inference.sample.chain import Segment
from spforth.kernels.engine import NUMPY
from spforth.kernels.trees.tree import NONE
from spforth.model.evaluation import Evaluator
from spforth.phylo.clades import masks_of
from spforth.phylo.formats import newick
from support.chains import runner_of
from support.programs import column

pytestmark = pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
FUZZ = int(os.environ.get("SPFORTH_FUZZ", "1"))
# With missing runs that whole clades share, ambiguous cells, and sites that must have changed twice.
ROWS = {
    "a": "------ACGTACGTAAGTCCGTACGTAC",
    "b": "-----TACGTACGTAAGTCCGTRCGTAC",
    "c": "ACGTATACGTGCGTACGTACGTACG---",
    "d": "ACGTACACCTACGTACGTACNTGCG---",
    "e": "GCGTACACGTGCGTACGTACGTGCGTAT",
    "f": "GCGAACACGTACGYACGTCCGTACGTAT",
    "g": "ACGTACAC????????GTACGTACGCAC",
}
DATES = "[ " + " ".join(f'[ "{name}" {-0.1 * (tip % 4):.1f} ]' for tip, name in enumerate(ROWS)) + ' ] "dates" with'
TREE = f'-0.5 0.4 LogNormal "n" ~ "n" var Coalescent {DATES} "t" ~ -2.5 0.5 LogNormal "r" ~ '
STRICT, HKY = '"t" var "r" var StrictClock ', '1 0.5 LogNormal "k" ~ "k" var [ 0.4 0.1 0.2 0.3 ] HKY '
RELAXED = '8 20 Gamma "sd" ~ "t" var "r" var "sd" var UncorrelatedLognormal "c" ~ "c" var '
ONE_WAY = "[ [ -1.1 1 0.05 0.05 ] [ 0.1 -2.2 2 0.1 ] [ 0 0 -1 1 ] [ 3 0 0 -3 ] ] RateMatrix "
PROCESSES = {
    "gamma rates and a relaxed clock": RELAXED + HKY + '2 3 Gamma "a" ~ "a" var 3 DiscreteGamma PhyloCTMC',
    "invariant sites": STRICT + HKY + '2 2 Beta "p" ~ 0.8 2 DiscreteGamma "p" var "invariantProportion" with PhyloCTMC',
    "an irreversible chain": STRICT + ONE_WAY + 'PhyloCTMC [ 0.1 0.2 0.3 0.4 ] "rootFrequencies" with',
    "classes of sites": STRICT + "[ 9 K80 JC69 ] [ 0.3 0.7 ] SiteClasses PhyloCTMC",
    "a random number of categories": '[ [ 2 0.5 ] [ 3 0.5 ] ] Prob "m" ~ '
    + STRICT
    + 'JC69 0.5 "m" var DiscreteGamma PhyloCTMC',
}


def observed(process, rows=ROWS, name="s"):
    sequences = " ".join(f'"{taxon}" "{row}" sequence' for taxon, row in rows.items())
    return f'{process} "{name}" ~ [ {sequences} ] "{name}" observe '


def with_differences(source):
    runner = runner_of(spforth.loads(source), likelihood="differences")
    assert runner.at.engine.differenced == runner.at.engine.alignments
    return runner


def sequences_in(history):
    """At every node, from the top down. A tip has its parent's base where it is missing."""
    tree = history.tree
    found, waiting = {tree.top: history.cells.reference.copy()}, [tree.children[tree.top, 0]]
    while waiting:
        node = waiting.pop()
        found[node], place = found[tree.parents[node]].copy(), history.firsts[node]
        while place != NONE:
            assert found[node][history.sites[place]] == history.uppers[place]
            found[node][history.sites[place]] = history.lowers[place]
            place = history.nexts[place]
        waiting += [child for child in tree.children[node] if child != NONE]
    return found


@pytest.mark.parametrize("name", PROCESSES)
def test_after_any_moves_a_history_fits_the_data_and_the_likelihood_is_prunings(name):
    runner = with_differences(TREE + observed(PROCESSES[name]))
    at, engine, chain = runner.at, runner.at.engine, runner.new_chain(1, 0)
    for _ in range(5):
        chain = runner(Segment(chain, 2)).chain
        assert at.totals() == pytest.approx(
            Evaluator(engine.graph).evaluate(at.evaluator.given, NUMPY).totals(), abs=1e-9
        )
        engine.set_out(at.rng)
        runner.moves[-1].run(at, 1.0, 10)
        history = engine.differenced[0].terms[0].history
        counts = history.counts.reshape(len(history.firsts), -1, 4)
        sequences = sequences_in(history)
        for node, codes in sequences.items():
            row = np.array(list(ROWS["abcdefg"[node]])) if node < len(ROWS) else np.array(list("ACGT"))[codes]
            is_certain = np.isin(row, list("ACGT"))
            assert "".join(row[is_certain]) == "".join("ACGT"[code] for code in codes[is_certain])
            assert (codes[np.isin(row, list("RY"))] > 4).all()
            if (is_missing := np.isin(row, list("-?N"))).any():
                assert codes[is_missing].tolist() == sequences[history.tree.parents[node]][is_missing].tolist()
            wanted = np.zeros(counts.shape[1:])
            np.add.at(wanted, (history.site_categories[is_certain], codes[is_certain]), 1)
            assert counts[node].tolist() == wanted.tolist()
        engine.reset(at.evaluator.state.value_of)


@pytest.mark.parametrize("cells", ["AAAAA", "AA--A", "ACR-A"])
def test_a_history_is_drawn_as_often_as_its_density_says(cells):
    tree = '0.5 Coalescent "t" ~ "(((a:0.3,b:0.3):0.4,(c:0.5,d:0.5):0.2):0.25,e:0.95);" newick "t" init "t" var '
    process = "3 [ 0.45 0.1 0.15 0.3 ] HKY 0.7 2 DiscreteGamma PhyloCTMC"
    runner = with_differences(observed(tree + process, dict(zip("abcde", cells))))
    engine, draws, seen, chances = runner.at.engine, 4000, Counter(), {}
    marginal, history = engine.totals()[0], engine.differenced[0].terms[0].history
    for _ in range(draws):
        engine.set_out(runner.at.rng)
        key = history.counts.tobytes()
        seen[key] += 1
        chances[key] = math.exp(engine.totals()[0] - marginal)
    common = [key for key in seen if chances[key] * draws > 15]
    chi_squared = sum((seen[key] - chances[key] * draws) ** 2 / (chances[key] * draws) for key in common)
    assert len(common) > 5 and 0.9 < sum(chances.values()) <= 1
    assert chi_squared < len(common) + 4 * math.sqrt(2 * len(common))


def test_a_site_of_many_changes_does_not_underflow():
    rng = np.random.default_rng(0)
    rows = {f"t{tip}": rng.choice(list("ACGT")) + "ACGT" * 30 for tip in range(300)}
    runner = with_differences(
        observed('1 Coalescent "t" ~ "t" var 1e-4 StrictClock JC69 0.4 InvariantSites PhyloCTMC', rows)
    )
    wanted = Evaluator(runner.at.engine.graph).evaluate(runner.start, NUMPY).totals()[0]
    assert runner.at.totals()[0] == pytest.approx(wanted, abs=1e-8)


def test_both_ways_give_one_posterior():
    halves = [{taxon: row[start : start + 14] for taxon, row in ROWS.items()} for start in (0, 14)]
    source = TREE + observed(PROCESSES["gamma rates and a relaxed clock"], halves[0])
    source += observed('"c" var 4 K80 PhyloCTMC', halves[1], "second")
    source += observed('"t" var 2 Mk PhyloCTMC', dict(zip(ROWS, "0011010")), "trait")
    ess = 200 * FUZZ  # at least, of a clade
    first, second = (
        spforth.loads(source).sample(seed=1, chains=1, ess=1e6, draws=3 * ess, likelihood=way).as_dict()["variables"]
        for way in ("pruning", "differences")
    )
    pairs = [(first[name], second[name]) for name in ("n", "r", "k", "a", "sd")]
    for one, other in [*pairs, *((first["t"][part], second["t"][part]) for part in ("height", "length"))]:
        assert abs(one["mean"] - other["mean"]) < 4 * one["sd"] * math.sqrt(1 / one["ess"] + 1 / other["ess"])
    one, other = ({tuple(x["taxa"]): x["probability"] for x in each["t"]["clades"]} for each in (first, second))
    assert max(abs(one.get(clade, 0) - other.get(clade, 0)) for clade in one | other) < 4 * math.sqrt(0.5 / ess)


@pytest.fixture(scope="module")
def outbreak(tmp_path_factory):
    """A model of 60 simulated genomes, some with a missing run, and their true tree."""
    dates = " ".join(f'[ "t{tip}" {2020 + tip / 20} ]' for tip in range(60))
    source = f'1 Coalescent [ {dates} ] "dates" with "t" ~ -6.5 1 LogNormal "r" ~ {STRICT} JC69 PhyloCTMC '
    drawn = spforth.loads(source + '5000 "dimension" with "s" ~').simulate({"r": 1e-3}, seed=1)
    rows = {name: "N" * 500 + row[500:] if name.endswith("7") else row for name, row in drawn["s"].items()}
    return observed(source, rows), newick.parse(drawn["t"])


def test_like_sequences_start_from_a_tree_near_the_truth_and_are_held_as_differences(outbreak):
    source, truth = outbreak
    runner = runner_of(spforth.loads(source))
    start, bits = runner.start[runner.whole.graph["t"]], {name: bit for bit, name in enumerate(truth.topology.taxa)}
    assert runner.at.engine.differenced
    assert start.height == pytest.approx(truth.height, rel=0.3)
    masks = masks_of(truth.topology, bits)
    long = {masks[node] for node in truth.topology.inner[:-1] if truth.lengths[node] * 5 > 4}  # in expected changes
    assert len(long) > 1 and long <= set(masks_of(start.topology, bits))


def test_a_run_resumes_to_the_digit_or_in_the_other_way_and_eval_gives_its_likelihoods(outbreak, command, folder):
    run = ["sample", "-e", outbreak[0], "--chains", 1, "--seed", 1, "--draws"]
    assert "ancestral SPR" in command(*run, 6, "-o", "whole", "--moves").out
    command(*run, 3, "-o", "cut")
    command(*run, 6, "-o", "cut", "--resume")
    whole = Path("whole/chain1.log").read_text()
    assert Path("cut/chain1.log").read_text() == whole
    assert "subtree slide" in command(*run, 9, "-o", "cut", "--resume", "--likelihood", "pruning", "--moves").out
    log = Path("cut/chain1.log").read_text()
    scored = command("eval", "-e", outbreak[0], "--samples", "cut/chain1.log", "--each", "t=cut/chain1.t.trees")
    assert log.startswith(whole) and column(log, "state") == list(range(9))
    assert column(scored.out, "logLikelihood") == pytest.approx(column(log, "likelihood"), abs=1e-6)


def test_what_cannot_be_held_as_differences_is_said(command):
    run = ["sample", "--likelihood", "differences", "--seconds", 1e-9, "-e"]
    mixed = TREE + observed(f"[ {STRICT} JC69 PhyloCTMC {STRICT} 9 K80 PhyloCTMC ] [ 0.5 0.5 ] Mixture")
    by_height = TREE + observed('"t" var "r" var "t" var TreeHeight / StrictClock JC69 PhyloCTMC')
    for source in (mixed, by_height, observed('9 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC')):
        assert 'so it prunes "s"' in command(*run, source).err
    assert "needs pruning" in command(*run, mixed, "--marginal").err
