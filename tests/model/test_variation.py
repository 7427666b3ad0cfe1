"""Classes of sites, chosen branches, and codeml's models."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import spforth
from spforth.phylo.formats import newick
from support.components import ON_TREE, SEQUENCES
from support.programs import EXAMPLES, error_of
from support.pruning import BACKENDS, log_prune
from support.rows.variation import BRANCH_SITE, CLASSES, by_class

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(bound of the search|say nothing)")


@pytest.mark.parametrize("rates", ["", "[ 1 1 1 1 ]"])
def test_each_class_has_its_posterior_at_each_site(rates):
    result = spforth.loads(f'{ON_TREE} {BRANCH_SITE} {rates} PhyloCTMC "x" ~').evaluate({"x": SEQUENCES})
    joint = by_class(*CLASSES)
    assert np.array(list(result.state_posteriors["x"].values())) == pytest.approx(joint / joint.sum(axis=0))


def test_simulated_sites_have_the_models_probabilities():
    model = spforth.loads(f'{ON_TREE} {BRANCH_SITE} 0.5 2 DiscreteGamma PhyloCTMC 30000 "dimension" with "x" ~')
    seen = Counter(zip(*model.simulate(seed=1)["x"].values()))
    patterns = dict(zip("ABC", map("".join, zip(*seen))))
    expected = 30000 * np.exp(model.evaluate({"x": patterns}).site_log_likelihoods["x"])
    assert len(seen) == 64
    assert stats.chisquare(list(seen.values()), expected).pvalue > 1e-3


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("states", "tips"), [(2, 9), (4, 700), (6, 9), (6, 500)])
def test_a_matrix_for_each_branch_and_class_is_held_to_plain_pruning(backend, states, tips):
    """The larger trees need rescaling. A length tells the plain pruning which branch it is on."""
    from scipy.linalg import expm

    rng, lengths = np.random.default_rng(states), {False: 0.7, True: 0.9}
    rates, weights = rng.uniform(0.1, 2, (2, 2, states, states)) * (1 - np.eye(states)), np.array([0.2, 0.8])
    tree, text = "t0", "t0"
    for tip in range(1, tips):
        marked = rng.random(2) < 0.3 if tip > 1 else [True, False]
        tree = [(child, lengths[mark]) for child, mark in zip((tree, f"t{tip}"), marked)]
        text = "({}:{}{},t{}:{}{})".format(
            text, lengths[marked[0]], " #1" * int(marked[0]), tip, lengths[marked[1]], " #1" * int(marked[1])
        )
    data = rng.integers(states, size=(tips, 5))
    q = rates - rates.sum(axis=-1)[..., None] * np.eye(states)
    roots = expm(q * 1e3)[..., 0, :]
    means = weights @ np.einsum("cbi,cbij->cb", roots, rates)
    observed, logs = {f"t{tip}": np.eye(states)[row] for tip, row in enumerate(data)}, []
    for own, root, weight in zip(q, roots, weights):
        matrices = {length: expm(own[int(mark)] * length / means[int(mark)]) for mark, length in lengths.items()}
        logs.append(np.logaddexp.reduce(log_prune(tree, observed, matrices.get) + np.log(weight * root[0]), axis=1))
    written = [[f"{each.tolist()} RateMatrix".replace(",", "") for each in own] for own in rates]
    classes = " ".join(f'"#1" {inside} {outside} branches' for outside, inside in written)
    model = spforth.loads(f'"{text};" newick [ {classes} ] [ 0.2 0.8 ] SiteClasses PhyloCTMC "x" ~')
    symbols = "ACGT" if states == 4 else "012345"
    found = model.evaluate(
        {"x": {f"t{t}": "".join(symbols[s] for s in row) for t, row in enumerate(data)}}, backend=backend
    )
    assert found.site_log_likelihoods["x"] == pytest.approx(np.logaddexp(*logs), rel=1e-9)


@pytest.mark.parametrize(
    ("tree", "scaled"),
    [
        ("((a:1,b:1):1 #1,c:1);", "((a:1,b:1):3,c:1);"),
        ("((a:1,b:1 #2)$1:1,c:1);", "((a:3,b:1):3,c:1);"),
        ("((a:1,b:1)'#1':1,c #1:1);", "((a:1,b:1):3,c:3);"),
        ("((a:1,b:1)$2:1,c:1)$1;", "((a:1,b:1):1,c:3);"),
    ],
)
def test_marks_are_read_as_paml_does_and_outlive_a_result(tree, scaled):
    model = spforth.loads(
        '1 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC "#1" 3 1 branches "branchRates" with "x" ~'
    )
    plain, data = spforth.loads(f'"{scaled}" newick JC69 PhyloCTMC "x" ~'), {"x": {"a": "AC", "b": "AG", "c": "CG"}}
    stored = model.evaluate(data | {"t": tree}).values
    assert newick.parse(stored["t"]).lengths.tolist() == [1] * 4
    assert model.evaluate(data | stored).log_likelihood == pytest.approx(plain.evaluate(data).log_likelihood)


@pytest.mark.parametrize(
    ("q", "message"),
    [
        ('"#2" JC69 2 K80 branches', "no branch of the tree has the mark #2"),
        ('[ "A" "C" ] JC69 2 K80 branches', "is the root"),
        ('[ "A" "Z" ] JC69 2 K80 branches', "no taxon Z"),
        ('"A" JC69 2 branches', "two rate matrices or two numbers"),
        ('"A" 1 2 branches', "PhyloCTMC needs"),
        ('"A" JC69 WAG branches', "the same states"),
        ("[ JC69 2 K80 ] [ 1 ] SiteClasses", "2 classes, but 1 weight"),
        ('"A" [ JC69 ] [ 1 ] SiteClasses JC69 branches', "plain rate matrices"),
        ('[ 2 Mk [ [ 0 1 ] [ 1 0 ] ] RateMatrix false "normalized" with ] [ 0.5 0.5 ] SiteClasses', "all normalized"),
    ],
)
def test_refusal(q, message):
    error = error_of(f'{ON_TREE} {q} PhyloCTMC "x" ~', spforth.loads)
    assert (message in error.message, error.line) == (True, 1)


@pytest.mark.parametrize(
    ("text", "message"), [("1 2 x", "item 3 is x"), ("1 2", "2 numbers"), ("1 " * 210, "sum to 20")]
)
def test_a_bad_matrix_file(folder, text, message):
    Path("bad.dat").write_text(text)
    error = error_of('"bad.dat" readRateMatrix')
    assert (message in error.message, error.file) == (True, "bad.dat")


def test_check_points_a_mixture_of_codon_models_to_site_classes():
    parts = " ".join(f"{ON_TREE} {omega} [ 61 {{ 1 }} times ] normalize GY94 PhyloCTMC" for omega in (0.2, 1))
    assert any("SiteClasses" in found.hint for found in spforth.check(f'[ {parts} ] [ 0.5 0.5 ] Mixture "x" ~'))


LYSOZYME = f"""(&include selection.sp) "{EXAMPLES}/codons.fasta" readAlignment "data" =
    10 Exponential BranchLengths "tree" ~ "{EXAMPLES}/codons.nwk" readTree "tree" init
    "tree" var "data" var %s PhyloCTMC "codons" ~ "data" var "codons" observe"""


@pytest.mark.parametrize(
    ("model", "log_likelihood", "parameters"),
    [
        ('"m" M0', -906.017440, 13),
        ('"m" M1a', -902.503872, 14),
        ('"m" M2a', -899.998568, 16),
        ('"m" M7', -902.510018, 13),  # codeml counts 14, but only the ratio of p and q matters at this top
        ('"#1" "m" twoRatios', -904.636553, 14),
        ('"#1" "m" branchSite', -901.562791, 16),
        ('"#1" "m" branchSiteNull', -902.301501, 15),
    ],
)
def test_the_library_reaches_what_codeml_does(model, log_likelihood, parameters):
    """codeml 4.9j, with CodonFreq 2 and ncatG 10. Its count of parameters leaves out F3x4's nine."""
    fit = spforth.loads(LYSOZYME % model).fit()
    assert (fit.log_likelihood, fit.free_parameters) == (pytest.approx(log_likelihood, abs=2e-3), parameters + 9)
