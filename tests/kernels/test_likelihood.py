"""The likelihood kernel against plain pruning, and the properties that any likelihood has."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import spforth
from support import pruning
from support.pruning import alignments, newick, nucleotide_tips, taxa, trees, vector

pytestmark = [
    pytest.mark.parametrize("backend", pruning.BACKENDS),
    pytest.mark.filterwarnings("ignore:.*cannot arise:spforth.ModelWarning"),
]

PI = [0.1, 0.2, 0.3, 0.4]
EXCHANGE = [1, 5, 0.5, 2, 8, 1]
GTR = f"{vector(EXCHANGE)} {vector(PI)} GTR"
Q = pruning.gtr(EXCHANGE, PI)


def positives(size):
    return st.lists(st.floats(0.05, 10), min_size=size, max_size=size).map(np.array)


def simplexes(size):
    return positives(size).map(lambda weights: weights / weights.sum())


REVERSIBLE = st.builds(lambda rates, pi: f"{vector(rates)} {vector(pi)} GTR", positives(6), simplexes(4))
MATRICES = positives(16).map(lambda rates: rates.reshape(4, 4) * (1 - np.eye(4)))
ANY_MODEL = REVERSIBLE | MATRICES.map(lambda rates: f"{vector(rates)} RateMatrix")
SITE_RATES = st.sampled_from(["", "0.3 4 DiscreteGamma", '2 9 DiscreteGamma 0.3 "invariantProportion" with'])


def site_logs(tree, model, sequences, backend, options=""):
    source = f'"{newick(tree)}" newick {model} PhyloCTMC {options} "x" ~'
    return spforth.loads(source).evaluate({"x": sequences}, backend=backend).site_log_likelihoods["x"]


def all_patterns(names, states="ACGT"):
    return dict(zip(names, map("".join, zip(*itertools.product(states, repeat=len(names))))))


def random_sequences(names, sites, characters="ACGT"):
    rng = np.random.default_rng(1)
    return {name: "".join(rng.choice(list(characters), sites)) for name in names}


@given(trees(lengths=pruning.LENGTHS | st.just(0.0)), MATRICES, st.sampled_from([1, 4, 9]), st.data())
def test_kernel_matches_plain_pruning(backend, tree, matrix, categories, data):
    sequences, rates, weights = map(data.draw, (alignments(tree), positives(categories), simplexes(categories)))
    if categories > 1 and data.draw(st.booleans()):
        rates[0] = 0
    pi = pruning.stationary(matrix)
    q = pruning.normalised(matrix, pi)
    expected = pruning.site_likelihoods(tree, nucleotide_tips(sequences), q, pi, rates / (rates @ weights), weights)
    model = f"{vector(matrix)} RateMatrix {vector(rates)} {vector(weights)} FreeRates"
    np.testing.assert_allclose(np.exp(site_logs(tree, model, sequences, backend)), expected, rtol=1e-9)


@given(trees(), positives(5), st.data())
def test_a_rate_for_each_site(backend, tree, rates, data):
    sequences = data.draw(alignments(tree))
    tips = nucleotide_tips(sequences)
    expected = [pruning.site_likelihoods(tree, tips, Q * rate, PI)[site] for site, rate in enumerate(rates)]
    np.testing.assert_allclose(np.exp(site_logs(tree, f"{GTR} {vector(rates)}", sequences, backend)), expected, 1e-9)


@given(trees(most=4), ANY_MODEL, SITE_RATES)
def test_patterns_sum_to_one(backend, tree, model, rates):
    logs = site_logs(tree, f"{model} {rates}", all_patterns(taxa(tree)), backend)
    assert np.exp(logs).sum() == pytest.approx(1, rel=1e-12)


@given(trees(least=2, most=4), SITE_RATES)
def test_variable_patterns_sum_to_one_under_ascertainment(backend, tree, rates):
    logs = site_logs(tree, f"3 Mk {rates}", all_patterns(taxa(tree), "012"), backend, '"variable" "ascertainment" with')
    assert np.exp(logs).sum() == pytest.approx(1, rel=1e-9)
    assert np.isinf(logs).sum() == 3


@given(trees(least=2), REVERSIBLE, SITE_RATES, st.data())
def test_the_root_may_move_under_a_reversible_model(backend, tree, model, rates, data):
    sequences, moved = data.draw(alignments(tree)), tree
    for _ in range(3):
        index, share = data.draw(st.integers(0, len(moved) - 1)), data.draw(st.floats(0, 1))
        (child, length), rest = moved[index], moved[:index] + moved[index + 1 :]
        if isinstance(child, str):
            moved = [(child, length * share), (rest, length * (1 - share))]
        else:
            moved = child + ([(rest, length)] if rest else [])
    before, after = (site_logs(t, f"{model} {rates}", sequences, backend) for t in (tree, moved))
    np.testing.assert_allclose(after, before, atol=1e-10)


@given(trees(), ANY_MODEL, SITE_RATES, st.permutations(range(5)), st.data())
def test_the_order_of_taxa_and_sites_is_immaterial(backend, tree, model, rates, order, data):
    def mirrored(node):
        return node if isinstance(node, str) else [(mirrored(child), length) for child, length in reversed(node)]

    sequences = data.draw(alignments(tree))
    names = data.draw(st.permutations(list(sequences)))
    shuffled = {name: "".join(sequences[name][site] for site in order) for name in names}
    before = site_logs(tree, f"{model} {rates}", sequences, backend)
    after = site_logs(mirrored(tree), f"{model} {rates}", shuffled, backend)
    np.testing.assert_allclose(after, before[order], atol=1e-10)


@given(trees(least=2), ANY_MODEL, SITE_RATES, st.data())
def test_a_wholly_missing_taxon_is_a_pruned_one(backend, tree, model, rates, data):
    def without_t0(node):
        if isinstance(node, str):
            return node != "t0" and node
        return [(kept, length) for child, length in node if (kept := without_t0(child))]

    pruned = without_t0(tree)
    sequences = data.draw(alignments(pruned))
    missing = site_logs(tree, f"{model} {rates}", sequences | {"t0": "-N?X-"}, backend)
    np.testing.assert_allclose(missing, site_logs(pruned, f"{model} {rates}", sequences, backend), atol=1e-10)


def large_tree(shape, tips, lengths):
    rng = np.random.default_rng(2)
    nodes = [f"t{index}" for index in range(tips)]
    while len(nodes) > 1:
        picks = range(len(nodes) if shape == "star" else 2)
        joined = [nodes.pop(rng.integers(len(nodes)) if shape == "random" else -1) for _ in picks]
        nodes.append([(node, lengths[rng.integers(len(lengths))]) for node in joined])
    return nodes[0]


@pytest.mark.parametrize(
    "shape, tips, lengths, rates",
    [
        ("random", 5000, [0.5, 2, 10], "0.05 4 DiscreteGamma"),
        ("random", 800, [0, 1e-9, 1], "0.005 4 DiscreteGamma"),
        ("ladder", 1500, [1e-6, 0.1, 3], '0.5 3 DiscreteGamma 0.25 "invariantProportion" with'),
        ("star", 1500, [1e-4, 0.1], "1 2 DiscreteGamma"),
    ],
)
def test_large_trees_match_pruning_in_log_space(backend, shape, tips, lengths, rates):
    tree, names = large_tree(shape, tips, lengths), [f"t{index}" for index in range(tips)]
    noise = random_sequences(names, 3, "ACGTACGTRN")
    sequences = {name: f"{noise[name]}A{'AC'[index == 7]}{'AC'[2 * index < tips]}" for index, name in enumerate(names)}
    (category_rates,) = spforth.run(rates).stack
    matrices = {length: expm(np.multiply.outer(category_rates, Q * length))[:, None] for length in lengths}
    root = pruning.log_prune(tree, nucleotide_tips(sequences), matrices.get)
    expected = np.logaddexp.reduce(root + np.log(PI), axis=(0, 2)) - np.log(len(category_rates))
    np.testing.assert_allclose(site_logs(tree, f"{GTR} {rates}", sequences, backend), expected, rtol=1e-10)


def test_more_patterns_than_one_block_holds(backend):
    tree = large_tree("random", 8, [0.1, 0.4])
    sequences = all_patterns(taxa(tree))
    expected = np.log(pruning.site_likelihoods(tree, nucleotide_tips(sequences), Q, PI))
    np.testing.assert_allclose(site_logs(tree, GTR, sequences, backend), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "matrix",
    [
        pytest.param([[0, 1, 0], [0, 0, 1], [4, 0, 0]], id="not diagonalisable"),
        pytest.param([[0, 1, 0], [0, 0, 1], [1, 0, 0]], id="complex eigenvalues"),
        pytest.param([[0, 1, 1], [0, 0, 2], [0, 3, 0]], id="a transient state"),
    ],
)
def test_awkward_rate_matrices(backend, matrix):
    tree = [([("A", 0.3), ("B", 4)], 0.01), ("C", 40)]
    sequences, pi = all_patterns("ABC", "012"), pruning.stationary(matrix)
    columns = [dict(zip("ABC", map(int, column))) for column in zip(*sequences.values())]
    expected = [pruning.brute_force(tree, column, pruning.normalised(matrix, pi), pi) for column in columns]
    logs = site_logs(tree, f"{vector(matrix)} RateMatrix", sequences, backend)
    np.testing.assert_allclose(np.exp(logs), expected, rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize("length", [1e-300, 1e-20, 1e-8, 1, 1e3, 1e20, 1e300])
def test_jukes_and_cantor_at_any_length(backend, length):
    change = -np.expm1(-4 * length / 3) / 4
    logs = site_logs([("A", length), ("B", 0)], "JC69", {"A": "AA", "B": "AC"}, backend)
    np.testing.assert_allclose(logs, np.log([(1 - 3 * change) / 4, change / 4]), rtol=1e-13)


def test_three_changes_in_a_codon_on_a_short_branch(backend):
    model, length = f"0.5 {vector([1 / 61] * 61)} GY94", 1e-14
    q = np.array(spforth.run(model).stack[0])
    leading_term = np.linalg.matrix_power(q * length, 3)[0, 21] / 6  # from AAA to CCC
    logs = site_logs([("A", 0), ("B", length)], model, {"A": "AAA", "B": "CCC"}, backend)
    assert logs == pytest.approx([np.log(leading_term / 61)], rel=1e-12)
