"""The stack semantics, against a list, the laws of the words, and gforth."""

import shutil
import subprocess
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import spforth
from spforth._programs import Program
from spforth.forth.words import BUILT_IN
from spforth.text.source import Source
from support.programs import stack_of

ON_LISTS = {
    "dup": lambda a: [a, a],
    "drop": lambda a: [],
    "swap": lambda a, b: [b, a],
    "over": lambda a, b: [a, b, a],
    "rot": lambda a, b, c: [b, c, a],
    "nip": lambda a, b: [b],
    "tuck": lambda a, b: [b, a, b],
    "2dup": lambda a, b: [a, b, a, b],
    "2drop": lambda a, b: [],
    "2swap": lambda a, b, c, d: [c, d, a, b],
    "2over": lambda a, b, c, d: [a, b, c, d, a, b],
    "2 pick": lambda a, b, c: [a, b, c, a],
    "3 roll": lambda a, b, c, d: [b, c, d, a],
    ">r dup r>": lambda a, b: [a, a, b],
    "2 pack unpack": lambda a, b: [a, b],
    "{ x y | y x y } call": lambda a, b: [b, a, b],
    "+": lambda a, b: [a + b],
    "-": lambda a, b: [a - b],
    "3 *": lambda a: [a * 3],
    "7 mod": lambda a: [a % 7],
    "min": lambda a, b: [min(a, b)],
    "negate": lambda a: [-a],
    "< if 1 else 0 then": lambda a, b: [int(a < b)],
}
numbers = st.integers(-99, 99)
DEEP = " ".join(map(str, range(1, 60)))


def new_session():
    return Program(Source("<test>", ""), {}).session(print)


