import pytest

import spforth


def problems(program):
    return [(problem.line, problem._severity, problem.message) for problem in spforth.check(program)]


def test_several_errors_come_from_one_run_and_knock_on_errors_do_not():
    found = problems("""1.0 Exponental "rate" ~
        "rate" var Yule "tree" ~
        0 -1 Normal 1 Gama "x" ~
        1 1 Normal "z" ~ "nowhere" var "w" =
        : broken dup frob ;
        3 broken "y" =
        "y" var [ 0.3 0.3 0.3 0.3 ] F81 "Q" =
        1.5 Probability "p" =""")
    assert [(line, kind) for line, kind, _ in found] == [(line, "error") for line in (1, 3, 3, 4, 5, 8)]


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("2 Exponential", "leaves 1 item on the stack: Exponential(2)"),
        ('variable v "x" var 5 LessThan v !', "never named"),
        ('2 Exponential "spare" ~', 'nothing uses the variable "spare"'),
        ('"x" var 0 LessThan "negative" =', '"negative" is broken'),
        ('"(a:1,b:1);" newick JC69 PhyloCTMC "seqs" ~', '"seqs" has no data'),
    ],
)
def test_warnings(addition, message):
    sound = '0 1 Normal "x" ~ 1 "x" observe\n'
    assert problems(sound) == []
    ((line, kind, found),) = problems(sound + addition)
    assert (line, kind) == (2, "warning")
    assert message in found


def test_a_model_with_no_data_is_a_warning():
    assert (None, "warning", "the model has no data") in problems('0 1 Normal "x" ~')


def test_faults_that_only_evaluation_meets_are_all_found():
    found = problems("""1 Yule "tree" ~ "(a:1,b:2);" newick "tree" init
        "(a:1,b:1);" newick JC69 PhyloCTMC "seqs" ~ [ "a" "A" sequence "c" "A" sequence ] "seqs" observe""")
    errors = [message for _, kind, message in found if kind == "error"]
    assert "ultrametric" in errors[0]
    assert "different taxa" in errors[1]


def test_the_command_fails_only_on_errors(command):
    assert command("check", "-e", "1")[:2] == (0, "<-e>: 0 errors, 2 warnings\n")
    assert command("check", "-e", "frob")[:2] == (1, "<-e>: 1 error, 0 warnings\n")
