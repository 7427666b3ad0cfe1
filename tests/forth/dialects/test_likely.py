import itertools
import math
import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st

import spforth
from support.programs import error_of, stack_of

DOG = 'dog = object(sound):\n  bark = function(): "#{sound}!"\n  me = function(): self\n'
TABLES = """
start = Prob(x = 0.6, y = 0.4)
moves = Prob(x | x = 0.7, y | x = 0.3, x | y = 0.2, y | y = 0.8)
emits = Prob(A | x = 0.9, C | x = 0.1, A | y = 0.25, C | y = 0.75)
"""


def value_of(program, **limits):
    (value,) = stack_of(program, syntax="likely", limits=limits)
    return value


def fault_of(program, **limits):
    return error_of(program, syntax="likely", limits=limits)


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("[1 + 2 * 3, 1 + (2 * 3), 7 / 2, -7 % 3, 1 - -2, - - 2, 1e-3, 2 + 2 == 4]", [9, 7, 3.5, 2, 3, 2, 0.001, True]),
        ("[not true or true, true or true and false, false and oops, true or oops]", [True, False, False, True]),
        ('[a == a, a == b, a == "a", 1 == 1.0, 1 == true, a]', [True, False, False, True, False, "a"]),
        ("[[a] == [a], (a -> 1) == [a, 1], [a, 1] == (a -> 1), [1] != [true]]", [True, False, False, True]),
        ('["a" + "b", [1] + (2, 3), (1), (1,), ()]', ["ab", [1, 2, 3], 1, [1], []]),
        ("n = 2; [1:n + 1, 1:0, -1:1, 1:4 / 2]", [[1, 2, 3], [], [-1, 0, 1], [1, 2]]),
        ("x = y = a -> b -> 1:2; [x == y, x.key, x.value]", [True, "a", ["b", [1, 2]]]),
        ('h = [a -> 1, "a" -> 2]; [h.get("a"), h.length, h.at(0).key, "xyz".at(1)]', [2, 2, "a", "y"]),
        ("x = 0; x<-1", False),
        ("[\n  1 # one\n  -2,\n\n  (3\n  4)\n  5 +\n  6\n]", [1, -2, [3, 4], 11]),
        (r'n = 2; "#{n}#{"<#{[n, a, "}"]}>"} # \#{n} \"\n"', '2<[2 a }]> # #{n} "\n'),
        ('"#{if (true): { 1; } else: 2}"', "1"),
        ("[if (false): 1, for (i <- []): 1, while (false): 1, if (true): {}]", [False] * 4),
        ('s = ""; [for (c <- "abc"): s = c + s, c]', ["cba", "c"]),
        ("if (false):\n  if (true):\n    1\nelse:\n  2", 2),
        ("if (true):\n  if (false):\n    1\n# note\n\n  else:\n    2\nelse:\n  3", 2),
        ("if (false): if (true): 1\nelse: 2", 2),
        ("if (true): if (false): 1 else: 2", 2),
        ("x = if (false):\n  1\nelse: if (false):\n  2\nelse:\n  3\nx", 3),
        ("x = if (false): 1\n    else: 2\nx", 2),
        ("if (false): {\n1\n} else: {\n2\n3\n}", 3),
        ("f = function(a,\n             b):\n\tc = a; d = b\n\tc - d\nf(3\n  1)", 2),
        ("fs = [\n  function(x):\n    x + 1\n  function(x):\n    x * 5]\nfs.at(1)(fs.at(0)(1))", 10),
        ("x = 1; f = function(): x = x + 1; [f(), f(), x]", [2, 2, 1]),
        ("f = function(): x; g = function(x): f(); g(1)", "x"),
        ("f = function(): { g = function(): n; n = 2; g; }; f()()", 2),
        ("(function(x): x + 1)(2)", 3),
        ("f = function(): [1, for (i <- 1:9): for (j <- 1:9): 2 + (if (j > i): return [i, j] else: 0)]; [0, f()]",
         [0, [1, 2]]),
        ("f = function(a): a; f.note = 1; [f.apply.apply(2), f.arity, f.note, print.arity]", [2, 1, 1, 1]),
        ("f = function(n): n; f(1):f(3)", [1, 2, 3]),
        ("a.b = c; a.b.d = 4; c.d", 4),
        ("object = 1; function = 2; [object, function, Prob]", [1, 2, "Prob"]),
        (DOG + 'd = dog("a"); e = dog("b"); d.sound = "c"; [d.bark(), e.bark(), d.me() == d, d == e]',
         ["c!", "b!", True, False]),
        (DOG + 'f = function(n): dog("a"): { sound = sound + n; }; [f("b").bark(), sound]', ["ab!", "sound"]),
        (DOG + 'd = dog("a"):\n  twice = function(): bark() + self.bark()\nd.twice()', "a!a!"),
        (DOG + 'd = dog("a"); d.say = function(s): self.sound = s; d.say("b"); d.bark()', "b!"),
        ("c = object(n): { up = function(): self.n = n + 1; try = function(): n = 9; }\n"
         "o = c(0); o.up(); o.try(); o.up()", 2),
        (DOG + 'd = dog("a"); d.all = [d]; [d.all, "#{d}", dog, d.bark]',
         [["object dog"], "object dog", "template dog", "function bark"]),
        ('a = 5; p = Prob(a = 1 / 4, "b" = a / 10, -1 = 0.25); [p.prob("a"), p.prob(b), p.prob(-1), p.prob(a)]',
         [0.25, 0.5, 0.25, 0.0]),
        ("Prob(\n  (a, a) | (a, b) = 0.25\n  (b, a) | (a, b) = 0.75\n).prob([b, a], (a, b))", 0.75),
        (TABLES + 'l = markov(start, moves).loglikelihood("xz"); [l, l + 1, l < 0]', ["-inf", "-inf", True]),
        (TABLES + 'hmm(start, moves, emits).viterbi("ACC") == [x, y, y]', True),
    ],
)  # fmt: skip
def test_values(program, expected):
    assert repr(value_of(program)) == repr(expected)  # which tells 1 from true


