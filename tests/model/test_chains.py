import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import spforth
from spforth.kernels.hmm import Trellis
from support.components import EMITS, MOVES, SEQUENCES, START, STATES, column_likelihoods, emitted, paths
from support.programs import EXAMPLES, error_of

HMM = f'{START} {MOVES} {EMITS} HMM "s" ~ '


def marginals(weights):
    return [
        sum(w for path, w in weights.items() if path[site] == 0) / sum(weights.values())
        for site in range(len(min(weights)))
    ]


@given(st.text("xy", min_size=1, max_size=7))
def test_posteriors_and_the_best_path_are_those_of_brute_force(symbols):
    weights = paths(emitted(symbols))
    found = spforth.loads(f'{HMM} "{symbols}" "s" observe').evaluate().state_posteriors["s"]
    assert (found["a"], 1 - found["b"]) == (pytest.approx(marginals(weights)),) * 2
    best = Trellis(np.log([0.3, 0.7]), np.log([[0.2, 0.8], [0.6, 0.4]]), np.log(emitted(symbols))).viterbi()
    assert weights[tuple(best)] == pytest.approx(max(weights.values()))


@pytest.mark.parametrize("states", [3, 9])
def test_blocks_give_what_the_plain_recursion_does(states):
    rng = np.random.default_rng(states)
    moves, emissions = np.log(rng.dirichlet(np.ones(states), states)), -rng.exponential(400, (333, states))
    moves[0, 1] = emissions[::7, 0] = -np.inf
    forward = best = (initial := np.log(rng.dirichlet(np.ones(states)))) + emissions[0]
    for site in emissions[1:]:
        forward, best = logsumexp(forward[:, None] + moves, axis=0) + site, (best[:, None] + moves).max(axis=0) + site
    trellis = Trellis(initial, moves, emissions)
    path = trellis.viterbi()
    assert trellis.site_terms().sum() == pytest.approx(logsumexp(forward), rel=1e-12)
    score = initial[path[0]] + moves[path[:-1], path[1:]].sum() + emissions[range(333), path].sum()
    assert score == pytest.approx(best.max(), rel=1e-12)


def test_a_million_sites_and_a_state_that_is_long_unlikely():
    """Neither state can be left. The second falls behind by far more than a double spans, and then wins."""
    emissions = np.tile([-1.0, -2.0], (1_000_000, 1))
    emissions[400_000:] = -2.0, -1.0
    trellis = Trellis(np.log([0.5, 0.5]), np.where(np.eye(2), 0, -np.inf), emissions)
    assert trellis.site_terms().sum() == pytest.approx(math.log(0.5) - 1_400_000, rel=1e-12)
    assert set(trellis.viterbi()) == {1}


def test_a_tie_goes_to_the_state_listed_first():
    assert (
        Trellis(np.log([0.5, 0.5]), np.log(np.full((2, 2), 0.5)), np.log(np.full((200, 2), 0.3))).viterbi() == [0] * 200
    )


def test_sites_gives_each_states_posterior(command, folder):
    Path("a.fasta").write_text("".join(f">{name}\n{row}\n" for name, row in SEQUENCES.items()))
    program = f'{START} {MOVES} {STATES} PhyloHMM "columns" ~ {HMM} "xy" "s" observe'
    assert command("eval", "-e", program, "--alignment", "a.fasta", "--sites", "sites.tsv").status == 0
    header, *rows = (line.split("\t") for line in Path("sites.tsv").read_text().splitlines())
    weights = paths(column_likelihoods())
    assert header[3:] == ["logLikelihood", "posterior.a", "posterior.b"]
    assert [float(row[4]) for row in rows] == pytest.approx(marginals(weights) + marginals(paths(emitted("xy"))))
    assert sum(float(row[3]) for row in rows[:4]) == pytest.approx(math.log(sum(weights.values())))


