import itertools
import math

import numpy as np
import pytest
from scipy import stats

import spforth
import spforth.model.components
from spforth.model.catalogue import CATALOGUE
from support import components, rows
from support.pruning import BACKENDS


def each(name, table):
    return pytest.mark.parametrize(name, table, ids=[getattr(row, "word", None) or row[0] for row in table])


@pytest.fixture
def files(tmp_path, monkeypatch):
    for name, text in rows.FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


def value_of(source):
    return spforth.loads(f'{source} "result" =').evaluate().as_dict()["variables"]["result"]["value"]


def test_every_component_has_a_row():
    assert rows.covered_words() == set(CATALOGUE)


@pytest.mark.parametrize("backend", BACKENDS)
@each("row", rows.DENSITIES)
def test_density(row, backend):
    assert row.word in row.source.split()
    result = spforth.loads(f'{row.source} "x" ~').evaluate({"x": row.value}, backend=backend)
    assert result.log_posterior == pytest.approx(row.expected(), rel=1e-9)


@each("row", rows.VALUES)
def test_value(row, files):
    assert row.word in row.source.split()
    expected = row.expected() if callable(row.expected) else row.expected
    if isinstance(expected, str):
        assert value_of(row.source) == expected
    else:
        np.testing.assert_allclose(value_of(row.source), expected, rtol=1e-8)


@each("word, operands, expected", rows.OPERATIONS)
def test_operation_on_constants_and_on_variables(word, operands, expected):
    names = (f'"v{index}"' for index in itertools.count())

    def variable(number):
        name = next(names)
        return f"0 1 Normal {name} ~ {number} {name} init {name} var"

    def written(operand, write):
        return f"[ {' '.join(written(x, write) for x in operand)} ]" if isinstance(operand, list) else write(operand)

    for write in (str, variable):
        assert value_of(" ".join([*(written(x, write) for x in operands), word])) == pytest.approx(expected)


@each("word, keeping, breaking", rows.CONSTRAINTS)
def test_constraint(word, keeping, breaking):
    assert spforth.loads(f'{keeping} {word} "c" =').evaluate().log_prior == 0
    with pytest.warns(spforth.ModelWarning, match='constraint "c" is broken'):
        assert spforth.loads(f'{breaking} {word} "c" =').evaluate().log_prior == -math.inf


@each("word, source, row", rows.OBSERVATIONS)
def test_observation(word, source, row, files):
    result = spforth.loads(f'{row.source} "x" ~ {source} "x" observe').evaluate()
    assert result.log_likelihood == pytest.approx(row.expected(), rel=1e-9)


@pytest.mark.parametrize(
    "source, expected",
    [
        ("1 2 Normal", 1),
        ("1 2 LogNormal", math.e),
        ("4 Exponential", stats.expon(scale=1 / 4).median()),
        ("2.5 4 Gamma", stats.gamma(2.5, scale=1 / 4).median()),
        ("2.5 4 Beta", stats.beta(2.5, 4).median()),
        ("-1 4 Uniform", 1.5),
        ("[ 1 3 ] Dirichlet", [0.25, 0.75]),
        ("[ 0 1 Uniform 0 4 Uniform ] [ 0.5 0.5 ] Mixture", 0.8),
        (f"{components.ON_TREE} 3 1 UncorrelatedLognormal", [3] * 4),
    ],
)
def test_default(source, expected):
    assert spforth.loads(f'{source} "x" ~').evaluate().values["x"] == pytest.approx(expected)
