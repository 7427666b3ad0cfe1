"""The one-pass trait likelihoods against the covariance matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag

import spforth
from support.components import ON_TREE, SHARED, TRAITS, normal_traits
from support.pruning import newick, taxa, trees


def shared_paths(tree):
    return np.zeros((1, 1)) if isinstance(tree, str) else block_diag(*(shared_paths(c) + t for c, t in tree))


def log_density(source, traits):
    return spforth.loads(f'{source} "x" ~').evaluate({"x": traits}).log_likelihood


@given(trees(least=2), st.floats(0.1, 5), st.none() | st.floats(0.01, 5), st.data())
def test_any_tree_with_any_tips_missing(tree, sigma, alpha, data):
    numbers = st.floats(-5, 5)
    traits = {name: data.draw(numbers if name == "t0" else numbers | st.none()) for name in taxa(tree)}
    seen = [index for index, value in enumerate(traits.values()) if value is not None]
    shared = shared_paths(tree)[np.ix_(seen, seen)]
    heights = shared.diagonal()
    if alpha is None:
        word, mean, covariance = "PhyloBM", np.full(len(seen), 2), shared
    else:
        word, mean = f'{alpha} PhyloOU -1 "optimum" with', -1 + 3 * np.exp(-alpha * heights)
        apart = heights + heights[:, None] - 2 * shared
        covariance = np.exp(-alpha * apart) * -np.expm1(-2 * alpha * shared) / (2 * alpha)
    expected = stats.multivariate_normal(mean, sigma**2 * covariance).logpdf(
        [x for x in traits.values() if x is not None]
    )
    found = log_density(f'"{newick(tree)}" newick {sigma} {word} 2 "rootValue" with', traits)
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_a_trait_only_shifts_its_density(unit):
    found = log_density(f"{ON_TREE} {unit} PhyloBM", {name: x * unit for name, x in TRAITS.items()})
    assert found == pytest.approx(normal_traits(SHARED, design=np.ones(3)) - 3 * np.log(unit), rel=1e-12)


@pytest.mark.parametrize("alpha", [1e-12, 1e-200])
def test_a_faint_pull_to_a_free_optimum_is_a_trend(alpha):
    found = log_density(f'{ON_TREE} 1 {alpha} PhyloOU 0 "rootValue" with', TRAITS)
    assert found == pytest.approx(normal_traits(SHARED, design=SHARED.diagonal()), rel=1e-10)


def test_tips_with_no_variance_between_them_are_refused():
    with pytest.raises(spforth.Error, match="length 0 at the ancestor of A and B"):
        log_density('"((A:0,B:0):1,C:1);" newick 1 PhyloBM', TRAITS)