def test_defaults_are_the_likeliest():
    program = f'{START} "x" ~ {MOVES} "x" var "given" with "y" ~ {START} {MOVES} MarkovChain 3 "dimension" with "z" ~'
    assert spforth.loads(program).evaluate().values == {"x": "b", "y": "a", "z": ["b", "a", "b"]}


@pytest.mark.parametrize(
    ("observed", "probability"),
    [('[ "a" 1 ]', 0.25), ('[ "a" "1" ]', 0.25), ('[ [ "a" 1.0 ] [ "b" 2 ] ]', 0.25 * 0.75), ("[ ]", 1)],
)
def test_joint_outcomes_match_by_text(observed, probability):
    model = spforth.loads(f'[ [ [ "a" 1 ] 0.25 ] [ [ "b" 2 ] 0.75 ] ] Prob "x" ~ {observed} "x" observe')
    assert model.evaluate().log_likelihood == pytest.approx(math.log(probability))


def test_a_fit_gives_the_observed_shares():
    model = spforth.loads("""[ 1 1 ] Dirichlet "w" ~ 1 1 Beta "p" ~
        [ [ "a" "w" var 0 vectorElement ] [ "b" "w" var 1 vectorElement ] ] Prob dup "x" ~
        [ "a" "b" "b" "b" ] "x" observe
        [ [ "a" "a" "p" var ] [ "b" "a" 1 "p" var - ] [ "a" "b" 1 ] ] CondProb MarkovChain "y" ~
        "baaaba" "y" observe""")
    assert model.fit().values == {"w": pytest.approx([0.2, 0.8], abs=1e-4), "p": pytest.approx(2 / 3, abs=1e-4)}


def test_draws_follow_the_chain():
    symbols = spforth.loads(HMM.replace("HMM", 'HMM 60000 "dimension" with')).simulate(seed=1)["s"]
    settled, moves, emits = np.array([3, 4]) / 7, np.array([[0.2, 0.8], [0.6, 0.4]]), dict(zip("xy", emitted("xy")))
    for (first, second), number in Counter(zip(symbols[::2], symbols[1::2])).items():
        assert number / 30000 == pytest.approx((settled * emits[first]) @ moves @ emits[second], abs=0.01)


@pytest.mark.parametrize(
    ("program", "reason"),
    [
        (f'{START} "x" ~ "c" "x" observe', '"c" has a probability of 0'),
        (HMM + '"xzx" "s" observe', '"z", at site 2, is not'),
    ],
)
def test_minus_infinity_is_explained(program, reason):
    with pytest.warns(spforth.ModelWarning, match=reason):
        assert spforth.loads(program).evaluate().log_likelihood == -math.inf


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ('[ [ "a" 0.5 ] [ "a" 0.5 ] ] Prob', 'lists "a" twice'),
        ('[ [ "a" "g" 0.5 ] ] CondProb', 'given "g" sum to 0.5'),
        ('[ [ "a" -1 ] [ "b" 2 ] ] Prob', "needs a Probability"),
        (f'{MOVES} "c" "given" with', 'no probabilities given "c"'),
        (f'{MOVES} "x" ~', "what its CondProb is given"),
        (f'{START} [ [ "a" "a" 1 ] ] CondProb MarkovChain', 'given the state "b"'),
        (f'{START} {START} MarkovChain "x" ~', "needs a CondProb"),
        (HMM, "no data, and no length"),
        (f'{START} {MOVES} [ [ "a" "(A:1,B:1);" newick JC69 PhyloCTMC ] ] PhyloHMM', "one model for each"),
        (f"[ {START} {MOVES} {STATES} PhyloHMM ] [ 1 ] Mixture", "all PhyloCTMCs"),
    ],
    ids=lambda text: text[-25:],
)
def test_faults(program, message):
    assert message in error_of(program, lambda text: spforth.loads(text).evaluate()).message


def test_the_example_finds_the_transfer_rnas():
    conserved = spforth.load(EXAMPLES / "conserved.sp").fit().state_posteriors["columns"]["conserved"]
    assert conserved[457:659].mean() > 0.5 > 5 * np.delete(conserved, np.s_[457:659]).mean()
