import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import spforth
from support.programs import error_of, stack_of


@pytest.mark.parametrize(
    ("program", "stack"),
    [
        ('(&define N 3) N "N" [N]', [3, "N", [3]]),
        ("(&define N 1) N (&define N (&+ N 1)) N", [1, 2]),
        ("(&define PAIR 1 2) PAIR", [1, 2]),
        ("(&define X 9) (&foreach X (1 2) X) X", [1, 2, 9]),
        ("(&foreach-integer I (1 3) (&foreach-integer J (I 2) (&cat I J)))", [11, 12, 22]),
        ('(&foreach G (a "b c") (&cat "k_" G))', ["k_a", "k_b c"]),
        ("(&foreach K (2) : (&cat by K) ( n -- n ) K * ; ) 4 by2", [8]),
        ("(&if (&lt 1 2) (1 2 +) (&include absent)) (&? false 1 ())", [3]),
        ("(&/ 1 3) (&* 1234567 10) (&- 1 3) (&% -7 3) (&int -3.9) (&int 1e3)", [1 / 3, 12345670, -2, -1, -3, 1000]),
        ("(&eq a a) (&!= 1 1.0) (&>= 2 2) (&and 1 0) (&or 0 2) (&not 0)", [1, 1, 1, 0, 1, 1]),
        ('(&cat "" (&chr (&+ (&ord a) 2)))', ["c"]),
        ('&TOKENS (&foreach-token T (&cat "" T))', [4, "A", "C", "G", "T"]),
        ("(&foreach X (1) // a ) here\n X # and a (\n)", [1]),
    ],
)
def test_directives(program, stack):
    assert stack_of(program) == stack


def test_the_tree_and_alignment_macros(folder):
    Path("t.nwk").write_text("((a:1,b:1)ab:1,(c:1,'d e':1):1)top;")
    Path("p.fasta").write_text(">a\nMKVLW\n>b\nMEILW\n")
    loops = " ".join(f'[ (&foreach-{kind} N (&cat "" N)) ]' for kind in ("node", "branch", "leaf", "ancestor"))
    expected = [
        ["top", "ab", "a", "b", "c", "d e"],
        ["ab", "a", "b", "c", "d e"],
        ["a", "b", "c", "d e"],
        ["top", "ab"],
    ]
    assert stack_of('(&tree "t.nwk") &NODES &BRANCHES &LEAVES &ANCESTORS ' + loops) == [7, 6, 4, 3, *expected]
    assert stack_of('(&alignment "absent") &COLUMNS &TOKENS', alignment="p.fasta") == [5, 20]


def test_includes(folder, monkeypatch):
    for name, text in {"lib/a.sp": "1 (&include b.sp)", "lib/b.sp": "2 // no newline", "b.sp": "9"}.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setenv("HOME", str(folder))
    program = "(&include lib/*.sp) (&include lib/{b,a}.sp ~/b.sp) (&include a.sp)"
    expanded = spforth.expand(program, include=["lib"])
    assert stack_of(program, include=["lib"]) == stack_of(expanded) == [1, 2, 2, 2, 1, 2, 9, 1, 2]


def test_an_error_names_the_template_the_loop_values_and_the_includes(folder):
    Path("genes.sp").write_text("(&foreach G (1 0)\n  1 G /)")
    assert str(error_of("\n(&foreach K (a) (&include genes.sp))")).split("\n")[:6] == [
        "genes.sp:2:7: error: division by zero",
        "    1 G /)",
        "        ^",
        "  with G = 0 in the loop at genes.sp:1:1",
        "  included from <string>:2:17",
        "  with K = a in the loop at <string>:2:1",
    ]


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("(&foreech X (1) X)", "did you mean &foreach?"),
        ("(&foreach X (1)", "never closed"),
        ("(&+ 1 two)", "needs a number"),
        ("(&/ 1 0)", "zero"),
        ("(&if 1 2)", "two branches"),
        ("&COLUMNS", "--alignment"),
        ("(&include self.sp)", "self.sp -> self.sp"),
        ("(&include absent.sp)", "no file absent.sp"),
        ("(&if 1 (a remark) ())", "write a remark with //"),
        ("(&foreach-integer I (1 9999) (&foreach-integer J (1 9999) I))", "--limit tokens="),
        ("(&define X a) (&foreach-integer I (1 99) (&define X (&cat X X)))", "--limit tokens="),
        ("(&+ " * 501, "--limit nesting="),
    ],
    ids=lambda text: text[:30],
)
def test_faults(folder, program, message):
    Path("self.sp").write_text("(&include self.sp)")
    assert message in str(error_of(program, limits={"tokens": 100_000}))


