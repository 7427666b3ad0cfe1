"""The expected values follow from DART's src/util/svisitor.cc and from C's atoi, atof and %g."""

from pathlib import Path

import pytest

import spforth
from support.programs import error_of


def expand(text, **options):
    return " ".join(spforth.expand(text, syntax="xrate", **options).split())


@pytest.mark.parametrize(
    ("grammar", "expansion"),
    [
        ("N (&define N 4)", "4"),
        ("N (f (&define N 4)) N", "N (f) 4"),
        ("(&define A B) (&define B C) A (f A)", "B (f C)"),
        ("(&define K 5) (&define K 6) K 5", "5 6"),
        ("(&foreach I (1) (f (g LATE))) (&define LATE 2)", "(f (g 2))"),
        ("(&foreach V (p q) (&foreach W (V z) (&. V W)))", "pp pz qq qz"),
        ("(&/ 1 7) (&* 1e3 1e3) (&- 0.3 0.1) (&* -1 0) (&/ 1 0) (&* 3 (&/ 1 3))", "0.142857 1e+06 0.2 -0 inf 0.999999"),
        ("(&+ 3/4 2nd x) (&+ 1.5/3) (&+ 0x10)", "2.75 1.5 16"),
        ("(&int 2e3) (&int -4.9) (&int x) (&% -9 4) (&int 4294967297)", "2 -4 0 -1 1"),
        ("(&if 0.9 a b) ((&if 1 &mul &sum) 3 4) (&if 0 (f (&define D 1)) (g)) D", "b 12 (g) 1"),
        ('(&define S v) "S" (&if 1 "S" b) (&if 1 ("S") b) "" (&cat) "a\\qb\\n"', '"v" v ("v") () () "aqb\\n"'),
        ('(&eq (a (b)) (a ("b"))) (&eq 2 2.0) (&eq () "")', "1 0 1"),
        ("(&foreach-token T T) (alphabet (token (X Y))) &TOKENS", "x y (alphabet (token (X Y))) 2"),
        ("(&what (&+ 1 1)) &NODES (&foreach-leaf L L) a'b [ #\\ ; (", "(&what 2) &NODES (&foreach-leaf L L) a'b [ #\\"),
    ],
)
def test_quirks(grammar, expansion):
    assert expand(grammar) == expansion


def test_a_stockholm_file_brings_its_tree(folder):
    Path("a.stk").write_text("# STOCKHOLM 1.0\n#=GF NH ((a:1,b:1):1,c:1)r;\na ACG\nb ACG\nc ACG\n//\n")
    assert expand("&COLUMNS &NODES (&foreach-node N N)", alignment="a.stk") == "3 5 r a b c"


def test_includes_are_followed_to_any_depth_and_defines_win(folder):
    Path("outer.eg").write_text("(&define N 1) (&include inner.eg)")
    Path("inner.eg").write_text("(size N)")
    assert expand("(g (&include outer.eg))", defines={"N": 2}) == "(g (size 2))"


@pytest.mark.parametrize(
    ("grammar", "message"),
    [
        ("(&define X (&+ 1 2))", "one atom"),
        ("(&cat a ())", "only atoms"),
        ("(&mod 1 0)", "zero"),
        ("(&if 1 (&define X 1) b)", "two branches"),
        ("(&foreach-integer I (1 (&+ 1 1)) I)", "two atoms"),
        ("(&foreach X (1))", "a body"),
        ("(&foreach V (1 0) (&foreach W (a) (f (&mod 1 V))))", "with V = 0"),
        ("(&foreach-integer I (1 9999) (&foreach-integer J (1 9999) I))", "--limit tokens="),
        ("(&define N 9999) (&foreach-integer I (1 N) (&foreach-integer J (1 N) I))", "--limit tokens="),
    ],
)
def test_faults(grammar, message):
    error = error_of("\n" + grammar, expand, limits={"tokens": 50_000})
    assert error.line == 2
    assert message in str(error)


def test_a_grammar_is_no_program():
    assert "can only be expanded" in error_of("(a)", syntax="xrate").message
