"""Backends and threads: which is chosen, and that none changes a result."""

import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from threadpoolctl import threadpool_info, threadpool_limits

import spforth
from spforth.kernels import engine, likelihood
from spforth.kernels.engine import Engine
from spforth.kernels.likelihood import Likelihood, Process
from spforth.kernels.plan import Block, Schedule
from spforth.kernels.threads import share
from spforth.kernels.transitions import Chain
from support.pruning import BACKENDS, normalised, stationary

every_backend = pytest.mark.parametrize("backend", BACKENDS)
needs_numba = pytest.mark.skipif(not find_spec("numba"), reason="needs Numba")
PAIR = '"(A:1,B:2);" newick JC69 PhyloCTMC "x" ~ [ "A" "AC" sequence "B" "AA" sequence ] "x" observe'


def random_children(tips, rng):
    children, loose = [[] for _ in range(tips)], list(range(tips))
    while len(loose) > 1:
        children.append([loose.pop(rng.integers(len(loose))) for _ in range(2)])
        loose.append(len(children) - 1)
    return children


def problem(states, categories, tips, sites):
    """A likelihood with some ambiguous codes, a process, and the sites' logs by pruning in log space."""
    rng = np.random.default_rng(states)
    children = random_children(tips, rng)
    rates = rng.uniform(0.1, 1, (states, states)) * (1 - np.eye(states))
    pi = stationary(rates)
    q, lengths = normalised(rates, pi), rng.choice([0.01, 0.3, 4], len(children) - 1)
    table = np.vstack([np.eye(states), np.arange(states) % 2, np.ones(states)])
    codes = rng.integers(len(table), size=(tips, sites))
    process = Process(Chain(q), pi, lengths, rng.uniform(0.1, 2, categories), rng.dirichlet(np.ones(categories)))
    matrices = {t: np.log(expm(np.multiply.outer(process.rates * t, q)))[:, None] for t in set(lengths)}
    with np.errstate(divide="ignore"):
        logs = list(np.log(table[codes]))
    for below in children[tips:]:
        logs.append(sum(np.logaddexp.reduce(logs[c][..., None, :] + matrices[lengths[c]], axis=-1) for c in below))
    expected = np.logaddexp.reduce(logs[-1] + np.log(pi) + np.log(process.weights)[:, None, None], axis=(0, 2))
    return Likelihood(children, codes, np.arange(sites), table), process, expected


@every_backend
@pytest.mark.parametrize("states", [2, 3, 4, 5, 8, 9, 20, 61])
@pytest.mark.parametrize("categories", [1, 2, 5])
def test_any_number_of_states_and_categories(backend, states, categories):
    kernel, process, expected = problem(states, categories, 6, 31)
    np.testing.assert_allclose(kernel.site_log_likelihoods(process, Engine(backend)), expected, rtol=1e-11)


@every_backend
@pytest.mark.parametrize("states, categories, tips, sites", [(2, 3, 1600, 5), (4, 1, 700, 5), (7, 2, 500, 27)])
def test_any_number_of_states_is_rescaled(backend, states, categories, tips, sites):
    kernel, process, expected = problem(states, categories, tips, sites)
    assert np.exp(expected.min()) == 0
    np.testing.assert_allclose(kernel.site_log_likelihoods(process, Engine(backend)), expected, rtol=1e-11)


@every_backend
@pytest.mark.parametrize("states", [4, 7])
def test_rescaling_changes_no_digit(backend, states):
    kernel, process, _ = problem(states, 3, 120, 9)
    plain = kernel.site_log_likelihoods(process, Engine(backend))
    assert not kernel.underflows
    kernel.underflows = True
    np.testing.assert_array_equal(kernel.site_log_likelihoods(process, Engine(backend)), plain)


@every_backend
def test_a_category_of_tiny_weight_may_carry_a_site(backend):
    kernel, process, expected = problem(4, 1, 300, 3)
    process = replace(process, rates=np.append(0, process.rates), weights=np.array([1, 1e-200]))
    logs = kernel.site_log_likelihoods(process, Engine(backend))
    np.testing.assert_allclose(logs, expected + np.log(1e-200), rtol=1e-11)


@pytest.fixture
def eager_threads(monkeypatch):
    """Small problems get threads and several blocks."""
    monkeypatch.setattr(likelihood, "CORES", 64)
    monkeypatch.setattr(likelihood, "SECONDS_PER_THREAD", 1e-9)
    monkeypatch.setattr(likelihood, "PATTERNS_PER_BLOCK", 20)


