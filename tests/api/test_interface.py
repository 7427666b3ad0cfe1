import inspect
import math
import pickle
import shutil
import subprocess
import sys
import typing
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import spforth
from support.programs import EXAMPLES, error_of


def test_every_public_name_is_there():
    assert all(getattr(spforth, name).__doc__ for name in spforth.__all__)


def test_the_graph_has_the_variables_and_what_they_feed():
    graph = spforth.load(EXAMPLES / "primates.sp").graph
    assert isinstance(graph, nx.DiGraph)
    assert graph.nodes["sites_ND4"] == {"kind": "stochastic", "observed": True, "component": "PhyloCTMC"}
    assert graph.edges["birthRate", "tree"]["parameters"] == ["birthRate"]


def test_a_result_does_not_change_with_later_calls_or_with_the_callers_array():
    model, value = spforth.loads('[ 2 1 ] Dirichlet "p" ~'), np.array([0.25, 0.75])
    first = model.evaluate({"p": value})
    value[:] = 0.5
    assert model.evaluate({"p": value}).log_prior == pytest.approx(0)
    assert (first.values, first.log_prior) == ({"p": [0.25, 0.75]}, pytest.approx(math.log(0.5)))


def test_a_result_serves_as_values():
    model = spforth.loads('1 Exponential "x" ~')
    first = model.evaluate({"x": 3})
    assert model.evaluate(first).log_prior == model.evaluate(first.as_dict()).log_prior == -3


def test_a_model_can_be_shared_by_threads():
    model = spforth.loads('1 Exponential "x" ~')
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda x: model.evaluate({"x": x}).log_prior, range(1, 200))) == list(range(-1, -200, -1))


def test_defines_take_python_values():
    assert spforth.run("[ GENES ] K FLAG", defines={"GENES": [1, 2], "K": 0.5, "FLAG": True}).stack == [
        [1, 2],
        0.5,
        True,
    ]


def test_paths_start_from_the_file_that_holds_them(folder):
    (folder / "sub").mkdir()
    (folder / "sub/t.nwk").write_text("(a:1,b:2);")
    (folder / "sub/m.sp").write_text('"t" ".nwk" concat readTree TreeHeight')
    assert spforth.run(folder / "sub/m.sp").stack == spforth.run('(&include "sub/m.sp")').stack == [2]


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match="define"):
        spforth.loads("", define={})
    assert "no backend" in error_of({}, spforth.loads("").evaluate, backend="gpu").message


def test_a_long_chain_of_nodes_needs_no_recursion():
    model = spforth.loads('0 1 Normal "x" ~ "x" var 20000 { 1 + } times "y" =')
    assert model.evaluate({"x": 1.0}).as_dict()["variables"]["y"]["value"] == 20001


def test_dir_gives_the_public_names_without_importing_numpy():
    script = "import spforth, sys; spforth.expand('1'); print(*dir(spforth), 'numpy' in sys.modules)"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert said.split() == [*sorted(spforth.__all__), "False"]


@pytest.mark.parametrize("name", spforth.__all__)
def test_every_public_annotation_can_be_resolved(name):
    typing.get_type_hints(public := getattr(spforth, name))
    for _, member in inspect.getmembers(public) if inspect.isclass(public) else ():
        if inspect.isfunction(function := getattr(member, "fget", None) or getattr(member, "func", member)):
            typing.get_type_hints(function)


def test_a_type_checker_knows_the_public_names_and_no_others(folder):
    pytest.importorskip("mypy")
    (folder / "spforth").mkdir()
    shutil.copy(spforth.__file__, "spforth")
    script = "; ".join(["import spforth", *(f"spforth.{name}" for name in [*spforth.__all__, "lod"])])
    command = [sys.executable, "-m", "mypy", "--no-site-packages", "--follow-imports=silent", "-c", script]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    assert ('no attribute "lod"' in said, "Found 1 error" in said) == (True, True)


@pytest.mark.parametrize("method", ["evaluate", "fit"])
def test_a_result_is_pickled_whole_but_without_its_model(method):
    data = f'[ "a" "{"AAAC" * 9}" sequence "b" "{"AAAA" * 9}" sequence ] "s" observe'
    model = spforth.loads(f'10 Exponential BranchLengths "t" ~ "t" var JC69 PhyloCTMC "s" ~ {data}')
    result = getattr(model, method)()
    copy = pickle.loads(pickle.dumps(pickle.loads(packed := pickle.dumps(result))))
    assert b"spforth.model" not in packed
    copy.as_dict()["variables"].clear()
    assert (repr(copy), copy.as_dict()) == (repr(result), result.as_dict())
    for name in (name for name in dir(result) if not name.startswith("_") and not callable(getattr(result, name))):
        np.testing.assert_equal(getattr(copy, name), getattr(result, name))
    assert model.evaluate(copy).log_likelihood == pytest.approx(result.log_likelihood)
