"""Exported arithmetic, read back by Python, gives the number that was meant."""

import json
import math
import warnings

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import spforth

A, B = 0.7, 1.9
FUNCTIONS = {"exp": lambda x: math.exp(x), "log": lambda x: math.log(x), "sqrt": lambda x: math.sqrt(x), "pow": pow}

# Each is a program and its value. Positive ones stay positive in PhyloSpec's types.
variables = st.sampled_from([('"a" var', A), ('"b" var', B)])
constants = st.sampled_from([2, 7, 0.5, 1e-7]).map(lambda number: (repr(number), number))


def combined(operands, words):
    def apply(left, word, right):
        return f"{left[0]} {right[0]} {word}", eval(f"x {word} y", {"x": left[1], "y": right[1]})

    return st.builds(apply, operands, st.sampled_from(words), operands)


def applied(operands, word, function):
    return operands.map(lambda operand: (f"{operand[0]} {word}", function(operand[1])))


positives = st.recursive(
    variables | constants,
    lambda inner: (
        combined(inner, "+*/")
        | applied(inner, "sqrt", math.sqrt)
        | applied(inner, "-2 pow", lambda x: x**-2)
        | applied(inner, "0.3 pow", lambda x: x**0.3)
    ),
    max_leaves=5,
)
reals = st.recursive(
    positives | applied(positives, "log", math.log),
    lambda inner: combined(inner, "+-*") | applied(inner, "negate", lambda x: -x),
    max_leaves=8,
)


def export(expression, format):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return spforth.loads(f'1 Exponential "a" ~ 1 Exponential "b" ~ {expression} 1 Normal "y" ~').export(format)


@given(reals)
def test_phylospec(case):
    assume(abs(case[1]) < 1e30)
    names = FUNCTIONS | {"a": A, "b": B, "Normal": lambda mean, sd: mean}
    for line in export(case[0], "phylospec").splitlines()[2:]:
        _, name, _, text = line.split(maxsplit=3)
        names[name] = eval(text, names)
    assert names["y"] == pytest.approx(case[1], rel=1e-9, abs=1e-9)


@given(reals)
def test_codephy(case):
    assume(abs(case[1]) < 1e30)
    model, names = json.loads(export(case[0], "codephy")), FUNCTIONS | {"a": A, "b": B}

    def value(term):
        return eval(*term.values(), names) if isinstance(term, dict) else term

    for name, function in model["deterministicFunctions"].items():
        names[name] = value(function["arguments"]["value"])
    mean = value(model["randomVariables"]["y"]["distribution"]["parameters"]["mean"])
    assert mean == pytest.approx(case[1], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("format", ["dot", "json", "codephy"])
@pytest.mark.parametrize(
    ("steps", "operation"), [(3000, '"b" var +'), (200, "dup *"), (200, "{ x | [ x x ] } call sum")], ids=str
)
def test_deep_and_shared_graphs_give_output_of_their_own_size(steps, operation, format):
    assert len(export(f'"a" var {steps} 0 do {operation} loop', format)) < 8000 * steps
