import math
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
