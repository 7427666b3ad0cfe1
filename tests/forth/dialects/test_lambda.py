import re
import shutil
import subprocess
from contextlib import suppress
from typing import NamedTuple

import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

import spforth
from spforth.forth.dialects import lambda_calculus
from spforth.forth.dialects.lambda_calculus.lowering import RETURN
from spforth.forth.dialects.lambda_calculus.tape import assemble
from spforth.text.source import Source
from support.programs import error_of

needs_beef = pytest.mark.skipif(not shutil.which("beef"), reason="needs beef")

SUCCESSOR = r"(\n.\f.\x.f (n f x))"
TIMES = r"(\m.\n.\f.m (n f))"


def run(program, **options):
    return spforth.run(program, syntax="lambda", **options)


def expand(program, **options):
    return spforth.expand(program, syntax="lambda", **options)


def export(program):
    return lambda_calculus.brainfuck(Source("<string>", program))


def printed(program):
    """The naturals that a program prints, and the Error that ends it, if any."""
    lines = []
    try:
        lambda_calculus.run(Source("<string>", program), lines.append, False)
    except spforth.Error as error:
        return list(map(int, lines)), error
    return list(map(int, lines)), None


@pytest.fixture(scope="module")
def beef(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beef")

    def execute(code):
        (folder / "program.b").write_text(code)
        (folder / "output").unlink(missing_ok=True)
        subprocess.run(["beef", "-o", "output", "program.b"], cwd=folder, check=True, stdin=subprocess.DEVNULL)
        return list((folder / "output").read_bytes())

    return execute


# A term here is a natural, a name, ("\\", name, body), ("out", operand) or (function, argument).


def spell(term):
    match term:
        case "\\", name, body:
            return f"(\\{name}.{spell(body)})"
        case first, second:
            return f"({spell(first)} {spell(second)})"
    return str(term)


class NotANumeral(Exception):
    pass


class TooLong(Exception):
    pass


class Closure(NamedTuple):
    call: object
    size: int  # an upper bound, as Brainfuck copies a closure whole


def size_of(value):
    return value.size if isinstance(value, Closure) else 1


class Evaluator:
    """The plain meaning of a term, given up once it has taken too much work."""

    def __init__(self, term, fuel):
        self.fuel, self.output, self.failed = fuel, [], False
        try:
            self.evaluate(term if isinstance(term, tuple) and term[0] == "out" else ("out", term), {})
        except NotANumeral:
            self.failed = True

    def evaluate(self, term, scope):
        match term:
            case int():
                return term
            case str():
                return scope[term]
            case "\\", name, body:
                size = 1 + sum(map(size_of, scope.values()))
                return Closure(lambda argument: self.evaluate(body, scope | {name: argument}), size)
            case "out", operand:
                value = self.evaluate(operand, scope)
                self.output.append(self.natural(self.apply(self.apply(value, self.increment()), 0)))
                return value
            case function, argument:
                argument = self.evaluate(argument, scope)
                return self.apply(self.evaluate(function, scope), argument)

    def apply(self, function, argument):
        self.fuel -= size_of(function) + size_of(argument)
        if self.fuel < 0:
            raise TooLong
        if isinstance(function, Closure):
            return function.call(argument)

        def repeat(value):
            for _ in range(function):
                value = self.apply(argument, value)
            return value

        return Closure(repeat, 2 + size_of(argument))

    def increment(self):
        return Closure(lambda value: self.natural(value) + 1, 1)

    def natural(self, value):
        if isinstance(value, Closure):
            raise NotANumeral
        return value


@st.composite
def terms(draw, scope="", depth=5):
    """Closed terms, rich in bindings that are used and in functions that count."""
    shapes = ["let", "let", "apply", "apply", "numeral", "function", "out", "leaf"] if depth else ["leaf"]
    shape, name = draw(st.sampled_from(shapes)), draw(st.sampled_from("abcd"))
    outer, inner = terms(scope, depth - 1), terms(scope + name, depth - 1)
    match shape:
        case "let":
            return ("\\", name, draw(inner)), draw(outer)
        case "apply":
            return draw(outer), draw(outer)
        case "numeral":
            return "\\", "f", ("\\", "x", ((draw(outer), "f"), draw(st.sampled_from(["x", ("f", "x")]))))
        case "function":
            return "\\", name, draw(inner)
        case "out":
            return "out", draw(outer)
    return draw(st.sampled_from([*scope, *scope, 2, 1, 0, 3]))


def evaluated(term, fuel):
    with suppress(TooLong):
        return Evaluator(term, fuel)
    return assume(False)


@given(terms())
def test_run_agrees_with_a_plain_evaluator(term):
    expected = evaluated(term, fuel=2000)
    output, error = printed(spell(term))
    assert (output, bool(error)) == (expected.output, expected.failed)
    assert not error or "not a numeral" in error.message


@needs_beef
@given(terms(depth=4))
def test_the_export_agrees_with_run_and_a_plain_evaluator(beef, term):
    expected = evaluated(term, fuel=500)
    assume(max(expected.output, default=0) <= 255)
    assert beef(export(spell(term))) == printed(spell(term))[0] == expected.output


@given(
    st.text(max_size=6)
    | st.lists(st.sampled_from([*"\\.()x2 #\n'λ²٣", "\\x.", "out ", " 0 "]), max_size=7).map(" ".join)
)
@example("9" * 5000)
@example("0" * 5000)
def test_any_text_gives_a_result_or_a_placed_error(text):
    assume(text.count("\\") < 2 and len(re.findall("[0-9]+", text)) < 3)  # or it might run for ages
    for action in (run, expand, export):
        try:
            action(text)
        except spforth.Error as error:
            assert str(error).startswith(f"<string>:{error.line}:{error.column}: error: ")


def test_the_stack_code_of_a_constant_function():
    lines = ["main:", "push 7;", "push 5;", "push f0;", "call;", "call;", "out;"]
    lines += ["f0:", "push f1;", "pack 2;", "f1:", "del 1;"]
    assert expand(r"(\x.\y.x) 5 7").splitlines() == ["    " * line.endswith(";") + line for line in lines]


def test_a_function_finds_its_argument_and_then_the_nearest_free_variable():
    code = expand(r"\a.\b.\c.c (b a)").split("f2:")[1]  # starts on c b a, and uses a in place
    assert " ".join(code.split()) == "get 1; call; get 2; del 2; del 2; call;"


PROGRAMS = [
    (r"(\x.\x.x) 5 7", [7]),
    (r"(\x.\y.x) (out 1) (out 2)", [2, 1, 1]),
    (r"(\thunk.9) \x.out 8  # never called", [9]),
    (r"(out 0)", [0]),
    (r"out out 255", [255, 255]),
    (r"(\a.\b.\pick.pick a b) 3 4 \x.\y.y", [4]),
    (f"{TIMES} 6 7", [42]),
    ("3 2", [8]),
    (f"3 {SUCCESSOR} 1", [4]),
    (r"\f.\x.f 5", [6]),
    (r"\f.\x.out f (out f x)", [1, 2, 2]),
]


@pytest.mark.parametrize(("program", "output"), PROGRAMS)
def test_output(program, output):
    assert printed(program) == (output, None)


@needs_beef
@pytest.mark.parametrize(("program", "output"), PROGRAMS)
def test_exported_output(beef, program, output):
    assert beef(export(program)) == output


def tape_after(code):
    """Runs Brainfuck on a tape that has a left end, as beef's has not."""
    code, opened, partner = "".join(code.split()), [], {}
    for place, command in enumerate(code):
        if command == "[":
            opened.append(place)
        elif command == "]":
            partner[place] = opened.pop()
            partner[partner[place]] = place
    tape, pointer, place = [0] * 200, 0, 0
    while place < len(code):
        command = code[place]
        pointer += (command == ">") - (command == "<")
        assert pointer >= 0
        tape[pointer] = (tape[pointer] + (command == "+") - (command == "-")) % 256
        place = 1 + (partner[place] if command == ("]" if tape[pointer] else "[") else place)
    return tape


def test_the_export_stays_on_the_tape_and_leaves_the_value():
    assert tape_after(export(r"(\x.\y.x) 5 7"))[:6] == [0, 0, 1, 5, 0, 0]


def test_tuples_are_laid_out_by_their_tags():
    steps = [("push", 7), ("push", 8), ("push", 9), ("pack", 2), ("pack", 2), ("get", 0), ("del", 1), *RETURN]
    assert tape_after(assemble({"main": steps}))[:14] == [0, 0, 2, 7, 1, 0, 3, 8, 2, 0, 3, 9, 0, 0]


def test_the_value_stays_on_the_stack():
    assert run(r"(\x.\y.x) 5 7").stack == [5]
    assert run(r"\f.\x.x").stack == [r"f0 (\f)"]


@pytest.mark.parametrize(
    ("program", "column", "message"),
    [
        ("", 1, "expected a term, but found the end"),
        (r"(\x.ghost) 1", 5, "ghost is a free variable"),
        (r"(\x.x) x", 8, "x is a free variable"),
        ("1 (2", 3, "never closed"),
        ("1 2)", 4, "closes nothing"),
        ("()", 2, "expected a term"),
        ("1 5x", 3, "found 5x"),
        ("-1", 1, "found -"),
        (r"\out.1", 2, "expected a name"),
        (r"\x y.x", 4, r"expected a . after \x"),
        ("1 " + "9" * 400, 3, "too large"),
        ("1 (out 400 10)", 4, "too large"),
        (r"1 (out \x.\y.x)", 4, "not a numeral: applied to increment and 0"),
        (r"1 (out \f.\x.3 f f)", 4, "not a numeral: it applies increment"),
    ],
)
def test_errors_have_a_place(program, column, message):
    error = error_of(program, run)
    assert message in error.message
    assert (error.line, error.column) == (1, column)


def test_recursion_goes_deep():
    assert run(f"20000 {SUCCESSOR} 0").output == "20000\n"


def test_endless_recursion_passes_the_limit():
    error = error_of(r"(\x.x x) (\self.1 (self self))", run, limits={"calls": 1000})
    assert error.message.startswith(r"f1 (\self) passes the limit of 1,000 nested calls")
    assert error.column == 20


@pytest.mark.parametrize("call", ["k x", "1 k x"])
def test_tail_calls_take_no_depth_and_no_stack(call):
    assert run(rf"5000 (\k.\x.{call}) (\x.x) 7", limits={"calls": 100, "items": 100}).stack == [7]


def test_long_applications_and_large_naturals():
    assert run(r"(\i." + "i " * 10_000 + r"7) \x.x").stack == [7]
    assert run(f"{TIMES} {10**30} {10**40 + 1}").output == f"{10**70 + 10**30}\n"


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("out ", ""), ("\\x.", ""), ("1 (", ")")])
def test_nesting_is_limited(opening, closing):
    assert expand(opening * 500 + "1" + closing * 500).startswith("main:")
    assert "limit of 500 levels" in error_of(opening * 501 + "1" + closing * 501, run).message
    assert expand(opening * 2000 + "1" + closing * 2000, limits={"nesting": 2000}).startswith("main:")