@pytest.mark.parametrize(
    ("program", "place", "words"),
    [
        ("\nn = n + 1", (2, 7), "symbol n"),
        ('"a" + 1', (1, 5), "cannot join"),
        ("true + 1", (1, 6), "Boolean true"),
        ("1 / 0", (1, 3), "division by zero"),
        ("x = 2; while (true): x = x * x", (1, 28), "too large"),
        ("if (1): 2", (1, 1), "if needs a Boolean"),
        ("1 < 2 and 3 < 4", (1, 7), "and needs a Boolean"),
        ("1.5:3", (1, 4), "whole number"),
        ("for (i <- 3): i", (1, 1), "a sequence"),
        ("[1].at(-1)", (1, 5), "no item -1"),
        ("[a -> 1].get(b)", (1, 10), "symbol b"),
        ("[1].size = 2", (1, 5), "no custom messages"),
        ("ruby.sleep()", (1, 6), "ruby has no message sleep"),
        ("f(1)", (1, 1), "symbol f"),
        ("f = function(a): a\nf()", (2, 1), "f takes 1 argument, but got 0"),
        ("f = function(): 1\nf(): x = 2", (2, 1), "needs an object"),
        ("function(a, a): 1", (1, 13), "two parameters"),
        ("object(): return 1", (1, 11), "cannot leave a template"),
        ("a + b = 1", (1, 7), "found `=`"),
        ("1 2", (1, 3), "found `2`"),
        ("1 +", (1, 4), "end of the program"),
        ("x = [1,\n2", (1, 5), "never closed"),
        ('x = "a#{1\n}"', (1, 5), "not closed"),
        ("1 ? 2", (1, 3), "'?'"),
        ("1e999", (1, 1), "too large"),
        ("if (true):\n1", (1, 10), "no body"),
        ("if (true):\n    1\n  else: 2", (3, 3), "no if"),
        ("Prob()", (1, 1), "at least one"),
        ("Prob(a = 0.2, b = 0.7)", (1, 1), "0.9"),
        ('Prob(a = 0.5, "a" = 0.5)', (1, 1), "twice"),
        ("Prob(a = 1.5, b = -0.5)", (1, 1), "Probability"),
        ("Prob(a = p)", (1, 6), "symbol p"),
        ("Prob(a = 1, a | b = 1)", (1, 13), "every entry"),
        ("Prob(a | b = 1).prob(a, c)", (1, 17), '"c"'),
        ("Prob(a = 1).prob(print)", (1, 13), "function print"),
        (TABLES + "markov(moves, start)", (5, 1), "without | for initial"),
        (TABLES + "markov(start, moves).loglikelihood(x)", (5, 22), "a sequence"),
        (TABLES + 'l = markov(start, moves).loglikelihood("z")\nl - l', (6, 3), "no value"),
    ],
)
def test_errors(program, place, words):
    error = fault_of(program)
    assert (error.line, error.column) == place
    assert words in error.message


