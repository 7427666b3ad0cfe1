import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spforth
from spforth.forth.dialects.apex.compiler import WORDS
from support.programs import error_of


def run(program, **options):
    return spforth.run(program, syntax="apex", **options)


@pytest.mark.parametrize(
    ("program", "stack"),
    [
        ("7 2 / -7 3 % 4 neg 1 1.0 = (* a\n comment *) 2 3 * # another", [3.5, 2, -4, True, 6]),
        ('[1 [2 "a"] true] [ ] [1] [1] =', [[1, [2, "a"], True], [], True]),
        ("0 [ 1 ] if [ 2 1 > ] [ 3 4 ] if [ 0 ] [ 5 ] [ 6 dup ] ifelse", [3, 4, 6, 6]),
        ("1 n ! [ n @ 50 < ] [ n @ 2 * n ! ] while n @ false [ 1 ] while", [64]),
        ("2 [ [0 0] dup dup 0 @i 1 + 0 swap !i ] times", [[1, 0], [1, 0]]),
        ("[ [0 0] ] make : make a ! a @ 0 9 !i a @ make", [[9, 0], [0, 0]]),
        ("[ | [0 0] ] make : make a ! a @ b ! b @ 0 9 !i a @ make", [[9, 0], [0, 0]]),
        ("[ n | [ n @ 1 + n ! n @ ] ] counter : 0 counter a : 10 counter b : a a b", [1, 2, 11]),
        ("[ later ] first : [ 1 dup ] later : first [ 2 dup ] later : first", [1, 1, 2, 2]),
        ("1 dup [ 7 8 + ] dup : dup", [1, 1, 15]),
        ("5 length ! [1 2] length length @", [2, 5]),
        ("[ f x | x @ f f @ call ] twice : [ 3 * ] 2 twice", [18]),
        (
            "3 [ dup ] each [1 2] [ drop ] each 5 [ 2 % ] filter [ 1 2 + 4 ] 1 [ * ] reduce",
            [[0, 0, 1, 1, 2, 2], [], [1, 3], 12],
        ),
        ("{ x y } P struct 1 2 P.new dup dup 5 .y! .y swap", [5, "P{x=1 y=5}"]),
        ("2 alloc p ! p @ 5 poke 6 p @ 1 +ptr ! poke p @ 1 +ptr 7 8 poke p @ peek p @ 1 +ptr @ peek", [8, 5, 7]),
        ("[ x | &x 3 poke x @ ] f : 1 f 4 y ! &y dup * 9 swap ! poke y @", [3, 4, 9]),
        ('[ x:f64 c:char | x @ ]:i32 f : 2 "a" f :i64 sizeof [ :f64 ] :array drop', [2, 8]),
        ("[ n | n @ 0 = [ 0 ] [ n @ 1 - sum n @ + ] ifelse ] sum : 10000 sum", [50005000]),
        ("[ channel.recv 1 + channel.send ] spawn 1 channel.send join channel.recv", [2]),
        ("[ 7 channel.send ] spawn drop 9 [ channel.recv 1 ] length", [9, 2]),
    ],
)
def test_programs(program, stack):
    assert run(program).stack == stack


def test_a_branch_in_tail_position_takes_no_depth():
    program = "[ n | [ n @ 0 > ] [ n @ 1 - spin ] [ n @ ] ifelse ] spin : 3000 spin"
    assert run(program, limits={"calls": 100}).stack == [0]


