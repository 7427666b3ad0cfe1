"""A gradient, held to differences of evaluations."""

import numpy as np
import pytest

from support.pruning import nudged


def assert_slopes_are_differences(model):
    """Of the posterior, at the start. Any tree is a time tree."""
    values = model.evaluate().values

    def total(variable, index, step):
        return model.evaluate(values | {variable: nudged(values[variable], index, step, True)}).log_posterior

    for variable, slopes in model.gradient(posterior=True).items():
        expected = [(total(variable, i, 1e-7) - total(variable, i, -1e-7)) / 2e-7 for i in range(np.size(slopes))]
        assert np.ravel(slopes) == pytest.approx(expected, rel=1e-5, abs=1e-5), variable