def test_expand_keeps_the_layout_and_prints_what_would_not_compile():
    source = "// head\n1.50   ( note )\n(&foreach G (a b)\n  frobnicate (&cat x G)\n    G a-long-word)  # tail\n"
    assert spforth.expand(source) == (
        "// head\n1.50   ( note )\nfrobnicate xa\n  a a-long-word\nfrobnicate xb\n  b a-long-word  # tail\n"
    )


def test_trace_and_warn_go_to_standard_error(command):
    done = command("expand", "--trace", "-D", "N=2", "-e", "(&define N 5) (&foreach I (7) (&warn at I) (&+ I N))")
    assert done.out.strip() == "9"
    assert [" ".join(line.split()) for line in done.err.splitlines()] == [
        "<-e>:1:1: N stays 2, from -D",
        "<-e>:1:15: &foreach I = 7",
        "at 7",
        "<-e>:1:44: (&+ 7 2) -> 9",
    ]


PLAIN = ["1", "2.50", '"a b"', '"(&+ 1)"', "dup", "[", "]", "{", "}", ";", " ", "\n", "\t", "// (&x\n", "# )\n"]
PLAIN += ["( a ( b ) )", "( a -- b )", "é", "/", "&"]


@given(st.lists(st.sampled_from(PLAIN)).map("".join) | st.text(st.characters(exclude_characters='()"“”„&\r\ufeff\x1a')))
def test_text_without_macros_comes_through_unchanged(text):
    try:
        assert spforth.expand(text) == text
    except spforth.Error:
        assert "//" in text  # a comment that two slashes made has swallowed half of a pair


def _forms(inner):
    bodies = st.lists(inner, min_size=1, max_size=3).flatmap(
        lambda parts: st.sampled_from([" ", "\n  ", " // c\n"]).map(lambda gap: gap.join(parts))
    )
    templates = [
        "(&foreach X (1 2) %s)",
        "(&foreach-integer Y (X 2) %s)",
        "(&if (&= X 1) (%s) ())",
        "[%s]",
        "{ %s }call",
    ]
    return st.builds(str.__mod__, st.sampled_from(templates), bodies)


ATOMS = ["X", "Y", "1", "0.5", '"s"', '"X"', "(&+ X Y)", '(&cat "v" X)', "(&/ X 3)", "(&define Y 7)", "( a -- b )"]
ATOMS += ["(&cat X Y)", "X Y +", "&TOKENS", '(&cat "" (&chr 34) (&chr 10))', "4 2 /"]
macro_programs = st.lists(st.recursive(st.sampled_from(ATOMS), _forms, max_leaves=8), max_size=4).flatmap(
    lambda parts: st.sampled_from([" ", "\n", " # c\n"]).map(
        lambda gap: gap.join(["(&define X 1)(&define Y 2)", *parts])
    )
)


@given(macro_programs)
def test_expanding_twice_is_expanding_once(source):
    once = spforth.expand(source)
    assert spforth.expand(once) == once


@given(macro_programs)
def test_running_the_expansion_is_running_the_source(source):
    assert spforth.run(spforth.expand(source)) == spforth.run(source)


def test_a_rate_for_each_site_gives_jukes_and_cantors_likelihood():
    model = spforth.loads("""(&foreach-integer S (1 2) 1 Exponential (&cat "r" S) ~)
        "(a:0.1,b:0.2);" newick JC69 [ (&foreach-integer S (1 2) (&cat "r" S) var) ] PhyloCTMC "d" ~
        [ "a" "AC" sequence "b" "AG" sequence ] "d" observe""")
    expected = math.log((1 + 3 * math.exp(-0.4 * 0.5)) / 16) + math.log((1 - math.exp(-0.4 * 2)) / 16)
    assert model.evaluate({"r1": 0.5, "r2": 2}).log_likelihood == pytest.approx(expected)
