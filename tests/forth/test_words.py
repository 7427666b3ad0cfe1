import math
import warnings

import pytest

import spforth
from spforth.forth.code import Word
from spforth.forth.dictionary import Dictionary
from spforth.forth.words import BUILT_IN
from support.programs import error_of, stack_of


@pytest.mark.parametrize("word", [word for word in BUILT_IN.values() if word.example], ids=lambda word: word.name)
def test_the_example_in_a_words_help(word):
    program, expected = word.example
    assert spforth.run(program + " .s").output.partition(">")[2].strip() == expected


def test_every_word_has_help_and_an_effect():
    assert [word.name for word in BUILT_IN.values() if not (word.help and "--" in word.comment)] == []


@pytest.mark.parametrize(
    ("program", "stack"),
    [
        ("5. +2 .5 1e-3 7 2 /", [5.0, 2, 0.5, 0.001, 3.5]),
        ('1 # 2\n( 3 ( 4 ) ) "a // b" // 5', [1, "a // b"]),
        ("[[1 2][]] {1}call", [[[1, 2], []], 1]),
        ("7 [ swap ]", [[7]]),
        ("3 DUP", [3, 3]),
        (": rate 1 ; : Rate 2 ; rate Rate", [1, 2]),
        (": n 1 ; : twice n 2 * ; : n 50 ; twice n", [2, 50]),
        (": abs abs 100 + ; -5 abs", [105]),
        (": Dup dup 0 > if 1 - Dup then ; 3 Dup", [0]),
        ("3 3 do i loop 2 5 do i loop 5 2 do i -1 +loop", []),
        ("5 5 do i -1 +loop", [5]),
        ("1 0 do i 0.5 +loop", [0, 0.5]),
        ("3 0 do { i } loop call swap call rot call", [2, 1, 0]),
        (": f 9 0 do i 2 == if i exit then loop 99 ; f", [2]),
        (": adder { n | { n + } } call ; 3 adder 10 adder 1 swap call swap call", [14]),
        ("1 { x | 2 { x | x } call x } call", [2, 1]),
        ("5 { dup | dup } call", [5]),
        ("[ 1 2 3 ] { drop } each [ 1 2 ] { dup } each", [[], [1, 1, 2, 2]]),
        (": named constant ; 4 named four four", [4]),
        (": six 2 3 * postpone literal ; immediate : f six six + ; f six", [12, 6]),
        (": f ' + ; 1 2 f execute", [3]),
        (": sum-to dup 0 > if dup 1 - recurse + then ; 20000 sum-to", [20000 * 20001 // 2]),
        (": down { n | n 0 > { n 1 - down 1 + } { 0 } ifelse } call ; 10000 down", [10000]),
        ('2 "two" = "two" var 1 > if "two" var range then', [[0, 1]]),
        ('[ 1 1 1 ] Dirichlet "p" ~ "p" var length "p" var unpack depth nip nip nip', [3, 4]),
        ("2 1000 pow 2 *", [2**1001]),
    ],
)
def test_programs(program, stack):
    assert stack_of(program) == stack


@pytest.mark.parametrize(
    "program",
    [
        ": spin dup 0 > if 1 - recurse then ; 5000 spin",
        ": spin dup 0 > if 1 - spin else 0 + then ; 5000 spin",
        ": spin { n | n 0 > { n 1 - spin } { n } ifelse } call ; 5000 spin",
        ": spin ( n:Integer -- n ) dup 0 > if 1 - ' spin execute then ; 5000 spin",
    ],
)
def test_a_tail_call_takes_no_depth(program):
    assert stack_of(program, limits={"calls": 100}) == [0]


@pytest.mark.parametrize(
    ("program", "column", "message"),
    [
        ("1 swap", 3, "swap needs 2 items on the stack, but found 1"),
        ("1 [ 2 + ]", 7, "found 1 since the ["),
        ("1 0 /", 5, "division by zero"),
        ("1e308 10 *", 10, "too large"),
        (": sq dup * ; 2 11 0 do sq loop", 10, "too large"),
        ("true 1 +", 8, "Boolean"),
        ("3.7 Integer", 5, "needs an Integer"),
        ("0 log", 3, "PositiveReal"),
        ('"a" if then', 5, "if needs a Boolean"),
        ("1 2 ]", 5, "no ["),
        ("1 [ 2", 3, "never closed"),
        (": f 1 if ;", 7, "this if is never closed before the ;"),
        (": f 1 : g ;", 3, "the definition of f is never closed"),
        ("{ 1", 1, "never closed"),
        ("then", 1, "no if"),
        ("i", 1, "do loop"),
        ("exit", 1, "definition"),
        ("3 0 do { leave } loop", 10, "same quotation"),
        ("3 0 do 0 +loop", 10, "never end"),
        ("r>", 1, "return stack"),
        (": 5 ;", 1, "needs a name"),
        ("1 2 5 pick", 7, "6 items"),
        ("[ 1 ] { drop } filter", 16, "must leave 1 item"),
        (": ab 1 ; : AB 2 ; Ab", 19, "ab or AB"),
        ('0 1 Normal "x" ~ "x" var 0 > if then', 30, "random variable"),
        ('0 1 Normal "x" ~ "x" var range', 26, "random variable"),
        (": half ( k:PositiveReal -- h ) 2 / ; -4 half", 41, "half needs a PositiveReal for k, but got -4"),
        (": f ( Tree -- ) drop ; 1 ' f execute", 28, "needs a Tree"),
    ],
)
def test_an_error_points_at_its_word(program, column, message):
    error = error_of(program)
    assert (error.line, error.column) == (1, column)
    assert message in error.message


def test_an_error_shows_the_line_the_calls_the_loop_and_the_stack():
    assert str(error_of(': inc 1 + ;\n: twice inc inc ;\n(&foreach X (1 "x") X twice)')).split("\n") == [
        '<string>:1:9: error: + needs a Real for a, but got the String "x"',
        "    : inc 1 + ;",
        "            ^",
        "  in inc, called at <string>:2:9",
        "  in twice, called at <string>:3:23",
        '  with X = "x" in the loop at <string>:3:1',
        '  top of the stack: 3 "x" 1',
    ]


@pytest.mark.parametrize(
    ("program", "hint"),
    [
        ("1 Exponental", "did you mean Exponential?"),
        ('1 "kappa" = "kapa" var', "did you mean kappa?"),
        ('1 "kappa" = kappa', 'write "kappa" var'),
        ("0,5", "no comma"),
    ],
)
def test_a_slip_gets_a_hint(program, hint):
    assert hint in error_of(program).hint


def test_an_error_found_at_evaluation_names_the_call_that_made_the_node():
    model = spforth.loads(': logOf log ;\n0 1 Normal "x" ~\n"x" var logOf "y" =')
    assert "in logOf, called at <string>:3:9" in str(error_of({"x": -1.0}, model.evaluate))


@pytest.mark.parametrize(
    ("definition", "counts"),
    [
        ("( a b -- c ) dup *", "take 2 items and leave 1, but its body will take 1 item and leave 1"),
        ("( -- ) dup drop", "take 1 item and leave 1"),
        ("( f -- x ) if 1 then", "one way through its body will take 1 item and leave 0"),
        ("( -- q ) [ 1 2 ] { 1 + } each JC69", "take 0 items and leave 2"),
        ("( -- d ) JC69 PhyloCTMC", "take 1 item and leave 1"),
        ("( n -- ) dup 1 > if dup 1 - recurse * then", "one way through"),
    ],
)
def test_a_wrong_stack_effect_is_a_warning_with_both_counts(definition, counts):
    with pytest.warns(spforth.ModelWarning, match=counts):
        spforth.run(f": f {definition} ;")


@pytest.mark.parametrize(
    "definition",
    ["( a b -- a c ) 1 +", "( a b -- a * b ) *", "( n -- ... ) 0 do i loop", "( n -- v ) [ swap 0 do i loop ]"],
)
def test_a_fair_stack_effect_is_no_warning(definition):
    with warnings.catch_warnings(record=True) as caught:
        spforth.run(f": f {definition} ;")
    assert caught == []


def test_a_misspelt_type_is_a_warning():
    with pytest.warns(spforth.ModelWarning, match="did you mean PositiveReal"):
        spforth.run(": f ( k:PositivReal -- k ) ;")


def test_a_later_built_in_captures_no_name():
    later, own, defining = Word("mean", release=2), Word("Mean"), Word("mean")
    assert Dictionary({"mean": later}).find("mean", defining) is defining
    assert Dictionary({"mean": later, "Mean": own}).find("mean") is own
    assert Dictionary({"mean": later}).find("MEAN") is later
    assert Dictionary({"mean": later, "Mean": own}).find("MEAN") is own


def test_printing():
    printed = spforth.run('[ 1 [ "a" true ] 2.5 ] print 1 . 2 .s : sq dup * ; see sq').output
    assert printed == "[1 [a true] 2.5]\n1 <1> 2\n: sq dup * ;  // takes 1, leaves 1\n"


def test_a_loop_in_forth_can_name_variables():
    model = spforth.loads('4 1 do i Exponential "rate" i concat ~ loop')
    assert model.evaluate().values == pytest.approx({f"rate{i}": math.log(2) / i for i in (1, 2, 3)})


@pytest.mark.parametrize(
    ("program", "limit"),
    [
        (": runaway runaway 1 + ; runaway", "calls"),
        ("begin 1 false until", "items"),
        ("begin 1 true while repeat", "items"),
        ("1e9 0 do i loop", "items"),
        ("1e9 { 1 } times", "items"),
        (": fill 1 fill ; fill", "items"),
        ("1e9 range", "items"),
        ("[ 1 ] 99 { dup concat } times", "items"),
        ("[ 1 ] 99 { dup 2 pack } times", "items"),
        ('"a" 99 { dup concat } times', "items"),
        ("begin 1 >r false until", "items"),
        ("1 999 { 1 pack } times", "nesting"),
        ("{ " * 501, "nesting"),
    ],
)
def test_a_runaway_meets_a_limit_that_names_its_option(program, limit):
    assert f"--limit {limit}=" in error_of(program, limits={"items": 5000, "calls": 5000}).hint