class StackAgainstList(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.session, self.items = new_session(), []

    @rule(numbers=st.lists(numbers, min_size=1, max_size=3))
    def push(self, numbers):
        self.session.enter(" ".join(map(str, numbers)))
        self.items += numbers

    @rule(phrase=st.sampled_from(list(ON_LISTS)), form=st.sampled_from(["%s", ": w %s ; w", "{ %s } call"]))
    def apply(self, phrase, form):
        takes = ON_LISTS[phrase].__code__.co_argcount
        if len(self.items) < takes:
            with pytest.raises(spforth.Error):
                self.session.enter(form % phrase)
        else:
            self.session.enter(form % phrase)
            self.items[-takes:] = ON_LISTS[phrase](*self.items[-takes:])

    @invariant()
    def agree(self):
        assert self.session.forth.stack == self.items


StackAgainstList.TestCase.settings = settings(stateful_step_count=25)
TestStackAgainstList = StackAgainstList.TestCase

LAWS = [
    ("dup drop", ""),
    ("swap swap", ""),
    ("rot rot rot", ""),
    ("2swap 2swap", ""),
    (">r r>", ""),
    ("3 pack unpack", ""),
    ("dup swap", "dup"),
    ("swap drop", "nip"),
    ("swap over", "tuck"),
    ("over over", "2dup"),
    ("drop drop", "2drop"),
    ("0 pick", "dup"),
    ("1 pick", "over"),
    ("1 roll", "swap"),
    ("2 roll", "rot"),
    ("3 pick 3 pick", "2over"),
    ("3 roll 3 roll", "2swap"),
    (">r r@ r>", "dup"),
]
values = st.sampled_from(["1", "2.5", '"a"', "true", "[ 1 [ 2 ] ]", "[ ]"]) | numbers.map(str)


@given(st.lists(values, min_size=4, max_size=7))
def test_the_laws_of_the_stack_words(items):
    for left, right in LAWS:
        assert stack_of(" ".join([*items, left])) == stack_of(" ".join([*items, right]))


def programs(words, blocks):
    """Well-formed code. A block has one or two places for smaller programs."""

    def extend(inner):
        filled = st.builds(
            lambda block, a, b: block.replace("A", a).replace("B", b), st.sampled_from(blocks), inner, inner
        )
        return st.lists(inner | filled, max_size=4).map(" ".join)

    return st.recursive(st.sampled_from(words) | numbers.map(str), extend, max_leaves=12)


SHARED_WORDS = [phrase for phrase in ON_LISTS if "pack" not in phrase and "{" not in phrase]
SHARED_WORDS += ["abs", "max", "1 pick", "1 roll", "* 97 mod", "-5 mod", "> if 3 else 4 then"]
SHARED_BLOCKS = [
    "if A else B then",
    "0 > if A then",
    "3 0 do A i + loop",
    "2 0 do 3 1 do i j - + loop A loop",
    "0 4 do A -2 +loop",
    "9 0 do A i 1 > if leave then loop",
    ">r A r@ + r>",
    "2 begin >r A r> 1 - dup 1 < until drop",
    "2 begin dup while >r A r> 1 - repeat drop",
]
OWN_BLOCKS = [
    "{ A } call",
    "{ A } { B } ifelse",
    "2 { A } times",
    "{ x | A x B } call",
    "[ 1 A ] length",
    "[ 1 2 ] { A } each length",
    "[ 1 2 ] { A } filter length",
    "[ 1 2 ] 0 { A } reduce",
]
own_programs = programs(
    [*SHARED_WORDS, "2 pack sum", "' dup execute", "/", "<", "0.5 *", "1e308 *"], SHARED_BLOCKS + OWN_BLOCKS
)


def outcome(program):
    try:
        return stack_of(program)
    except spforth.Error as error:
        return error.message


@given(own_programs, st.sampled_from(["", "1 2 3", DEEP]))
def test_a_compiled_word_does_what_its_body_does(body, below):
    assert outcome(f": w {body} ; {below} w") == outcome(f"{below} {body}")


@given(own_programs, st.lists(st.integers(-2, 2), min_size=60, max_size=60))
def test_an_inferred_effect_is_the_observed_one(body, inputs):
    session = new_session()
    session.enter(f": w {body} ;")
    if effect := session.forth.dictionary.words["w"].effect:
        given = " ".join(map(str, (inputs * 20)[: effect.takes]))
        after = outcome(f": w {body} ; {given} w")
        assert len(after) == effect.gives if isinstance(after, list) else not ("found" in after and "[" not in after)


@given(st.lists(st.sampled_from(list(ON_LISTS)).filter(lambda phrase: "unpack" not in phrase), max_size=8))
def test_the_effect_of_straight_code_is_exact(phrases):
    session, body = new_session(), " ".join(phrases)
    session.enter(f": w {body} ;")
    takes, gives = session.forth.dictionary.words["w"].effect
    assert len(stack_of("1 " * takes + body)) == gives
    assert not takes or isinstance(outcome("1 " * (takes - 1) + body), str)


@pytest.mark.skipif(not shutil.which("gforth"), reason="needs gforth")
@given(st.lists(programs(SHARED_WORDS, SHARED_BLOCKS), min_size=8, max_size=8))
def test_gforth_leaves_the_same_stack(bodies):
    ours = {body: stack for body in bodies if isinstance(stack := outcome(f": w {body} ; {DEEP} w"), list)}
    ours = {body: stack for body, stack in ours.items() if len(stack) < 1000}
    # gforth's cells wrap at 64 bits.
    ours = {body: stack for body, stack in ours.items() if all(abs(item) < 2**40 for item in stack)}
    script = ": show depth 0 ?do . loop cr ;\n" + "".join(f":noname {DEEP} {body} ; execute show\n" for body in ours)
    printed = subprocess.run(["gforth", "-e", script + "bye"], capture_output=True, text=True, check=True).stdout
    assert [[int(item) for item in line.split()[::-1]] for line in printed.splitlines()] == list(ours.values())


ENDLESS = {"begin", "recurse", "do"}  # a program may really loop for ever
OPERANDS = ["0", "1", "2", "-1", "0.5", "1e308", "1e-320", '"x"', '""', "{ }", "[ ]", "[ 0.25 0.25 0.25 0.25 ]"]
OPERANDS += ['"(a:1,b:1);" newick', '"x" var', '1 Exponential "x" ~', "1 Exponential", '"a" "AC" sequence', "JC69"]
PIECES = [*sorted(BUILT_IN.keys() - ENDLESS), '"', "2 0 do", '"dimension" with', ": x", "x", "|", "(", ")", "--"]
PIECES += ["(&cat", "(&if", "(&define", "(&foreach"]
soup = st.lists(st.sampled_from(PIECES) | st.sampled_from(OPERANDS) | st.text(max_size=2), max_size=12).map(" ".join)
soup = soup.filter(lambda text: not ("1e308" in text and ("times" in text or "do" in text)))


@settings(max_examples=settings().max_examples * 10)
@given((st.text() | soup).filter(lambda text: ": x" not in text or text.count(" x") < 3))
def test_any_text_gives_a_result_or_a_placed_error(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spforth.ModelWarning)
        try:
            assert spforth.loads(text, limits={"items": 10_000}).evaluate().log_posterior < float("inf")
        except spforth.Error as error:
            assert error.line
            assert str(error)
        assert all(str(problem) for problem in spforth.check(text, limits={"items": 10_000}))