def test_the_size_of_the_stack_code_is_limited():
    names = [f"x{index}" for index in range(40)]
    program = "".join(f"\\{name}.{name} " for name in names) + " ".join(names)
    assert "limit of 500 tokens" in error_of(program, expand, limits={"tokens": 500}).message


def test_the_export_refuses_what_a_cell_cannot_hold():
    assert error_of("1 256", export).column == 3
    assert "more functions than" in error_of(r"(\x.x) " * 120 + "1", export).message


@needs_beef
def test_the_export_can_use_the_last_label(beef):
    # 17 built in, main, 118 functions, and a return from each of 119 calls.
    program = r"(\x.x) " * 118 + "1 7"
    assert "more functions than" in error_of(program + " 1", export).message
    assert beef(export(program)) == [7]


@needs_beef
@pytest.mark.parametrize("fault", [r"\f.\x.f 255", r"\x.\y.x", r"\f.\x.f f"])
def test_the_export_stops_rather_than_print_a_wrong_byte(beef, fault):
    assert beef(export(rf"(\a.\b.3) (out {fault}) (out 1)")) == [1]


@needs_beef
@pytest.mark.parametrize(("depth", "output"), [(254, [9]), (255, [])])
def test_the_export_stops_when_a_tag_would_wrap(beef, depth, output):
    nest = [("push", 1), ("pack", 2)] * depth
    assert beef(assemble({"main": [("push", 5), *nest, ("push", 9), ("print",), ("push", "halt")]})) == output


def test_the_command_line(command, folder):
    (folder / "five.lam").write_text(r"(\x.\y.x) 5 7")
    assert command("run", "--json", "five.lam").json == {"output": "5\n", "stack": [5]}
    assert command("expand", "five.lam").out.startswith("main:\n")
    assert set(command("export", "--brainfuck", "five.lam").out) == set("+-<>[].\n")
