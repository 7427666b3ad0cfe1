"""Updates of a few variables, their undoing, and changes of topology."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spforth
from spforth.kernels.engine import Engine
from spforth.model.evaluation import Evaluator
from spforth.phylo.formats import newick
from spforth.phylo.rearranging import exchanged, regrafted
from support.pruning import BACKENDS

TEXT = "(((a #1:0.1,b:0.2)[&colour=red]:0.3,c:0.4):0.5,(d:0.6,e[&colour=blue]:0.7):0.8);"
MODEL = f"""1 Exponential "kappa" ~ "kappa" var 9 LessThan "modest" = 1 Exponential BranchLengths "tree" ~
    "{TEXT}" newick "tree" init
    "tree" var 1 UncorrelatedExponential "rates" ~ [ 1 2 3 4 5 6 7 8 ] 0.25 scale "rates" init
    "rates" var "kappa" var K80 PhyloCTMC "s" ~ [ "a" "AACGT" sequence "b" "AACTT" sequence "c" "CACTA" sequence
    "d" "GACTA" sequence "e" "GTCTA" sequence ] "s" observe"""


def test_branches_keep_what_is_attached_to_them():
    tree = exchanged(newick.parse(TEXT), 0, 6)
    assert tree.newick() == "(((b:0.2,e:0.7):0.3,c:0.4):0.5,(a:0.1,d:0.6):0.8);"
    assert tree.noted("colour") == [None, "blue", "red", *[None] * 5]
    assert tree.noted("#") == [*[None] * 5, "1", None, None]
    assert tree.by_node(np.arange(1, 9) / 10).tolist() == tree.lengths.tolist()


def test_a_regrafted_subtree_keeps_its_marks_and_the_total_length():
    tree = regrafted(newick.parse(TEXT), 0, 5, 0.25)
    assert tree.newick() == "((b:0.5,c:0.4):0.5,((a:0.1,d:0.25):0.35,e:0.7):0.8);"
    assert tree.topology.labels[tree.noted("#").index("1")] == "a"


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_clocks_rates_follow_their_branches_and_are_written_in_the_new_order(backend):
    model = spforth.loads(MODEL)
    evaluator, variables = Evaluator(model._graph), model._graph.variables
    tree = evaluator.evaluate({}, Engine(backend)).values[variables["tree"]]
    state = evaluator.update({variables["tree"]: exchanged(tree, 0, 6)})
    written = {name: state.written(variables[name]) for name in ("tree", "rates")}
    assert written["rates"] == pytest.approx(newick.parse(written["tree"]).lengths * 2.5)
    assert state.totals()[0] == pytest.approx(model.evaluate(written).log_likelihood, rel=1e-12)


@given(st.lists(st.tuples(st.sampled_from([0.5, 2.0, 10.0, -1.0, None]), st.booleans()), max_size=5))
def test_an_update_is_an_evaluation_and_an_undo_restores_everything(steps):
    graph = spforth.loads(MODEL)._graph
    evaluator, kept = Evaluator(graph), {}
    evaluator.evaluate({}, Engine())
    for value, is_undone in steps:
        before = vars(evaluator.state.copy())
        found = evaluator.update({graph["kappa"]: value}).totals()
        given = {} if value is None else {graph["kappa"]: value}
        assert found == Evaluator(graph).attempt(given, Engine()).totals()
        if is_undone:
            evaluator.undo()
            for name, table in vars(evaluator.state).items():
                assert table.keys() == before[name].keys()
                assert all(table[key] is before[name][key] for key in table)
        kept = kept if is_undone else given
        assert evaluator.given == kept