def test_threads_run_in_the_order_spawned_when_one_waits_or_ends():
    program = """lock.acquire [ "a" . lock.acquire "d" . ] spawn drop [ "b" . ] spawn join
        "c" . lock.release [ "e" . ] spawn drop"""
    assert run(program).output == "a b c d e "


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("1 alloc 1 +ptr *", "out of the bounds"),
        ("1 alloc dup free peek", "after free"),
        ("1 alloc dup free free", "second free"),
        ("1 x ! &x free", "that alloc gave"),
        ("[1 2] -1 @i", "out of the bounds"),
        ("[ x:i32 | ] f : 2147483648 f", "needs :i32 for x"),
        ("[ 0.5 ]:i32 call", "must leave :i32"),
        ("[ x:int | ]", "no type int"),
        ("{ x } P struct 1 P.new .y", "no field y"),
        ("1 count ! cuont @", "did you mean count?"),
        ("1 x ! x", "write x @"),
        ("channel.recv", "deadlock"),
        ("lock.acquire lock.acquire", "deadlock"),
        ("[ channel.recv ] spawn", "deadlock"),
        ("lock.release", "hold the lock"),
        ("[0] dup dup 0 swap !i print", "holds itself"),
        ("[ f 1 + ] f : f", "f passes the limit"),
        ("1e9 alloc", "--limit items="),
        ("true [ 1 ] while", "--limit items="),
        ("[ 1", "never closed"),
        ("(* 1", "never closed"),
        ('"note.txt" "w" :open syscall', "--allow-native"),
        ('"libm.so.6" import-lib', "--allow-native"),
        ('[ ] :i32 "rand" foreign', "--allow-native"),
    ],
)
def test_an_error_has_its_line(folder, program, message):
    error = error_of("\n" + program, run, limits={"items": 5000, "calls": 5000})
    assert (error.line, message in str(error)) == (2, True), str(error)
    assert list(folder.iterdir()) == []


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's libraries")
def test_foreign_calls():
    program = '"libm.so.6" import-lib "libc.so.6" import-lib [ :f64 :f64 ] :f64 "hypot" foreign hypot : '
    assert run(program + '3 4 hypot "héllo" [ :ptr ] :i64 "strlen" foreign call', allow_native=True).stack == [5, 6]
    assert "needs :f64" in error_of(program + '"a" 1 hypot', run, allow_native=True).message
    assert "no imported library" in error_of('[ ] :i32 "nowhere" foreign', run, allow_native=True).message


def test_system_calls(folder):
    program = """"n.txt" "w" :open syscall "abc" :write syscall  "n.txt" "a" :open syscall dup "d" :write syscall drop
        :close syscall  "n.txt" "r" :open syscall 9 :read syscall  1 "out" :write syscall"""
    assert run(program, allow_native=True) == spforth.Run("out", [3, "abcd", 3])
    assert "no such file" in error_of('"absent" "r" :open syscall', run, allow_native=True).message


PIECES = [
    *WORDS,
    "if",
    "ifelse",
    "[",
    "]",
    "|",
    "!",
    "@",
    ":",
    "{",
    "}",
    "struct",
    "x",
    "&x",
    ".x",
    ".x!",
    "x:i32",
    "]:ptr",
]
OPERANDS = [
    "0",
    "1",
    "2.5",
    "1e308",
    '"a"',
    "[1 2]",
    "[ dup ]",
    "[ x | x @ ]",
    "2 alloc",
    ":i32",
    "1 x !",
    "x @",
    "{ x } x struct",
    "x.new",
]


@settings(max_examples=settings().max_examples * 6)
@given(st.text() | st.lists(st.sampled_from(PIECES) | st.sampled_from(OPERANDS), max_size=10).map(" ".join))
def test_any_text_gives_a_result_or_a_placed_error(text):
    try:
        assert isinstance(
            run(text.replace("1e308", "3") if "times" in text else text, limits={"items": 999}).stack, list
        )
    except spforth.Error as error:
        assert error.line
        assert str(error)


def test_forth_does_not_import_a_dialect():
    script = "import sys, spforth; spforth.run('1'); print([m for m in sys.modules if 'dialects' in m])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_a_write_that_cannot_last_is_a_warning():
    with pytest.warns(spforth.ModelWarning, match="made anew"):
        run("[ 1 2 + ] a ! a @ 0 9 !i")
    assert run("[ 1 2 + ] [ ] each a ! a @ 0 9 !i a @").stack == [[9]]
