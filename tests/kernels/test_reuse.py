"""A later call prunes only the partitions whose parameters changed, and plans only for a new topology."""

import pytest

import spforth
from spforth.kernels.likelihood import Likelihood
from spforth.kernels.plan import Schedule
from support.pruning import BACKENDS

pytestmark = pytest.mark.parametrize("backend", BACKENDS)

PARTITIONED = """
    1 Exponential "hyper" ~
    "hyper" var Yule "tree" ~
    "hyper" var Exponential "shape1" ~
    "hyper" var Exponential "shape2" ~
    "tree" var JC69 "shape1" var 4 DiscreteGamma PhyloCTMC "short" ~
    "tree" var JC69 "shape2" var 4 DiscreteGamma PhyloCTMC "long" ~
    [ "A" "AC" sequence "B" "AG" sequence "C" "TG" sequence ] "short" observe
    [ "A" "ACG" sequence "B" "ACC" sequence "C" "TCC" sequence ] "long" observe
"""
START = {"hyper": 1.0, "shape1": 0.5, "shape2": 0.7}
TREE = '"((A:1,B:1):1,C:2);" newick "tree" init'


def spy(monkeypatch, owner, name):
    """The first argument of each later call."""
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda first, *rest: calls.append(first) or original(first, *rest))
    return calls


@pytest.mark.parametrize(
    "change, sites_pruned, plans",
    [
        ({}, [], 0),
        ({"hyper": 2.0}, [], 0),
        ({"shape1": 2.0}, [2], 0),
        ({"shape2": 2.0, "hyper": 3.0}, [3], 0),
        ({"tree": "((A:2,B:2):1,C:3);"}, [2, 3], 0),
        ({"tree": "((A:1,C:1):1,B:2);"}, [2, 3], 2),
    ],
)
def test_only_what_changed_is_recomputed(backend, change, sites_pruned, plans, monkeypatch):
    expected = spforth.loads(PARTITIONED + TREE).evaluate(START | change, backend=backend).as_dict()
    model = spforth.loads(PARTITIONED + TREE)
    model.evaluate(START, backend=backend)
    pruned, planned = spy(monkeypatch, Likelihood, "site_log_likelihoods"), spy(monkeypatch, Schedule, "of")
    assert model.evaluate(START | change, backend=backend).as_dict() == expected
    assert sorted(len(likelihood.sites) for likelihood in pruned) == sites_pruned
    assert len(planned) == plans


def test_equal_text_is_the_same_tree_or_alignment(backend, monkeypatch):
    model = spforth.loads(PARTITIONED)
    values = START | {"tree": "((A:1,B:1):1,C:2);", "long": {"A": "ACGT", "B": "ACCT", "C": "TCCT"}}
    model.evaluate(values, backend=backend)
    pruned, planned = spy(monkeypatch, Likelihood, "site_log_likelihoods"), spy(monkeypatch, Schedule, "of")
    model.evaluate(values | {"shape2": 2.0}, backend=backend)
    assert [len(likelihood.sites) for likelihood in pruned] == [4]
    assert not planned
