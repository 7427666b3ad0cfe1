import json
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import spforth
from spforth.export import FORMATS, export, format_for
from spforth.export.diagram import shapes_of
from spforth.export.plates import stack
from spforth.model.building import apply
from spforth.model.catalogue import CATALOGUE
from spforth.model.graph import ModelGraph
from support.programs import EXAMPLES

needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
PIECES = [*"\"\\:<>&;'\n\r\t\0 {}[]|éб系🌳", "<b>", "&amp;", "&#1;", "\\N", "\\G", "\\n", "]]>", "-->", "node", "x"]
odd_names = st.lists(st.sampled_from(PIECES) | st.characters(), min_size=1, max_size=6).map("".join)


def plates_of(program):
    """For the name of each shape that is drawn, the labels of its plates."""
    placed = stack(shapes_of(spforth.loads(program)._graph))
    return {shape.name or shape.lines[0]: [plate.label for plate in plates] for shape, plates in placed.items()}


@needs_dot
def test_the_conventions_of_graphical_models(exported):
    result, _ = exported('2 "k" = "k" var K80 "q" = YULE "q" var EVOLVE rate 9 LessThan "c" =', "dot")
    laid_out = json.loads(subprocess.run(["dot", "-Tjson0"], input=result.content.encode(), capture_output=True).stdout)
    nodes = {node["name"]: node for node in laid_out["objects"]}
    shapes = {name: node["shape"] for name, node in nodes.items()}
    assert shapes == {"k": "box", "q": "ellipse", "rate": "circle", "t": "circle", "x": "circle", "c": "hexagon"}
    assert [name for name, node in nodes.items() if "dashed" in node["style"]] == ["q"]
    assert [name for name, node in nodes.items() if node["fillcolor"] != "white"] == ["x"]
    assert "~ Yule(1)" in nodes["t"]["label"]
    assert "3 taxa x 6 sites" in nodes["x"]["label"]
    names = list(nodes)
    edges = {(names[edge["tail"]], names[edge["head"]], edge["label"].strip()) for edge in laid_out["edges"]}
    assert edges == {("k", "q", "kappa"), ("q", "x", "Q"), ("t", "x", "tree"), ("rate", "c", "")}


def test_the_copies_of_a_loop_are_drawn_once():
    model = spforth.loads("""1 Exponential "s" ~ (&foreach-integer P (1 500)
        P "s" var LogNormal (&cat "k" P) ~ (&cat "k" P) var K80 (&cat "q_" P) =)""")
    dot = model.export("dot")
    assert dot.count("->") == 2
    assert all(text in dot for text in ("P = 1, ..., 500", ">k[P", ">q[P", "meanlog = P"))
    assert model.export("dot", plates=False).count("->") == 1000


def test_plates_nest_and_follow_word_calls():
    program = """: prior 1 Exponential swap ~ ;
        (&foreach G (a b) (&cat "m_" G) prior
          (&foreach-integer I (1 3) (&cat "m_" G) var 1 Normal (&cat "x_" G I) ~))"""
    assert plates_of(program) == {"m[G]": ["G = a, b"], "x[G][I]": ["G = a, b", "I = 1, 2, 3"]}


def test_loops_over_the_same_values_share_a_plate():
    program = """(&foreach G (a b) 1 Exponential (&cat "r_" G) ~)
        (&foreach G (a b) (&cat "r_" G) var Exponential (&cat "x_" G) ~)"""
    assert plates_of(program) == {"r[G]": ["G = a, b"], "x[G]": ["G = a, b"]}


@pytest.mark.parametrize(
    ("program", "drawn"),
    [
        ('(&foreach D (Normal LogNormal) 0 1 D (&cat "" D) ~)', ["Normal", "LogNormal"]),
        ('(&foreach-integer I (1 3) 0 1 Normal (&cat "x" I) ~) 1 "x2" observe', ["x[I]", "x2"]),
        ('(&foreach-integer I (1 3) 0 1 Normal (&cat "x" I) ~) "x3" var 1 Normal "y" ~', ["x[I]", "x3", "y"]),
        ('0 (&foreach-integer I (1 3) 1 Normal (&cat "x" I) ~ (&cat "x" I) var) drop', ["x1", "x2", "x3"]),
    ],
)
def test_copies_that_differ_are_drawn_apart(program, drawn):
    assert list(plates_of(program)) == drawn