def test_an_error_names_its_callers():
    text = str(fault_of("f = function(): 1 / 0\ng = function(): f()\ng()"))
    assert [line.split(", called")[0] for line in text.splitlines()[3:]] == ["  in f", "  in g"]


def test_printing_from_the_command_line(command):
    finished = command("run", "--syntax", "likely", "-e", 'print("a"); print([1, 2.5, b -> true]); 3')
    assert finished == (0, "a\n[1 2.5 [b true]]\n", "")


def test_an_empty_program_leaves_nothing():
    assert stack_of("# nothing\n", syntax="likely") == []


def test_chains_agree_with_the_sum_over_paths():
    start, moves = {"x": 0.6, "y": 0.4}, {"xx": 0.7, "xy": 0.3, "yx": 0.2, "yy": 0.8}
    emits, seen = {"xA": 0.9, "xC": 0.1, "yA": 0.25, "yC": 0.75}, "AACCCA"
    prior = {
        path: start[path[0]] * math.prod(moves[a + b] for a, b in itertools.pairwise(path))
        for path in itertools.product("xy", repeat=len(seen))
    }
    joint = {path: p * math.prod(emits[a + b] for a, b in zip(path, seen)) for path, p in prior.items()}
    program = TABLES + f'h = hmm(start, moves, emits); s = "{seen}"\n'
    assert value_of(program + "h.loglikelihood(s)") == pytest.approx(math.log(sum(joint.values())))
    assert value_of(program + "h.viterbi(s)") == list(max(joint, key=joint.get))
    found = value_of(program + "markov(start, moves).loglikelihood([x, y, y, x, x, y])")
    assert found == pytest.approx(math.log(prior[tuple("xyyxxy")]))


def test_recursion_goes_deep_and_stops_at_the_limit():
    program = "total = function(n): if (n == 0): 0 else: n + total(n - 1)\ntotal(10000)"
    assert value_of(program) == 10000 * 10001 // 2
    assert "total passes the limit of 100 nested calls" in fault_of(program, calls=100).message


@pytest.mark.parametrize(
    "body",
    [
        "if (n > 0): f(n - 1) else: done",
        "if (n == 0): done else: if (n > 0): { m = n - 1; f.apply(m); }",
        "{ for (i <- 1:n): return f(n - 1); done; }",
    ],
)
def test_tail_calls_take_no_depth(body):
    assert value_of(f"f = function(n): {body}\nf(300)", calls=10) == "done"


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("0" + " + 1" * 3000, 3000),
        ("not " * 3001 + "true" + " and true" * 3000, False),
        ("[" + "1, " * 3000 + "].length", 3000),
        ("if (false): 0" + "\nelse: if (false): 0" * 3000 + " else: 1", 1),
        ("a.a = a; a" + ".a" * 6000, "a"),
        ("o = object(next): 0; x = 0; for (i <- 1:6000): x = o(x)", "object o"),
    ],
    ids=range(6),
)
def test_length_is_not_depth(program, expected):
    assert value_of(program, nesting=5) == expected


@pytest.mark.parametrize(
    ("opening", "closing"),
    [("(", ")"), ("[", "]"), ("if (true): {", "}"), ('"#{', '}"'), ("function(): {", "}"), ("a -> ", ""), ("x = ", "")],
)
def test_nesting_is_limited(opening, closing):
    assert value_of(opening * 500 + "1" + closing * 500)
    assert "500 levels of nesting" in fault_of(opening * 501 + "1" + closing * 501).message