@every_backend
@pytest.mark.parametrize("shape", [(4, 4, 9, 19), (4, 1, 9, 19), (4, 5, 9, 150), (20, 3, 5, 45), (4, 3, 700, 3)])
def test_threads_change_no_digit(backend, shape, eager_threads):
    kernel, process, expected = problem(*shape)
    alone = kernel.site_log_likelihoods(process, Engine(backend))
    np.testing.assert_allclose(alone, expected, rtol=1e-11)
    for threads in (2, 7, 1000):
        np.testing.assert_array_equal(kernel.site_log_likelihoods(process, Engine(backend, threads)), alone)


def test_a_fault_in_any_thread_reaches_the_caller():
    for place in range(4):
        with pytest.raises(ZeroDivisionError):
            share(lambda item: 1 / item, [item - place for item in range(4)], 3)


def test_blas_has_one_thread_during_a_likelihood_and_its_own_afterwards(monkeypatch):
    def blas_threads():
        return {blas.get_num_threads() for blas in likelihood.serial_blas.libraries}

    during, weigh = [], likelihood.weigh
    monkeypatch.setattr(likelihood, "weigh", lambda *arguments: during.append(blas_threads()) or weigh(*arguments))
    with threadpool_limits(2):
        before = threadpool_info()
        spforth.loads(PAIR).evaluate(backend="numpy")
        assert threadpool_info() == before
    assert during and all(threads <= {1} for threads in during)


@needs_numba
@given(st.integers(1, 12), st.integers(1, 200), st.integers(2, 70), st.integers(0, 1000))
def test_both_backends_find_the_same_repeats(tips, patterns, codes, seed):
    from spforth.kernels.compiled.plan import block_of

    rng = np.random.default_rng(seed)
    inputs = Schedule.of(random_children(tips, rng)), rng.integers(codes, size=(tips, patterns)), codes
    np.testing.assert_equal(vars(block_of(*inputs)), vars(Block.of(*inputs)))


@needs_numba
@pytest.mark.parametrize("order", [("numpy", "numba"), ("numba", "numpy")])
@pytest.mark.parametrize("tips, sites", [(2, 1), (5, 1), (5, 40)])
def test_either_backend_takes_the_plan_of_the_other(order, tips, sites):
    kernel, process, expected = problem(4, 3, tips, sites)
    for backend in order:
        np.testing.assert_allclose(kernel.site_log_likelihoods(process, Engine(backend)), expected, rtol=1e-11)


@pytest.fixture
def fresh_process(monkeypatch):
    monkeypatch.setattr(engine, "_seconds_in_numpy", 0.0)
    monkeypatch.setattr(engine, "_obstacle", engine._obstacle.__wrapped__)
    monkeypatch.delitem(sys.modules, "spforth.kernels.compiled.plan", raising=False)


def test_without_numba_asking_for_it_is_an_error_and_auto_goes_on(fresh_process, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    engine.engine_for.cache_clear()
    with pytest.raises(spforth.Error, match="needs Numba, which is not installed") as caught:
        spforth.loads(PAIR).evaluate(backend="numba")
    assert "backend numpy" in caught.value.hint
    assert not Engine().compiles(1e6)


@needs_numba
def test_auto_takes_numba_once_the_work_has_paid_for_it(fresh_process):
    step = 0.3 * engine.SECONDS_BEFORE_NUMBA
    assert [Engine().compiles(step) for _ in range(5)] == [False, False, False, True, True]
    assert not Engine("numpy").compiles(step)


def test_a_small_model_does_not_import_numba():
    program = f"import sys, spforth; spforth.loads({PAIR!r}).evaluate(); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@needs_numba
def test_a_function_is_compiled_where_it_cannot_be_cached():
    from spforth.kernels.compiled.jit import entry

    assert entry(eval("lambda x: x + 1"), "intp(intp)")(1) == 2  # it has no file to keep a cache beside


@pytest.fixture
def build(monkeypatch, tmp_path, capsys):
    """Builds one small kernel afresh, with these folders for its cache, and says whether that compiled."""
    from spforth.kernels.compiled import caching, linking
    from spforth.kernels.trees.tree import after_subtree

    def compiles(*folders):
        monkeypatch.setattr(caching, "_folders", lambda: [tmp_path / folder for folder in folders])
        caching.say_once.cache_clear()
        assert linking.Linked(after_subtree.function).address
        return "compiling" in capsys.readouterr().err

    return compiles


@pytest.mark.parametrize("damage", [lambda x: x[:-99], lambda x: b"", lambda x: x[:900] + bytes(99) + x[999:]])
def test_a_damaged_cache_is_repaired(build, tmp_path, damage):
    assert (build("cache"), build("cache")) == (True, False)
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert (build("cache"), build("cache")) == (True, False)


def test_a_read_only_installs_cache_is_read_and_what_it_lacks_is_kept_elsewhere(build, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert (build("file/install", "home"), build("file/install", "home")) == (True, False)
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert not build("home", "other")
    assert not (tmp_path / "other").exists()
