"""Gradients and fits of models that nobody thought of."""

import os
from contextlib import suppress

import numpy as np
import pytest

import spforth
from spforth.model.catalogue import CATALOGUE
from spforth.phylo.formats import newick
from support import random_models
from support.pruning import BACKENDS
from support.random_models import RandomModel
from support.rows import CONSTRAINTS

pytestmark = pytest.mark.filterwarnings("ignore::spforth.ModelWarning")
FUZZ = int(os.environ.get("SPFORTH_FUZZ", "1"))
READ = {"annotatedRates", "F3x4", "readRateMatrix"}
STEPWISE = {"mod", "floor", "Integer", "==", "!=", "<", ">", "<=", ">=", "and", "or", "not"}


def test_every_component_that_can_pass_on_a_slope_is_among_the_pieces():
    sloped = {name for name, component in CATALOGUE.items() if component.group not in ("data", "partitions", "dating")}
    assert sloped - READ - STEPWISE - {row[0] for row in CONSTRAINTS} <= random_models.covered_words()


def scattered(made, rng, size):
    """Each number times a random factor, and inside its range."""
    values = {}
    for name, value in made.truth.items():
        if isinstance(value, str):
            tree = newick.parse(value)
            is_dated = made.is_timed and len(tree.fossils)
            factors = rng.lognormal(0, size, 1 if made.is_timed else len(tree.lengths))
            values[name] = value if is_dated else tree.with_lengths(tree.lengths * factors).newick()
            continue
        moved = np.array(value) * rng.lognormal(0, size, np.shape(value))
        is_simplex = made.model.graph.nodes[name]["component"] == "Dirichlet"
        tried = values | {name: moved / moved.sum() if is_simplex else moved}
        with suppress(spforth.Error):  # of a number too large for a float
            values = tried if made.model.evaluate(tried).log_posterior > -np.inf else values
    return made.truth | values


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("seed", range(40 * FUZZ))
def test_a_gradient_is_the_difference_of_evaluations(seed, backend):
    made, rng = RandomModel(seed), np.random.default_rng(seed)
    model, values = made.model, scattered(made, rng, 0.2)

    def total(name, index, step):
        return model.evaluate(made.nudged(values, name, index, step)).log_posterior

    for name, slopes in model.gradient(values, posterior=True, backend=backend).items():
        expected = [(total(name, i, 2e-7) - total(name, i, -2e-7)) / 4e-7 for i in range(np.size(slopes))]
        assert np.ravel(slopes) == pytest.approx(expected, rel=1e-5, abs=2e-5), made.source


@pytest.mark.parametrize("seed", range(1000, 1000 + 10 * FUZZ))
@pytest.mark.thorough
def test_a_fit_from_a_poor_start_reaches_the_best(seed):
    """No search can promise the highest of a mixture's peaks, but it must beat the values that made the data."""
    made, rng = RandomModel(seed), np.random.default_rng(seed)
    has_peaks = any(made.model.graph.nodes[name]["component"] in ("Mixture", "HMM", "PhyloHMM") for name in made.data)
    starts = [scattered(made, rng, 3)] + ([] if has_peaks else [made.truth, scattered(made, rng, 3)])
    found = [made.model.fit(start).log_likelihood for start in starts]
    assert min(found) >= made.model.evaluate(made.truth).log_likelihood, made.source
    assert min(found) == pytest.approx(max(found), abs=0.02), made.source