@pytest.mark.parametrize(
    ("program", "limit"),
    [
        ("1:1e300", "items"),
        ("x = [1]; while (true): x = x + x", "items"),
        ("x = [1]; while (true): x = [x, x]", "items"),
        ("x = 1; while (true): x = x -> x", "items"),
        ('x = "a"; while (true): x = x + x', "items"),
        ('x = "a"; while (true): x = "#{x}#{x}"', "items"),
        ('x = "a"; for (i <- 1:13): x = x + x; [x, x]', "items"),
        ("x = 1; while (true): x = [x]", "nesting"),
        ("x = 1; while (true): x = [] + [x]", "nesting"),
        ("x = 1; while (true): x = [a -> x]", "nesting"),
    ],
)
def test_values_cannot_grow_without_bound(program, limit):
    error = fault_of(program, items=10_000)
    assert f"--limit {limit}=" in error.hint
    assert error.line == 1


def test_the_deepest_value_prints_and_compares():
    finished = spforth.run("x = 1; for (i <- 1:500): x = [x]; print(x) == x", syntax="likely")
    assert (finished.output, finished.stack) == ("[" * 500 + "1" + "]" * 500 + "\n", [True])


OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


@given(st.integers(-99, 99), st.lists(st.tuples(st.sampled_from(list(OPERATIONS)), st.integers(-99, 99)), max_size=20))
def test_operators_go_from_left_to_right(total, steps):
    program = str(total) + "".join(f" {name} {number}" for name, number in steps)
    for name, number in steps:
        total = OPERATIONS[name](total, number)
    assert value_of(program) == total


# No `while` and no tail call, so that every program ends.
PIECES = [
    *'()[]{},;:.|=<-+/"#\\\nab1',
    *("==", "->", "<-", "#{", "\n\t", "0.5", "1e308"),
    *("if", "else", "for", "object", "return", "not", "and", "true", "Prob", "print", "self", "at", " ", " "),
]
ATOMS = ["a", "f", "self", "0", "2", "0.5", "1e308", "true", '"xy"', "[]", "start", "moves", "emits", "print", "hmm"]
FORMS = [
    *(f"({{}}) {name} ({{}})" for name in ("+", "-", "*", "/", "%", "<", "==", "and", "or", ":", "->")),
    *(f"({{}}).{name}({{}})" for name in ("at", "get", "prob", "apply", "loglikelihood", "viterbi", "a")),
    *("[{}, {}]", "(a = {}, {})", "(f = function(a): [{}], {})", "f({})", "({})({})", "({}).a = {}", "-({}).length"),
    *("(object(a): {})({})", "f(1): a = {}", "if ({}): {}", "for (a <- {}): {}", '"#{{{}}}"', "return [{}]"),
    *("Prob(a = {}, b = {})", "markov({}, {})", "markov(start, moves).loglikelihood({})"),
    *("hmm(start, moves, emits).viterbi({})", "hmm(start, {}, {})"),
]
programs = st.recursive(
    st.sampled_from(ATOMS), lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=8
)


@pytest.mark.parametrize(
    "texts",
    [st.text(), st.lists(st.sampled_from(PIECES)).map("".join), programs.map((TABLES + DOG + "f = dog\n").__add__)],
    ids=["characters", "tokens", "programs"],
)
@given(data=st.data())
def test_any_text_gives_a_result_or_a_placed_error(texts, data):
    try:
        assert len(stack_of(data.draw(texts), syntax="likely", limits={"calls": 50, "items": 1000})) <= 1
    except spforth.Error as error:
        assert f":{error.line}:{error.column}: error: " in str(error)


def test_an_added_method_has_its_self_however_it_is_called():
    program = """d = object(s): { g = function(): 0; run = function(): g(); }; a = d(1); b = d(2)
f = function(): self.s; a.g = f; b.g = a.g; [a.g(), a.run(), a.g.apply(), b.run(), a.g == f]"""
    assert value_of(program) == [1, 1, 1, 2, True]