def test_numbers_that_differ_between_copies_are_shown_as_a_range():
    dot = spforth.loads('(&foreach-integer I (1 3) I 10 * Exponential (&cat "x" I) ~)').export("dot")
    assert "Exponential(10–30)" in dot


def graph_named(names):
    graph = ModelGraph()
    for name in names:
        graph.draw(name, apply(CATALOGUE["Exponential"], {"rate": 1}, None), None)
    return graph


@needs_dot
@settings(max_examples=settings().max_examples // 4)  # each runs dot
@given(st.lists(odd_names, min_size=4, max_size=30, unique=True))
@example(PIECES)
def test_names_stay_text_in_a_picture(names):
    svg = export(graph_named(names), "svg", name=names[0], output=None).content
    nodes = ElementTree.fromstring(svg).findall(".//{*}g[@class='node']")
    shown = ["".join("".join(text.text or "" for text in node.findall(".//{*}text")).split()) for node in nodes]
    spelt = ["".join(c if c.isprintable() else ascii(c)[1:-1] for c in name.replace("\n", "")) for name in names]
    assert sorted(shown) == sorted(name.replace(" ", "") + "~Exponential(1)" for name in spelt)


@needs_dot
def test_initial_values_stay_text_in_a_tooltip():
    values = [*PIECES, "a\\", '\\"', "\\\\n", "&#92;N", "&amp;lt;"]
    graph = ModelGraph()
    for number, value in enumerate(values):
        graph.draw(f"x{number}", apply(CATALOGUE["Prob"], {"entries": [[value, 1.0]]}, None), None)
        graph.initialise(f"x{number}", value, None)
    links = ElementTree.fromstring(export(graph, "svg", name="m", output=None).content).findall(".//{*}a")
    shown = [link.get("{http://www.w3.org/1999/xlink}title").replace("\xa0", " ") for link in links]
    spelt = ["".join(c if c.isprintable() else ascii(c)[1:-1] for c in value) for value in values]
    assert sorted(shown) == sorted(f"init {value}" for value in spelt)


@pytest.mark.filterwarnings("ignore:(?s).*is no name in")
@given(st.lists(odd_names | st.sampled_from(["for", "x_2", "_"]), min_size=1, max_size=12, unique=True))
def test_names_become_distinct_identifiers(names):
    graph = graph_named(names)
    statements = json.loads(export(graph, "json", name="m", output=None).content)["statements"]
    codephy = json.loads(export(graph, "codephy", name=names[0], output=None).content)
    for written in ({statement["name"] for statement in statements}, codephy["randomVariables"]):
        assert len(written) == len(names)
        assert all(name.isascii() and name.isidentifier() for name in written)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("format", ["dot", "json", "codephy"])
def test_a_model_always_gives_the_same_bytes(format):
    assert len({spforth.load(EXAMPLES / "primates.sp").export(format) for _ in range(3)}) == 1


@needs_dot
@pytest.mark.parametrize(("format", "start"), [("svg", "<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_pictures(format, start):
    assert spforth.load(EXAMPLES / "primates.sp").export(format).startswith(start)


@needs_dot
def test_a_notebook_shows_the_graph():
    assert "kappa" in spforth.loads('1 Exponential "kappa" ~')._repr_mimebundle_()["image/svg+xml"]


def test_a_missing_graphviz_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(spforth.Error, match="apt install graphviz"):
        spforth.loads('1 "x" =').export("svg")


def test_the_extension_names_the_format():
    assert [format_for(Path(f"a.b.{format.upper()}")) for format in FORMATS] == list(FORMATS)
    assert [format_for(Path(name)) for name in ("a.gv", "a.codephy.json", "a.txt", "svg")] == [
        "dot",
        "codephy",
        None,
        None,
    ]
