"""A chain of the sampler, for tests that look inside it."""

from spforth.inference.sample.chain import Runner, Task
from spforth.inference.sample.start import start_of
from spforth.model.evaluation import Evaluator


def runner_of(model, keeps_topology=False, backend="numba", values=None, likelihood="auto"):
    evaluator = Evaluator(graph := model._graph)
    free, start = start_of(evaluator, model._given(values), (), keeps_topology)
    places = {evaluator.rank[node]: value for node, value in start.items()}
    names = tuple(variable.name for variable in free)
    return Runner(Task(None, {}, places, names, backend, keeps_topology, True, True, likelihood), graph).ready()
