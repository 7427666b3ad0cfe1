"""Every component is written, warned about or refused."""

import json
import tomllib
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

import spforth
from spforth.export import export
from spforth.model.catalogue import CATALOGUE, Parameter
from spforth.model.types import REAL

CASES = tomllib.loads("".join(path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("cases/*.toml"))))
FORMATS = ["phylospec", "codephy"]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("case", CASES)
def test_a_case(case, format, exported):
    program, expected = CASES[case]["program"], CASES[case].get(format, {})
    if "refuses" in expected:
        variable, reason = expected["refuses"]
        with pytest.raises(spforth.Error) as caught:
            exported(program, format)
        assert f'cannot export "{variable}" to ' in caught.value.message
        assert reason in caught.value.message
        assert caught.value.line
        return
    result, warned = exported(program, format)
    text = json.dumps(json.loads(result.content)) if format == "codephy" else result.content
    assert [part for part in expected.get("says", []) if part not in text] == [], text
    assert len(warned) == len(expected.get("warns", [])), warned
    for part, message in zip(expected.get("warns", []), warned):
        assert part in message


@pytest.mark.parametrize("case", CASES)
def test_every_variable_is_in_the_picture(case, exported):
    program = CASES[case]["program"]
    result, warned = exported(program, "dot")
    words = program.split()
    names = [name.strip('"') for name, word in pairwise(words) if word in ("~", "=") and name[0] == '"']
    assert [name for name in names if f">{name}</font>" not in result.content] == []
    assert warned == []


def test_the_cases_use_every_component_that_makes_a_model():
    used = {word for case in CASES.values() for word in case["program"].split()} | {"readAlignment", "readTree"}
    assert [name for name, component in CATALOGUE.items() if not component.folds and name not in used] == []


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("word", ["Exponential", "Yule", "K80", "exp"])
def test_a_new_component_is_refused_by_name(word, format):
    graph = spforth.loads(f'1 Exponential "r" ~\n"r" var {word} "x" =')._graph
    call = graph["x"].definition
    call.component = replace(call.component, name="Novel")
    with pytest.raises(spforth.Error, match=r':2:.*cannot export "x" to .*no Novel'):
        export(graph, format, name="model", output=None)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("definition", ['1 Exponential "x" ~', '1 Yule "x" ~', '2 K80 "x" =', '1 2 LessThan "x" ='])
def test_a_new_option_is_refused_by_name(definition, format):
    graph = spforth.loads(definition)._graph
    call = graph["x"].definition
    call.component = replace(call.component)
    call.component.parameters["novelty"] = Parameter("novelty", "novelty", REAL, False, None)
    call.arguments["novelty"] = 1.0
    with pytest.raises(spforth.Error, match=r'cannot export "x" to .*novelty'):
        export(graph, format, name="model", output=None)
